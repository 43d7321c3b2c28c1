"""Writing archives and scripts through Kaldi's wspecifiers."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_jud.errors import JudError
from kaldi_jud.formats.kaldi.arrays import matrix_header
from kaldi_jud.formats.kaldi.codec import BINARY_MARK, Writer, format_rows
from kaldi_jud.formats.streams import Name, Sink, open_output
from kaldi_jud.formats.text import read_map

_WRITE_OPTIONS = {"b", "t", "f", "nf", "p"}
_LARGEST_IN_MEMORY = 1 << 25

# An encoded entry: its bytes, or a temporary file that holds them and that the writer removes.
Payload = bytes | Path


@dataclass(frozen=True)
class Wspecifier:
    archive: Name | None
    script: Name | None = None
    binary: bool = True

    @classmethod
    def parse(cls, text: "str | Wspecifier") -> "Wspecifier":
        if isinstance(text, Wspecifier):
            return text
        prefix, colon, name = text.partition(":")
        options = [option.strip() for option in prefix.split(",")]
        kinds = [option for option in options if option not in _WRITE_OPTIONS]
        binary = "t" not in options
        if colon and kinds == ["ark"]:
            return cls(name, None, binary)
        if colon and kinds == ["scp"]:
            return cls(None, name, binary)
        archive, comma, script = name.partition(",")
        if kinds == ["ark", "scp"] and comma and archive != "-" and not archive.startswith("|"):
            return cls(archive, script, binary)
        raise JudError(f"'{text}' is not a wspecifier. Write it as in Kaldi: ark:FILE, ark,t:- or ark,scp:ARK,SCP")


def encode(array: np.ndarray, binary: bool = True, double: bool = False) -> bytes:
    writer = Writer(binary)
    writer.array(array, double)
    return writer.getvalue()


def encode_blocks(blocks: Iterable[np.ndarray], shape: tuple[int, int], binary: bool, scratch: Path) -> Payload:
    """A matrix that comes in blocks of rows. A large one goes through a file in `scratch`, not memory."""

    def parts() -> Iterator[bytes]:
        yield BINARY_MARK + matrix_header(*shape) if binary else b" ["
        for block in blocks:
            yield block.astype("<f4", copy=False).tobytes() if binary else format_rows(block)
        yield b"" if binary else b" ]\n"

    if 4 * shape[0] * shape[1] <= _LARGEST_IN_MEMORY:
        return b"".join(parts())
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as file:
        file.writelines(parts())
    return Path(file.name)


def _copy(payload: Payload, sink: Sink) -> None:
    if isinstance(payload, bytes):
        sink.write(payload)
        return
    with payload.open("rb") as file:
        while chunk := file.read(1 << 22):
            sink.write(chunk)
    payload.unlink()


class TableWriter:
    def __init__(self, table: Wspecifier, stack: ExitStack) -> None:
        self._table, self.binary = table, table.binary
        self._script = self._archive = None
        if table.archive is None:
            # As in Kaldi, a script alone says where each entry is to go.
            self._targets = read_map(table.script or "-")
            return
        # Entered first so that it is committed last: a script never points into a missing archive.
        if table.script is not None:
            self._script = stack.enter_context(open_output(table.script))
        self._archive = stack.enter_context(open_output(table.archive))

    def write(self, key: str, payload: Payload | np.ndarray) -> None:
        payload = encode(payload, self.binary) if isinstance(payload, np.ndarray) else payload
        if self._archive is None:
            if key not in self._targets:
                raise JudError(f"{self._table.script} does not say where to write '{key}'. Add it, or use ark:")
            with open_output(self._targets[key]) as sink:
                _copy(payload, sink)
            return
        self._archive.write(key.encode() + b" ")
        if self._script is not None:
            self._script.write(os.fsencode(f"{key} {self._archive.name}:{self._archive.position}\n"))
        _copy(payload, self._archive)
        self._archive.flush()


@contextmanager
def write_table(table: str | Wspecifier) -> Iterator[TableWriter]:
    """Files appear only if the block succeeds."""
    with ExitStack() as stack:
        yield TableWriter(Wspecifier.parse(table), stack)
