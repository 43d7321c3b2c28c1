"""Praat's TextGrids, in either text form.

Both forms are the same sequence of strings and numbers, and Praat ignores all else. praatio looks for keywords
instead, so it misreads labels that hold one, and it does not write a user's empty intervals back as they were.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.formats.streams import read_bytes
from kaldi_jud.formats.text import decode_text

Entry = tuple[str, float, float]  # a label, with its start and its end in seconds
_FIELD = re.compile(r'"((?:[^"]|"")*)"|!.*|(?<![^\s=])([-+]?\.?[0-9][0-9.]*(?:[eE][-+]?[0-9]+)?)(?!\S)')


@dataclass(frozen=True)
class Tier:
    """A point is an entry of no length."""

    name: str
    entries: list[Entry]
    has_points: bool = False

    @property
    def labelled(self) -> list[Entry]:
        return [entry for entry in self.entries if entry[0].strip()]


def _tiers(text: str) -> Iterator[Tier]:
    fields = (match for match in _FIELD.finditer(text) if match.lastindex)

    def string() -> str:
        return next(fields, [None] * 3)[1].replace('""', '"')  # type: ignore[union-attr]

    def number() -> float:
        return float(next(fields, [None] * 3)[2])  # type: ignore[arg-type]

    if not string().startswith("ooTextFile") or string() != "TextGrid":
        raise ValueError
    number(), number()
    for _ in range(0 if "<absent>" in text[:200] else int(number())):
        has_points, name, _start, _end, entries = string() != "IntervalTier", string(), number(), number(), []
        for _ in range(int(number())):
            start = number()
            end = start if has_points else number()
            entries.append((string(), start, end))
        yield Tier(name, entries, has_points)


def read_textgrid(path: Path) -> list[Tier]:
    data = read_bytes(path)
    text = "" if data.startswith(b"ooBinaryFile") else decode_text(data, path)
    try:
        return list(_tiers(text))
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise JudError(f"{path} is not a TextGrid that can be read. Save it from Praat as a text file") from None


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _filled(entries: list[Entry], start: float, end: float) -> Iterator[Entry]:
    for entry in entries:
        yield from [("", start, entry[1])] * (entry[1] > start)
        yield entry
        start = entry[2]
    yield from [("", start, end)] * (end > start)


def encode_textgrid(tiers: Sequence[Tier], duration: float) -> bytes:
    """In the long form. What lies between a tier's intervals becomes empty ones."""
    times = [0, duration, *(time for tier in tiers for entry in tier.entries for time in entry[1:])]
    start, end = min(times), max(times)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", f"xmin = {start} ", f"xmax = {end} "]
    lines += ["tiers? <exists> ", f"size = {len(tiers)} ", "item []: "]
    for number, tier in enumerate(tiers, 1):
        kind, unit = ("TextTier", "points") if tier.has_points else ("IntervalTier", "intervals")
        entries = tier.entries if tier.has_points else list(_filled(tier.entries, start, end))
        head = f'class = "{kind}"', f"name = {_quoted(tier.name)}", f"xmin = {start}", f"xmax = {end}"
        lines += [f"    item [{number}]:", *(f"        {line} " for line in (*head, f"{unit}: size = {len(entries)}"))]
        for place, (label, first, last) in enumerate(entries, 1):
            values = [f"xmin = {first}", f"xmax = {last}", f"text = {_quoted(label)}"]
            values = [f"number = {first}", f"mark = {_quoted(label)}"] if tier.has_points else values
            lines += [f"        {unit} [{place}]:", *(f"            {value} " for value in values)]
    return "\n".join([*lines, ""]).encode()
