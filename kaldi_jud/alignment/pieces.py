"""Searching a long recording between the pauses that a rough search found. Each piece is a small search of its own."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, pairwise, takewhile
from operator import attrgetter, itemgetter

import numpy as np
from torch import Tensor

from kaldi_jud.alignment.aligner import search_piece
from kaldi_jud.alignment.paths import Cues, Evidence, Path
from kaldi_jud.alignment.transcript import Transcript
from kaldi_jud.search.graph import SearchOptions

# From a frame: blocks (frames, pdfs) that go on from there or a little sooner, and the frame at which they start.
ScoresFrom = Callable[[int], tuple[Iterable[Tensor], int]]


class Pieces:
    """`pauses` are from `safe_pauses`."""

    def __init__(
        self,
        transcript: Transcript,
        scores: ScoresFrom,
        cues: Cues,
        options: SearchOptions,
        pauses: Sequence[tuple[int, int]],
    ) -> None:
        self._transcript, self._scores, self._cues, self._options = transcript, scores, cues, options
        frames, tokens = np.array([(0, 0), *pauses, (len(cues), transcript.words[-1].token + 1)]).T
        self._frames = frames
        self._words = [bisect_left(transcript.words, token, key=attrgetter("token")) for token in tokens]

    def shared_out(self, frames: int) -> list[range]:
        """The pieces' numbers, in runs of about so many `frames`."""
        firsts = np.unique(self._frames[:-1] // frames, return_index=True)[1].tolist()
        return [range(*ends) for ends in pairwise([*firsts, len(self._frames) - 1])]

    def _blocks(self, start: int) -> Iterator[tuple[int, Evidence]]:
        """Each with its piece's number."""
        (scores, stop), frames, filler = self._scores(start), self._frames, self._transcript.graphs.compiler.filler
        for block in Evidence.of_blocks(scores, filler, self._cues[stop:], True):
            start, stop = stop, stop + len(block)
            for first, last in pairwise([start, *frames[(frames > start) & (frames < stop)].tolist(), stop]):
                yield int(frames.searchsorted(first, "right")) - 1, block[first - start : last - start]

    def _path(self, piece: int, blocks: Iterator[Evidence]) -> Path:
        numbers, frames = range(*self._words[piece : piece + 2]), self._frames[piece + 1] - self._frames[piece]
        return search_piece(self._transcript.part(numbers), blocks, frames, self._options).renumbered(numbers)

    def path(self, pieces: range) -> Path:
        blocks = takewhile(lambda block: block[0] < pieces.stop, self._blocks(self._frames[pieces.start]))
        groups = (group for group in groupby(blocks, itemgetter(0)) if group[0] in pieces)
        return Path.joined(self._path(piece, map(itemgetter(1), parts)) for piece, parts in groups)
