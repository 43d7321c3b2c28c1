"""Kaldi's ContextDependency: the file `tree`."""

import struct
from pathlib import Path
from typing import Any

from kaldi_jud.alignment.tree import PDF_CLASS, Tree
from kaldi_jud.kaldi.codec import Reader
from kaldi_jud.kaldi.streams import open_input


def _read_node(reader: Reader, width: int) -> Any:
    kind = reader.expect("CE", "TE", "SE", "NULL")
    if kind in ("CE", "NULL"):
        return reader.integer() if kind == "CE" else None
    if not PDF_CLASS <= (key := reader.integer()) < width:
        raise reader.error("a question lies outside the context: the tree is corrupt, so make it again")
    if kind == "SE":
        values = frozenset(reader.integers().tolist())
        reader.expect("{")
        node: Any = key, values, _read_node(reader, width), _read_node(reader, width)
    else:
        size = struct.unpack("<bI", reader.source.read(5))[1] if reader.binary else reader.count()
        reader.expect("(")
        node = key, [_read_node(reader, width) for _ in range(size)]
    reader.expect("}" if kind == "SE" else ")")
    return node


def read_tree(path: Path) -> Tree:
    with open_input(path) as source:
        reader = Reader(source)
        reader.expect("ContextDependency")
        width, centre = reader.integer(), reader.integer()
        if not 0 <= centre < width <= 9:
            raise reader.error("its context is impossible: the tree is corrupt, so make it again")
        reader.expect("ToPdf")
        try:
            return Tree(width, centre, _read_node(reader, width))
        except RecursionError:
            raise reader.error("is too deep to be a tree. Make it again") from None
