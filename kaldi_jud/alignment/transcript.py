"""A transcript's words, whose graph is made when it is wanted."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kaldi_jud.alignment.gaps import Way
from kaldi_jud.alignment.transcript_graph import GraphCompiler, TranscriptGraph
from kaldi_jud.alignment.words import Word
from kaldi_jud.search.filler import Filler
from kaldi_jud.search.graph import Graph

_KEPT_WORDS = 3000  # in the graphs that are kept between passes


class Graphs:
    """Keeps the latest that `compiler` made."""

    def __init__(self, compiler: GraphCompiler) -> None:
        self.compiler, self._kept, self._words = compiler, dict["Transcript", TranscriptGraph](), 0

    def of(self, transcript: "Transcript") -> TranscriptGraph:
        if transcript not in self._kept:
            if self._words > _KEPT_WORDS:
                self._kept, self._words = {}, 0
            self._kept[transcript] = self.compiler.compile(transcript.words)
            self._words += len(transcript.words) + 3
        return self._kept[transcript]


@dataclass(frozen=True, eq=False)
class Transcript:
    words: list[Word]
    graphs: Graphs
    frames: int | None = None  # of its audio

    @property
    def compiled(self) -> TranscriptGraph:
        return self.graphs.of(self)

    @property
    def filler(self) -> Filler:
        return self.graphs.compiler.filler

    @property
    def _earliest_ends(self) -> np.ndarray:
        phones = [min((len(way[0]) for way in word.ways), default=0) for word in self.words]
        return np.cumsum([0, *phones]) * self.graphs.compiler.shortest_phone

    @property
    def fewest_frames(self) -> int:
        """A lower bound, which needs no graph."""
        return int(self._earliest_ends[-1])

    @cached_property
    def _surplus_cut(self) -> "Transcript | None":
        """Without the words that its audio is too short to reach, if there are any."""
        is_surplus = self.frames is not None and self.fewest_frames > self.frames
        return self.part(range(int((self._earliest_ends[1:] <= self.frames).sum()))) if is_surplus else None

    @property
    def graph(self) -> Graph:
        """For estimation, which must learn neither from words that were not said nor from sound that is no word."""
        return (self._surplus_cut or self).compiled.allowing(Way.SKIP)

    def count_phones(self, numbers: range) -> int:
        return sum(len(self.words[number].pronunciations[0][0]) for number in numbers)

    def part(self, numbers: Iterable[int]) -> "Transcript":
        words = [self.words[number] for number in numbers]
        return self if len(words) == len(self.words) else Transcript(words, self.graphs)


@dataclass(frozen=True, eq=False)
class NarrowTranscript(Transcript):
    """The `source`, for scores of only some `pdfs`."""

    source: Transcript = field(kw_only=True)
    pdfs: np.ndarray = field(kw_only=True)

    @classmethod
    def of(cls, source: Transcript, pdfs: np.ndarray) -> "NarrowTranscript":
        return cls(source.words, source.graphs, source.frames, source=source, pdfs=pdfs)

    @cached_property
    def compiled(self) -> TranscriptGraph:
        return replace(whole := self.source.compiled, whole=whole.whole.among(self.pdfs))

    @property
    def filler(self) -> Filler:
        return self.source.filler.among(self.pdfs)

    def part(self, numbers: Iterable[int]) -> Transcript:
        return self if (part := self.source.part(numbers)) is self.source else self.of(part, self.pdfs)
