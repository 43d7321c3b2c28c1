"""The search of kaldi-decoder: Kaldi's FasterDecoder, which needs no compiling and makes no lattice."""

import tempfile
from collections.abc import Iterable
from typing import Any

import numpy as np

from kaldi_jud.search.fst import STATE, header


def make_fst(arcs: np.ndarray, origins: np.ndarray, finals: np.ndarray, start: int) -> Any:
    import kaldifst

    states = np.zeros(len(finals), STATE)
    for name, counted in (("arcs", slice(None)), ("no_input", arcs["input"] == 0), ("no_output", arcs["output"] == 0)):
        states[name] = np.bincount(origins[counted], minlength=len(states))
    states["final"], states["first"] = finals, states["arcs"].cumsum() - states["arcs"]
    # kaldifst reads only from a named file.
    with tempfile.NamedTemporaryFile(prefix="kaldi-jud-", suffix=".fst") as file:
        file.writelines([header(b"const", b"standard", 1, start, len(states), len(arcs)), bytes(states), bytes(arcs)])
        file.flush()
        return kaldifst.StdConstFst.read(file.name)


def reference_search(
    fst: Any, blocks: Iterable[np.ndarray], beam: float, max_active: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The best path's pdfs + 1 and words, and whether it ends in a final state."""
    import kaldi_decoder
    import kaldifst

    decoder = kaldi_decoder.FasterDecoder(fst, kaldi_decoder.FasterDecoderOptions(beam, max_active))
    decoder.init_decoding()
    for block in blocks:
        decoder.advance_decoding(kaldi_decoder.DecodableCtc(block, decoder.num_frames_decoded()))
    _, labels, words, _ = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])
    return np.array(labels, np.int64), np.array(words, np.int64), decoder.reached_final()
