"""Turns from tiers of intervals, as Praat, ELAN and tables of times have them."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace

from kaldi_jud.formats.textgrid import Entry, Tier
from kaldi_jud.formats.transcripts.turns import Turn

_KIND = r"(?:(.*) - )?({})s?(?: [0-9]+)?"
_WORDS, _PHONES, _SPEECH = (
    re.compile(_KIND.format(kind), re.IGNORECASE) for kind in ("word", "phone", "word|utterance")
)
_UNSPOKEN = re.compile(
    r"(?<![a-z])(syllables?|notes?|comments?|problems|translations?|gloss(es)?|gestures?)(?![a-z])|"
    r"(^|- ?|_)phones?( [0-9]+)?($|@)",  # a speaker may be "on the phone"
    re.IGNORECASE,
)
_PAUSES = {"sp", "sil", "<sil>", "<eps>", "{sl}", "<p:>", "<p>"}  # as aligners write them in a tier of words
# In seconds: the longest interval that is taken for one word; the pause that ends a turn; and the room at its ends.
_LONGEST_WORD, _BREAK, _SLACK, _LEAST_SLACK = 1.0, 0.4, 0.2, 0.05


def is_unspoken(name: str) -> bool:
    return bool(_UNSPOKEN.search(name))


def speaker_of(name: str) -> str:
    """The Montreal Forced Aligner's tiers are named for their speaker and their kind, and so are ours."""
    return match[1] or "" if (match := _SPEECH.fullmatch(name)) else name


def _spoken(tier: Tier) -> list[Entry]:
    return [(text, max(start, 0), end) for text, start, end in tier.labelled if text.strip().lower() not in _PAUSES]


def _runs(words: list[Entry]) -> Iterator[list[Entry]]:
    breaks = [at for at in range(1, len(words)) if not 0 <= words[at][1] - words[at - 1][2] + 1e-3 < _BREAK]
    yield from (words[start:stop] for start, stop in zip([0, *breaks], [*breaks, len(words)], strict=True) if words)


def _with_room(turns: list[Turn], around: list[Entry], least: float) -> list[Turn]:
    """A word needs some sound beyond its edges, but not much of its neighbours'."""
    starts, ends = sorted(entry[1] for entry in around), sorted(entry[2] for entry in around)

    def widened(turn: Turn, start: float) -> Turn:
        before, after = bisect_right(ends, start), bisect_left(starts, turn.end)
        gaps = start - ends[before - 1] if before else 1, starts[after] - turn.end if after < len(starts) else 1
        first, last = (min(max(gap / 2, least), _SLACK) for gap in gaps)
        return replace(turn, start=max(start - first, 0), end=turn.end + last)

    return [widened(turn, turn.start or 0) for turn in turns]


def _joined(words: list[Entry], speaker: str, keeps_times: bool) -> Iterator[Turn]:
    for run in _runs(words):
        marks = tuple(word[1:] for word in run) if keeps_times else ()
        yield Turn(" ".join(word[0].strip() for word in run), speaker, run[0][1], run[-1][2], marks=marks)


def _turns(tier: Tier) -> list[Turn]:
    """A word alone may be too short to align, so words in a row are aligned together. Each keeps its interval."""
    words, phrases, speaker = list[Entry](), list[Entry](), speaker_of(tier.name)
    for entry in _spoken(tier):
        (words if len(entry[0].split()) == 1 and entry[2] - entry[1] < _LONGEST_WORD else phrases).append(entry)
    turns = _with_room(list(_joined(words, speaker, True)), [], _SLACK)
    turns += [Turn(text, speaker, start, end) for text, start, end in phrases]
    return sorted(turns, key=lambda turn: turn.start or 0)


def _realigned(tiers: list[Tier]) -> list[Turn]:
    """An earlier alignment's times are what is to be found again. They serve only to keep its speakers apart."""
    words = {tier.name: _spoken(tier) for tier in tiers}
    if len(speakers := set(map(speaker_of, words))) == 1:
        ordered = sorted((entry for entries in words.values() for entry in entries), key=lambda entry: entry[1])
        return [Turn(" ".join(entry[0] for entry in ordered), speakers.pop())]
    turns = [turn for name, entries in words.items() for turn in _joined(entries, speaker_of(name), False)]
    return _with_room(turns, [entry for entries in words.values() for entry in entries], _LEAST_SLACK)


def tier_turns(tiers: list[Tier]) -> list[Turn]:
    """Tier by tier. Words that have phones are an earlier alignment, and count only if no other tier has speech."""
    tiers = [tier for tier in tiers if not tier.has_points and _spoken(tier)]
    with_phones = {match[1] for tier in tiers if (match := _PHONES.fullmatch(tier.name))}
    aligned = [tier for tier in tiers if (match := _WORDS.fullmatch(tier.name)) and match[1] in with_phones]
    spoken = [tier for tier in tiers if not (is_unspoken(tier.name) or tier in aligned)]
    # Words beside the same speaker's phrases would be aligned twice.
    phrased = {speaker_of(tier.name) for tier in spoken if not _WORDS.fullmatch(tier.name)}
    spoken = [
        tier
        for tier in spoken
        if not (_WORDS.fullmatch(tier.name) and phrased and speaker_of(tier.name) in {"", *phrased})
    ]
    return [turn for tier in spoken for turn in _turns(tier)] if spoken or not aligned else _realigned(aligned)
