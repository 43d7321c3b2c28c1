"""Text with columns of times, as FAVE, Audacity, Whisper and ELAN's export write it."""

import csv
import re
from collections import defaultdict
from itertools import islice
from pathlib import Path
from statistics import median

from kaldi_jud.errors import JudError
from kaldi_jud.formats.textgrid import Entry, Tier
from kaldi_jud.formats.transcripts.labels import name_key
from kaldi_jud.formats.transcripts.tiers import tier_turns
from kaldi_jud.formats.transcripts.turns import Turn, passage

_TIME = re.compile(r"(?:[0-9]{1,3}:){0,2}[0-9]{1,9}(?:[.,][0-9]+(?:[eE][-+]?[0-9]{1,2})?)?")
_SPACED = re.compile(r"\s*([0-9:]{1,9}[.,][0-9]+|0) +([0-9:]{1,9}[.,][0-9]+)(?: +(.*))?")
_IN_SAMPLES = re.compile(r"\s*0 [0-9]{4,} ")
_SPEAKER, _TEXT = (
    re.compile(names, re.IGNORECASE) for names in ("speaker|name|participant", "text|transcri|utter|word")
)
_LETTER, _START, _END = (re.compile(names, re.IGNORECASE) for names in (r"[^\W\d]", "start|begin", "end|stop"))
_SAMPLE = 50  # lines that show the layout
_LONGEST_CELL = 10_000  # past that, a quotation mark was never closed
_SLOWEST_WORD = 20  # with more for each word, whole numbers are milliseconds
_LAYOUT = "Give each line any speaker, then a start and an end in seconds, and then the text"
Row = list[str]


def _seconds(cell: str) -> float:
    return sum(float(part) * 60**power for power, part in enumerate(cell.replace(",", ".").split(":")[::-1]))


def _cells(line: str, separator: str) -> Row:
    if separator == " ":
        return list(match.groups("")) if (match := _SPACED.fullmatch(line)) else [line]
    if len(line) > csv.field_size_limit():
        return line.split(separator)
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    # A line that was not written by a spreadsheet may start with a quotation mark that it never closes.
    cells = line.split(separator) if separator == "\t" and line.count('"') % 2 else cells
    return [cell.strip() for cell in cells]


def _is_timed(row: Row) -> bool:
    return sum(bool(_TIME.fullmatch(cell)) for cell in row) >= 2


def _rows(lines: dict[int, str], separator: str) -> dict[int, Row]:
    """A spreadsheet puts quotation marks around a cell that has several lines."""
    joined, last = dict[int, str](), 0
    for number, line in lines.items():
        is_open = joined.get(last, "").count('"') % 2 and len(joined[last]) < _LONGEST_CELL
        if is_open and not all(_is_timed(_cells(part, separator)) for part in (joined[last], line)):
            joined[last] += f" {line}"
        else:
            joined[last := number] = line
    return {number: _cells(line, separator) for number, line in joined.items()}


def _table(text: str, is_table: bool) -> dict[int, Row]:
    """By the line's number. It is empty if no line has times and text, or if few do and it need not be a table."""
    # Audacity gives a label's frequencies a line that starts with a backslash.
    numbered = enumerate(text.split("\n"), 1)
    lines = {number: line for number, line in numbered if line.strip("\t ,;`") and line[0] != "\\"}
    for separator in "\t; ,":
        sample = _rows(dict(islice(lines.items(), _SAMPLE)), separator).values()
        timed = [row for row in sample if _is_timed(row)]
        is_regular = 2 * len(timed) >= len(sample) and (separator != "," or len(sample) > 1)
        if (is_table or is_regular) and any(_LETTER.search("".join(row)) for row in timed):
            return _rows(lines, separator)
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


def column_turns(text: str, path: Path, is_table: bool) -> list[Turn] | None:
    """None if it is no such table. Its name may say that it `is_table`. Lines before the first times are a heading."""
    if _IN_SAMPLES.match(text):
        raise JudError(f"{path} seems to start with columns of times in samples. Remove them, or give seconds")
    if not (table := _table(text, is_table)):
        return None
    usual = len(next(filter(_is_timed, table.values())))
    first = next(
        number
        for number, row in table.items()
        if _is_timed(row) or (len(row) == usual and any(map(_TIME.fullmatch, row)))
    )
    heading, width = [[], *(row for number, row in table.items() if number < first)][-1], max(map(len, table.values()))
    rows = {number: row + [""] * (width - len(row)) for number, row in table.items() if number >= first}
    times = _time_columns(columns := list(zip(*rows.values(), strict=True)))
    if all(named := [_named(heading, side, times) for side in (_START, _END)]):
        times = [places[0] for places in named] + times
    others = [at for at, cells in enumerate(columns) if _LETTER.search("".join(cells)) and at not in times]
    if len(times) < 2 or not others:
        raise JudError(f"{path} has columns, but not the same ones on each line. {_LAYOUT}")
    said = (_named(heading, _TEXT, others) or [max(others, key=lambda at: (" ".join(columns[at]).count(" "), at))])[0]
    names = _named(heading, _SPEAKER, others) or [at for at in others if at < said]
    spellings = dict[str, str]()
    tiers, entries = defaultdict[str, list[Entry]](list), list[Entry]()
    for number, row in (
        (number, row) for number, row in rows.items() if any(row[at] for at in others if at not in names)
    ):
        start, end = (_seconds(row[at]) if _TIME.fullmatch(row[at]) else -1.0 for at in times[:2])
        if not 0 <= start <= end:
            raise JudError(f"{path}, line {number}: its columns do not have a start and a later end. {_LAYOUT}")
        entries.append((row[said], start, end))
        tiers[spellings.setdefault(name_key(name := row[names[-1]] if names else ""), name)].append(entries[-1])
    if all(start == end for _, start, end in entries):  # points say too little to cut at
        timed = sorted((start, name, text) for name, found in tiers.items() for text, start, _ in found)
        return passage(Turn(text, name) for _, name, text in timed)
    is_whole = all(end.is_integer() for _, _, end in entries)
    is_slow = median((end - start) / max(len(text.split()), 1) for text, start, end in entries) > _SLOWEST_WORD
    scale = 1000 if is_whole and is_slow else 1
    scaled = {name: [(text, start / scale, end / scale) for text, start, end in found] for name, found in tiers.items()}
    return tier_turns([Tier(name, sorted(found, key=lambda entry: entry[1])) for name, found in scaled.items()])
