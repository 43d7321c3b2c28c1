"""Minimum Bayes risk decoding: the path of a lattice with the fewest expected word errors.

The words with the fewest are found as by Xu, Povey, Mangu and Zhu (2011), by aligning the lattice to a hypothesis and
taking the likeliest word in each place. The result is the path closest to those, so that it has a state in every frame.
"""

from itertools import pairwise

import numpy as np

from kaldi_jud.jit import compiled
from kaldi_jud.search.determinise import WordLattice
from kaldi_jud.search.lattice import Lattice

_ROUNDS = 5
_MOST_CELLS = 20_000_000  # of arcs × places. A larger part of a lattice keeps its likeliest path
_TIE = 1e-4  # of an error
_MATCH, _EXTRA, _MISSED = range(3)


@compiled
def _extend(before: np.ndarray, word: int, wanted: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The edit distances (Q + 1,) to each start of `wanted` (Q,), after one more `word`. Writes the `moves` to them."""
    extra = (word > 0) * (1 + _TIE)  # a word prefers an empty place to none
    row, moves[0] = before + extra, _EXTRA
    for place, other in enumerate(wanted, 1):
        match, missed = before[place - 1] + (word != other), row[place - 1] + (other > 0)
        least = min(match, row[place], missed)
        row[place], moves[place] = least, _MATCH if match == least else _EXTRA if row[place] == least else _MISSED
    return row


@compiled
def _votes(
    sources: np.ndarray, targets: np.ndarray, words: np.ndarray, shares: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """(Q, words): each word's posterior in each place of `wanted` (Q,). Word 0 is none.

    Arcs come in the order of their sources, and all paths end in the last state. An arc brings `shares` (A,) of the
    paths that reach its target.
    """
    distances, moves = np.zeros((targets.max() + 1, len(wanted) + 1)), np.empty((len(words), len(wanted) + 1), np.int8)
    distances[0, 1:] = (wanted > 0).cumsum()
    for arc, word in enumerate(words):
        distances[targets[arc]] += shares[arc] * _extend(distances[sources[arc]], word, wanted, moves[arc])
    flows, votes = np.zeros_like(distances), np.zeros((len(wanted), words.max() + 1))
    flows[-1, -1] = 1
    for arc in range(len(words) - 1, -1, -1):
        row = shares[arc] * flows[targets[arc]]
        for place in range(len(wanted), -1, -1):
            if moves[arc, place] == _MATCH:
                flows[sources[arc], place - 1] += row[place]
                votes[place - 1, words[arc]] += row[place]
            elif moves[arc, place] == _EXTRA:
                flows[sources[arc], place] += row[place]
            else:
                row[place - 1] += row[place]
    votes[:, 0] += 1 - votes.sum(1)
    return votes


@compiled
def _closest(
    sources: np.ndarray, targets: np.ndarray, words: np.ndarray, costs: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """The arcs of the path that is fewest edits from `wanted`, and among those the cheapest."""
    distances = np.full((targets.max() + 1, len(wanted) + 1), np.inf)
    moves, came = np.empty((len(words), len(wanted) + 1), np.int8), np.zeros(distances.shape, np.int32)
    distances[0] = np.arange(len(wanted) + 1)
    for arc, word in enumerate(words):
        for place, errors in enumerate(_extend(distances[sources[arc]], word, wanted, moves[arc]) + _TIE * costs[arc]):
            if errors < distances[targets[arc], place]:
                distances[targets[arc], place], came[targets[arc], place] = errors, arc
    is_taken, state, place = np.zeros(len(words), np.bool_), len(distances) - 1, len(wanted)
    while state:
        last = came[state, place]
        while moves[last, place] == _MISSED:
            place -= 1
        if moves[last, place] == _MATCH:
            place -= 1
        is_taken[last], state = True, sources[last]
    return np.flatnonzero(is_taken)


def _safest(sources: np.ndarray, targets: np.ndarray, words: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The arcs of the path."""
    finals = np.append(np.full(targets.max(), np.inf), 0)
    lattice = Lattice(sources, targets, np.arange(len(costs)), costs, 0 * costs, np.zeros(len(finals)), finals)
    path, posteriors = lattice.best_path(), lattice.posteriors().clip(min=1e-30)
    if len(path) == len(words) or 2 * len(path) * len(words) > _MOST_CELLS:
        return path
    words = np.unique([0, *words], return_inverse=True)[1][1:]
    shares = posteriors / np.bincount(targets, posteriors)[targets]
    agreed = words[path][words[path] > 0]
    for _ in range(_ROUNDS):
        wanted = np.zeros(2 * len(agreed) + 1, words.dtype)
        wanted[1::2] = agreed
        if np.array_equal(winners := _votes(sources, targets, words, shares, wanted).argmax(1), wanted):
            break
        agreed = winners[winners > 0]
    return _closest(sources, targets, words, costs, agreed)


def safest_path(word_lattice: WordLattice) -> np.ndarray:
    """Its links in the lattice that was determinised, in order."""
    sources, costs = word_lattice.origins, word_lattice.graph_costs + word_lattice.acoustic_costs
    targets = np.where(word_lattice.targets < 0, sources[-1] + 1, word_lattice.targets)
    # The work grows with the square of the length, so cut at the states that every path goes through.
    cuts = np.flatnonzero(np.maximum.accumulate(targets)[:-1] <= sources[1:]) + 1
    is_taken = np.zeros(len(sources), bool)
    for first, last in pairwise([0, *cuts, len(sources)]):
        part, start = slice(first, last), sources[first]
        taken = _safest(sources[part] - start, targets[part] - start, word_lattice.words[part], costs[part])
        is_taken[first + taken] = True
    return word_lattice.links[is_taken[word_lattice.owners]]
