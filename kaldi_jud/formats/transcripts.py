"""The transcript beside a recording: plain text, a TextGrid with a tier for each speaker, or subtitles."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import pysubs2

from kaldi_jud.errors import JudError
from kaldi_jud.formats.text import read_text
from kaldi_jud.formats.textgrid import Tier, read_textgrid

PLAIN, TEXTGRID = (".lab", ".txt"), ".textgrid"
SUFFIXES = (*PLAIN, TEXTGRID, ".srt", ".vtt")  # the first that is there counts
DOCUMENTS = (".docx", ".doc", ".rtf", ".odt", ".pages", ".pdf", ".eaf", ".cha")  # found only to be refused by name
_UNSPOKEN_TIER = re.compile(r"(.* - )?(phones?|notes?|comments?|problems)( [0-9]+)?", re.IGNORECASE)
_TIMES_LINE, _WORD_TIME = re.compile(r"^[ \t]*[0-9].*-->", re.MULTILINE), re.compile(r"<[0-9:.]+>")
_BLOCK_END = re.compile(r"\n\s*\n|\Z")
_VOICE = re.compile(r"<v(?:\.[^\s<>]+)?\s([^<>]+)>")
_MARKUP = re.compile(r"</?(?:[ibucv]|font|lang|ruby|rt)(?:[.\s][^<>]*)?>|\{\\[^{}]*\}|[♪♫]|>>", re.IGNORECASE)
# In seconds. A subtitle is timed for reading, and Whisper's may start or end inside a word.
_SLACK, _SHORTEST_BREAK = 0.5, 2.0


@dataclass(frozen=True)
class Turn:
    """What `speaker`, who may have no name, says from `start` to `end` in seconds; or in the whole recording."""

    text: str
    speaker: str = ""
    start: float | None = None
    end: float = -1.0


def _textgrid_turns(tiers: list[Tier]) -> list[Turn]:
    tiers = [tier for tier in tiers if not tier.has_points and tier.labelled]
    # Words that have phones are an earlier alignment. Their times are what is to be found again.
    aligned = {tier.name.lower().replace("phone", "word") for tier in tiers if _UNSPOKEN_TIER.fullmatch(tier.name)}
    tiers = [tier for tier in tiers if not _UNSPOKEN_TIER.fullmatch(tier.name)]
    if spoken := [tier for tier in tiers if tier.name.lower() not in aligned]:
        return [Turn(text, tier.name, max(start, 0), end) for tier in spoken for text, start, end in tier.labelled]
    words = sorted((entry for tier in tiers for entry in tier.labelled), key=lambda entry: entry[1])
    return [Turn(" ".join(entry[0] for entry in words))] if words else []


def _cues(path: Path) -> Iterator[Turn]:
    """pysubs2 would take words' own times for a cue's, and WebVTT's notes and names for the words of the last cue."""
    text = _BLOCK_END.sub("\n\0\n", _WORD_TIME.sub("", read_text(path)))
    cues = max((pysubs2.SSAFile.from_string(text, kind, keep_html_tags=True) for kind in ("srt", "vtt")), key=len)
    if len(cues) != len(_TIMES_LINE.findall(text)):
        raise JudError(f"{path} has a line of times that cannot be read. Write them as 00:01:02,500 --> 00:01:04,000")
    for cue in cues:
        parts = ["", *_VOICE.split(cue.text.partition("\0")[0].replace(r"\N", " "))]
        for voice, said in zip(parts[::2], parts[1::2], strict=True):
            if words := html.unescape(_MARKUP.sub("", said)).split():
                start, end = cue.start / 1000, max(cue.start, cue.end) / 1000
                yield Turn(" ".join(words), html.unescape(voice).strip(), start, end)


def _subtitle_turns(path: Path) -> list[Turn]:
    """Their times are trusted only at a long break, and where the voice changes."""
    turns: list[Turn] = []
    for cue in sorted(_cues(path), key=lambda cue: cue.start or 0):
        start, last = max((cue.start or 0) - _SLACK, 0), turns[-1] if turns else None
        if last and last.speaker == cue.speaker and (cue.start or 0) < last.end - _SLACK + _SHORTEST_BREAK:
            turns[-1] = replace(last, text=f"{last.text} {cue.text}", end=max(last.end, cue.end + _SLACK))
            continue
        if last and last.end - _SLACK <= (cue.start or 0) and start < last.end:
            start = (last.end - _SLACK + (cue.start or 0)) / 2
            turns[-1] = replace(last, end=start)
        turns.append(replace(cue, start=start, end=cue.end + _SLACK))
    return turns


def read_transcript(path: Path) -> tuple[list[Turn], list[Tier]]:
    """Its turns, and a TextGrid's tiers."""
    if (suffix := path.suffix.lower()) in DOCUMENTS:
        raise JudError(f"{path} cannot be read. Save its words as plain text, in {path.with_suffix('.txt')}")
    if suffix in PLAIN:
        if (text := read_text(path)).lstrip().startswith("{\\rtf"):
            raise JudError(f"{path} is Rich Text, whatever its name says. Save it as plain text")
        return [Turn(text)], []
    tiers = read_textgrid(path) if suffix == TEXTGRID else []
    if not (turns := _textgrid_turns(tiers) if suffix == TEXTGRID else _subtitle_turns(path)):
        raise JudError(f"{path} has no {'interval' if suffix == TEXTGRID else 'subtitle'} with text. Add what was said")
    return turns, tiers
