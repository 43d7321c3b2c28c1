"""A transcript's words, whose graph is made when it is wanted."""

from collections.abc import Iterable
from dataclasses import dataclass

from kaldi_jud.alignment.gaps import Way
from kaldi_jud.alignment.lexicon import Word
from kaldi_jud.alignment.transcript_graph import GraphCompiler, TranscriptGraph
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
    lacks_sound: bool = False  # as far as is known

    @property
    def compiled(self) -> TranscriptGraph:
        return self.graphs.of(self)

    @property
    def graph(self) -> Graph:
        """For estimation. A first model that fits badly would put speech into a gap, and never learn from it."""
        return self.compiled.allowing(Way.SOUND if self.lacks_sound else Way.WORDS)

    def part(self, numbers: Iterable[int]) -> "Transcript":
        words = [self.words[number] for number in numbers]
        return self if len(words) == len(self.words) else Transcript(words, self.graphs)
