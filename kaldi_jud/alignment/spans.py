"""Where the words of a decode lie."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kaldi_jud.search.graph import Hypothesis

_LABEL_MARGIN = 15  # frames by which a word's label may stand outside the word on a path that is much the same


@dataclass(frozen=True)
class Span:
    """From frame `start` up to `stop`. An alignment's boundaries may lie within frames."""

    label: str
    start: float
    stop: float
    confidence: float | None = None


def _frame_arcs(hypothesis: Hypothesis) -> np.ndarray:
    """The graph's arc in each frame."""
    assert hypothesis.lattice is not None
    arcs = hypothesis.lattice.arcs[hypothesis.path]
    return arcs[hypothesis.graph.arcs["input"][arcs] > 0]


def _phones(ids: np.ndarray, transitions: Any) -> tuple[list[int], list[int]]:
    """The phones of transition-ids, and their first frames with the last one's end."""
    phone, origin, target = transitions.moves[ids].T
    moves = np.flatnonzero(origin != target)
    keeps_pdf = transitions.pdfs[ids[1:]] == transitions.pdfs[ids[:-1]]
    follows = origin[0] != target[0] and bool(keeps_pdf[(origin == target)[1:]].all())
    # Kaldi's graphs put a self-loop after the transition that leaves its state, unless told otherwise.
    last = target[moves] < 0
    starts = [0, *(moves[1:][last[:-1]] if follows else moves[last] + 1).tolist()]
    starts = [start for start in starts if start < len(ids)]
    return phone[starts].tolist(), [*starts, len(ids)]


def _word_bounds(
    words: list[int], phones: list[int], lexicon: dict[int, list[tuple[int, ...]]]
) -> list[tuple[int, int]] | None:
    """Each word's first phone and the one past its last. The lexicon's word 0 is what may come between words."""
    gaps = {way[0] for way in lexicon.get(0, [])}
    # After each word: for each of its ends, the last word's end and its own start.
    reached: list[dict[int, tuple[int, int]]] = [{0: (0, 0)}]
    for word in words:
        reached.append({})
        for end in reached[-2]:
            start = end
            while start < len(phones):
                for way in lexicon.get(word, []):
                    # A path that reached no final state may stop inside its last word.
                    if tuple(phones[start : start + len(way)]) == way[: len(phones) - start]:
                        reached[-1].setdefault(min(start + len(way), len(phones)), (end, start))
                start = start + 1 if phones[start] in gaps else len(phones)
    if not reached[-1]:
        return None
    bounds, end = [], max(reached[-1])
    for ends in reversed(reached[1:]):
        bounds.append((ends[end][1], end))
        end = ends[end][0]
    return bounds[::-1]


def decoded_spans(
    hypothesis: Hypothesis, transitions: Any, lexicon: dict[int, list[tuple[int, ...]]], confident: bool
) -> list[Span] | None:
    """None if the words do not fit the phones. A confidence is the lattice's share of paths with that word there."""
    lattice, graph = hypothesis.lattice, hypothesis.graph
    assert lattice is not None
    labels = graph.arcs["output"][lattice.arcs]
    words = labels[hypothesis.path][labels[hypothesis.path] > 0].tolist()
    phones, starts = _phones(graph.arcs["input"][_frame_arcs(hypothesis)], transitions)
    if (bounds := _word_bounds(words, phones, lexicon)) is None:
        return None
    spans = [Span(graph.words[word], starts[a], starts[b]) for word, (a, b) in zip(words, bounds, strict=True)]
    if not confident:
        return spans
    links = np.flatnonzero(labels)
    links = links[lattice.frames[lattice.sources[links]].argsort(kind="stable")]
    times, shares = lattice.frames[lattice.sources[links]], lattice.posteriors()[links]
    own_times = lattice.frames[lattice.sources[hypothesis.path]][labels[hypothesis.path] > 0].tolist()
    for index, (word, span, time) in enumerate(zip(words, spans, own_times, strict=True)):
        edges = min(time, span.start) - _LABEL_MARGIN, max(time + _LABEL_MARGIN, span.stop)
        near = slice(*np.searchsorted(times, edges))
        spans[index] = replace(span, confidence=min(float(shares[near][labels[links[near]] == word].sum()), 1.0))
    return spans
