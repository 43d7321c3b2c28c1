"""Lattices of a transcript for training a neural model, as steps/align_fmllr_lats.sh makes them.

Each token is one word of the lang directory, and each choice of pronunciations and pauses keeps its best path.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from kaldi_jud.alignment.aligner import widened
from kaldi_jud.alignment.dictionary import Dictionary
from kaldi_jud.alignment.gaps import Way
from kaldi_jud.alignment.transcript_graph import GraphCompiler, TranscriptGraph
from kaldi_jud.alignment.words import Word
from kaldi_jud.search.determinise import WordLattice, determinise
from kaldi_jud.search.graph import SearchOptions

_LATTICE_BEAM = 10.0


@dataclass(frozen=True)
class LangWords:
    """The `numbers` of a lang directory's words, and the word that stands for any other."""

    numbers: Mapping[str, int]
    unknown: str

    def of(self, text: str, lang: Dictionary) -> list[Word]:
        spelt = (token if token in lang.entries else self.unknown for token in text.split())
        return [Word(word, list(lang.entries[word]), True) for word in spelt]


def _word_numbers(graph: TranscriptGraph, words: list[Word], numbers: Mapping[str, int]) -> np.ndarray:
    """By slot, counted from 1: the number of the word that it starts, or 0."""
    found, spoken = np.zeros(len(graph.phones) + 1, np.int64), np.flatnonzero(graph.owners >= 0)
    ways = [(len(phones), numbers[word.text]) for word in words for phones, *_ in word.pronunciations]
    lengths, found_numbers = np.array(ways, np.int64).reshape(-1, 2).T
    found[1 + spoken[lengths.cumsum() - lengths]] = found_numbers
    return found


def training_lattice(
    text: str, lang: LangWords, compiler: GraphCompiler, scores: Iterable[Tensor], options: SearchOptions
) -> WordLattice | None:
    """None if no path reaches the end of the `text`."""
    compiled = compiler.compile(words := lang.of(text, compiler.lexicon.source or compiler.lexicon))
    graph = compiled.allowing(Way.WORDS)
    hypothesis = graph.search(scores, replace(widened(options), lattice_beam=_LATTICE_BEAM))
    if not hypothesis.complete or (lattice := hypothesis.lattice) is None:
        return None
    ids = graph.arcs["input"][lattice.arcs]
    by_phones = determinise(lattice, ids, (compiled.slots[lattice.arcs] + 1) * (ids == 0), _LATTICE_BEAM)
    return replace(by_phones, words=_word_numbers(compiled, words, lang.numbers)[by_phones.words])
