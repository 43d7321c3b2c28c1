"""The lines of a pronunciation dictionary or of a table of letters, however they are laid out."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from kaldi_jud.alignment.ipa import ARPABET, is_arpabet, phones_in, readings, with_marks_attached
from kaldi_jud.alignment.letters import Letters, spelt
from kaldi_jud.alignment.phones import Phones
from kaldi_jud.errors import JudError
from kaldi_jud.formats.text import numbered_lines

_PROBABILITY = re.compile(r"[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?")
_COMMENT, _VARIANT = re.compile(r"\s#\s.*"), re.compile(r"(?<=.)\([0-9]+\)$")
_WORD_COLUMN = re.compile(r"(head)?words?|orthography|spelling|lexeme|letters?|graphemes?", re.IGNORECASE)
_PHONE_COLUMN = re.compile(r"pron(unciations?)?|phone(me)?s|phonetic|ipa|arpabet", re.IGNORECASE)
_SAMPLE = 200  # lines that show how a dictionary is laid out
_LONGEST_GROUP, _SILENT = 4, "-"  # in a table of letters


class Row(NamedTuple):
    """A line of a dictionary. `values` are any probabilities before its phones."""

    number: int
    word: str
    names: list[str]
    values: list[float]


def _are_phones(fields: list[str], phones: Phones) -> bool:
    """The IPA of a whole word counts too."""
    if phones.numbered(fields[:1])[0] or fields[0].rstrip("012") in ARPABET:
        return True
    return bool(parts := phones_in("".join(fields))) and all(map(readings, parts))


def _separates(separator: str, line: str, phones: Phones) -> bool:
    """Whether it stands between the line's word and its phones."""
    cells = (cell.strip('" ') for cell in line.split(separator)[1:])
    rest = next((cell.split() for cell in cells if cell and not _PROBABILITY.fullmatch(cell)), [])
    return bool(rest) and _are_phones(rest, phones) and not line.startswith(separator)


def _usual_separator(lines: list[str], phones: Phones) -> str:
    counts = {mark: sum(_separates(mark, line, phones) for line in lines) for mark in ("\t", ",", ";", "  ")}
    return next((mark for mark, count in counts.items() if 2 * count >= len(lines)), "\t")


def _by_heading(lines: dict[int, str]) -> dict[int, str]:
    """If the first names the columns: the others, with only the word and its phones. A word list may have glosses."""
    for separator in "\t,;":
        cells = partial(csv.reader, delimiter=separator, skipinitialspace=True)
        names = next(cells([next(iter(lines.values()), "")[: csv.field_size_limit()]]), [])
        kinds = _WORD_COLUMN, _PHONE_COLUMN
        words, phones = ([at for at, name in enumerate(names) if kind.fullmatch(name.strip())] for kind in kinds)
        if words and phones:
            # Phones may each have a cell, under no heading.
            stop = next((at for at, name in enumerate(names) if name and at > phones[0]), None)
            rows = ((number, next(cells([line]))) for number, line in list(lines.items())[1:])
            pairs = ((number, "".join(row[words[0] :][:1]), " ".join(row[phones[0] : stop])) for number, row in rows)
            return {number: f"{word}\t{said}" for number, word, said in pairs if word and said.strip()}
    return lines


def _rows(text: str, phones: Phones) -> Iterator[tuple[int, str, list[str]]]:
    """Each line's number, its word, which may turn out to be several, and its other fields."""
    lines = {number: line for number, line in numbered_lines(text) if not line.startswith(";;;")}
    lines = _by_heading(lines)
    usual, has_comments = _usual_separator(list(lines.values())[:_SAMPLE], phones), not all(phones.numbered(["#"]))
    for number, line in lines.items():
        line = _COMMENT.sub("", line) if has_comments and "#" in line else line
        separator = "," if "," in line and "\t" not in line and _separates(",", line, phones) else usual
        if separator in ",;":
            head, *cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            rest = " ".join(cells)
        else:
            head, _, rest = line.partition(separator)
        words = head.split()
        is_phrase = len(words) > 1 and rest.strip() and not _PROBABILITY.fullmatch(words[1])
        if fields := [" ".join(words), *rest.split()] if is_phrase else words + rest.split():
            yield number, fields[0], fields[1:]


def _weighted_rows(path: Path, text: str, phones: Phones) -> tuple[list[Row], list[str]]:
    rows, phrases = [], []
    for number, word, names in _rows(text, phones):
        if " " in word:
            phrases.append(f"{path}, line {number}: '{word}' is more than one word. Give each word a line of its own")
            continue
        values = []
        while len(names) > 1 and _PROBABILITY.fullmatch(names[0]) and not all(phones.numbered(names[:1])):
            values.append(float(names.pop(0)))
        rows.append(Row(number, _VARIANT.sub("", word) if word[-1] == ")" else word, names, values))
    if len(phrases) > len(rows):
        raise JudError(phrases[0])
    return rows, [f"{first}. {len(phrases)} such entries are left out" for first in phrases[:1]]


def _is_table(rows: list[Row]) -> bool:
    """Whether it gives the sounds of letters, and not of words."""
    letters = sum(len(row.word) <= _LONGEST_GROUP and len(row.names) <= 1 for row in rows)
    return 3 * letters >= 2 * len(rows) and not is_arpabet(name for row in rows for name in row.names)


def _in_phones(rows: list[Row], phones: Phones) -> list[Row]:
    """The IPA may be written without spaces, and a tone or a stress may stand apart."""
    fields = {name for row in rows for name in row.names}
    if not (lacking := {name for name in fields if not all(phones.numbered([name]))}) or is_arpabet(fields):
        return rows
    whole = sum(len(row.names) == 1 and row.names[0] in lacking and len(phones_in(row.names[0])) > 1 for row in rows)
    if 2 * whole > len(rows):
        return [row._replace(names=[phone for name in row.names for phone in phones_in(name)]) for row in rows]
    return [row._replace(names=with_marks_attached(row.names)) if lacking & {*row.names} else row for row in rows]


def parse_rows(path: Path, text: str, phones: Phones) -> tuple[list[Row], Letters | None, list[str]]:
    """A dictionary's words; any table of letters that it is, whose silent letters are no words; and any warnings."""
    rows, warnings = _weighted_rows(path, text, phones)
    rows, letters = _in_phones(rows, phones), None
    if any(row.names for row in rows) and _is_table(rows):
        groups = (row for row in rows[::-1] if len(row.word) <= _LONGEST_GROUP)
        letters = Letters({spelt(row.word): [name for name in row.names if name != _SILENT] for row in groups})
        rows = [row for row in rows if row.names not in ([], [_SILENT])]
    for row in (row for row in rows if not row.names):
        raise JudError(
            f"{path}, line {row.number}: '{row.word}' has no phones. Write a word and its phones on each line"
        )
    return rows, letters, warnings
