"""Decoding graphs from mkgraph.sh, checked against a model."""

import os
import struct
from pathlib import Path

import numpy as np

from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.streams import Source, read_bytes
from kaldi_jud.kaldi.text import read_symbols, read_text
from kaldi_jud.kaldi.transitions import TransitionModel
from kaldi_jud.kaldi.word_check import check_words
from kaldi_jud.models import Model
from kaldi_jud.search.fst import ARC, MAGIC, STATE
from kaldi_jud.search.graph import Graph

_SYMBOL_FLAGS, _ALIGNED_FLAG = (1, 2), 4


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


def _read_fst(source: Source) -> tuple[int, np.ndarray, np.ndarray]:
    """The start state, the states and the arcs of a const or a vector FST."""
    if _unpack(source, "i")[0] != MAGIC:
        raise source.error("this is not an OpenFst file. Make the graph with utils/mkgraph.sh")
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
    rows: list[tuple[float, int, int, int, int]] = []
    parts = []
    first = 0
    # A vector FST written to a pipe does not know its number of states.
    while len(rows) < num_states or (num_states < 0 and source.peek()):
        final, count = _unpack(source, "fq")
        parts.append(source.read(ARC.itemsize * count))
        rows.append((final, first, count, 0, 0))
        first += count
    return start, np.array(rows, STATE), np.frombuffer(b"".join(parts), ARC).copy()


def _follows_topology(arcs: np.ndarray, origins: np.ndarray, transitions: TransitionModel) -> bool:
    """Whether neighbouring arcs walk through the model's HMMs, which another model's transition-ids would not."""
    phone, start, end = transitions.moves[arcs["input"]].T
    emitting = arcs["input"] > 0
    if (emitting & (arcs["target"] == origins) & (start != end) & (end >= 0)).any():
        return False
    onward = np.flatnonzero(emitting & (start != end))
    arrival = np.full(max(origins.max(), arcs["target"].max()) + 1, -1)
    arrival[arcs["target"][onward]] = onward
    after = onward[arrival[origins[onward]] >= 0]
    before = arrival[origins[after]]
    within_phone = (phone[after] == phone[before]) & (start[after] == end[before])
    return bool(np.where(end[before] < 0, start[after] == 0, within_phone).all())


def _check_labels(path: Path, arcs: np.ndarray, origins: np.ndarray, transitions: TransitionModel) -> None:
    labels = arcs["input"]
    pdfs_file = path.with_name("num_pdfs")
    if (
        labels.min() < 0
        or labels.max() >= len(transitions.pdfs)
        or not _follows_topology(arcs, origins, transitions)
        or (pdfs_file.exists() and read_text(pdfs_file).strip() != str(transitions.num_pdfs))
    ):
        raise JudError(
            f"{path} was made for another model than this one, which has {transitions.num_pdfs} pdfs. "
            "Choose the model with --model, or run utils/mkgraph.sh for it"
        )


def load_graph(graph_dir: str | os.PathLike[str], model: Model) -> Graph:
    """Read HCLG.fst and words.txt from a graph directory, for decoding with `model`."""
    path = Path(graph_dir)
    path = path if path.is_file() else path / "HCLG.fst"
    if model.transitions is None:
        raise JudError(f"{model.name} is a UBM, which cannot decode. Give a GMM or SGMM2 model")
    start, states, arcs = _read_fst(Source.from_bytes(read_bytes(path), str(path)))
    counts = states["arcs"].astype(np.int64)
    if not (
        0 <= start < len(states)
        and 0 < len(arcs) == counts.sum()
        and np.array_equal(states["first"], counts.cumsum() - counts)
        and 0 <= arcs["target"].min() <= arcs["target"].max() < len(states)
        and not np.isnan(arcs["cost"]).any()
    ):
        raise JudError(f"{path} is empty or corrupt. Make it again with utils/mkgraph.sh")
    origins = np.repeat(np.arange(len(states)), counts)
    _check_labels(path, arcs, origins, model.transitions)
    words = read_symbols(path.with_name("words.txt"))
    used = np.unique(arcs["output"][arcs["output"] != 0])
    if unknown := set(used.tolist()) - words.keys():
        raise JudError(
            f"{path.with_name('words.txt')} has no word {min(unknown)}, which the graph uses. "
            "Copy words.txt from the lang directory that made the graph"
        )
    check_words(path.with_name("words.txt"), used, words)
    arcs = arcs[np.argsort(2 * origins + (arcs["input"] > 0), kind="stable")]
    return Graph(
        arcs, origins.astype(np.int32), states["final"].copy(), start, model.transitions.pdfs.astype(np.int32), words
    )
