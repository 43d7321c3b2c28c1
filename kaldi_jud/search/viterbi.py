"""Beam search compiled with numba: FasterDecoder's algorithm on flat arrays, without its allocations.

`arcs` (A, 4) holds each arc's pdf + 1, word, cost (as float bits) and target. `states` (N, 5) holds each
state's final cost (as float bits), first arc, arcs and epsilon arcs, which come first. `origins` (A,) holds the
state that each arc leaves. A token is a row
(previous token, arc); -1 is the start.
"""

import numba
import numpy as np

from kaldi_jud.jit import compiled

_MIN_ACTIVE = 20
_NONE = 0x7F800000 << 32  # an infinite cost


@numba.njit(inline="always")
def _ordered(bits: int) -> int:
    """Maps a float's bits to an integer that sorts as the float does, and back."""
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)


@numba.njit(inline="always")
def _with_room(tokens: np.ndarray, needed: int) -> np.ndarray:
    if needed <= len(tokens):
        return tokens
    larger = np.empty((2 * needed, 2), np.int32)
    for token in range(len(tokens)):
        larger[token, 0], larger[token, 1] = tokens[token, 0], tokens[token, 1]
    return larger


@numba.njit
def _smallest(costs: np.ndarray, rank: int) -> np.float32:
    """The `rank`-th smallest of costs ≥ 0, by bisecting their bits: that compiles faster than a sort."""
    bits, low, high = costs.view(np.int32), 0, _NONE >> 32
    while low < high:
        middle, within = (low + high) // 2, 0
        for value in bits:
            within += value <= middle
        low, high = (low, middle) if within >= rank else (middle + 1, high)
    return np.int32(low).view(np.float32)


