"""Viterbi search through a Kaldi graph."""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.errors import UtteranceError


@dataclass(frozen=True)
class SearchOptions:
    """The settings of the same names."""

    acwt: float
    beam: float
    max_active: int
    fused: bool


@dataclass(frozen=True)
class Hypothesis:
    """The best path: its `words`, its pdf in each frame, and whether it ended in a final state."""

    words: list[str]
    pdfs: Tensor
    complete: bool


class _KaldiDecoder:
    """kaldi-decoder's FasterDecoder, with the methods of `Viterbi`."""

    def __init__(self, fst: Any, beam: float, max_active: int) -> None:
        import kaldi_decoder

        self._decodable = kaldi_decoder.DecodableCtc
        self._decoder = kaldi_decoder.FasterDecoder(fst, kaldi_decoder.FasterDecoderOptions(beam, max_active))
        self._decoder.init_decoding()

    def advance(self, scores: np.ndarray) -> None:
        self._decoder.advance_decoding(self._decodable(scores, self._decoder.num_frames_decoded()))

    def best_path(self) -> tuple[list[int], list[int], bool]:
        import kaldifst

        _, labels, words, _ = kaldifst.get_linear_symbol_sequence(self._decoder.get_best_path()[1])
        return labels, words, self._decoder.reached_final()


class Graph:
    """A decoding graph for one model, from `load_graph`."""

    def __init__(self, header: bytes, states: np.ndarray, arcs: np.ndarray, start: int, words: dict[int, str]) -> None:
        """The parts of a const FST whose input labels are pdfs plus one, laid out as `viterbi` describes."""
        self._parts = header, states, arcs, start, words

    def __reduce__(self) -> tuple[Any, ...]:
        return Graph, self._parts

    @cached_property
    def _origins(self) -> np.ndarray:
        states = self._parts[1]
        return np.repeat(np.arange(len(states), dtype=np.int32), states[:, 2])

    @cached_property
    def _fst(self) -> Any:
        import kaldifst

        # kaldifst reads only from a named file.
        with tempfile.NamedTemporaryFile(prefix="kaldi-jud-", suffix=".fst") as file:
            file.writelines(bytes(part) for part in self._parts[:3])
            file.flush()
            return kaldifst.StdConstFst.read(file.name)

    def search(self, blocks: Iterable[Tensor], options: SearchOptions) -> Hypothesis:
        """Decodes log-likelihoods that come in `blocks` (frames, pdfs)."""
        _, states, arcs, start, symbols = self._parts
        beam, max_active = options.beam, options.max_active
        if options.fused:
            from kaldi_jud.search.viterbi import Viterbi
        decoder = (
            Viterbi(states, arcs, self._origins, start, beam, max_active)
            if options.fused
            else _KaldiDecoder(self._fst, beam, max_active)
        )
        frames = 0
        for block in blocks:
            decoder.advance((options.acwt * block).float().cpu().contiguous().numpy())
            frames += len(block)
        labels, words, complete = decoder.best_path()
        if len(labels) != frames:
            raise UtteranceError("no path through the graph survived. Raise --beam")
        return Hypothesis([symbols[word] for word in words], torch.tensor(labels, device="cpu") - 1, complete)
