"""Beam search compiled with numba. It keeps the links between its tokens, so that it ends with a lattice.

Tokens are pruned by their outlook. That is their cost until they near the limit on their number. From then on it also
counts what their pdf will cost if it fits the next few frames as it fits this one, up to half the beam (the temporal
look-ahead of Nolden, Schlüter and Ney 2011). The costs of paths and lattices never include that.

Time goes into cache misses and mispredicted branches. So a token leads straight to its state's arcs, and a frame is
done in flat loops that write first, and then decide by arithmetic whether to keep what they wrote.

- `arcs` (A, 4): the target's first arc, the target's shape, the pdf + 1, and the cost as float bits.
- A state's shape is its number of arcs, times `RANKS`, plus its rank: 0 if it has no epsilon arcs, and else more than
  that of any state whose epsilon arcs lead to it. Epsilon arcs come first.
- `tokens` (N, 4): a state's first arc, its shape, and as float bits the cost of its best path and its outlook.
- `links` (L, 4): the token that it leaves, the one that it reaches, its arc, and its cost on arrival as float bits.
  Each link comes after all those into the token that it leaves.
- `table` (states' first arcs, 1): the latest token of each state. An entry counts only if that token names the state.
"""

from dataclasses import dataclass

import numpy as np

from kaldi_jud.jit import compiled, helper, prefetch

RANKS = 1 << 8
_MIN_ACTIVE = 20
_BINS = 256
_BEAM_MARGIN = 0.25  # on the beam that the limit on tokens implies. Kaldi's 0.5 finds no better paths
_CROWDED = 4  # a search looks ahead once this many times its tokens would pass their limit
_STAY = np.float32(2.5)  # frames
_AHEAD = 64  # steps between asking for memory and reading it
_FEW = 8  # few states have more arcs
_INFINITY = np.float32(np.inf)


@helper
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


