"""One search of a transcript's graph, and what its path says about each frame."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, avg_pool1d, max_pool1d

from kaldi_jud.alignment.rivals import Rivals, rescored
from kaldi_jud.alignment.transcript_graph import SILENCE, TranscriptGraph
from kaldi_jud.search.filler import Filler
from kaldi_jud.search.graph import Graph, SearchOptions

Self = TypeVar("Self", bound="ByFrame")

# In noise a weak phone sounds like silence, so it could take a whole pause. So silence gets a bonus
# where the frames around it show no speech on average.
_AROUND, _NO_SPEECH, _LONG_PAUSE_BONUS = 30, -0.5, 2.0
_FAR, _CLEAR, _FAR_BONUS = 80, 2.0, 6.0  # and more where no syllable nearby is clearly speech
_SILENT_COST = 20.0  # of any other pdf in digital silence. What stands in for those frames may sound like a phone
_WIDER = 1.5  # so that the lattice holds the paths that rescoring prefers
_MOST_STEPS = 1e7  # in frames times arcs, which is about 25 seconds of speech


def _pause_bonuses(contrast: Tensor) -> Tensor:
    """(T, 1), from how far any sound beats silence in each frame (T,)."""
    around = avg_pool1d(contrast.clamp(-3, 3)[None], 2 * _AROUND + 1, 1, _AROUND, count_include_pad=False)
    clearest = max_pool1d(avg_pool1d(contrast[None], 9, 1, 4), 2 * _FAR + 1, 1, _FAR)
    return (around.T < _NO_SPEECH) * (_LONG_PAUSE_BONUS + _FAR_BONUS * (clearest.T < _CLEAR))


@dataclass(frozen=True)
class ByFrame:
    """Each field is an array with a row for each frame."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self: Self, frames: slice | np.ndarray) -> Self:
        return type(self)(*(values[frames] for values in vars(self).values()))

    @classmethod
    def joined(cls: type[Self], parts: Iterable[Self]) -> Self:
        if len(listed := list(parts)) == 1:
            return listed[0]
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in listed), strict=True)))


@dataclass(frozen=True)
class Cues(ByFrame):
    """What needs no model: the `bonuses` for a phone that starts in a frame, and if that is deep in digital silence."""

    bonuses: np.ndarray
    is_silent: np.ndarray


@dataclass(frozen=True)
class Evidence(ByFrame):
    """`scores` (T, pdfs + 1) end with the filler's. Then come the `best` pdf's, any `sound`'s and silence's, and
    the `bonuses` for a phone that starts there."""

    scores: np.ndarray
    best: np.ndarray
    sound: np.ndarray
    pause: np.ndarray
    bonuses: np.ndarray

    @classmethod
    def of(cls, scores: Tensor, filler: Filler, cues: Cues, favours_pauses: bool) -> "Evidence":
        if favours_pauses and cues.is_silent.any():
            silence = torch.full_like(scores[0], -_SILENT_COST)
            silence[filler.pauses] = 0
            scores = scores.where(scores.new_tensor(cues.is_silent)[:, None] == 0, silence)
        best, sound, pause = filler.rivals(scores)
        whole = torch.cat([scores, filler.score(sound, pause)[:, None]], 1)
        if favours_pauses:
            whole[:, filler.pauses] += _pause_bonuses(sound - pause)
        return cls(*[*(column.float().cpu().numpy() for column in (whole, best, sound, pause)), cues.bonuses])

    @classmethod
    def of_blocks(
        cls, blocks: Iterable[Tensor], filler: Filler, cues: Cues, favours_pauses: bool
    ) -> Iterator["Evidence"]:
        """For scores that come in `blocks`, with the `cues` of them all."""
        stop = 0
        for block in blocks:
            yield cls.of(block, filler, cues[stop : (stop := stop + len(block))], favours_pauses)

    def lenient(self) -> "Evidence":
        """With a filler that is less of a rival, for a voice that the model suits badly."""
        scores = self.scores.copy()
        scores[:, -1] = Filler.score(torch.from_numpy(self.sound), torch.from_numpy(self.pause), is_lenient=True)
        return replace(self, scores=scores)


