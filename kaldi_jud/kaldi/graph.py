"""Decoding graphs from mkgraph.sh, checked against a model."""

import os
from pathlib import Path

import numpy as np

from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.fst_files import read_fst
from kaldi_jud.kaldi.text import read_symbols, read_text
from kaldi_jud.kaldi.transitions import TransitionModel
from kaldi_jud.kaldi.word_check import check_words
from kaldi_jud.models import Model
from kaldi_jud.search.graph import Graph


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
    start, states, arcs = read_fst(path, "utils/mkgraph.sh")
    origins = np.repeat(np.arange(len(states)), states["arcs"].astype(np.int64))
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
