"""The names of speakers at the starts of lines, as in `INTERVIEWER:`, `Bob:` and `[SPEAKER_00]:`."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

# After any dash or quoting sign: a name, in any brackets or emphasis, perhaps with a remark, and then a colon or a tab.
_LABEL = re.compile(
    r"[-–—>\s]{0,6}[*_]{0,2}(?P<bracket>[\[<(])?"
    r"(?P<name>[^\W_](?:[\w.'’#-]|[^\x00-\x7f\s\w’：，。！？])*(?: [\w.'’#-]+){0,3})"
    r"(?(bracket)[]>)]?)(?: ?[(\[][^][()]{1,40}[)\]])?[*_]{0,2} ?(?P<mark>[:：](?!:)|\t)[*_]{0,2}[]>)]?(?P<space>\s*)"
)
_NUMBERED = re.compile(r"[-\s]{0,3}[\[<(]?(?P<name>(?:speaker|spk)[ _]?[0-9]{1,3})(?:[]>)]\s*|$)", re.IGNORECASE)
_PARTICLES = {"van", "von", "de", "der", "den", "da", "di", "du", "la", "le", "el", "al", "bin", "of"}
_LONGEST = 100  # of a label, in letters
_SENTENCE_ENDS = tuple('.?!…"”)]。？！-—')


def name_key(name: str) -> str:
    """The same for the ways in which one name gets typed."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


@dataclass(frozen=True)
class _Label:
    """`rest` is the line after it. One that `is_plain` could hardly be speech."""

    name: str
    rest: str
    is_plain: bool
    has_space: bool = True

    @property
    def key(self) -> str:
        return name_key(self.name)

    @property
    def is_name(self) -> bool:
        return all(not word[0].islower() or word in _PARTICLES for word in self.name.split())


def _label(line: str) -> _Label | None:
    if (match := _LABEL.match(line, 0, _LONGEST)) and not match["name"][0].isdigit():
        name, rest = match["name"], line[match.end() :]
        is_shouted = name.isupper() and len(name) > 1 and not rest.isupper()
        has_space = bool(match["space"] or not rest or match["mark"] != ":")
        is_plain = match["mark"] != "\t" and bool(match["bracket"] or is_shouted or _NUMBERED.match(name))
        return _Label(name, rest, is_plain and has_space, has_space)
    return _Label(match["name"], line[match.end() :], True) if (match := _NUMBERED.match(line)) else None


def _speakers(lines: list[str], labels: list[_Label | None]) -> set[str]:
    """A word and a colon may be speech, so it takes the whole file to tell."""
    found = [label for label in labels if label]
    filled = [label for line, label in zip(lines, labels, strict=True) if line.strip()]
    is_regular = len(found) > 1 and filled[0] is not None and 2 * len(found) >= len(filled)
    spaced = [label for label in found if label.has_space] or found * is_regular
    names = [label for label in spaced if label.is_plain or label.is_name]
    # A file that has no capitals in its names starts with one, and each is one word.
    names = names or [label for label in spaced if filled[0] and " " not in label.name]
    counts = Counter(label.key for label in names)
    sure = {label.key for label in names if label.is_plain} | {key for key, count in counts.items() if count > 1}
    if not (sure or (is_regular and len(counts) > 1)):
        return set()
    # Someone who speaks only once starts a new sentence.
    follows = zip(["", *lines], [None, *labels], labels, strict=False)
    starts = {
        label.key for line, last, label in follows if label and (last or line.rstrip()[-1:] in ("", *_SENTENCE_ENDS))
    }
    return sure | (starts & counts.keys())


def by_speaker(lines: list[str]) -> list[tuple[str, str]]:
    """Each line's speaker, who is the last one named, and its text. Any before the first name has none."""
    labels, spellings, speaker, result = list(map(_label, lines)), dict[str, str](), "", []
    speakers = _speakers(lines, labels)
    for line, label in zip(lines, labels, strict=True):
        if label and label.key in speakers:
            speaker, line = spellings.setdefault(label.key, label.name), label.rest
        result.append((speaker, line))
    return result
