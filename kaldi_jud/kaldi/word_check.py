"""Whether a words.txt belongs to the graph beside it. A graph holds only numbers, so this can only look for signs."""

from pathlib import Path

import numpy as np

from kaldi_jud.errors import log
from kaldi_jud.kaldi.text import read_lines

_NEVER_SPOKEN = ("#0", "<s>", "</s>")
_SMALL_GAP = 0.1


def _against_lexicon(folder: Path, words: dict[int, str]) -> str | None:
    """mkgraph.sh copies the lexicon twice, line for line: with words and with their numbers."""
    named, numbered = folder / "phones/align_lexicon.txt", folder / "phones/align_lexicon.int"
    if not (named.exists() and numbered.exists()):
        return None
    names, numbers = ([line.split()[0] for _, line in read_lines(path)] for path in (named, numbered))
    for name, number in zip(names, numbers, strict=False):
        if len(names) == len(numbers) and number.isdecimal() and words.get(int(number)) != name:
            return f"word {number} is {name!r} in {named}, but {words.get(int(number))!r} here"
    return None


def _against_labels(used: np.ndarray, words: dict[int, str]) -> str | None:
    """A new word moves the later ones up, so a graph that had every word now stops short of the last."""
    for number in used.tolist():
        if words[number] in _NEVER_SPOKEN:
            return f"the graph gives out {words[number]}, which is no word"
    last = max((number for number, word in words.items() if word not in _NEVER_SPOKEN), default=0)
    if len(used) > 1 and used[-1] - used[0] + 1 == len(used) and 0 < last - used[-1] <= _SMALL_GAP * last:
        return f"the graph has every word up to number {used[-1]}, but not {words[last]!r}, number {last}"
    return None


def check_words(path: Path, used: np.ndarray, words: dict[int, str]) -> None:
    """`used` are the graph's word numbers in order, without 0."""
    if sign := _against_lexicon(path.parent, words) or _against_labels(used, words):
        log(
            f"{path} may not belong to its graph: {sign}. If it was renumbered, the words will come out wrong. "
            "Use the words.txt that made the graph, or run utils/mkgraph.sh again",
            "WARNING",
        )
