"""OpenFst's files: graphs and lexicons to read, and Kaldi's compact lattices to write."""

import struct
from pathlib import Path

import numpy as np

from kaldi_jud.errors import JudError
from kaldi_jud.formats.streams import Source, read_bytes
from kaldi_jud.search.determinise import WordLattice
from kaldi_jud.search.fst import ARC, MAGIC, STATE, header
from kaldi_jud.search.graph import Hypothesis, SearchOptions

_SYMBOL_FLAGS, _ALIGNED_FLAG = (1, 2), 4
_EXPANDED_AND_MUTABLE = 3


def _unpack(source: Source, layout: str) -> tuple[int, ...]:
    return struct.unpack("<" + layout, source.read(struct.calcsize("<" + layout)))


def _string(source: Source) -> bytes:
    return source.read(_unpack(source, "i")[0])


def _skip_symbols(source: Source) -> None:
    _unpack(source, "i")
    _string(source)
    for _ in range(_unpack(source, "qq")[1]):
        _string(source)
        _unpack(source, "q")


def _read_vector(source: Source, num_states: int) -> tuple[np.ndarray, np.ndarray]:
    """In units of four bytes, a state is its final weight, a count of two units, and four for each arc."""
    data = source.stream.read()
    units = np.frombuffer(data, "<u4", len(data) // 4)
    values, starts, place = units.astype(np.uint32, copy=False).data, list[int](), 0
    # A vector FST written to a pipe does not know its number of states.
    while len(starts) != num_states and place + 3 <= len(values):
        starts.append(place)
        place += 3 + 4 * (values[place + 1] + (values[place + 2] << 32))
    if place > len(values) or len(starts) < num_states or (num_states < 0 and 4 * place != len(data)):
        raise source.error("ends before its last state does: it is truncated or corrupt, so make it again")
    heads, states, is_arc = np.array(starts, np.int64), np.zeros(len(starts), STATE), np.ones(place, bool)
    states["final"], states["arcs"] = units[heads].view("<f4"), units[heads + 1]
    states["first"] = states["arcs"].cumsum() - states["arcs"]
    is_arc[heads[:, None] + np.arange(3)] = False
    return states, units[:place][is_arc].view(ARC)


def _read(path: Path, maker: str) -> tuple[int, np.ndarray, np.ndarray]:
    source = Source.from_bytes(read_bytes(path), str(path))
    if _unpack(source, "i")[0] != MAGIC:
        raise source.error(f"this is not an OpenFst file. Make it with {maker}")
    kind, arc_type = _string(source), _string(source)
    if kind not in (b"const", b"vector") or arc_type != b"standard":
        raise source.error("only const and vector FSTs with standard arcs can be searched. Use fstconvert")
    version, flags, _, start, num_states, num_arcs = _unpack(source, "iiQqqq")
    for flag in _SYMBOL_FLAGS:
        if flags & flag:
            _skip_symbols(source)
    if kind == b"const":
        tables = []
        for dtype, count in ((STATE, num_states), (ARC, num_arcs)):
            if flags & _ALIGNED_FLAG or version == 1:
                source.read(-source.stream.tell() % 16)
            tables.append(np.frombuffer(source.read(dtype.itemsize * count), dtype).copy())
        return start, tables[0], tables[1]
    return start, *_read_vector(source, num_states)


def read_fst(path: Path, maker: str) -> tuple[int, np.ndarray, np.ndarray]:
    """The start state, the states and the arcs of a const or a vector FST. `maker` is the script that makes it."""
    start, states, arcs = _read(path, maker)
    counts = states["arcs"].astype(np.int64)
    if not (
        0 <= start < len(states)
        and 0 < len(arcs) == counts.sum()
        and np.array_equal(states["first"], counts.cumsum() - counts)
        and 0 <= arcs["target"].min() <= arcs["target"].max() < len(states)
        and not np.isnan(arcs["cost"]).any()
    ):
        raise JudError(f"{path} is empty or corrupt. Make it again with {maker}")
    return start, states, arcs


def compact_lattice(lattice: WordLattice, acwt: float) -> bytes:
    """A state is its final weight, its number of arcs and those. A weight is two costs and a list of labels."""
    is_arc, count = lattice.targets >= 0, int(lattice.origins[-1]) + 1
    is_final = np.bincount(lattice.origins[~is_arc], minlength=count) > 0
    is_first = np.diff(lattice.origins, prepend=-1) > 0
    lead = np.where(is_arc, 2 + 5 * is_first, 0)  # a state with no end starts with the weight zero
    sizes = lead + 3 + lattice.lengths + np.where(is_arc, 1, 2)
    ends = sizes.cumsum()
    weights = ends - sizes + lead
    values = np.zeros(ends[-1], "<i4")
    floats = values.view("<f4")
    floats[weights], floats[weights + 1] = lattice.graph_costs, lattice.acoustic_costs / acwt
    values[weights + 2] = lattice.lengths
    shifts = weights + 3 - (lattice.lengths.cumsum() - lattice.lengths)
    values[np.repeat(shifts, lattice.lengths) + np.arange(len(lattice.labels))] = lattice.labels
    values[weights[is_arc] - 2] = values[weights[is_arc] - 1] = lattice.words[is_arc]
    values[ends[is_arc] - 1] = lattice.targets[is_arc]
    heads = (ends - sizes)[is_first]
    floats[heads[~is_final]] = floats[heads[~is_final] + 1] = np.inf
    values[np.where(is_final, ends[is_first] - 2, heads + 3)] = np.bincount(lattice.origins[is_arc], minlength=count)
    return header(b"vector", b"compactlattice44", _EXPANDED_AND_MUTABLE, 0, count, 0) + values.tobytes()


def encode_lattice(hypothesis: Hypothesis, options: SearchOptions) -> bytes:
    """As Kaldi's decoders write it: determinised on words, with the acoustic costs unscaled."""
    assert hypothesis.lattice is not None
    lattice = hypothesis.word_lattice or hypothesis.graph.determinised(hypothesis.lattice, options)
    return compact_lattice(lattice, options.acwt)
