"""Lattices with one path for each sequence of words, as Kaldi's decoders write them.

A state of the result is a set of paths that have read the same words and end at different nodes. What they have in
common goes on the arc into the state. The rest of them identifies it, by a sum of random numbers, one for each link.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from kaldi_jud.jit import compiled
from kaldi_jud.search.lattice import Lattice

_STEPS_EACH, _SPARE_STEPS = 4, 4_000_000  # for each link, and beyond: past that much work, the beam narrows
_SLACK = 1e-3


@compiled
def _steps_between(steps: np.ndarray, first: int, last: int) -> list[int]:
    """The links from step `first` to its descendant `last`."""
    links = []
    while last != first:
        links.append(steps[last, 1])
        last = steps[last, 0]
    return links[::-1]


@compiled
def _determinise(
    firsts: np.ndarray,
    targets: np.ndarray,
    words: np.ndarray,
    costs: np.ndarray,
    finals: np.ndarray,
    ahead: np.ndarray,
    codes: np.ndarray,
    beam: float,
    most: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Node n has the links from `firsts[n]` on, which lead to later nodes, and costs `ahead[n]` to finish.

    Gives arcs (state, next state, word, end of its links), those links, and each state's first node. An end is an arc
    to -1, with its node in place of a word.
    The most promising arc is always taken next, so a state is first reached by its best path.
    """
    # A tree of paths: each step has its parent and link, then its cost and code from the start.
    steps = np.empty((most + len(targets) + 1, 2), np.int32)
    spent, coded = np.empty(len(steps)), np.empty(len(steps), np.uint64)
    steps[0], spent[0], coded[0], used = (-1, -1), 0, 0, 1
    best, came = np.full(len(finals), np.inf), np.empty((len(finals), 2), np.int32)
    limit, states, starts = ahead[0] + beam, {np.uint64(0): 0}, [0]
    arcs, strings, queue = [(0, 0, 0, 0)][:0], [0][:0], [(0.0, 0, 0, 0, 0, 0)][:0]
    crossings = [(0, 0, 0.0, 0)][:0]  # a word, the node after it, the cost so far, and the step
    state, root, low, high = 0, 0, 0, 0
    best[0], came[0] = 0, (0, -1)
    while True:
        # Follow the links with no word, from the nodes that have a cost.
        begin, ending, last, last_node, node = len(crossings), limit, -1, -1, low
        while node <= high:
            if best[node] < np.inf:
                step = np.int64(came[node, 0])
                if came[node, 1] >= 0:
                    steps[used], spent[used], coded[used] = came[node], best[node], coded[step] + codes[came[node, 1]]
                    step, used = used, used + 1
                if best[node] + finals[node] < ending:
                    ending, last, last_node = best[node] + finals[node], step, node
                for link in range(firsts[node], firsts[node + 1]):
                    cost, target = best[node] + costs[link], np.int64(targets[link])
                    if cost + ahead[target] > limit:
                        continue
                    if words[link]:
                        steps[used], spent[used], coded[used] = (step, link), cost, coded[step] + codes[link]
                        crossings.append((np.int64(words[link]), target, cost, used))
                        used += 1
                    elif cost < best[target]:
                        best[target], came[target], high = cost, (step, link), max(high, target)
                best[node] = np.inf
            node += 1
        if last >= 0:
            strings.extend(_steps_between(steps, root, last))
            arcs.append((state, -1, last_node, len(strings)))
        found, crossings[begin:] = sorted(crossings[begin:]), crossings[:0]
        promise = np.inf
        for index, (word, node, cost, _) in enumerate(found):
            if not index or found[index - 1][:2] != (word, node):
                crossings.append(found[index])
                promise = min(promise, cost + ahead[node])
            if index + 1 == len(found) or found[index + 1][0] != word:
                heapq.heappush(queue, (promise, state, root, word, begin, len(crossings)))
                promise, begin = np.inf, len(crossings)

        state = -1
        while queue and state < 0 and used + len(finals) < most:
            _, origin, previous, word, begin, end = heapq.heappop(queue)
            root = crossings[begin][3]
            for index in range(begin + 1, end):
                step = crossings[index][3]
                while step != root:  # a parent comes before its children
                    step, root = (np.int64(steps[step, 0]), root) if step > root else (step, np.int64(steps[root, 0]))
            name = np.uint64(1)
            for _, node, _, step in crossings[begin:end]:
                part = (coded[step] - coded[root] + np.uint64(node + 1)) * np.uint64(0x9E3779B97F4A7C15)
                name += (part ^ part >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
            if name not in states:
                state = states[name] = len(starts)
                low, high = crossings[begin][1], crossings[end - 1][1]
                starts.append(low)
                for _, node, cost, step in crossings[begin:end]:
                    best[node], came[node] = cost, (step, -1)
            strings.extend(_steps_between(steps, previous, root))
            arcs.append((origin, states[name], word, len(strings)))
        if state < 0:
            return np.array(arcs), np.array(strings), np.array(starts)


@dataclass(frozen=True)
class WordLattice:
    """Arcs by origin. Each leads to a later state, or to -1, which makes it its origin's final weight.

    Arc a has `lengths[a]` of the `labels`, which are the graph's input labels. The acoustic costs are still scaled.
    The `links` of the lattice that it was made from come in order, each on the arc that `owners` gives.
    """

    origins: np.ndarray
    targets: np.ndarray
    words: np.ndarray
    graph_costs: np.ndarray
    acoustic_costs: np.ndarray
    lengths: np.ndarray
    labels: np.ndarray
    links: np.ndarray
    owners: np.ndarray


def _ranks(order: np.ndarray) -> np.ndarray:
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order))
    return ranks


