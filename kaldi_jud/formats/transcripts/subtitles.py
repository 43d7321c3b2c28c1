"""Subtitles and Whisper's JSON. Their times are for reading, so they are trusted only at a long break."""

import html
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.formats.transcripts.labels import by_speaker
from kaldi_jud.formats.transcripts.turns import Turn, passage

TIMES_LINE = re.compile(r"^[ \t]*[0-9][^\n]{0,20}-->", re.MULTILINE)
_WORD_TIME = re.compile(r"<[0-9:.]+>")
_NOT_CUES = re.compile(r"(?<=\n\n)(?:NOTE|STYLE|REGION)(?=\s)(?:(?!-->).)*?(?=\n[ \t]*\n|\Z)", re.DOTALL)
_CUE_NAME = re.compile(r"(?:\n[ \t]*\n(?:(?!-->).){1,200}|\n *[0-9]+ *\n?)?\n(?=[ \t]*[0-9][^\n]{0,20}-->)")
_VOICE = re.compile(r"<v(?:\.[^\s<>]+)?\s([^<>]+)>")
_LINE_BREAK, _RUBY = re.compile(r"\\N|\\n|<br ?/?>|\[br\]", re.IGNORECASE), re.compile(r"<rt>[^<>]*")
# A tag that is never closed, such as <noise>, is the transcriber's.
_MARKUP = re.compile(
    r"</?(?:[ibuscvp]|font|lang|ruby|span|em|strong)(?:[.\s][^<>]*)?>|</\w+>|\{(?:\\|\w:)[^{}]*\}|\{/?[ibu]\}",
    re.IGNORECASE,
)
# In seconds. Whisper's cues may start or end inside a word.
_SLACK, _SHORTEST_BREAK, _LEAST_OVERLAP, _ADJOINING = 0.5, 2.0, 1.0, 0.3
_WHISPER_LISTS = "segments", "transcription", "chunks"
_ROLLING = 0.3  # the share of cues that repeat the one before, which no speaker reaches


@dataclass(frozen=True)
class _Cue:
    """`lines` have their voices, if the format gives any. `highlight` is where an underlined word starts, or -1."""

    start: float
    end: float
    lines: list[tuple[str, str]]
    highlight: int = -1

    @property
    def words(self) -> list[str]:
        return [word for _, line in self.lines for word in line.split()]


def _cue(start: float, end: float, text: str, voice: str = "") -> _Cue:
    parts, lines = [voice, *_VOICE.split(_RUBY.sub("", text))], []
    for name, said in zip(parts[::2], parts[1::2], strict=True):
        for line in _LINE_BREAK.split(said):
            plain = re.sub(r"[♪♫]|>>|\\h", " ", html.unescape(_MARKUP.sub("", line)))
            lines += [(html.unescape(name).strip(), " ".join(plain.split()))] * bool(plain.strip())
    return _Cue(start, max(start, end), lines, text.find("<u>"))


def _subtitle_cues(text: str, path: Path) -> list[_Cue]:
    """pysubs2 would take words' own times for a cue's, and WebVTT's notes and names for the words of the last cue."""
    import pysubs2  # few runs need it

    text = _NOT_CUES.sub("", text) if text.lstrip().startswith("WEBVTT") else text
    text = _CUE_NAME.sub("\n\0\n", _WORD_TIME.sub("", text)) + "\n\0\n"
    cues = max((pysubs2.SSAFile.from_string(text, kind, keep_html_tags=True) for kind in ("srt", "vtt")), key=len)
    if len(cues) != len(TIMES_LINE.findall(text)):
        raise JudError(f"{path} has a line of times that cannot be read. Write them as 00:01:02,500 --> 00:01:04,000")
    return [_cue(cue.start / 1000, cue.end / 1000, cue.text.partition("\0")[0]) for cue in cues]


def _repeated(last: _Cue, cue: _Cue) -> int:
    """How many words it starts with that the `last` one ended with: whole lines, or all of that cue."""
    old, new = last.words, cue.words
    sizes = [*accumulate(len(line.split()) for _, line in cue.lines), len(old)]
    is_next = cue.start < last.end + _ADJOINING and cue.lines[0][0] == last.lines[-1][0]
    return max((size for size in sizes if old[-size:] == new[:size] and size <= len(old) and is_next), default=0)


def _unrolled(cues: list[_Cue]) -> Iterator[_Cue]:
    """Each word once, where lines roll up, grow by a word, or come again with another word underlined."""
    sizes = [0, *(_repeated(*pair) for pair in pairwise(cues))]
    is_rolling, highlight = sum(map(bool, sizes)) >= max(_ROLLING * len(cues), 2), -1
    for cue, size in zip(cues, sizes, strict=False):
        is_again = 0 <= cue.highlight <= highlight  # the speaker said that line twice
        highlight, lines = cue.highlight if cue.highlight >= 0 or not size else highlight, []
        size *= is_rolling and not is_again
        for voice, line in cue.lines:
            lines.append((voice, " ".join(line.split()[size:])))
            size = max(size - len(line.split()), 0)
        yield replace(cue, lines=lines)


def _turns(cues: list[_Cue]) -> list[Turn]:
    """Cues with no long break between them are one passage, unless two speakers' plainly overlap."""
    cues = list(_unrolled(sorted((cue for cue in cues if cue.lines), key=lambda cue: cue.start)))
    labelled, passages = iter(by_speaker([line for cue in cues for _, line in cue.lines])), list[list[Turn]]()
    for cue in cues:
        lines = [(voice, *next(labelled)) for voice, _ in cue.lines]
        turns = [Turn(line, voice or name, cue.start, cue.end) for voice, name, line in lines]
        for earlier in passages[:-3:-1]:
            is_same, gap = earlier[-1].speaker == turns[0].speaker, cue.start - earlier[-1].end
            if gap < _SHORTEST_BREAK and (is_same or (gap > -_LEAST_OVERLAP and earlier is passages[-1])):
                earlier += [replace(turn, end=max(turn.end, earlier[-1].end)) for turn in turns]
                break
        else:
            passages.append(turns)
    times = [(max((turns[0].start or 0) - _SLACK, 0), turns[-1].end + _SLACK) for turns in passages]
    spoken = ([turn for turn in turns if turn.text] for turns in passages)
    return [turn for number, turns in enumerate(spoken) for turn in passage(turns, number, *times[number])]


def subtitle_turns(text: str, path: Path) -> list[Turn]:
    return _turns(_subtitle_cues(text, path))


def whisper_turns(text: str, path: Path) -> list[Turn]:
    """As Whisper, WhisperX, whisper.cpp or the pipeline of Transformers writes it."""
    try:
        whole, cues = json.loads(text), []
        parts = whole if isinstance(whole, list) else next(filter(None, map(whole.get, _WHISPER_LISTS)), None)
        if not parts:
            return [Turn(whole["text"].strip())]
        for part in parts:
            if "offsets" in part:
                start, end = part["offsets"]["from"] / 1000, part["offsets"]["to"] / 1000
            else:
                start, end = part.get("timestamp") or (part["start"], part["end"])
            end = start + 30 if end is None else end  # the last may have none, and no window is longer
            cues.append(_cue(float(start), float(end), part["text"], str(part.get("speaker") or "")))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise JudError(
            f"{path} is not JSON as Whisper writes it. Give it segments with a start, an end and a text"
        ) from None
    return _turns(cues)
