"""The paths through a transcript that come close to the best: which is the safest, and how far they agree with it."""

from dataclasses import replace

import numpy as np

from kaldi_jud.alignment.gaps import Way
from kaldi_jud.alignment.transcript_graph import SILENCE, TranscriptGraph
from kaldi_jud.search.lattice import Lattice, find_cells

_PHONE_WEIGHT, _TIE_BREAK = 0.5, 0.01  # beside the frames in the right word
_DURATION_WEIGHT, _SOUND_WEIGHT = 0.4, 0.8  # beyond what Kaldi gives the former; and as a share for the latter
_PAUSE_COST = 1.0  # between two words. At even odds, a short word would leave its phrase for any sound in a pause
_NEARBY, _SAME_BOUNDARY = 5, 16  # frames
_LEAST_VARIANCE = 0.5  # of a boundary, in frames squared


def rescored(transcript: TranscriptGraph, lattice: Lattice, bonuses: np.ndarray) -> Lattice:
    """With more weight on durations, and a bonus for each boundary. Neither can decide which words were said."""
    ids = transcript.whole.arcs["input"].take(lattice.arcs)
    arcs, costs = lattice.arcs[ends := np.flatnonzero(ids == 0)], _DURATION_WEIGHT * transcript.durations.take(ids)
    places, frames = transcript.places[transcript.slots[arcs]], lattice.frames[lattice.sources[ends]]
    is_inner_pause = (places % 2 == 0) & (places > 0) & (places < transcript.places.max())
    ends_phone = (transcript.slots[arcs] >= 0) & (transcript.ways[arcs] == Way.WORDS)
    costs[ends] += ends_phone * (_PAUSE_COST * is_inner_pause - np.append(bonuses, np.float32(0))[frames])
    return replace(
        lattice, graph_costs=lattice.graph_costs + costs, acoustic_costs=_SOUND_WEIGHT * lattice.acoustic_costs
    )


class Rivals:
    """The paths of a `lattice`. A cell is one slot in one frame."""

    def __init__(self, transcript: TranscriptGraph, lattice: Lattice) -> None:
        ids, slots = transcript.whole.arcs["input"].take(lattice.arcs), transcript.slots.take(lattice.arcs)
        frames, ends, shares = lattice.frames.take(lattice.sources), np.flatnonzero(ids == 0), lattice.posteriors()
        self._transcript, self._lattice = transcript, lattice
        self._ends = frames[ends], slots[ends], shares[ends]
        self._cell_of_link, self._frames, cell_slots = find_cells(frames, np.where(ids > 0, slots, -1))
        self._places, self._shares = transcript.places[cell_slots], np.bincount(self._cell_of_link + 1, shares)[1:]

    def safest(self) -> np.ndarray:
        """The links of the path that has the most frames in the right phone on average. Where noise hides a boundary,
        the best path puts it anywhere, and this one in the middle."""
        lattice, words = self._lattice, find_cells(self._frames, self._places)[0]
        gains = np.append(np.bincount(words, self._shares)[words] + _PHONE_WEIGHT * self._shares, 0)
        costs = _TIE_BREAK * lattice.costs - gains[self._cell_of_link]
        finals = _TIE_BREAK * lattice.finals
        return replace(lattice, graph_costs=costs, acoustic_costs=np.zeros_like(costs), finals=finals).best_path()

    def sureness(self, runs: list[tuple[int, int, int]]) -> np.ndarray:
        """(T,), for a path with those `runs` of words. A rival has passed an edge once it is at a later place."""
        (numbers, starts, stops), width = np.array(runs).T, int(self._transcript.places.max()) + 2
        order = (cells := self._frames * width + self._places).argsort()
        cells, sums = cells[order], np.append(0, self._shares[order].cumsum())

        def passed(frames: np.ndarray, places: np.ndarray) -> np.ndarray:
            first, last = cells.searchsorted([frames * width + places, (frames + 1) * width])
            return np.where(frames >= stops[-1], 1, sums[last] - sums[first])

        edges, places = np.stack([starts, stops]), 2 * numbers + np.array([[1], [2]])
        shares = (passed(edges + _NEARBY, places) - passed(edges - _NEARBY - 1, places)).prod(0)
        return np.repeat(shares * (numbers != SILENCE), stops - starts)

    def onset_moments(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `drifts` and the `spreads` (T,) of a path through those `slots`, from the links that end each of them."""
        onsets, ends = np.flatnonzero(np.diff(slots)) + 1, np.zeros(len(self._transcript.phones) + 1, np.int64)
        ends[slots[onsets - 1]], (times, ended, shares) = onsets, self._ends
        steps = times - (frames := ends[ended])
        shares = shares * ((frames > 0) & (np.abs(steps) <= _SAME_BOUNDARY))
        total, first, second = (np.bincount(frames, shares * steps**power, len(slots)) for power in range(3))
        drifts, squares = np.array([first, second]) / total.clip(1e-30)
        return drifts, np.sqrt(squares - drifts**2 + _LEAST_VARIANCE) * (total > 0)