@compiled
def _advance(
    states: np.ndarray,
    arcs: np.ndarray,
    origins: np.ndarray,
    scores: np.ndarray,
    beam: float,
    max_active: int,
    active: np.ndarray,
    costs: np.ndarray,
    heads: np.ndarray,
    tokens: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Takes the `active` states, with their `costs` and last tokens, through `scores` (frames, pdfs)."""
    weights = arcs.view(np.float32)
    best = np.full(len(states), np.inf, np.float32)
    head, winners = np.empty(len(states), np.int32), np.full(len(states), _NONE, np.int64)
    reached, queue = np.empty(len(states) + 1, np.int32), np.empty(len(states) + 1, np.int32)
    queued = np.zeros(len(states), np.bool_)
    used = len(tokens)
    # A last round with no frame follows the epsilon arcs after the last frame.
    for frame in range(len(scores) + 1):
        count, waiting = len(active), 0
        if count == 0:
            break
        limit = np.float32(np.inf)
        for index in range(count):
            state = reached[index] = queue[waiting] = active[index]
            best[state], head[state], queued[state] = costs[index], heads[index], states[state, 3] > 0
            waiting += queued[state]
            limit = min(limit, costs[index] + np.float32(beam))
        patience = 100 * len(arcs)  # a corrupt graph could hold a cycle of negative cost
        while waiting and patience:
            waiting, patience = waiting - 1, patience - 1
            state = queue[waiting]
            queued[state] = False
            for arc in range(states[state, 1], states[state, 1] + states[state, 3]):
                cost, target = best[state] + weights[arc, 2], arcs[arc, 3]
                if cost < best[target] and (cost < limit or count < _MIN_ACTIVE):
                    reached[count] = target
                    count += best[target] == np.inf
                    best[target], head[target] = cost, head[state]
                    if arcs[arc, 1]:
                        tokens = _with_room(tokens, used + 1)
                        tokens[used, 0], tokens[used, 1], head[target] = head[state], arc, used
                        used += 1
                    if states[target, 3] and not queued[target]:
                        queue[waiting], queued[target] = target, True
                        waiting += 1
        active, costs, heads = (np.empty(count, np.int32), np.empty(count, np.float32), np.empty(count, np.int32))
        for index in range(count):
            state = active[index] = reached[index]
            costs[index], heads[index], best[state] = best[state], head[state], np.inf
        if frame == len(scores):
            break

        # A cost's bits go above its arc's number, so that one minimum, with no branch, keeps both.
        count, row = 0, scores[frame]
        for index in range(len(active)):
            state, so_far = np.uintp(active[index]), costs[index]
            head[state] = heads[index]
            for number in range(states[state, 1] + states[state, 3], states[state, 1] + states[state, 2]):
                arc = np.uintp(number)
                cost = so_far + weights[arc, 2] - row[np.uintp(arcs[arc, 0] - 1)]
                target = np.uintp(arcs[arc, 3])
                before = winners[target]
                reached[np.uintp(count)] = target
                winners[target] = after = min(before, _ordered(np.float32(cost).view(np.int32)) << 32 | number)
                count += (before == _NONE) & (after != _NONE)
        if count == 0:
            return active[:0], costs[:0], heads[:0], tokens[:used]
        active, costs, heads = (np.empty(count, np.int32), np.empty(count, np.float32), np.empty(count, np.int32))
        lowest = np.float32(np.inf)
        for index in range(count):
            costs[index] = np.int32(_ordered(winners[reached[index]] >> 32)).view(np.float32)
            lowest = min(lowest, costs[index])
        within = 0
        for index in range(count):
            costs[index] -= lowest
            within += costs[index] <= beam
        wanted = min(max(within, _MIN_ACTIVE), max_active, count)
        limit = np.float32(beam) if wanted == within else _smallest(costs, wanted)
        tokens = _with_room(tokens, used + count)
        kept = 0
        for index in range(count):
            state, cost = reached[index], costs[index]
            number, winners[state] = winners[state] & 0xFFFFFFFF, _NONE
            tokens[used, 0], tokens[used, 1] = head[origins[number]], number
            active[kept], costs[kept], heads[kept] = state, cost, used
            kept, used = kept + (cost <= limit), used + (cost <= limit)
        active, costs, heads = active[:kept], costs[:kept], heads[:kept]
    return active, costs, heads, tokens[:used]


@compiled
def _collect(heads: np.ndarray, tokens: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keeps only the tokens that lead to `heads`, in order."""
    place = np.full(len(tokens) + 1, -1, np.int32)  # the last entry serves token -1
    count = 0
    for token in heads:
        while token >= 0 and place[token] < 0:
            place[token], token, count = 0, tokens[token, 0], count + 1
    kept = np.empty((count, 2), np.int32)
    count = 0
    for token in range(len(tokens)):
        if place[token] == 0:
            kept[count, 0], kept[count, 1], place[token] = place[tokens[token, 0]], tokens[token, 1], count
            count += 1
    moved = np.empty(len(heads), np.int32)
    for index in range(len(heads)):
        moved[index] = place[heads[index]]
    return moved, kept


class Viterbi:
    """One utterance's search."""

    def __init__(
        self, states: np.ndarray, arcs: np.ndarray, origins: np.ndarray, start: int, beam: float, max_active: int
    ) -> None:
        self._states, self._arcs, self._origins, self._limits = states, arcs, origins, (beam, max_active)
        self._active, self._heads = np.array([start], np.int32), np.array([-1], np.int32)
        self._costs, self._tokens = np.zeros(1, np.float32), np.zeros((0, 2), np.int32)

    def advance(self, scores: np.ndarray) -> None:
        if len(self._active):
            heads, tokens = _collect(self._heads, self._tokens)
            self._active, self._costs, self._heads, self._tokens = _advance(
                self._states, self._arcs, self._origins, scores, *self._limits, self._active, self._costs, heads, tokens
            )

    def best_path(self) -> tuple[list[int], list[int], bool]:
        """Its input labels and words, and whether it ends in a final state."""
        if not len(self._active):
            return [], [], False
        finished = self._costs + self._states.view(np.float32)[self._active, 0]
        complete = bool(np.isfinite(finished).any())
        winner = (finished if complete else self._costs).argmin()
        labels, words = self._arcs[_collect(self._heads[[winner]], self._tokens)[1][:, 1], :2].T
        return labels[labels > 0].tolist(), words[words > 0].tolist(), complete
