"""Kaldi's tokens, numbers and arrays, in binary and in text."""

import math
import struct
from collections import deque
from collections.abc import Iterable

import numpy as np

from kaldi_jud.formats.kaldi.arrays import encode_array, read_array
from kaldi_jud.formats.streams import Source

BINARY_MARK = b"\0B"
_LONGEST_TOKEN = 64


class Reader:
    """Reads one object, in whichever form its first bytes announce."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.error = source.error
        self.binary = source.peek() == b"\0"
        if self.binary and source.read(2) != BINARY_MARK:
            raise self.error("this is not in Kaldi's format. Check that it is the right file")
        self._fields: deque[bytes] = deque()

    def line(self) -> list[bytes]:
        """The rest of the current line of text, or else the next line."""
        if self._fields:
            fields, self._fields = list(self._fields), deque()
            return fields
        line = self.source.stream.readline()
        if not line:
            raise self.error("ends too early: it is empty or truncated, so make it again")
        return line.removeprefix(b"\xef\xbb\xbf").replace(b"[", b" [ ").replace(b"]", b" ] ").split()

    def token(self) -> str:
        if not self.binary:
            while not self._fields:
                self._fields = deque(self.line())
            return self._fields.popleft()[:_LONGEST_TOKEN].decode(errors="replace")
        if (end := self.source.stream.peek(1).find(b" ", 0, _LONGEST_TOKEN)) >= 0:
            return self.source.stream.read(end + 1)[:-1].decode(errors="replace")
        token = b""  # it runs past the buffer, or has no end
        while len(token) < _LONGEST_TOKEN and (byte := self.source.read(1)) != b" ":
            token += byte
        return token.decode(errors="replace")

    def unexpected(self, found: str, wanted: str) -> Exception:
        return self.error(f"found {found[:20]!r} where {wanted} belongs: the file is corrupt or of another kind")

    def expect(self, *allowed: str) -> str:
        token = self.token()
        if token not in allowed:
            raise self.unexpected(token, " or ".join(allowed))
        return token

    def numbers(self, fields: list[bytes], dtype: type) -> np.ndarray:
        try:
            with np.errstate(over="ignore"):
                return np.array(fields, dtype=dtype)
        except (ValueError, OverflowError):
            raise self.unexpected(b" ".join(fields).decode(errors="replace"), "a list of numbers") from None

    def integer(self) -> int:
        if not self.binary:
            return int(self.numbers([self.token().encode()], np.int32)[0])
        width, value = struct.unpack("<bi", self.source.read(5))
        if width != 4:
            raise self.unexpected(chr(width % 128), "an integer")
        return value

    def integer_run(self, count: int) -> np.ndarray:
        """As many calls of `integer`."""
        if not self.binary:
            return np.array([self.integer() for _ in range(count)], np.int64)
        fields = np.frombuffer(self.source.read(5 * count), [("width", "i1"), ("value", "<i4")])
        for width in fields["width"][fields["width"] != 4][:1]:
            raise self.unexpected(chr(int(width) % 128), "an integer")
        return fields["value"].astype(np.int64)

    def count(self) -> int:
        """A number of items to follow, each of at least a byte."""
        value = self.integer()
        if value < 0 or (self.source.size is not None and value > self.source.size):
            raise self.error(f"a size field ({value}) does not fit the file: it is corrupt, so make it again")
        return value

    def real(self) -> float:
        if not self.binary:
            return float(self.numbers([self.token().encode()], np.float64)[0])
        width = self.source.read(1)[0]
        if width not in (4, 8):
            raise self.unexpected(chr(width), "a real number")
        return struct.unpack("<f" if width == 4 else "<d", self.source.read(width))[0]

    def _bracketed(self) -> tuple[list[list[bytes]], bool]:
        """The rows between brackets, and whether both brackets stood on one line."""
        self.expect("[")
        rows = [self.line()] if self._fields else [[]]
        while b"]" not in rows[-1]:
            rows.append(self.line())
        end = rows[-1].index(b"]")
        self._fields = deque(rows[-1][end + 1 :])
        del rows[-1][end:]
        return [row for row in rows if row], len(rows) == 1

    def integers(self) -> np.ndarray:
        if self.binary:
            return np.frombuffer(self.source.read(4 * self.count()), "<i4").astype(np.int64)
        return self.numbers([field for row in self._bracketed()[0] for field in row], np.int64)

    def _array(self, dimensions: int) -> np.ndarray:
        if self.binary:
            array = read_array(self.source, self.token())
        else:
            rows, one_line = self._bracketed()
            if len({len(row) for row in rows}) > 1:
                raise self.error("a matrix has rows of different lengths, so make the file again")
            array = self.numbers([field for row in rows for field in row], np.float64)
            if dimensions == 2 or not (one_line or len(rows) == 1):
                array = array.reshape(len(rows), len(rows[0]) if rows else 0)
        if array.ndim != dimensions:
            found, wanted = ("matrix", "vector") if dimensions == 1 else ("vector", "matrix")
            raise self.error(f"holds a {found} where a {wanted} belongs. Check that this is the right file")
        return array

    def vector(self) -> np.ndarray:
        return self._array(1)

    def matrix(self) -> np.ndarray:
        return self._array(2)

    def symmetric(self) -> np.ndarray:
        """A symmetric matrix, which Kaldi stores as its lower triangle."""
        if self.binary:
            width = 4 if self.expect("FP", "DP") == "FP" else 8
            size = self.count()
            values = np.frombuffer(self.source.read(size * (size + 1) // 2 * width), f"<f{width}")
        else:
            values = self.numbers([field for row in self._bracketed()[0] for field in row], np.float64)
            size = math.isqrt(2 * len(values))
            if size * (size + 1) // 2 != len(values):
                raise self.error("a symmetric matrix is not triangular, so make the file again")
        matrix = np.zeros((size, size), values.dtype)
        lower = np.tri(size, dtype=bool)
        matrix[lower] = matrix.T[lower] = values
        return matrix


def format_rows(rows: Iterable[np.ndarray], digits: int = 9) -> bytes:
    return "".join("\n  " + " ".join(f"{value:.{digits}g}" for value in row.tolist()) for row in rows).encode()


class Writer:
    """Builds one object."""

    def __init__(self, binary: bool = True) -> None:
        self.binary = binary
        self._parts = [BINARY_MARK] if binary else []

    def getvalue(self) -> bytes:
        return b"".join(self._parts)

    def raw(self, data: bytes) -> None:
        self._parts.append(data)

    def token(self, *tokens: str) -> None:
        for token in tokens:
            self.raw(token.encode() + (b" " if self.binary or not token.startswith("</") else b" \n"))

    def integer(self, *values: int) -> None:
        for value in values:
            self.raw(struct.pack("<bi", 4, value) if self.binary else b"%d " % value)

    def real(self, value: float) -> None:
        self.raw(struct.pack("<bf", 4, value) if self.binary else b"%.9g " % value)

    def integers(self, values: np.ndarray) -> None:
        if self.binary:
            self.integer(len(values))
            self.raw(values.astype("<i4").tobytes())
        else:
            self.raw(f"[ {' '.join(map(str, values.tolist()))} ]\n".encode())

    def array(self, array: np.ndarray, double: bool = False) -> None:
        array = array.astype(np.float64 if double else np.float32)
        digits = 17 if double else 9
        if self.binary:
            self.raw(encode_array(array))
        elif array.ndim == 1:
            self.raw(b" [" + format_rows([array], digits)[2:] + b" ]\n")
        else:
            self.raw(b" [" + format_rows(array, digits) + b" ]\n")

    def symmetric(self, matrix: np.ndarray) -> None:
        matrix = matrix.astype("<f4")
        if self.binary:
            self.token("FP")
            self.integer(len(matrix))
            self.raw(matrix[np.tri(len(matrix), dtype=bool)].tobytes())
        else:
            self.raw(b" [" + format_rows(row[: index + 1] for index, row in enumerate(matrix)) + b" ]\n")
