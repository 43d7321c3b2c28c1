"""Viterbi search through a Kaldi graph, with kaldi-decoder."""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import kaldi_decoder
import kaldifst
import torch
from torch import Tensor

from kaldi_jud.errors import UtteranceError


@dataclass(frozen=True)
class Hypothesis:
    """The best path: its `words`, its pdf in each frame, and whether it ended in a final state."""

    words: list[str]
    pdfs: Tensor
    complete: bool


class Graph:
    """A decoding graph for one model. `fst` is a const FST file whose input labels are pdfs plus one."""

    def __init__(self, fst: bytes, words: dict[int, str]) -> None:
        self._bytes, self._words = fst, words

    def __reduce__(self) -> tuple[Any, ...]:
        return Graph, (self._bytes, self._words)

    @cached_property
    def _fst(self) -> Any:
        # kaldifst reads only from a named file.
        with tempfile.NamedTemporaryFile(prefix="kaldi-jud-", suffix=".fst") as file:
            file.write(self._bytes)
            file.flush()
            return kaldifst.StdConstFst.read(file.name)

    def search(self, blocks: Iterable[Tensor], acwt: float, beam: float, max_active: int) -> Hypothesis:
        """Decodes log-likelihoods that come in `blocks` (frames, pdfs)."""
        decoder = kaldi_decoder.FasterDecoder(self._fst, kaldi_decoder.FasterDecoderOptions(beam, max_active))
        decoder.init_decoding()
        frames = 0
        for block in blocks:
            scaled = (acwt * block).float().cpu().numpy()
            decoder.advance_decoding(kaldi_decoder.DecodableCtc(scaled, frames))
            frames += len(block)
        found, path = decoder.get_best_path()
        _, labels, words, _ = kaldifst.get_linear_symbol_sequence(path)
        if not found or len(labels) != frames:
            raise UtteranceError("no path through the graph survived. Raise --beam")
        return Hypothesis([self._words[word] for word in words], torch.tensor(labels) - 1, decoder.reached_final())
