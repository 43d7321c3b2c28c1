"""The trees of a new model: one that is another model's in its phones, or one that is grown from statistics.

Each state of each label has a subtree of its own.
"""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from kaldi_jud.alignment.tree import PDF_CLASS, Tree
from kaldi_jud.training.inventory import Inventory

WIDTH, CENTRE = 3, 1
_FEWEST_FRAMES, _LEAST_GAIN = 100, 300.0  # of a leaf; and of a split, in log-likelihood
_SMOOTHING = 10.0  # frames of all the data's variance


def _joined(subtrees: Sequence[tuple[frozenset[int], Any]], key: int) -> Any:
    """Questions that lead each set of values to its subtree."""
    if len(subtrees) == 1:
        return subtrees[0][1]
    first, second = subtrees[: len(subtrees) // 2], subtrees[len(subtrees) // 2 :]
    return key, frozenset().union(*(values for values, _ in first)), _joined(first, key), _joined(second, key)


def tree_of(inventory: Inventory, subtree: Callable[[int, int], Any], width: int = 1, centre: int = 0) -> Tree:
    """`subtree` is called for each label's number and state, in order."""

    def by_state(label: int) -> Any:
        states = range(len(inventory.hmm(label)))
        return _joined([(frozenset([state]), subtree(label, state)) for state in states], PDF_CLASS)

    labels = range(len(inventory.labels))
    return Tree(width, centre, _joined([(frozenset(inventory.phones(n)), by_state(n)) for n in labels], centre))


def leaves(node: Any, known: Mapping[int, int]) -> Iterator[int]:
    """The pdfs that can be reached when some keys have `known` values."""
    if not isinstance(node, tuple):
        yield node
        return
    key, values, yes, no = node
    for branch in (yes, no) if key not in known else (yes if known[key] in values else no,):
        yield from leaves(branch, known)


def translated(node: Any, meanings: Mapping[int, Mapping[int, int]], origins: list[int]) -> Any:
    """Another model's tree, in new phones. For each key, `meanings` has the old value for each new one that can occur.

    Each new leaf adds its old pdf to `origins`.
    """
    if not isinstance(node, tuple):
        origins.append(node)
        return len(origins) - 1
    key, parts = node[0], dict[int, dict[int, int]]()
    branches = node[1] if len(node) == 2 else node[2:]
    for new, old in meanings[key].items():
        parts.setdefault(old if len(node) == 2 else int(old not in node[1]), {})[new] = old
    reached = [(part, branches[at]) for at, part in parts.items() if at < len(branches) and branches[at] is not None]
    return _joined([(frozenset(part), translated(on, {**meanings, key: part}, origins)) for part, on in reached], key)


@dataclass(frozen=True)
class ContextSums:
    """For each of the `contexts` (N, 4), which are three phones and a state: its count, sums and sums of squares."""

    contexts: np.ndarray
    sums: np.ndarray

    @classmethod
    def merged(cls, contexts: np.ndarray, sums: np.ndarray) -> "ContextSums":
        unique, places = np.unique(contexts, axis=0, return_inverse=True)
        return cls(unique, _sum_by(places.ravel(), sums, len(unique)))

    def __add__(self, other: "ContextSums") -> "ContextSums":
        return self.merged(np.vstack([self.contexts, other.contexts]), np.vstack([self.sums, other.sums]))


def _sum_by(groups: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    np.add.at(sums := np.zeros((count, rows.shape[1])), groups, rows)
    return sums


def _fit(sums: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The log-likelihood of frames under their own Gaussian, less a constant for each frame."""
    count, (first, second) = sums[..., :1], np.split(sums[..., 1:], 2, -1)
    scatter = (second - first**2 / count.clip(1e-9)).clip(0)
    return -0.5 * (count * np.log((scatter + _SMOOTHING * prior) / (count + _SMOOTHING))).sum(-1)


def _questions(inventory: Inventory, data: ContextSums, prior: np.ndarray) -> np.ndarray:
    """(Q, phones): each place in a word, and each cluster that arises as the most alike labels merge."""
    labels = inventory.owners[data.contexts[:, CENTRE]]
    sums = _sum_by(labels, data.sums, len(inventory.labels))
    clusters: dict[tuple[int, ...], np.ndarray] = {(label,): row for label, row in enumerate(sums)}
    sets = list(clusters)

    def loss(pair: tuple[tuple[int, ...], tuple[int, ...]]) -> float:
        first, second = (clusters[name] for name in pair)
        return float(np.dot([1, 1, -1], _fit(np.stack([first, second, first + second]), prior)))

    losses = {pair: loss(pair) for pair in combinations(clusters, 2)}
    while len(clusters) > 2:
        pair = min(losses, key=losses.__getitem__)
        sets.append(pair[0] + pair[1])
        clusters[sets[-1]] = clusters.pop(pair[0]) + clusters.pop(pair[1])
        losses = {others: value for others, value in losses.items() if not {*others} & {*pair}}
        losses |= {(name, sets[-1]): loss((name, sets[-1])) for name in clusters if name != sets[-1]}
    # The edge of an utterance sounds like a pause.
    by_label = [np.isin(inventory.owners.clip(0), members) for members in sets]
    ends = ("_B", "_E", "_I", "_S", ("_B", "_S"), ("_E", "_S"))
    return np.array(by_label + [[name.endswith(end) for name in inventory.table.values()] for end in ends])


def _best_split(
    data: ContextSums, rows: np.ndarray, questions: np.ndarray, prior: np.ndarray
) -> tuple[float, int, int]:
    """Its gain, its key and its question."""
    sums, found = data.sums[rows], []
    for key in range(WIDTH):
        phones, places = np.unique(data.contexts[rows, key], return_inverse=True)
        yes = questions[:, phones] @ _sum_by(places, sums, len(phones))
        no = sums.sum(0) - yes
        gains = _fit(yes, prior) + _fit(no, prior) - _fit(sums.sum(0), prior)
        gains[np.minimum(yes[:, 0], no[:, 0]) < _FEWEST_FRAMES] = 0
        found.append((float(gains.max()), key, int(gains.argmax())))
    return max(found)


def grown(inventory: Inventory, data: ContextSums, size: int) -> Tree:
    """With up to `size` leaves, by taking the split that gains most each time (Young, Odell and Woodland 1994)."""
    count, first, second = np.split(total := data.sums.sum(0), [1, 1 + len(total) // 2])
    prior = second / count - (first / count) ** 2 + 1e-6
    questions, labels = _questions(inventory, data, prior), inventory.owners[data.contexts[:, CENTRE]]
    roots = {root: number for number, root in enumerate(inventory.states())}
    rows = [np.flatnonzero((labels == label) & (data.contexts[:, WIDTH] == state)) for label, state in roots]
    waiting, splits = list[tuple[float, int, int, int]](), dict[int, tuple[int, int, int]]()

    def offer(node: int) -> None:
        gain, key, question = _best_split(data, rows[node], questions, prior)
        if gain > _LEAST_GAIN:
            heapq.heappush(waiting, (-gain, node, key, question))

    for node in (node for (label, _), node in roots.items() if label >= 2):
        offer(node)
    while waiting and len(roots) + len(splits) < size:
        _, node, key, question = heapq.heappop(waiting)
        splits[node], is_yes = (key, question, len(rows)), questions[question, data.contexts[rows[node], key]]
        rows += [rows[node][is_yes], rows[node][~is_yes]]
        offer(len(rows) - 2)
        offer(len(rows) - 1)
    pdfs = iter(range(len(rows)))

    def built(node: int) -> Any:
        if node not in splits:
            return next(pdfs)
        key, question, yes = splits[node]
        return key, frozenset(np.flatnonzero(questions[question]).tolist()), built(yes), built(yes + 1)

    return tree_of(inventory, lambda *root: built(roots[root]), WIDTH, CENTRE)