def _live_arcs(origins: np.ndarray, targets: np.ndarray, count: int) -> np.ndarray:
    """Those that lead to an end, in the order of their origins. Stopping early leaves others."""
    order, alive = np.lexsort((targets, origins)), [False] * count + [True]
    for origin, target in zip(origins[order[::-1]].tolist(), targets[order[::-1]].tolist(), strict=True):
        alive[origin] |= alive[target]
    return order[np.array(alive)[targets[order]]]


def determinise(lattice: Lattice, labels: np.ndarray, words: np.ndarray, beam: float) -> WordLattice:
    """The best path of each sequence of words within `beam`. `labels` and `words` are those of each link."""
    latest = np.full(len(lattice.frames), -1)
    latest[lattice.targets] = np.arange(len(lattice.targets))
    nodes = latest.argsort(kind="stable")
    place = _ranks(nodes)
    links = place[lattice.sources].argsort(kind="stable")
    firsts = np.searchsorted(place[lattice.sources][links], np.arange(len(nodes) + 1))
    codes = np.random.default_rng(0).integers(1 << 64, size=len(links), dtype=np.uint64)
    costs, finals = lattice.costs[links], lattice.finals[nodes].astype(np.float64)
    parts = firsts, place[lattice.targets][links], words[links], costs, finals, lattice.backward()[nodes], codes
    arcs, strings, starts = _determinise(*parts, beam + _SLACK, _STEPS_EACH * len(links) + _SPARE_STEPS)

    numbers = np.append(_ranks(starts.argsort(kind="stable")), -1)
    origins, targets, strings = numbers[arcs[:, 0]], numbers[arcs[:, 1]], links[strings]
    sizes, kept = np.diff(arcs[:, 3], prepend=0), _live_arcs(origins, targets, len(starts))
    owners = np.repeat(np.arange(len(arcs)), sizes)
    graph_costs = np.bincount(owners, lattice.graph_costs[strings], len(arcs))
    acoustic_costs = np.bincount(owners, lattice.acoustic_costs[strings], len(arcs))
    graph_costs += np.where(targets < 0, finals[arcs[:, 2] * (targets < 0)], 0)
    order = np.full(len(arcs), -1)
    order[kept] = np.arange(len(kept))
    live = np.flatnonzero(order[owners] >= 0)
    live = live[order[owners[live]].argsort(kind="stable")]
    strings, owners = strings[live], order[owners[live]]
    emitting = labels[strings] > 0
    states = np.unique(origins[kept])
    return WordLattice(
        np.searchsorted(states, origins[kept]),
        np.where(targets[kept] < 0, -1, np.searchsorted(states, targets[kept])),
        np.where(targets[kept] < 0, 0, arcs[kept, 2]),
        graph_costs[kept],
        acoustic_costs[kept],
        np.bincount(owners[emitting], minlength=len(kept)),
        labels[strings[emitting]],
        strings,
        owners,
    )
