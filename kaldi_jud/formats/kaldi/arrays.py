"""Binary matrices and vectors. The only module that imports kaldiio, whose licence is restrictive."""

import io
import struct

import numpy as np
from kaldiio import matio

from kaldi_jud.formats.streams import Source

_PLAIN = {"FM": (2, 4), "DM": (2, 8), "FV": (1, 4), "DV": (1, 8)}  # dimensions, bytes per value
_COMPRESSED = {"CM": (8, 1), "CM2": (0, 2), "CM3": (0, 1)}  # bytes per column header, per value


def read_array(source: Source, kind: str) -> np.ndarray:
    """The array that follows the token `kind`.

    The sizes are checked here and kaldiio sees only a whole array: left alone, it would unpickle
    other kinds of entry and return short vectors from a truncated file.
    """
    if kind in _PLAIN:
        dimensions, width = _PLAIN[kind]
        header = source.read(5 * dimensions)
        fields = struct.unpack("<" + "bi" * dimensions, header)
        shape, valid, column_header = fields[1::2], set(fields[0::2]) == {4}, 0
    elif kind in _COMPRESSED:
        column_header, width = _COMPRESSED[kind]
        header = source.read(16)
        shape, valid = struct.unpack("<ii", header[8:]), True
    else:
        raise source.error(f"found {kind[:20]!r} where a matrix or vector belongs. Check that this is the right file")
    if not valid or min(shape) < 0:
        raise source.error("an array's header is corrupt, so make the file again")
    if 0 in shape:
        return np.zeros((0,) * len(shape), np.float32)
    values = shape[0] * (shape[1] if len(shape) == 2 else 1)
    body = source.read(values * width + shape[-1] * column_header)
    if kind in _PLAIN:
        return np.frombuffer(body, f"<f{width}").reshape(shape).astype(f"=f{width}")
    with np.errstate(all="ignore"):
        array = matio.read_matrix_or_vector(io.BytesIO(b"\0B" + kind.encode() + b" " + header + body))
    return np.array(array, np.float32, order="C")


def encode_array(array: np.ndarray) -> bytes:
    """A float32 or float64 array in binary form, without the leading binary mark."""
    buffer = io.BytesIO()
    matio.write_array(buffer, np.ascontiguousarray(array))
    return buffer.getvalue()[2:]


def matrix_header(rows: int, columns: int) -> bytes:
    """What precedes the rows of a float32 matrix, for one that is written in blocks."""
    return b"FM " + struct.pack("<bibi", 4, rows, 4, columns)
