"""A search with no beam. To visit every arc of a small graph in every frame is quicker than to keep track of tokens."""

from typing import NamedTuple

import numpy as np

from kaldi_jud.jit import compiled
from kaldi_jud.search.lattice import Lattice

_LINKS_A_FRAME = 300  # that there is room for at first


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

    As many as fit go into `out` (4, L), the latest first: their two nodes, their arc, and the frames behind their
    target. The start is node 0.
    """
    origins, targets, pdfs, costs = trellis.origins, trellis.targets, trellis.pdfs, trellis.costs
    extras, nodes, count, made = np.empty((2, len(last))), np.empty((2, len(last)), np.int32), 0, 1
    for frame in range(len(scores), -1, -1):
        now, before = extras[frame % 2], extras[1 - frame % 2]
        for state in range(len(last) if frame == len(scores) else 0):
            now[state], nodes[frame % 2, state] = last[state], made
            made += last[state] <= beam
        for state in range(len(last)):
            before[state] = np.inf
        for arc in range(len(costs) - 1, -1 if frame else trellis.emitting - 1, -1):
            if now[targets[arc]] > beam:
                continue
            origin, step, when = origins[arc], costs[arc], frame
            if arc < trellis.emitting:
                step, when = costs[arc] - scale * scores[frame - 1, pdfs[arc]], frame - 1
            excess = now[targets[arc]] + (totals[when, origin] + step - totals[frame, targets[arc]])
            if excess <= beam:
                if extras[when % 2, origin] > beam:
                    nodes[when % 2, origin] = made * (when > 0 or origin != trellis.start)
                    made += when > 0 or origin != trellis.start
                extras[when % 2, origin], link = min(extras[when % 2, origin], excess), min(count, out.shape[1] - 1)
                out[0, link], out[1, link] = nodes[when % 2, origin], nodes[frame % 2, targets[arc]]
                out[2, link], out[3, link], count = arc, frame, count + 1
    return count


def exact_lattice(trellis: Trellis, scores: np.ndarray, scale: float, beam: float) -> tuple[Lattice | None, bool]:
    """The paths within `beam` of the best, for log-likelihoods (frames, pdfs); and whether they reach the end."""
    totals = _forward(trellis, scores, scale)
    complete = bool(np.isfinite(totals[-1] + trellis.finals).any())
    finals = trellis.finals if complete else np.zeros_like(trellis.finals)
    if not (len(scores) and np.isfinite(best := (totals[-1] + finals).min())):
        return None, False
    steps, last, count = np.empty((4, 0), np.int32), totals[-1] + finals - best, _LINKS_A_FRAME * len(totals)
    while count > steps.shape[1]:
        count = _backward(trellis, scores, scale, totals, last, beam, steps := np.empty((4, count), np.int32))
    sources, targets, arcs, frames = steps[:, count - 1 :: -1].copy()
    times, ends = np.zeros(targets.max() + 1, np.int32), np.full(targets.max() + 1, np.inf)
    times[targets], ends[1 : 1 + (last <= beam).sum()] = frames, finals[last <= beam]
    acoustic_costs = np.where(arcs < trellis.emitting, scores[frames - 1, trellis.pdfs[arcs]], 0) * np.float64(-scale)
    links = sources, targets, trellis.numbers[arcs], trellis.costs[arcs], acoustic_costs.astype(np.float64)
    return Lattice(*links, times, ends), complete
