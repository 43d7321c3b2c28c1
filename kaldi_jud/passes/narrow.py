"""Leaving out of an alignment's last pass most of the pdfs that its transcript cannot reach."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.alignment.aligner import WINDOW
from kaldi_jud.models import Posteriors, Scorer, Scoring
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker
from kaldi_jud.search.filler import LEFT_OUT


@dataclass(frozen=True)
class _Scattered:
    """A `scorer` of only the `pdfs`, which are in order, numbered as in a model that has `size`."""

    scorer: Scorer
    pdfs: Tensor
    size: int

    def log_likelihoods(self, features: Tensor, scoring: Scoring) -> Tensor:
        scores = features.new_full((len(features), self.size), LEFT_OUT)
        scores[:, self.pdfs] = self.scorer.log_likelihoods(features, scoring)
        return scores

    def pdf_scores(self, features: Tensor, cells: Posteriors, scoring: Scoring) -> Tensor:
        return self.log_likelihoods(features, scoring)[cells.frames, cells.units]


@dataclass(frozen=True, eq=False)
class Narrow(Pass):
    """The fit is measured against the best pdf of each frame. Pdfs are numbered by phone, so a sample has them all."""

    step: int = 8

    def describe(self) -> str:
        return f"Compensate the transcript's pdfs, and one in {self.step} of the others to measure the fit against."

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> None:
        if fit.tracked is not None or len(fit.heard) > WINDOW:  # the words of a long recording reach most pdfs
            return
        assert fit.graph is not None
        size, device = fit.clean.acoustic.num_pdfs, fit.clean.front_end.device
        pdfs = torch.from_numpy(np.union1d(fit.graph.compact[0], np.arange(0, size, self.step))).to(device)
        noisy = fit.clean.restricted(pdfs, fit.noise)[1]
        fit.scorer = _Scattered(speaker.recogniser.scorer(fit, noisy), pdfs, size)
