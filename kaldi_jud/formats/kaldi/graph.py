"""Decoding graphs from mkgraph.sh, checked against a model and against their words.txt."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kaldi_jud.errors import JudError
from kaldi_jud.formats.kaldi.fst_files import read_fst
from kaldi_jud.formats.kaldi.transitions import TransitionModel
from kaldi_jud.formats.text import read_lines, read_symbols, read_text
from kaldi_jud.models.system import Model
from kaldi_jud.search.graph import Graph

_NEVER_SPOKEN = ("#0", "<s>", "</s>")
_SMALL_GAP = 0.1


def _lexicon_words(folder: Path) -> dict[int, str]:
    """mkgraph.sh copies the lexicon twice, line for line: with words and with their numbers."""
    paths = folder / "phones/align_lexicon.txt", folder / "phones/align_lexicon.int"
    names, numbers = ([line.split()[0] for _, line in read_lines(path)] if path.exists() else [] for path in paths)
    pairs = zip(numbers, names, strict=True) if len(names) == len(numbers) else ()
    return {int(number): name for number, name in pairs if number.isdecimal()}


def _signs_of_renumbering(used: np.ndarray, words: dict[int, str], listed: dict[int, str]) -> Iterator[str]:
    """A graph holds only numbers, so there can only be signs. `used` are its word numbers in order, without 0."""
    for number, name in listed.items():
        if words.get(number) != name:
            yield f"word {number} is {name!r} in its phones/align_lexicon.txt, but {words.get(number)!r} here"
    yield from (f"the graph gives out {words[n]}, which is no word" for n in used.tolist() if words[n] in _NEVER_SPOKEN)
    # A new word moves the later ones up, so a graph that had every word now stops short of the last.
    last = max((number for number, word in words.items() if word not in _NEVER_SPOKEN), default=0)
    is_whole = len(used) > 1 and used[-1] - used[0] + 1 == len(used)
    if is_whole and not listed and 0 < last - used[-1] <= _SMALL_GAP * last:
        yield (
            f"the graph has every word up to number {used[-1]}, but not {words[last]!r}, number {last}. "
            "If it is meant to lack the later ones, delete their lines"
        )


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
    is_in_range = labels.min() >= 0 and labels.max() < len(transitions.pdfs)
    has_other_pdfs = pdfs_file.exists() and read_text(pdfs_file).strip() != str(transitions.num_pdfs)
    if has_other_pdfs or not (is_in_range and _follows_topology(arcs, origins, transitions)):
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
    for sign in _signs_of_renumbering(used, words, _lexicon_words(path.parent)):
        raise JudError(
            f"{path.with_name('words.txt')} is not numbered as its graph is, so the words would come out wrong: "
            f"{sign}. Use the words.txt that made the graph, or run utils/mkgraph.sh again"
        )
    arcs = arcs[np.argsort(2 * origins + (arcs["input"] > 0), kind="stable")]
    pdfs = model.transitions.pdfs.astype(np.int32)
    return Graph(arcs, origins.astype(np.int32), states["final"].copy(), start, pdfs, words)
