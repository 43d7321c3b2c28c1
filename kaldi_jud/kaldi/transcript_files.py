"""The transcript beside a recording: plain text, a TextGrid with a tier for each speaker, or subtitles."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.text import read_text
from kaldi_jud.kaldi.textgrid_files import read_textgrid

PLAIN, TEXTGRID = (".lab", ".txt"), ".textgrid"
SUFFIXES = (*PLAIN, TEXTGRID, ".srt", ".vtt")  # the first that is there counts
DOCUMENTS = (".docx", ".doc", ".rtf", ".odt", ".pages", ".pdf", ".eaf", ".cha")  # found only to be refused by name
_UNSPOKEN_TIER = re.compile(r"(.* - )?(phones?|notes?|comments?|problems)( [0-9]+)?", re.IGNORECASE)
_TIME = r"(?:([0-9]+):)?([0-9]{1,2}):([0-9]{1,2}(?:[.,][0-9]+)?)"
_CUE = re.compile(rf"^[ \t]*{_TIME}[ \t]*-->[ \t]*{_TIME}.*\n((?:(?!(?:[0-9]+\s*\n)?.*-->).*\S.*\n)*)", re.MULTILINE)
_VOICE = re.compile(r"<v(?:\.\S+)?\s+([^>]+)>")
_MARKUP = re.compile(r"</?(?:[ibucv]|font|lang|ruby|rt)(?:[.\s][^>]*)?>|<[0-9:.]+>|\{\\[^}]*\}|[♪♫]|>>", re.IGNORECASE)
# In seconds. A subtitle is timed for reading, and Whisper's may start or end inside a word.
_SLACK, _SHORTEST_BREAK = 0.5, 2.0


@dataclass(frozen=True)
class Turn:
    """What `speaker`, who may have no name, says from `start` to `end` in seconds; or in the whole recording."""

    text: str
    speaker: str = ""
    start: float | None = None
    end: float = -1.0


def _textgrid_turns(path: Path) -> list[Turn]:
    tiers = [tier for tier in read_textgrid(path) if not tier.has_points and tier.labelled]
    # Words that have phones are an earlier alignment. Their times are what is to be found again.
    aligned = {tier.name.lower().replace("phone", "word") for tier in tiers if _UNSPOKEN_TIER.fullmatch(tier.name)}
    tiers = [tier for tier in tiers if not _UNSPOKEN_TIER.fullmatch(tier.name)]
    if spoken := [tier for tier in tiers if tier.name.lower() not in aligned]:
        return [Turn(text, tier.name, max(start, 0), end) for tier in spoken for text, start, end in tier.labelled]
    words = sorted((entry for tier in tiers for entry in tier.labelled), key=lambda entry: entry[1])
    return [Turn(" ".join(entry[0] for entry in words))] if words else []


def _cues(path: Path) -> Iterator[Turn]:
    text = read_text(path) + "\n"
    if len(cues := _CUE.findall(text)) < len(re.findall(r"^\s*[0-9].*-->", text, re.MULTILINE)):
        raise JudError(f"{path} has a line of times that cannot be read. Write them as 00:01:02,500 --> 00:01:04,000")
    for *times, lines in cues:
        start, end = (
            3600 * int(hours or 0) + 60 * int(minutes) + float(seconds.replace(",", "."))
            for hours, minutes, seconds in (times[:3], times[3:])
        )
        parts = ["", *_VOICE.split(lines)]
        for voice, said in zip(parts[::2], parts[1::2], strict=True):
            if words := html.unescape(_MARKUP.sub("", said)).split():
                yield Turn(" ".join(words), html.unescape(voice).strip(), start, max(start, end))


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


def read_turns(path: Path) -> list[Turn]:
    if (suffix := path.suffix.lower()) in DOCUMENTS:
        raise JudError(f"{path} cannot be read. Save its words as plain text, in {path.with_suffix('.txt')}")
    if suffix in PLAIN:
        if (text := read_text(path)).lstrip().startswith("{\\rtf"):
            raise JudError(f"{path} is Rich Text, whatever its name says. Save it as plain text")
        return [Turn(text)]
    if not (turns := _textgrid_turns(path) if suffix == TEXTGRID else _subtitle_turns(path)):
        raise JudError(f"{path} has no {'interval' if suffix == TEXTGRID else 'subtitle'} with text. Add what was said")
    return turns
