"""Reading archives and scripts through Kaldi's rspecifiers."""

import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.formats.kaldi.codec import Reader
from kaldi_jud.formats.streams import Name, Source, open_input
from kaldi_jud.formats.text import read_map

Parser = Callable[[Reader], Any]
Loader = Callable[[], Any]

_READ_OPTIONS = {"b", "t", "o", "no", "s", "ns", "cs", "ncs", "p", "np", "bg"}
_LONGEST_KEY = 4096
_ROW_OVERSHOOT = 3  # Kaldi clips a range that rounding took a few frames too far


@dataclass(frozen=True)
class Rspecifier:
    is_script: bool
    name: Name
    permissive: bool = False

    @classmethod
    def parse(cls, text: "str | Rspecifier") -> "Rspecifier":
        if isinstance(text, Rspecifier):
            return text
        prefix, colon, name = text.partition(":")
        options = {option.strip() for option in prefix.split(",")}
        if not colon or options - _READ_OPTIONS not in ({"ark"}, {"scp"}):
            guess = "scp" if text.endswith(".scp") else "ark"
            raise JudError(f"'{text}' is not an rspecifier. Write it as in Kaldi, such as {guess}:{name or text}")
        return cls("scp" in options, name, "p" in options)


def _parse_entry(source: Source, parse: Parser) -> Any:
    if source.stream.peek(3)[:3] == b"PKL":
        raise source.error("this entry is a Python pickle, which could run code. Write it as a Kaldi matrix")
    return parse(Reader(source))


def _cut(matrix: np.ndarray, ranges: str, name: str) -> np.ndarray:
    """Apply 'first:last' or 'first:last,first:last', whose ends are inclusive."""
    parts = ranges.split(",")
    slices = []
    for part, size, slack in zip(parts, matrix.shape, (_ROW_OVERSHOOT, 0), strict=False):
        match = re.fullmatch(r"([0-9]+):([0-9]+)", part)
        if part == ":":
            slices.append(slice(None))
        elif match and int(match[1]) <= int(match[2]) < size + slack and int(match[1]) < size:
            slices.append(slice(int(match[1]), int(match[2]) + 1))
    if len(slices) != len(parts):
        raise JudError(f"{name}: the range [{ranges}] does not fit the shape {matrix.shape}. Correct the scp file")
    return matrix[tuple(slices)]


@dataclass(frozen=True)
class Location:
    """Where an entry is, to be read when it is needed."""

    name: str
    parse: Parser

    def __call__(self) -> Any:
        ranged = re.fullmatch(r"(.+)\[([0-9:,]+)\]", self.name)
        try:
            with open_input(ranged[1] if ranged else self.name) as source:
                value = _parse_entry(source, self.parse)
            return _cut(value, ranged[2], self.name) if ranged else value
        except JudError as error:
            raise UtteranceError(str(error)) from None


def _read_key(source: Source) -> str | None:
    while source.peek().isspace():
        source.read(1)
    if not source.peek():
        return None
    key = b""
    while source.peek() not in (b"\n", b"\r") and not (byte := source.read(1)).isspace():
        key += byte
        if byte < b" " or len(key) > _LONGEST_KEY:
            raise source.error("this is not a Kaldi archive, or it is corrupt. For a script file, write scp:")
    try:
        return key.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise source.error(f"the key {key[:40]!r} is not UTF-8. Convert the keys, or check the file") from None


def _scan(source: Source, parse: Parser, permissive: bool) -> dict[str, int]:
    """Each key's offset. With `permissive`, damage ends the archive, and shows when that entry is read."""
    name, offsets = source.name, dict[str, int]()
    if re.match(rb"\0B|\s*\[\s", source.stream.peek(8)[:8]):
        raise source.error("this is a lone matrix or vector with no key, not a table. Name it in an scp file")
    while (key := _read_key(source)) is not None:
        if key in offsets:
            raise source.error(f"the key '{key}' appears twice. Remove one")
        offsets[key], source.name = source.stream.tell(), f"{name}, key {key}"
        try:
            _parse_entry(source, parse)
        except JudError:
            if permissive:
                break
            raise
        source.name = name
    return offsets


@dataclass(frozen=True)
class Unreadable:
    problem: str

    def __call__(self) -> Any:
        raise UtteranceError(self.problem)


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:
        os.unlink(path)


class Table:
    """Random access by key. Only the keys are held in memory: a stream is copied to a temporary file."""

    def __init__(self, rspecifier: str | Rspecifier, parse: Parser) -> None:
        table = Rspecifier.parse(rspecifier)
        self.name = str(table.name)
        places = read_map(table.name) if table.is_script else self._index(table, parse)
        self.entries: dict[str, Loader] = {key: Location(place, parse) for key, place in places.items()}

    def _index(self, table: Rspecifier, parse: Parser) -> dict[str, str]:
        with open_input(table.name) as source:
            path = self._spool(source) if source.size is None else os.path.abspath(table.name)
        with open_input(Path(path)) as source:
            source.name = self.name
            return {key: f"{path}:{offset}" for key, offset in _scan(source, parse, table.permissive).items()}

    def _spool(self, source: Source) -> str:
        with tempfile.NamedTemporaryFile(prefix="kaldi-jud-", suffix=".ark", delete=False) as spool:
            weakref.finalize(self, _remove, spool.name, os.getpid())
            shutil.copyfileobj(source.stream, spool)
        return spool.name

    def files(self) -> list[str]:
        """The files that the entries lie in."""
        names = {re.sub(r":[0-9]+(\[.*\])?$", "", getattr(entry, "name", "")) for entry in self.entries.values()}
        return sorted(names)

    def find(self, *keys: str) -> Any:
        """The value of the first of `keys` that the table holds."""
        for key in keys:
            if key in self.entries:
                return self.entries[key]()
        raise UtteranceError(f"{self.name} has no entry '{keys[0]}'. Make it from the same data, or give --utt2spk")


def read_table(rspecifier: str | Rspecifier, parse: Parser) -> dict[str, Any]:
    """All of a small one, by key."""
    table = Table(rspecifier, parse)
    return {key: table.find(key) for key in table.entries}
