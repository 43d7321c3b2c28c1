"""Text as people type it, with any names of speakers, numbers of lines and stamps of time."""

import re
from itertools import pairwise

from kaldi_jud.formats.transcripts.labels import by_speaker
from kaldi_jud.formats.transcripts.turns import Turn, passage

_CLOCK = r"[0-9]{1,2}(?::[0-9]{2}){1,2}(?:[-.,][0-9]{1,3})?"
_STAMP = re.compile(rf" ?(?:[\[(]{_CLOCK}(?: ?(?:-|–|-->) ?{_CLOCK})?[\])]|#{_CLOCK}#)|^ *{_CLOCK} *$", re.MULTILINE)
_AFTER_NAME = re.compile(rf"^((?:[^\s\d:a-z]\S{{0,30}})(?: [^\s:a-z]\S{{0,30}}){{0,3}})[ \t]+{_CLOCK} *$", re.MULTILINE)
_LEADING_CLOCK = re.compile(rf"\s*{_CLOCK}(?: ?-(?:->)? ?{_CLOCK})?\s+")
_LINE_NUMBER = re.compile(r"\s*([0-9]{1,4})[.)]?(?:\s+|$)")
_MOST = 0.8  # of the lines


def _without_margin(lines: list[str]) -> list[str]:
    """A time or a number that starts a line is speech, unless nearly every line has one."""
    filled = [line for line in lines if line.strip()]
    numbers = [int(match[1]) for line in filled if (match := _LINE_NUMBER.match(line)) and line[match.end() :]]
    counts = {
        _LEADING_CLOCK: sum(bool(_LEADING_CLOCK.match(line)) for line in filled),
        _LINE_NUMBER: 1 + sum(second == first + 1 for first, second in pairwise(numbers)),
    }
    for margin in (margin for margin, count in counts.items() if count > 1 and count >= _MOST * len(filled)):
        return [line[match.end() :] if (match := margin.match(line)) else line for line in lines]
    return lines


def plain_turns(text: str) -> list[Turn]:
    """Stamps are too rough and too few to cut at. A heading goes with the first speaker, who need not say it."""
    if len(_AFTER_NAME.findall(text)) > 1:
        text = _AFTER_NAME.sub(r"\1:", text)
    lines = [pair for pair in by_speaker(_without_margin(_STAMP.sub("", text).split("\n"))) if pair[1].strip()]
    first = next((speaker for speaker, _ in lines if speaker), "")
    return passage(Turn(line, speaker or first) for speaker, line in lines) or [Turn("")]
