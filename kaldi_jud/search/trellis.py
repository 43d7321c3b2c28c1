"""A search with no beam. To visit every arc of a small graph in every frame is quicker than to keep track of tokens."""

from typing import NamedTuple

import numpy as np

from kaldi_jud.jit import compiled, helper
from kaldi_jud.search.lattice import Lattice

_LINKS_A_FRAME = 300  # that there is room for at first


class Trellis(NamedTuple):
    """A graph's arcs, of which the first `emitting` take a frame. Each of the others comes after all that lead to it.

    `numbers` are their places in the graph. `entering` lists the arcs by their targets, and `firsts` (states + 1,)
    says where each state's start. `ranks` are as `viterbi` describes them.
    """

    origins: np.ndarray
    targets: np.ndarray
    pdfs: np.ndarray
    costs: np.ndarray
    numbers: np.ndarray
    emitting: int
    start: int
    finals: np.ndarray
    entering: np.ndarray
    firsts: np.ndarray
    ranks: np.ndarray


def make_trellis(
    origins: np.ndarray,
    targets: np.ndarray,
    pdfs: np.ndarray,
    costs: np.ndarray,
    ranks: np.ndarray,
    start: int,
    finals: np.ndarray,
) -> Trellis:
    """An arc that takes no frame has a negative pdf."""
    order = np.where(pdfs < 0, ranks[origins], 0).astype(np.uint8).argsort(kind="stable")
    order = order[np.isfinite(costs[order])].astype(np.int32)
    places = [column[order].astype(np.uint32) for column in (origins, targets, pdfs.clip(0))]
    entering = places[1].argsort(kind="stable").astype(np.uint32)
    firsts = np.append(0, np.bincount(places[1], minlength=len(finals)).cumsum()).astype(np.uint32)
    arcs = *places, costs[order].astype(np.float64), order, int((pdfs[order] >= 0).sum())
    return Trellis._make([*arcs, start, finals, entering, firsts, ranks])


@helper
def _pairs(trellis: Trellis) -> tuple[np.ndarray, np.ndarray]:
    """The arcs that take a frame, in twos with the same target and pdf: (P, 4) has those and the two origins, and
    (P, 2) the costs, which are infinite where there is no arc. Pair s leads to state s, and any more come after all."""
    count = len(trellis.finals)
    places, costs = np.zeros((count + trellis.emitting, 4), np.uint32), np.full((count + trellis.emitting, 2), np.inf)
    for state in range(len(trellis.finals)):
        pair, taken = state, 0
        for arc in trellis.entering[trellis.firsts[state] : trellis.firsts[state + 1]]:
            if arc < trellis.emitting:
                if taken == 2 or (taken and places[pair, 1] != trellis.pdfs[arc]):
                    pair, taken, count = count, 0, count + 1
                places[pair, 0], places[pair, 1], places[pair, 2 + taken] = (
                    state,
                    trellis.pdfs[arc],
                    trellis.origins[arc],
                )
                costs[pair, taken], taken = trellis.costs[arc], taken + 1
    return places[:count], costs[:count]


@compiled
def _forward(trellis: Trellis, scores: np.ndarray, scale: float) -> np.ndarray:
    """(T + 1, states): the cost of the best path to each."""
    origins, targets, costs, (places, both) = trellis.origins, trellis.targets, trellis.costs, _pairs(trellis)
    totals, scaled = np.empty((len(scores) + 1, len(trellis.finals))), np.empty(scores.shape[1])
    for frame in range(len(totals)):
        now, before = totals[frame], totals[max(frame - 1, 0)]
        if frame:
            for pdf, score in enumerate(scores[frame - 1]):
                scaled[pdf] = scale * score
            for pair in range(len(now)):
                best = min(before[places[pair, 2]] + both[pair, 0], before[places[pair, 3]] + both[pair, 1])
                now[pair] = best - scaled[places[pair, 1]]
            for pair in range(np.uintp(len(now)), np.uintp(len(places))):
                best = min(before[places[pair, 2]] + both[pair, 0], before[places[pair, 3]] + both[pair, 1])
                now[places[pair, 0]] = min(now[places[pair, 0]], best - scaled[places[pair, 1]])
        else:
            now[:], now[trellis.start] = np.inf, 0
        for arc in range(np.uintp(trellis.emitting), np.uintp(len(costs))):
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
    origins, pdfs, costs = trellis.origins, trellis.pdfs, trellis.costs
    extras, nodes = np.full((2, len(last)), np.inf), np.empty((2, len(last)), np.int32)
    alive, sizes, count, made = np.empty((2, len(last)), np.uint32), np.zeros(2, np.int64), 0, 1
    now, most = len(scores) % 2, trellis.ranks.max()
    for state in range(len(last)):
        if last[state] <= beam:
            extras[now, state], nodes[now, state], alive[now, sizes[now]] = last[state], made, state
            made, sizes[now] = made + 1, sizes[now] + 1
    for frame in range(len(scores), -1, -1):
        now = frame % 2
        # First come the arcs that take no frame, from the end of each chain of them. Rank 0 is where all chains end.
        for turn in range(most + 1 + (frame > 0)):
            when, rank = frame - (turn > most), (most + 1 - turn) % (most + 1)
            for target in alive[now, : sizes[now]]:
                if when == frame and trellis.ranks[target] != rank:
                    continue
                for arc in trellis.entering[trellis.firsts[target] : trellis.firsts[target + 1]]:
                    if (arc < trellis.emitting) == (when == frame):
                        continue
                    origin, then = origins[arc], when % 2
                    heard = 0.0 if when == frame else scale * scores[when, pdfs[arc]]
                    # It rounds as `_forward` does, so the best path has no excess at all.
                    excess = extras[now, target] + (totals[when, origin] + costs[arc] - heard - totals[frame, target])
                    if excess <= beam:
                        if extras[then, origin] > beam:
                            nodes[then, origin] = made * (when > 0 or origin != trellis.start)
                            made += when > 0 or origin != trellis.start
                            alive[then, sizes[then]], sizes[then] = origin, sizes[then] + 1
                        extras[then, origin], link = min(extras[then, origin], excess), min(count, out.shape[1] - 1)
                        out[0, link], out[1, link] = nodes[then, origin], nodes[now, target]
                        out[2, link], out[3, link], count = arc, frame, count + 1
        for state in alive[now, : sizes[now]]:
            extras[now, state] = np.inf
        sizes[now] = 0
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
    heard = scores.take((frames - 1) * scores.shape[1] + trellis.pdfs.take(arcs)).astype(np.float64)
    links = (
        sources,
        targets,
        trellis.numbers.take(arcs),
        trellis.costs.take(arcs),
        -scale * heard * (arcs < trellis.emitting),
    )
    return Lattice(*links, times, ends), complete
