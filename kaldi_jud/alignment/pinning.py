"""Keeping each word within the interval that a user marked for it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from kaldi_jud.alignment.outcome import Outcome
from kaldi_jud.alignment.spans import Span

Edges = tuple[float, float]


def _target(found: Edges, marked: Edges, is_exact: bool) -> Edges:
    start, stop = max(found[0], marked[0]), min(found[1], marked[1])
    return marked if is_exact or 2 * (stop - start) < found[1] - found[0] else (start, stop)


def _with_pauses(spans: list[Span], label: str, frames: float) -> list[Span]:
    filled, reached = [], 0.0
    for span in spans:
        filled += [Span(label, reached, span.start)] * (span.start > reached) + [span]
        reached = span.stop
    return filled + [Span(label, reached, frames)] * (frames > reached)


def pinned(outcome: Outcome, tokens: list[int], marks: Sequence[Edges], pause: str) -> Outcome:
    """`tokens` are those of its words, `marks` each token's interval in frames, and `pause` the label of that phone.

    Where most words run into the next, their intervals are their edges. Otherwise those may have silence in them.
    """
    spoken = [pair for pair in outcome.by_word() if pair[0].label]
    is_exact = 2 * sum(first.stop == second.start for (first, _), (second, _) in pairwise(spoken)) >= len(spoken)
    words, phones = list[Span](), list[Span]()
    for token, run in groupby(zip(tokens, spoken, strict=True), lambda pair: pair[0]):
        members = [member for _, member in run]
        found = members[0][0].start, members[-1][0].stop
        target = _target(found, marks[token], is_exact)
        for word, parts in members:
            for spans, span in ((words, word), *((phones, part) for part in parts)):
                start, stop = np.interp([span.start, span.stop], found, target).tolist()
                spans.append(replace(span, start=start, stop=stop))
    frames = outcome.words[-1].stop
    return replace(outcome, words=_with_pauses(words, "", frames), phones=_with_pauses(phones, pause, frames))
