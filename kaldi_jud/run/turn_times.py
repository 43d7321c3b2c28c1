"""Finding where each turn lies, in a transcript that names its speakers but does not say when they speak.

The turns of a passage are aligned as one text, and the audio is cut between them. Each is then an utterance like any
other, of a speaker who has their own adaptation.
"""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from kaldi_jud.corpus.record import Corpus, Item
from kaldi_jud.corpus.sources import with_turns
from kaldi_jud.run.aligner import Aligner
from kaldi_jud.run.corpus_run import CorpusRun
from kaldi_jud.run.journal import UTTERANCES, Journal
from kaldi_jud.run.loop import run_passes
from kaldi_jud.run.state import Speaker, UtteranceFit
from kaldi_jud.run.sweep import Sweep

Window = tuple[float, float]
_OPENING, _LAST_BRACKET = re.compile(r"[\s=]*\[[^][]*\]?"), re.compile(r"\S*\[[^][]*(?=\]?[^[]*\Z)")
_BRIEF, _ROOM, _OVERLAP_ROOM = 1.0, 0.03, 0.2  # in seconds: a turn so brief gets that much more at each end
_SHORTEST = 0.12
_UNHEARD = "none of its words were heard between the turns around it. Check the transcript, or give the turns' times"


def _token_times(run: CorpusRun[Aligner], fit: UtteranceFit, speaker: Speaker) -> np.ndarray:
    """(words, 3): the token, the start and the end of each that was heard."""
    outcome, path = run.runner.align(fit, speaker)
    assert fit.state.transcript is not None
    tokens = [fit.state.transcript.words[number].token for number, _, _ in path.word_runs()]
    times = [[run.spec.seconds(edge) for edge in (word.start, word.stop)] for word in outcome.words if word.label]
    return np.column_stack([tokens, np.reshape(times, (-1, 2))])


def _overlaps(texts: list[str]) -> dict[int, range]:
    """A turn that opens with a square bracket overlaps the last such bracket before it. Gives the latter's tokens."""
    found = {}
    for number, (before, text) in enumerate(pairwise(texts), 1):
        if _OPENING.match(text) and (match := _LAST_BRACKET.search(before)):
            found[number] = range(len(before[: match.start()].split()), len(before[: match.end()].split()))
    return found


def _windows(run: CorpusRun[Aligner], _: str, items: list[Item]) -> list[Window | str]:
    """Each turn's times in the recording, or why it has none."""
    texts, clip = [item.text or "" for item in items], items[0].clip
    overlaps = _overlaps(texts)
    # One search cannot place two voices at once, so the second's words are blanked out.
    texts = [
        _OPENING.sub(lambda match: re.sub(r"\S", ".", match[0]), text, 1) if at in overlaps else text
        for at, text in enumerate(texts)
    ]
    whole = replace(items[0], text="\n".join(texts), clip=replace(clip, turns=()))
    speaker = run.speaker("", [whole], partial(_token_times, run))
    speaker.side = replace(speaker.side, moments=lambda *_: None)
    run_passes(run.runner.schedule.passes, speaker)
    if (state := speaker.utterances[0]).problem is not None:
        return [state.problem] * len(items)
    firsts, offset = [0, *accumulate(len(text.split()) for text in texts)], clip.start or 0.0

    def heard(first: int, stop: int) -> Window | None:
        rows = state.result[slice(*state.result[:, 0].searchsorted([first, stop]))]
        return (offset + rows[0, 1], offset + rows[-1, 2]) if len(rows) else None

    spans = {at: span for at, edges in enumerate(pairwise(firsts)) if (span := heard(*edges))}
    cuts = [offset, *((first[1] + second[0]) / 2 for first, second in pairwise(spans.values())), clip.end]
    windows = dict(zip(spans, pairwise(cuts), strict=False))
    for at, tokens in overlaps.items():
        if shared := heard(firsts[at - 1] + tokens.start, firsts[at - 1] + tokens.stop):
            windows[at] = max(shared[0] - _OVERLAP_ROOM, 0), windows.get(at, (0, shared[1] + _OVERLAP_ROOM))[1]
    return [_with_room(*windows[at]) if at in windows else _UNHEARD for at in range(len(items))]


def _with_room(start: float, end: float) -> Window:
    room = max(_ROOM, (_SHORTEST - end + start) / 2) * (0 <= end < start + _BRIEF)
    return float(max(start - room, 0)), float(end + room)


def with_turn_times(run: CorpusRun[Aligner], journal: Journal, wanted: Collection[str]) -> Corpus:
    """Passages are left as they are if an earlier run finished their speakers, and none of their keys is `wanted`."""
    items, passages = run.corpus.items.values(), defaultdict[str, list[Item]](list)
    speakers = {item.speaker for item in items if item.key in wanted or not journal.recall(UTTERANCES, [item.key])}
    for item in items:
        if item.passage and item.text is not None:
            passages[item.passage[0]].append(item)
    ordered = (sorted(turns, key=lambda item: item.passage or ()) for turns in passages.values())
    due = {turns[0].key: turns for turns in ordered if any(item.speaker in speakers for item in turns)}
    if not due:
        return run.corpus
    sweep, timed = Sweep("passages to cut into turns", run.corpus.name, len(due), run.runner.config, is_part=True), []
    for key, windows in sweep.run(partial(_windows, run), due.items()):
        for item, window in zip(due[key], windows, strict=True):
            if isinstance(window, str):
                timed.append(replace(item, text=None, fault=window))
            else:
                timed.append(replace(item, clip=replace(item.clip, start=window[0], end=window[1])))
    return with_turns(run.corpus.with_items(timed))