@helper
def _list_arcs(tokens: np.ndarray, active: np.ndarray, most: int, steps: np.ndarray) -> int:
    """Fills `steps` (2, S) with each of the `active` tokens and its first `most` arcs. Gives their number, or -1."""
    sources, places, size = steps[0], steps[1], 0
    for source in active:
        start, number = tokens[np.uintp(source), 0], min(tokens[np.uintp(source), 1] // RANKS, most)
        if size + number + _FEW + _AHEAD > len(places):
            return -1
        for index in range(_FEW):
            sources[np.uintp(size + index)] = source
        for index in range(_FEW):
            places[np.uintp(size + index)] = start + index
        for index in range(_FEW, number):
            sources[np.uintp(size + index)], places[np.uintp(size + index)] = source, start + index
        size += number
    return size


@helper
def _follow(
    arcs: np.ndarray,
    tokens: np.ndarray,
    steps: np.ndarray,
    size: int,
    row: np.ndarray,
    column: int,
    bounds: tuple[float, float, float],
    links: np.ndarray,
) -> tuple[int, float]:
    """Writes a link, with the target's first arc for its token, and its outlook for its cost, for each promising step.

    The outlooks start from that `column` of the tokens. `bounds` are what to take off each, the cutoff, and how far
    above the best it may lie. Gives the number of links, and the new cutoff.
    """
    (lowest, cutoff, width), sources, places, used = bounds, steps[0], steps[1], np.uintp(0)
    weights, costs, arrivals = arcs.view(np.float32), tokens.view(np.float32), links.view(np.float32)
    for index in range(size):
        prefetch(arcs, places[index + _AHEAD])
        source, arc = np.uintp(sources[index]), np.uintp(places[index])
        cost = costs[source, np.uintp(column)] - lowest + weights[arc, 3] - row[np.uintp(arcs[arc, 2])]
        links[used, 0], links[used, 1], links[used, 2], arrivals[used, 3] = source, arcs[arc, 0], arc, cost
        used += np.uintp(cost < cutoff)
        cutoff = min(cutoff, cost + width)
    return np.intp(used), cutoff


@helper
def _join(
    arcs: np.ndarray,
    table: np.ndarray,
    tokens: np.ndarray,
    span: tuple[int, int],
    links: np.ndarray,
    size: int,
    row: np.ndarray,
    bounds: tuple[float, float],
) -> tuple[int, int]:
    """Gives each of the first `size` links its target's token and its cost, and keeps those near that token's best.

    `span` is the frame's first token and the number of tokens. `bounds` are what to take off each cost, and the
    lattice beam. Gives the numbers of tokens and kept links.
    """
    (first, count), (lowest, lattice_beam), used = span, bounds, np.uintp(0)
    weights, costs, arrivals = arcs.view(np.float32), tokens.view(np.float32), links.view(np.float32)
    for index in range(size):
        prefetch(table, links[min(index + _AHEAD, size - 1), 1])
        source, state, arc = np.uintp(links[index, 0]), links[index, 1], np.uintp(links[index, 2])
        cost, outlook = costs[source, 2] - lowest + weights[arc, 3] - row[np.uintp(arcs[arc, 2])], arrivals[index, 3]
        tokens[np.uintp(count), 0], costs[np.uintp(count), 2], costs[np.uintp(count), 3] = state, _INFINITY, _INFINITY
        target = np.intp(table[np.uintp(state), 0])
        target = count + (target - count) * ((target >= first) & (target < count))
        target = np.uintp(count + (target - count) * (tokens[np.uintp(target), 0] == state))
        table[np.uintp(state), 0], best = target, costs[target, 2]
        tokens[target, 1], costs[target, 2] = arcs[arc, 1], min(best, cost)
        costs[target, 3] = min(costs[target, 3], outlook)
        count += np.intp(target) == count
        links[used, 0], links[used, 1], links[used, 2], arrivals[used, 3] = source, target, arc, cost
        used += np.uintp(cost <= best + lattice_beam)
    return count, np.intp(used)


@compiled
def _advance(
    arcs: np.ndarray,
    scores: np.ndarray,
    limits: tuple[float, float, int, int],
    table: np.ndarray,
    steps: np.ndarray,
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
    beam, lattice_beam, max_active, most_epsilons = limits
    costs, active, no_frame = tokens.view(np.float32), np.empty(len(tokens), np.int32), np.full_like(scores[0], -np.inf)
    ahead, no_frame[0] = no_frame.copy(), 0
    for frame in range(len(scores)):
        previous, first, used, time = ends[0], ends[1], ends[2], ends[3] + 1
        lowest, best, count = _INFINITY, previous, first
        for token in range(previous, first):
            if costs[token, 3] < lowest:
                lowest, best = costs[token, 3], token
        limit = _limit(costs[previous:first, 3], lowest, beam, max_active)
        width, shift, outlooks = np.float32(limit - lowest + _BEAM_MARGIN), costs[best, 2], scores[frame]
        if _CROWDED * (first - previous) > max_active:
            for pdf in range(1, len(ahead)):
                ahead[pdf] = outlooks[pdf] + max(_STAY * outlooks[pdf], np.float32(-beam / 2))
            outlooks = ahead
        active[0], size = best, np.intp(first > previous and time > 0)
        for token in range(previous, first if time else 0):
            active[np.uintp(size)] = token
            size += (costs[np.uintp(token), 3] <= limit) & (token != best)
        first, cutoff = (first, _INFINITY) if time else (0, width)

        # The frame's arcs, and then the epsilon arcs in order of rank: a token is complete before it is expanded.
        rank, highest = 0, 1
        while rank <= highest:
            size = _list_arcs(tokens, active[:size], most_epsilons if rank else len(arcs), steps)
            if size < 0 or count + size >= len(tokens) or used + size >= len(links):
                return frame
            bounds, new = (np.float32(0), cutoff, _INFINITY) if rank else (shift, cutoff, width), links[used:]
            row, hoped, column = (no_frame, no_frame, 3) if rank else (scores[frame], outlooks, 2)
            size, cutoff = _follow(arcs, tokens, steps, size, hoped, column, bounds, new)
            margins = (bounds[0], np.float32(lattice_beam))
            count, size = _join(arcs, table, tokens, (first, count), new, size, row, margins)
            used, rank, size, highest = used + size, rank + 1, 0, 0
            for token in range(first, count):
                token_rank = tokens[np.uintp(token), 1] & (RANKS - 1)
                active[np.uintp(size)], size, highest = token, size + (token_rank == rank), max(highest, token_rank)
        ends[0], ends[1], ends[2], ends[3], shifts[frame] = first, count, used, time, shift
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


@compiled
def _count_frames(arcs: np.ndarray, tokens: np.ndarray, links: np.ndarray) -> None:
    """Puts the number of frames behind each token in place of its outlook."""
    tokens[:, 3] = 0
    for source, target, arc, _ in links:
        tokens[target, 3] = tokens[source, 3] + (arcs[arc, 2] > 0)


def _grown(array: np.ndarray, used: int, rows: int) -> np.ndarray:
    """Its new rows take no memory until they are written."""
    if rows <= len(array):
        return array
    larger = np.empty((rows + rows // 4, 4), np.int32)
    larger[:used] = array[:used]
    return larger


@dataclass(frozen=True)
class Layout:
    """A graph for the search. `start` is a state's first arc and its shape; `finals` has each one's cost at the former.

    No state has more than `most_epsilons` epsilon arcs.
    """

    arcs: np.ndarray
    start: np.ndarray
    finals: np.ndarray
    most_epsilons: int
    columns: int  # one more than the highest pdf + 1


class Viterbi:
    """One utterance's search."""

    def __init__(self, layout: Layout, beam: float, lattice_beam: float, max_active: int) -> None:
        self._layout, self._limits = layout, (float(beam), float(lattice_beam), max_active, layout.most_epsilons)
        size = 8 * min(max_active, len(layout.arcs), 1 << 14)
        self._table, self._steps = np.zeros((len(layout.finals), 1), np.int32), np.zeros((2, size), np.int32)
        self._tokens, self._links = np.empty((8 * size, 4), np.int32), np.empty((10 * size, 4), np.int32)
        self._tokens[0] = (*layout.start, 0, 0)
        self._ends, self._shifts = np.array([0, 1, 0, -1]), list[np.ndarray]()
        self._run(np.zeros((1, layout.columns), np.float32))

    def _run(self, scores: np.ndarray) -> None:
        ends, was_pruned = self._ends, False
        while len(scores):
            shifts, memory = np.empty(len(scores), np.float32), (self._table, self._steps, self._tokens, self._links)
            done = _advance(self._layout.arcs, scores, self._limits, *memory, ends, shifts)
            self._shifts.append(shifts[:done])
            if len(scores := scores[done:]):
                _prune(self._tokens, self._links, ends, np.zeros(ends[1] - ends[0], np.float32), self._limits[1])
                size = self._steps.shape[1] * (2 if was_pruned and not done else 1)
                self._steps, was_pruned = np.zeros((2, size), np.int32), True
                self._tokens = _grown(self._tokens, ends[1], 3 * ends[1] // 2 + 2 * size)
                self._links = _grown(self._links, ends[2], 3 * ends[2] // 2 + 2 * size)

    def advance(self, scores: np.ndarray) -> None:
        """Takes scaled log-likelihoods (frames, pdfs)."""
        peaks = np.nan_to_num(scores.max(1, keepdims=True), neginf=0)
        padded = np.full((len(scores), scores.shape[1] + 1), -np.inf, np.float32)  # epsilon arcs read column 0
        np.subtract(scores, peaks, out=padded[:, 1:])
        earlier = len(self._shifts)
        self._run(padded)
        self._shifts[earlier:] = [np.concatenate(self._shifts[earlier:]) - peaks[:, 0].astype(np.float64)]

    def finish(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
        """The tokens and links within the lattice beam, each frame's shift, and whether a final state was reached.

        The tokens' last column now counts the frames behind them.
        """
        ends, finals = self._ends, self._layout.finals
        latest = self._tokens[ends[0] : ends[1]]
        costs = latest.view(np.float32)[:, 2]
        complete = bool(np.isfinite(finals[latest[:, 0]]).any())
        totals = costs + finals[latest[:, 0]] if complete else costs
        _prune(self._tokens, self._links, ends, totals - totals.min(initial=np.inf), self._limits[1])
        tokens, links = self._tokens[: ends[1]], self._links[: ends[2]]
        _count_frames(self._layout.arcs, tokens, links)
        return tokens, links, np.concatenate(self._shifts), complete
