"""What a search leaves: the paths through the graph that came close to the best."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_jud.jit import compiled

_STEPS, _FURTHEST = 512, 20  # in each unit of cost, and the units beyond which a path adds nothing to a better one
_RISES = np.log1p(np.exp(-np.arange(_STEPS * _FURTHEST + 1) / _STEPS))  # to look these up is quicker


@compiled
def _sweep(
    sources: np.ndarray, targets: np.ndarray, costs: np.ndarray, totals: np.ndarray, summed: bool, is_reversed: bool
) -> np.ndarray:
    """Carries `totals` along the links, by the best path or by all. Gives each node's best link."""
    best = np.full(len(totals), -1)
    for done in range(len(costs)):
        link = np.uintp(len(costs) - 1 - done if is_reversed else done)
        cost, target = totals[np.uint32(sources[link])] + costs[link], np.uint32(targets[link])
        gap = cost - totals[target]
        if gap < 0:
            totals[target], best[target] = cost, link
        if summed and abs(gap) < _FURTHEST:
            place = _STEPS * abs(gap)
            step = np.uint32(place)
            totals[target] -= _RISES[step] + (place - step) * (_RISES[step + 1] - _RISES[step])
    return best


@compiled
def find_cells(frames: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Numbers the different pairs of a frame and a unit. Gives each entry's number, and each number's frame and unit.

    An entry whose unit is negative gets -1. The others must be in the order of their frames.
    """
    numbers, latest, count = np.full(len(units), -1), np.full(units.max() + 1, -1), 0
    cell_frames, cell_units = np.empty(len(units), np.int64), np.empty(len(units), np.int64)
    for entry, unit in enumerate(units):
        if unit >= 0:
            if latest[unit] < 0 or cell_frames[latest[unit]] != frames[entry]:
                latest[unit], cell_frames[count], cell_units[count], count = count, frames[entry], unit, count + 1
            numbers[entry] = latest[unit]
    return numbers, cell_frames[:count].copy(), cell_units[:count].copy()


@compiled
def _trace(sources: np.ndarray, best: np.ndarray, node: int) -> np.ndarray:
    path, first = np.empty(len(best), np.int64), len(best)
    while best[node] >= 0:
        first -= 1
        path[first], node = best[node], sources[best[node]]
    return path[first:]


@dataclass(frozen=True)
class Lattice:
    """Link l follows the graph's arc `arcs[l]` from node `sources[l]` to `targets[l]`, after all links into the former.

    Those that take a frame are in the order of their frames.
    `graph_costs` and the scaled `acoustic_costs` are (L,). Node 0 is the start; `frames` (N,) counts those behind each
    node, and `finals` (N,) is the cost of ending there.
    """

    sources: np.ndarray
    targets: np.ndarray
    arcs: np.ndarray
    graph_costs: np.ndarray
    acoustic_costs: np.ndarray
    frames: np.ndarray
    finals: np.ndarray

    @cached_property
    def costs(self) -> np.ndarray:
        return self.graph_costs + self.acoustic_costs

    def _forward(self, summed: bool) -> tuple[np.ndarray, np.ndarray]:
        totals = np.full(len(self.frames), np.inf)
        totals[0] = 0
        return totals, _sweep(self.sources, self.targets, self.costs, totals, summed, False)

    def backward(self, summed: bool = False) -> np.ndarray:
        """(N,): the cost from each node to the end."""
        totals = self.finals.astype(np.float64)
        _sweep(self.targets, self.sources, self.costs, totals, summed, True)
        return totals

    def best_path(self) -> np.ndarray:
        """Its links, in order."""
        totals, best = self._forward(summed=False)
        return _trace(self.sources, best, (totals + self.finals).argmin())

    def posteriors(self) -> np.ndarray:
        """(L,): the share of all paths that pass through each link."""
        before, after = self._forward(summed=True)[0], self.backward(summed=True)
        return np.exp((after[0] - before).take(self.sources) - self.costs - after.take(self.targets))
