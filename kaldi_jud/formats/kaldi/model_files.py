"""Whole model files: a transition model with a GMM or an SGMM2, a UBM alone, and the tree."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_jud.alignment.tree import PDF_CLASS, Tree
from kaldi_jud.formats.kaldi.codec import Reader, Writer
from kaldi_jud.formats.kaldi.gmm_files import read_am_gmm, read_mixture, write_am_gmm, write_mixtures
from kaldi_jud.formats.kaldi.sgmm_files import read_sgmm, write_sgmm
from kaldi_jud.formats.kaldi.transitions import TransitionModel, read_transitions, write_transitions
from kaldi_jud.formats.streams import Name, Source, open_input, read_bytes
from kaldi_jud.models.acoustic import AcousticModel
from kaldi_jud.models.sgmm import Sgmm


def parse_model(data: bytes, name: str) -> tuple[TransitionModel | None, AcousticModel]:
    """The parameters come in double precision. A UBM has no transition model."""
    reader = Reader(Source.from_bytes(data, name))
    token = reader.token()
    if token.startswith(("<DiagGMM", "<FullGMM")):
        return None, read_mixture(reader, token)
    transitions = None
    if token == "<TransitionModel>":
        transitions = read_transitions(reader)
        token = reader.token()
    if token.startswith("<Nnet"):
        raise reader.error(
            "this is a neural network, which has no Gaussians to compensate. Use a GMM or SGMM2 from the same recipe"
        )
    if transitions is None or token not in ("<DIMENSION>", "<SGMM>"):
        raise reader.unexpected(token, "a GMM, an SGMM2 or a UBM")
    acoustic: AcousticModel = read_sgmm(reader) if token == "<SGMM>" else read_am_gmm(reader)
    if acoustic.num_pdfs != transitions.num_pdfs:
        raise reader.error(
            f"has {acoustic.num_pdfs} pdfs, but its transition model has {transitions.num_pdfs}: make it again"
        )
    return transitions, acoustic


def read_model(name: Name) -> tuple[TransitionModel | None, AcousticModel]:
    return parse_model(read_bytes(name), str(name))


def encode_model(transitions: TransitionModel | None, acoustic: AcousticModel, binary: bool = True) -> bytes:
    writer = Writer(binary)
    if transitions is not None:
        write_transitions(writer, transitions)
    if isinstance(acoustic, Sgmm):
        write_sgmm(writer, acoustic)
    else:
        (write_mixtures if transitions is None else write_am_gmm)(writer, acoustic.mixture)
    return writer.getvalue()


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


def _write_node(writer: Writer, node: Any) -> None:
    writer.token("SE" if isinstance(node, tuple) else "CE")
    writer.integer(node[0] if isinstance(node, tuple) else node)
    if isinstance(node, tuple):
        writer.integers(np.array(sorted(node[1])))
        writer.token("{")
        _write_node(writer, node[2])
        _write_node(writer, node[3])
        writer.token("}")


def encode_tree(tree: Tree) -> bytes:
    """Of one that has only questions and pdfs."""
    (writer := Writer()).token("ContextDependency")
    writer.integer(tree.width, tree.centre)
    writer.token("ToPdf")
    _write_node(writer, tree.root)
    writer.token("EndContextDependency")
    return writer.getvalue()