def runs(values: np.ndarray) -> list[tuple[int, int, int]]:
    """Each value, with where its run starts and stops."""
    values = values.astype(np.int64)
    starts = np.flatnonzero(np.diff(values, prepend=values[:1] - 1))
    return list(zip(values[starts].tolist(), starts.tolist(), [*starts[1:].tolist(), len(values)], strict=False))


def worst_stretch(losses: np.ndarray) -> float:
    """The largest sum of neighbours."""
    sums = np.append(0, losses.cumsum(dtype=np.float64))
    return float((sums - np.minimum.accumulate(sums)).max())


@dataclass(frozen=True)
class Path(ByFrame):
    """Each frame's transition-id, which is 0 in a gap; its word's number, or `SILENCE`; and its phone.

    `onsets` mark each phone's first frame. `ranks` are the shares of the pdfs that fit better than the path's, and
    `sureness` is the lattice's share of paths that put the word's edges nearby. At an onset, `drifts` and `spreads` are
    the mean and the deviation of how many frames later they put it. The rest are log-likelihoods: on this path, and
    those of `Evidence`.
    """

    ids: np.ndarray
    owners: np.ndarray
    phones: np.ndarray
    onsets: np.ndarray
    ranks: np.ndarray
    sureness: np.ndarray
    drifts: np.ndarray
    spreads: np.ndarray
    chosen: np.ndarray
    best: np.ndarray
    sound: np.ndarray
    pause: np.ndarray

    def renumbered(self, numbers: Iterable[int]) -> "Path":
        """For a path through those words of a longer transcript."""
        return replace(self, owners=np.array([*numbers, SILENCE])[self.owners])

    def word_runs(self) -> list[tuple[int, int, int]]:
        """Each word's number, with where it starts and stops."""
        return [run for run in runs(self.owners) if run[0] != SILENCE]

    def word_table(self) -> np.ndarray:
        """(words, 3): the same as an array."""
        return np.array(self.word_runs(), int).reshape(-1, 3)

    def skips(self, numbers: range) -> list[tuple[range, slice]]:
        """Each run of those words that it lacks, with the frames between the words around it."""
        marks = pairwise([(numbers.start - 1, 0, 0), *self.word_runs(), (numbers.stop, len(self), 0)])
        gaps = ((range(before + 1, after), slice(start, stop)) for (before, _, start), (after, stop, _) in marks)
        return [gap for gap in gaps if gap[0]]

    @property
    def gains(self) -> np.ndarray:
        """Of its words' frames over any sound, and 0 elsewhere."""
        return np.where(self.owners == SILENCE, 0, self.chosen - self.sound)


def exact_if_cheap(options: SearchOptions, graph: Graph, frames: int) -> SearchOptions:
    """A path that skips words falls far behind before it catches up, so any beam may lose it."""
    return replace(options, is_exact=frames * len(graph.arcs) <= _MOST_STEPS)


def find_path(transcript: TranscriptGraph, graph: Graph, evidence: Evidence, options: SearchOptions) -> Path | None:
    """Through one of the transcript's graphs; None if no path reaches its end."""
    options = replace(exact_if_cheap(options, graph, len(evidence)), lattice_beam=_WIDER * options.lattice_beam)
    if not (hypothesis := graph.search([torch.from_numpy(evidence.scores)], options)).complete:
        return None
    lattice, links = hypothesis.lattice, hypothesis.path
    assert lattice is not None
    if options.lattice_beam:
        links = (rivals := Rivals(transcript, rescored(transcript, lattice, evidence.bonuses))).safest()
    arcs = lattice.arcs[links][graph.arcs["input"][lattice.arcs[links]] > 0]
    ids, slots = graph.arcs["input"][arcs], transcript.slots[arcs]
    chosen = evidence.scores[np.arange(len(ids)), graph.pdfs[ids]]
    owners, onsets = transcript.owners[slots], np.diff(slots, prepend=-1) != 0
    ranks = (evidence.scores > chosen[:, None]).sum(1, np.int32) / evidence.scores.shape[1]
    labels = ids % (len(graph.pdfs) // 2), owners, transcript.phones[slots], onsets
    scores = chosen, evidence.best, evidence.sound, evidence.pause
    if not options.lattice_beam:
        return Path(*labels, ranks, np.ones(len(ids)), np.zeros(len(ids)), np.zeros(len(ids)), *scores)
    return Path(*labels, ranks, rivals.sureness(runs(owners)), *rivals.onset_moments(slots), *scores)
