"""Beam search compiled with numba. It keeps the links between its tokens, so that it ends with a lattice.

Time goes into cache misses, so a token leads straight to its state's arcs, and all else lives in small tables.

- `arcs` (A, 4): the target's first arc, the target's shape, the pdf + 1, and the cost as float bits.
- A state's shape is its number of arcs, times `RANKS`, plus its rank: 0 if it has no epsilon arcs, and else more than
  that of any state whose epsilon arcs lead to it. Epsilon arcs come first.
- `tokens` (N, 4): a state's first arc, its shape, the cost of its best path as float bits, and the frames behind it.
- `links` (L, 4): the token that it leaves, the one that it reaches, its arc, and its cost on arrival as float bits.
  Each link comes after all those into the token that it leaves.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from kaldi_jud.jit import compiled

RANKS = 1 << 8
_MIN_ACTIVE = 20
_BINS = 256
_BEAM_MARGIN = 0.5  # on the beam that the limit on tokens implies, as in Kaldi
_AHEAD = 12  # tokens between fetching a state's arcs and reading them
_INFINITY = np.float32(np.inf)


@intrinsic
def _prefetch(_: Any, array: Any, row: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        view, word = context.make_array(array)(context, builder, values[0]), ir.IntType(32)
        pointer = cgutils.get_item_pointer(context, builder, array, view, [values[1], values[1].type(0)])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), word(0), word(3), word(1)])

    return types.void(array, types.intp), code


@numba.njit(inline="always")
def _find(table: np.ndarray, tokens: np.ndarray, state: int, first: int, unused: int) -> int:
    """The token of `state` among those from `first` on, or else `unused`. Older entries of `table` count as empty."""
    mask = np.uint64(len(table) - 1)
    slot = (np.uint64(state) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(36)) & mask
    while table[slot] >= first:
        if tokens[np.uintp(table[slot]), 0] == state:
            return table[slot]
        slot = (slot + np.uint64(1)) & mask
    table[slot] = unused
    return unused


@numba.njit
def _limit(costs: np.ndarray, lowest: float, beam: float, max_active: int) -> float:
    """The cost up to which tokens stay: `beam` above the `lowest`, unless that leaves too many or too few."""
    counts = np.zeros(_BINS + 1, np.int32)
    span = min(beam, 64.0)
    for cost in costs:
        counts[np.uintp(min((cost - lowest) * (_BINS / span), _BINS))] += 1
    within = 0
    for index in range(_BINS):
        within += counts[index]
        if within >= max_active:
            return lowest + (index + 1) * span / _BINS
    limit = lowest + beam
    while within < _MIN_ACTIVE and limit < np.inf:
        within, following = 0, np.inf
        for cost in costs:
            within += cost <= limit
            following = min(following, cost) if cost > limit else following
        limit = following if within < _MIN_ACTIVE else limit
    return limit


@compiled
def _advance(
    arcs: np.ndarray,
    scores: np.ndarray,
    beams: tuple[float, float, int],
    table: np.ndarray,
    tokens: np.ndarray,
    links: np.ndarray,
    ends: np.ndarray,
    shifts: np.ndarray,
) -> int:
    """Goes through `scores` (frames, pdfs) until an array is full, and gives the number of frames done.

    `ends` holds the latest frame's first token, the numbers of tokens and links, and the frames so far. Before the
    first frame that is -1, and a round with no scores follows the start's epsilon arcs. Each frame's costs are
    lowered by its entry in `shifts`, which keeps them small.
    """
    beam, lattice_beam, max_active = beams
    weights, costs, arrivals = arcs.view(np.float32), tokens.view(np.float32), links.view(np.float32)
    active, waiting = np.empty(len(table) + _AHEAD, np.int32), np.empty(len(table), np.int32)
    for frame in range(len(scores)):
        previous, first, used, time, row = ends[0], ends[1], ends[2], ends[3] + 1, scores[frame]
        count, room, pending = first, min(len(tokens), first + len(table) * 2 // 3), 0
        lowest, best = _INFINITY, previous
        for token in range(previous, first):
            if costs[token, 2] < lowest:
                lowest, best = costs[token, 2], token
        limit = _limit(costs[previous:first, 2], lowest, beam, max_active)
        width = np.float32(limit - lowest + _BEAM_MARGIN)
        active[0], size = best, first > previous and time > 0
        for token in range(previous, first):
            active[size] = token
            size += costs[token, 2] <= limit and token != best and time > 0
        active[size : size + _AHEAD] = best
        cutoff = width if time == 0 else _INFINITY
        if time == 0:
            first, waiting[0], pending = 0, 0, tokens[0, 1] % RANKS > 0

        for index in range(size):
            _prefetch(arcs, tokens[np.uintp(active[index + _AHEAD]), 0])
            source = np.uintp(active[index])
            start, number, so_far = tokens[source, 0], tokens[source, 1] // RANKS, costs[source, 2] - lowest
            if count + number > room or used + number > len(links):
                return frame
            for place in range(start, start + number):
                arc = np.uintp(place)
                cost = so_far + weights[arc, 3] - row[np.uintp(arcs[arc, 2])]
                if cost < cutoff:
                    cutoff = min(cutoff, cost + width)
                    target = np.uintp(_find(table, tokens, arcs[arc, 0], first, count))
                    if target == count:
                        tokens[target, 0], tokens[target, 1], tokens[target, 3] = arcs[arc, 0], arcs[arc, 1], time
                        costs[target, 2], waiting[pending] = cost, count
                        count, pending = count + 1, pending + (arcs[arc, 1] % RANKS > 0)
                    link = np.uintp(used)
                    links[link, 0], links[link, 1], links[link, 2], arrivals[link, 3] = source, target, place, cost
                    used += cost <= costs[target, 2] + lattice_beam
                    costs[target, 2] = min(costs[target, 2], cost)

        # Epsilon arcs, in order of rank: a token is then complete before it is expanded.
        rank = 0
        while pending:
            rank, size, pending = rank + 1, pending, 0
            active[:size] = waiting[:size]
            for index in range(size):
                _prefetch(arcs, tokens[np.uintp(active[min(index + _AHEAD, size - 1)]), 0])
                source = np.uintp(active[index])
                start, number = tokens[source, 0], tokens[source, 1] // RANKS
                if tokens[source, 1] % RANKS > rank:
                    waiting[pending], pending = source, pending + 1
                    continue
                if count + number > room or used + number > len(links):
                    return frame
                for place in range(start, start + number):
                    arc = np.uintp(place)
                    if arcs[arc, 2]:
                        break
                    cost = costs[source, 2] + weights[arc, 3]
                    if cost < cutoff:
                        target = np.uintp(_find(table, tokens, arcs[arc, 0], first, count))
                        if target == count:
                            tokens[target, 0], tokens[target, 1], tokens[target, 3] = arcs[arc, 0], arcs[arc, 1], time
                            costs[target, 2], waiting[pending] = cost, count
                            count, pending = count + 1, pending + (arcs[arc, 1] % RANKS > 0)
                        link = np.uintp(used)
                        links[link, 0], links[link, 1], links[link, 2], arrivals[link, 3] = source, target, place, cost
                        used += cost <= costs[target, 2] + lattice_beam
                        costs[target, 2] = min(costs[target, 2], cost)
        ends[0], ends[1], ends[2], ends[3], shifts[frame] = first, count, used, time, lowest
    return len(scores)


@compiled
def _prune(tokens: np.ndarray, links: np.ndarray, ends: np.ndarray, last: np.ndarray, beam: float) -> None:
    """Keeps what lies on a path within `beam`, if ending in each latest token costs `last` more than the best."""
    costs, arrivals = tokens.view(np.float32), links.view(np.float32)
    extra = np.full(ends[1], _INFINITY)
    extra[ends[0] :] = last
    kept = ends[2]
    for link in range(ends[2] - 1, -1, -1):
        source, target = np.uintp(links[link, 0]), np.uintp(links[link, 1])
        if extra[target] > beam:
            continue
        excess = extra[target] + (arrivals[link, 3] - costs[target, 2])
        if excess <= beam:
            extra[source], kept = min(extra[source], excess), kept - 1
            for column in range(4):
                links[kept, column] = links[link, column]
    place, count, first = extra.view(np.int32), 0, 0
    for token in range(ends[1]):
        first = count if token == ends[0] else first
        if extra[token] <= beam:
            for column in range(4):
                tokens[count, column] = tokens[token, column]
            place[token], count = count, count + 1
    for link in range(kept, ends[2]):
        row = link - kept
        links[row, 0], links[row, 1] = place[links[link, 0]], place[links[link, 1]]
        links[row, 2], links[row, 3] = links[link, 2], links[link, 3]
    ends[0], ends[1], ends[2] = first if ends[0] < ends[1] else count, count, ends[2] - kept


def _grown(array: np.ndarray, rows: int) -> np.ndarray:
    return array if rows <= len(array) else np.concatenate([array, np.empty((rows, 4), np.int32)])


class Viterbi:
    """One utterance's search from the state `start`: its first arc and its shape."""

    def __init__(self, arcs: np.ndarray, start: np.ndarray, beam: float, lattice_beam: float, max_active: int) -> None:
        self._arcs, self._beams = arcs, (float(beam), float(lattice_beam), max_active)
        size = 1 << (4 * min(max_active, len(arcs), 1 << 14)).bit_length()
        self._table = np.full(size, -1, np.int32)
        self._tokens, self._links = np.empty((32 * size, 4), np.int32), np.empty((48 * size, 4), np.int32)
        self._tokens[0] = (*start, 0, 0)
        self._ends, self._shifts = np.array([0, 1, 0, -1]), list[np.ndarray]()
        self._run(np.zeros((1, 1), np.float32))

    def _run(self, scores: np.ndarray) -> None:
        ends, was_pruned = self._ends, False
        while len(scores):
            shifts = np.empty(len(scores), np.float32)
            done = _advance(self._arcs, scores, self._beams, self._table, self._tokens, self._links, ends, shifts)
            self._shifts.append(shifts[:done])
            if len(scores := scores[done:]):
                _prune(self._tokens, self._links, ends, np.zeros(ends[1] - ends[0], np.float32), self._beams[1])
                size = len(self._table) * (2 if was_pruned and not done else 1)
                self._table, was_pruned = np.full(size, -1, np.int32), True
                self._tokens = _grown(self._tokens, 3 * ends[1] + size)
                self._links = _grown(self._links, 3 * ends[2] + size)

    def advance(self, scores: np.ndarray) -> None:
        """Takes scaled log-likelihoods (frames, pdfs)."""
        peaks = np.nan_to_num(scores.max(1, keepdims=True), neginf=0)
        padded = np.full((len(scores), scores.shape[1] + 1), -np.inf, np.float32)  # epsilon arcs read column 0
        np.subtract(scores, peaks, out=padded[:, 1:])
        earlier = len(self._shifts)
        self._run(padded)
        self._shifts[earlier:] = [np.concatenate(self._shifts[earlier:]) - peaks[:, 0].astype(np.float64)]

    def finish(self, finals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
        """The tokens and links within the lattice beam, each frame's shift, and whether a final state was reached.

        `finals` (A,) holds each state's final cost at its first arc.
        """
        ends = self._ends
        latest = self._tokens[ends[0] : ends[1]]
        costs = latest.view(np.float32)[:, 2]
        complete = bool(np.isfinite(finals[latest[:, 0]]).any())
        totals = costs + finals[latest[:, 0]] if complete else costs
        _prune(self._tokens, self._links, ends, totals - totals.min(initial=np.inf), self._beams[1])
        return self._tokens[: ends[1]], self._links[: ends[2]], np.concatenate(self._shifts), complete
