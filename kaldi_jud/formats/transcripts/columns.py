"""Text with columns of times, as FAVE, Audacity, Whisper and ELAN's export write it."""

import csv
import re
from collections import defaultdict
from pathlib import Path
from statistics import median

from kaldi_jud.errors import JudError
from kaldi_jud.formats.textgrid import Entry, Tier
from kaldi_jud.formats.transcripts.tiers import tier_turns
from kaldi_jud.formats.transcripts.turns import Turn, passage

_TIME = re.compile(r"(?:[0-9]{1,3}:){0,2}[0-9]{1,9}(?:[.,][0-9]+)?")
_SPACED = re.compile(r"\s*([0-9:]{1,9}[.,][0-9]+|0) +([0-9:]{1,9}[.,][0-9]+)(?: +(.*))?")
_IN_SAMPLES = re.compile(r"\s*0 [0-9]{4,} ")
_SPEAKER, _TEXT = (
    re.compile(names, re.IGNORECASE) for names in ("speaker|name|participant", "text|transcri|utter|word")
)
_SAMPLE = 50  # lines that show the layout
_SLOWEST_WORD = 20  # with more for each word, whole numbers are milliseconds
_LAYOUT = "Give each line any speaker, then a start and an end in seconds, and then the text"
Row = list[str]


def _seconds(cell: str) -> float:
    return sum(float(part) * 60**power for power, part in enumerate(cell.replace(",", ".").split(":")[::-1]))


def _cells(line: str, separator: str) -> Row:
    if separator == " ":
        return list(match.groups("")) if (match := _SPACED.fullmatch(line)) else [line]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    # A line that was not written by a spreadsheet may start with a quotation mark that it never closes.
    cells = line.split(separator) if separator == "\t" and line.count('"') % 2 else cells
    return [cell.strip() for cell in cells]


def _is_timed(row: Row) -> bool:
    return sum(bool(_TIME.fullmatch(cell)) for cell in row) >= 2


def _table(text: str) -> dict[int, Row]:
    """By the line's number. It is empty unless half of the lines have times and one has text beside them."""
    # Audacity gives a label's frequencies a line that starts with a backslash.
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip("\t ,;") and line[0] != "\\"}
    sample = [line[:10_000] for line in list(lines.values())[:_SAMPLE]]
    for separator in "\t; ,":
        timed = [row for row in (_cells(line, separator) for line in sample) if _is_timed(row)]
        is_prose = separator == "," and len(sample) == 1
        if 2 * len(timed) >= len(sample) and any(re.search(r"[^\W\d]", "".join(row)) for row in timed) and not is_prose:
            return {number: _cells(line, separator) for number, line in lines.items()}
    return {}


def _time_columns(columns: list[tuple[str, ...]]) -> list[int]:
    """Without a number for each row, or the same time in another form."""
    found = [at for at, cells in enumerate(columns) if 2 * sum(map(bool, map(_TIME.fullmatch, cells))) > len(cells)]
    exact = [at for at in found if not "".join(columns[at]).isdigit()]
    values = {at: [round(_seconds(cell), 2) for cell in columns[at] if _TIME.fullmatch(cell)] for at in found}
    found = exact if len(exact) > 1 else found
    if (
        len(found) > 2
        and values[found[0]] == [values[found[0]][0] + row for row in range(len(columns[0]))]
        and not exact
    ):
        found = found[1:]
    return [at for at in found if len(found) < 4 or values[at] != values.get(at - 1)]


def _named(heading: Row, pattern: re.Pattern[str], others: list[int]) -> list[int]:
    return [at for at in others if at < len(heading) and pattern.search(heading[at])]


def column_turns(text: str, path: Path) -> list[Turn] | None:
    """None if it is no such table. Lines before the first times are a heading."""
    if _IN_SAMPLES.match(text):
        raise JudError(f"{path} seems to start with columns of times in samples. Remove them, or give seconds")
    if not (table := _table(text)):
        return None
    first = next(number for number, row in table.items() if _is_timed(row))
    heading, width = [[], *(row for number, row in table.items() if number < first)][-1], max(map(len, table.values()))
    rows = {number: row + [""] * (width - len(row)) for number, row in table.items() if number >= first}
    times = _time_columns(columns := list(zip(*rows.values(), strict=True)))
    others = [at for at, cells in enumerate(columns) if re.search(r"[^\W\d]", "".join(cells)) and at not in times]
    if len(times) < 2 or not others:
        raise JudError(f"{path} has columns, but not the same ones on each line. {_LAYOUT}")
    said = (_named(heading, _TEXT, others) or [max(others, key=lambda at: (" ".join(columns[at]).count(" "), at))])[0]
    names = _named(heading, _SPEAKER, others) or [at for at in others if at < said]
    tiers, entries = defaultdict[str, list[Entry]](list), list[Entry]()
    for number, row in (
        (number, row) for number, row in rows.items() if any(row[at] for at in others if at not in names)
    ):
        start, end = (_seconds(row[at]) if _TIME.fullmatch(row[at]) else -1 for at in times[:2])
        if not 0 <= start <= end:
            raise JudError(f"{path}, line {number}: its columns do not have a start and a later end. {_LAYOUT}")
        entries.append((row[said], start, end))
        tiers[row[names[-1]] if names else ""].append(entries[-1])
    if all(start == end for _, start, end in entries):  # points say too little to cut at
        timed = sorted((start, name, text) for name, found in tiers.items() for text, start, _ in found)
        return passage(Turn(text, name) for _, name, text in timed)
    is_whole = all(cell.isdigit() for cell in columns[times[1]] if cell)
    is_slow = median((end - start) / max(len(text.split()), 1) for text, start, end in entries) > _SLOWEST_WORD
    scale = 1000 if is_whole and is_slow else 1
    scaled = {name: [(text, start / scale, end / scale) for text, start, end in found] for name, found in tiers.items()}
    return tier_turns([Tier(name, sorted(found, key=lambda entry: entry[1])) for name, found in scaled.items()])
