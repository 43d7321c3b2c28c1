"""A search with no beam. To visit every arc of a small graph in every frame is quicker than to keep track of tokens."""

from typing import NamedTuple

import numpy as np

from kaldi_jud.jit import compiled
from kaldi_jud.search.lattice import Lattice


class Trellis(NamedTuple):
    """A graph's arcs, of which the first `emitting` take a frame. Each of the others comes after all that lead to it.

    `numbers` are their places in the graph.
    """

    origins: np.ndarray
    targets: np.ndarray
    pdfs: np.ndarray
    costs: np.ndarray
    numbers: np.ndarray
    emitting: int
    start: int
    finals: np.ndarray


@compiled
def _forward(trellis: Trellis, scores: np.ndarray, scale: float) -> np.ndarray:
    """(T + 1, states): the cost of the best path to each."""
    origins, targets, pdfs, costs = trellis.origins, trellis.targets, trellis.pdfs, trellis.costs
    totals = np.empty((len(scores) + 1, len(trellis.finals)))
    for frame in range(len(totals)):
        now = totals[frame]
        for state in range(len(now)):
            now[state] = np.inf
        if frame:
            before, row = totals[frame - 1], scores[frame - 1]
            for arc in range(trellis.emitting):
                now[targets[arc]] = min(now[targets[arc]], before[origins[arc]] + (costs[arc] - scale * row[pdfs[arc]]))
        else:
            now[trellis.start] = 0
        for arc in range(trellis.emitting, len(costs)):
            now[targets[arc]] = min(now[targets[arc]], now[origins[arc]] + costs[arc])
    return totals


@compiled
def _backward(
    trellis: Trellis,
    scores: np.ndarray,
    scale: float,
    totals: np.ndarray,
    last: np.ndarray,
    beam: float,
    out: np.ndarray,
) -> int:
    """Counts the steps on paths within `beam`, if ending in each state costs `last` more than the best.

    As many as fit go into `out` (L, 2), the latest first: the frames behind each one's target, and its arc.
    """
    origins, targets, pdfs, costs = trellis.origins, trellis.targets, trellis.pdfs, trellis.costs
    extras, count = np.empty((2, len(last))), 0
    for frame in range(len(scores), -1, -1):
        now, before = extras[frame % 2], extras[1 - frame % 2]
        for state in range(len(last)):
            now[state], before[state] = last[state] if frame == len(scores) else now[state], np.inf
        for arc in range(len(costs) - 1, -1 if frame else trellis.emitting - 1, -1):
            if now[targets[arc]] > beam:
                continue
            step, origin_frame = costs[arc], frame
            if arc < trellis.emitting:
                step, origin_frame = costs[arc] - scale * scores[frame - 1, pdfs[arc]], frame - 1
            excess = now[targets[arc]] + (totals[origin_frame, origins[arc]] + step - totals[frame, targets[arc]])
            if excess <= beam:
                extras[origin_frame % 2, origins[arc]] = min(extras[origin_frame % 2, origins[arc]], excess)
                out[min(count, len(out) - 1), 0], out[min(count, len(out) - 1), 1] = frame, arc
                count += 1
    return count


def exact_lattice(trellis: Trellis, scores: np.ndarray, scale: float, beam: float) -> tuple[Lattice | None, bool]:
    """The paths within `beam` of the best, for log-likelihoods (frames, pdfs); and whether they reach the end."""
    totals, size = _forward(trellis, scores, scale), len(trellis.finals)
    complete = bool(np.isfinite(totals[-1] + trellis.finals).any())
    finals = trellis.finals if complete else np.zeros_like(trellis.finals)
    if not (len(scores) and np.isfinite(best := (totals[-1] + finals).min())):
        return None, False
    steps, last = np.empty((0, 2), np.int64), totals[-1] + finals - best
    count = 64 * len(totals)
    while count > len(steps):
        count = _backward(trellis, scores, scale, totals, last, beam, steps := np.empty((count, 2), np.int64))
    frames, arcs = steps[count - 1 :: -1].T
    emits = arcs < trellis.emitting
    # Counting the states from the start makes that node 0.
    sources, targets = ((states[arcs].astype(np.int64) - trellis.start) % size for states in trellis[:2])
    nodes, places = np.unique([(frames - emits) * size + sources, frames * size + targets], return_inverse=True)
    (times, states), (sources, targets) = np.divmod(nodes, size), places.astype(np.int32).reshape(2, -1)
    acoustic_costs = np.where(emits, -scale * scores[frames - 1, trellis.pdfs[arcs]], 0)
    ends = np.where(times == len(scores), finals[(states + trellis.start) % size], np.inf)
    links = sources, targets, trellis.numbers[arcs], trellis.costs[arcs], acoustic_costs.astype(np.float64)
    return Lattice(*links, times.astype(np.int32), ends), complete
