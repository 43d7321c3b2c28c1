"""A Kaldi graph, and the search through it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.errors import UtteranceError
from kaldi_jud.search.determinise import WordLattice, determinise
from kaldi_jud.search.filler import Filler
from kaldi_jud.search.lattice import Lattice
from kaldi_jud.search.reference import make_fst, reference_search
from kaldi_jud.search.rescoring import LEAST_SHARE, PdfLattice
from kaldi_jud.search.risk import safest_path
from kaldi_jud.search.trellis import Trellis, exact_lattice, make_trellis
from kaldi_jud.search.viterbi import RANKS, Layout, Viterbi

_FRAMES_TOGETHER = 128  # whose scores are copied at once, so that the copies stay in the cache
_CLOSED = 1e5  # the cost of a link that no path may take
_FEWEST_PDFS = 128  # that a filler is made from


@dataclass(frozen=True)
class SearchOptions:
    """The settings of the same names. A search that `is_exact` has no beam, and grows as the frames times the arcs."""

    acwt: float
    beam: float
    max_active: int
    fused: bool
    word_ins_penalty: float = 0.0
    lattice_beam: float = 0.0
    mbr: bool = False
    is_exact: bool = False


@dataclass(frozen=True)
class Hypothesis:
    """The best path: its `words`, its pdf in each frame, and whether it ended in a final state.

    The compiled search also gives the `lattice` of `graph` around it.
    """

    words: list[str]
    pdfs: Tensor
    complete: bool
    graph: "Graph"
    lattice: Lattice | None = None
    path: np.ndarray | None = None  # its links
    word_lattice: WordLattice | None = None  # if the path was chosen from that

    @cached_property
    def cells(self) -> PdfLattice | None:
        return None if self.lattice is None else PdfLattice(self.lattice, self.graph.link_pdfs(self.lattice))

    def pdf_posteriors(
        self, least: float = LEAST_SHARE, one_path: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Frames in order, with their pdfs and the weight of each: at `least` this share of the frame's largest.

        With `one_path`, they are those of the best path. Any filler is left out, since no model can learn from it.
        """
        frames, pdfs, weights = np.arange(len(self.pdfs)), self.pdfs.numpy(), np.ones(len(self.pdfs), np.float32)
        if not one_path and (cells := self.cells) is not None:
            kept, weights = cells.posteriors(least=least)
            frames, pdfs = cells.frames[kept], cells.pdfs[kept]
        is_real = slice(None) if self.graph.filler is None else pdfs != self.graph.filler.pdf
        return frames[is_real], pdfs[is_real], weights[is_real]

    def for_rescoring(self, graph: "Graph") -> PdfLattice | None:
        """Its lattice, with the pdfs of `graph`, which has the same arcs. No model can score the filler, so paths with
        that are closed, and there is none if the best path has it."""
        if self.lattice is None or graph.filler is None:  # only a transcript's graph is ever renumbered
            return self.cells
        is_filler = (pdfs := graph.link_pdfs(self.lattice)) == graph.filler.pdf
        lattice = replace(self.lattice, graph_costs=self.lattice.graph_costs + _CLOSED * is_filler)
        return None if is_filler[self.path].any() else PdfLattice(lattice, np.where(is_filler, -1, pdfs))


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A decoding graph for one model, from `load_graph`."""

    arcs: np.ndarray  # of `fst.ARC`, by origin and with epsilons first; input labels are transition-ids
    origins: np.ndarray
    finals: np.ndarray
    start: int
    pdfs: np.ndarray  # by transition-id
    words: dict[int, str]
    filler: Filler | None = None

    @cached_property
    def _ranks(self) -> np.ndarray | None:
        """As `viterbi` describes them; None if epsilon arcs form a cycle, or too long a chain."""
        silent = self.arcs["input"] == 0
        origins, targets = self.origins[silent], self.arcs["target"][silent]
        ranks = np.zeros(len(self.finals), np.int32)
        ranks[origins] = 1
        origins, targets = origins[ranks[targets] > 0], targets[ranks[targets] > 0]
        for _ in range(RANKS - 1):
            if (ranks[targets] > ranks[origins]).all():
                return ranks if ranks.max() < RANKS else None
            np.maximum.at(ranks, targets, ranks[origins] + 1)
        return None

    @property
    def gives_lattices(self) -> bool:
        return self._ranks is not None

    @cached_property
    def compact(self) -> "tuple[np.ndarray, Graph]":
        """The pdfs that it can reach, in order, and the same graph for a model of only those."""
        pdfs = np.unique(self.pdfs[self.arcs["input"]])
        pdfs, filler = pdfs[pdfs >= 0], self.filler
        if filler is not None:
            more = np.linspace(0, filler.pdf - 1, max(_FEWEST_PDFS - len(pdfs), 0)).astype(pdfs.dtype)
            pdfs = np.unique(np.concatenate([pdfs[pdfs < filler.pdf], filler.pauses, more]))
        return pdfs.astype(np.int64), self.among(pdfs)

    def among(self, pdfs: np.ndarray) -> "Graph":
        """For a model of only those `pdfs`, which are in order. An arc that needs any other is closed."""
        numbers, arcs = np.zeros(self.pdfs.max() + 2, np.int32), self.arcs.copy()
        numbers[pdfs] = np.arange(1, len(pdfs) + 1)
        if self.filler is not None:
            numbers[self.filler.pdf] = len(pdfs) + 1
        renumbered = numbers[self.pdfs] - 1
        is_closed = (renumbered[arcs["input"]] < 0) & (arcs["input"] > 0)
        arcs["cost"][is_closed], renumbered[arcs["input"][is_closed]] = np.inf, 0
        return replace(self, arcs=arcs, pdfs=renumbered, filler=self.filler and self.filler.among(pdfs))

    def link_pdfs(self, lattice: Lattice) -> np.ndarray:
        return self.pdfs[self.arcs["input"][lattice.arcs]]

    def costs(self, penalty: float) -> np.ndarray:
        return self.arcs["cost"] + np.float32(penalty) * (self.arcs["output"] > 0)

    @cached_property
    def _layouts(self) -> dict[float, Layout]:
        return {}

    def _layout(self, penalty: float) -> Layout:
        assert self._ranks is not None
        if penalty not in self._layouts:
            counts = np.bincount(self.origins, minlength=len(self.finals))
            # A state is known by its first arc, so one with no arcs gets a number past them all.
            firsts = np.where(counts > 0, counts.cumsum() - counts, len(self.arcs) - 1 + (counts == 0).cumsum())
            states = np.stack([firsts, counts * RANKS + self._ranks], 1).astype(np.int32)
            finals = np.full(firsts.max() + 1, np.inf, np.float32)
            finals[firsts] = self.finals
            arcs = np.empty((len(self.arcs), 4), np.int32)
            arcs[:, :2], arcs[:, 2] = states[self.arcs["target"]], self.pdfs[self.arcs["input"]] + 1
            arcs[:, 3] = self.costs(penalty).view(np.int32)
            most_epsilons = int(np.bincount(self.origins[self.arcs["input"] == 0]).max(initial=0))
            self._layouts[penalty] = Layout(arcs, states[self.start], finals, most_epsilons, int(arcs[:, 2].max()) + 1)
        return self._layouts[penalty]

    @cached_property
    def _trellis(self) -> Trellis:
        assert self._ranks is not None
        columns = self.origins, self.arcs["target"], self.pdfs[self.arcs["input"]], self.arcs["cost"]
        return make_trellis(*columns, self._ranks, self.start, self.finals)

    def _lattice(self, blocks: Iterable[np.ndarray], options: SearchOptions) -> tuple[Lattice | None, bool]:
        layout = self._layout(options.word_ins_penalty)
        arcs = layout.arcs
        finals = layout.finals
        viterbi = Viterbi(layout, options.beam, options.lattice_beam, options.max_active)
        for block in blocks:
            viterbi.advance(block)
        tokens, links, shifts, complete = viterbi.finish()
        if not len(links):
            return None, False
        (sources, targets, numbers), frames = links[:, :3].T.copy(), tokens[:, 3].copy()
        graph_costs = arcs.view(np.float32)[numbers, 3].astype(np.float64)
        steps = links.view(np.float32)[:, 3] + shifts[frames[targets]] - tokens.view(np.float32)[sources, 2]
        acoustic_costs = np.where(arcs[numbers, 2] > 0, steps - graph_costs, 0)
        ends = np.where(frames == len(shifts) - 1, finals[tokens[:, 0]] if complete else 0, np.inf)
        return Lattice(sources, targets, numbers, graph_costs, acoustic_costs, frames, ends), complete

    def determinised(self, lattice: Lattice, options: SearchOptions) -> WordLattice:
        arcs = self.arcs[lattice.arcs]
        return determinise(lattice, arcs["input"], arcs["output"], options.lattice_beam)

    def _path(self, lattice: Lattice, options: SearchOptions) -> tuple[np.ndarray, WordLattice | None]:
        if not options.mbr:
            return lattice.best_path(), None
        word_lattice = self.determinised(lattice, options)
        return safest_path(word_lattice), word_lattice

    def search(self, blocks: Iterable[Tensor], options: SearchOptions) -> Hypothesis:
        """Decodes log-likelihoods that come in `blocks` (frames, pdfs)."""
        blocks = blocks if self.filler is None else map(self.filler.added_to, blocks)
        parts = (part for block in blocks for part in block.split(_FRAMES_TOGETHER))
        scaled = ((options.acwt * part).float().cpu().contiguous().numpy() for part in parts)
        lattice = links = word_lattice = None
        if options.fused and self.gives_lattices:
            if options.is_exact and not options.word_ins_penalty:
                scores = [block.float().cpu().contiguous().numpy() for block in blocks]
                whole = scores[0] if len(scores) == 1 else np.concatenate(scores)
                lattice, complete = exact_lattice(self._trellis, whole, options.acwt, options.lattice_beam)
            else:
                lattice, complete = self._lattice(scaled, options)
            links, word_lattice = (None, None) if lattice is None else self._path(lattice, options)
            path = self.arcs[:0] if lattice is None else self.arcs[lattice.arcs[links]]
            labels, words = self.pdfs[path["input"]] + 1, path["output"]
        else:
            fst = _reference_fst(self, options.word_ins_penalty)
            labels, words, complete = reference_search(fst, scaled, options.beam, options.max_active)
        if not labels.any():
            raise UtteranceError("no path through the graph survived. Raise --beam")
        pdfs = torch.from_numpy(labels[labels > 0].astype(np.int64) - 1)
        spelt = [self.words[word] for word in words[words > 0].tolist()]
        return Hypothesis(spelt, pdfs, complete, self, lattice, links, word_lattice)


@lru_cache(maxsize=1)
def _reference_fst(graph: Graph, penalty: float) -> Any:
    arcs = graph.arcs.copy()
    arcs["input"], arcs["cost"] = graph.pdfs[arcs["input"]] + 1, graph.costs(penalty)
    return make_fst(arcs, graph.origins, graph.finals, graph.start)
