"""One search of a transcript's graph, and what its path says about each frame."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import torch

from kaldi_jud.alignment.evidence import ByFrame, Evidence, runs
from kaldi_jud.alignment.gaps import Way
from kaldi_jud.alignment.transcript_graph import SILENCE, TranscriptGraph
from kaldi_jud.search.graph import Graph, SearchOptions
from kaldi_jud.search.lattice import Lattice

_PHONE_WEIGHT, _TIE_BREAK = 0.5, 0.01  # beside the frames in the right word
_DURATION_WEIGHT, _SOUND_WEIGHT = 0.4, 0.8  # beyond what Kaldi gives the former; and as a share for the latter
_WIDER = 1.5  # so that the lattice holds the paths that rescoring prefers


@dataclass(frozen=True)
class Path(ByFrame):
    """Each frame's transition-id, which is 0 in a gap; its word's number, or `SILENCE`; and its phone.

    `onsets` mark each phone's first frame. The rest are log-likelihoods: on this path, and those of `Evidence`.
    """

    ids: np.ndarray
    owners: np.ndarray
    phones: np.ndarray
    onsets: np.ndarray
    own: np.ndarray
    best: np.ndarray
    sound: np.ndarray
    pause: np.ndarray

    def renumbered(self, numbers: Iterable[int]) -> "Path":
        """For a path through those words of a longer transcript."""
        return replace(self, owners=np.array([*numbers, SILENCE])[self.owners])

    def word_runs(self) -> list[tuple[int, int, int]]:
        """Each word's number, with where it starts and stops."""
        return [run for run in runs(self.owners) if run[0] != SILENCE]

    @property
    def gains(self) -> np.ndarray:
        """Of its words' frames over any sound, and 0 elsewhere."""
        return np.where(self.owners == SILENCE, 0, self.own - self.sound)


def _rescored(transcript: TranscriptGraph, lattice: Lattice, bonuses: np.ndarray) -> Lattice:
    """With more weight on durations, and a bonus for each boundary. Neither can decide which words were said."""
    ids = transcript.whole.arcs["input"][lattice.arcs]
    ends_phone = (ids == 0) & (transcript.slots[lattice.arcs] >= 0) & (transcript.ways[lattice.arcs] == Way.WORDS)
    gains = ends_phone * np.append(bonuses, np.float32(0))[lattice.frames[lattice.sources]]
    costs = lattice.graph_costs + _DURATION_WEIGHT * transcript.durations[ids] - gains
    return replace(lattice, graph_costs=costs, acoustic_costs=_SOUND_WEIGHT * lattice.acoustic_costs)


def _safest(transcript: TranscriptGraph, lattice: Lattice) -> np.ndarray:
    """The path that has the most frames in the right phone on average. Where noise hides a boundary, the best
    path puts it anywhere, and this one in the middle."""
    slots, frames, gains = transcript.slots[lattice.arcs], lattice.frames[lattice.sources].astype(np.int64), 0.0
    emits = transcript.whole.arcs["input"][lattice.arcs] > 0
    shares, owners = lattice.posteriors() * emits, transcript.owners
    words = np.where(owners == SILENCE, 2 * np.maximum.accumulate(owners) + 2, 2 * owners + 1)
    for units, weight in ((words[slots], 1.0), (slots + 1, _PHONE_WEIGHT)):
        cells = np.unique(frames * (int(units.max()) + 1) + units, return_inverse=True)[1]
        gains = gains + weight * np.bincount(cells, shares)[cells] * emits
    costs = _TIE_BREAK * (lattice.graph_costs + lattice.acoustic_costs) - gains
    finals = _TIE_BREAK * lattice.finals
    return replace(lattice, graph_costs=costs, acoustic_costs=np.zeros_like(costs), finals=finals).best_path()


def find_path(transcript: TranscriptGraph, graph: Graph, evidence: Evidence, options: SearchOptions) -> Path | None:
    """Through one of the transcript's graphs; None if no path reaches its end."""
    options = replace(options, lattice_beam=_WIDER * options.lattice_beam)
    if not (hypothesis := graph.search([torch.from_numpy(evidence.scores)], options)).complete:
        return None
    lattice, links = hypothesis.lattice, hypothesis.path
    assert lattice is not None
    if options.lattice_beam:
        links = _safest(transcript, _rescored(transcript, lattice, evidence.bonuses))
    arcs = lattice.arcs[links][graph.arcs["input"][lattice.arcs[links]] > 0]
    ids, slots = graph.arcs["input"][arcs], transcript.slots[arcs]
    own = evidence.scores[np.arange(len(ids)), graph.pdfs[ids]]
    labels = ids * (ids < len(graph.pdfs) - 1), transcript.owners[slots], transcript.phones[slots]
    return Path(*labels, np.diff(slots, prepend=-1) != 0, own, evidence.best, evidence.sound, evidence.pause)
