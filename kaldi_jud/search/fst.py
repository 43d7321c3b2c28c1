"""OpenFst's binary layout."""

import struct

import numpy as np

MAGIC = 2125659606
ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("cost", "<f4"), ("target", "<i4")])
STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("arcs", "<u4"), ("no_input", "<u4"), ("no_output", "<u4")])


def header(kind: bytes, arc_type: bytes, properties: int, start: int, states: int, arcs: int) -> bytes:
    names = b"".join(struct.pack("<i", len(name)) + name for name in (kind, arc_type))
    return struct.pack("<i", MAGIC) + names + struct.pack("<iiQqqq", 2, 0, properties, start, states, arcs)
