"""The last pass, and narrowing an alignment's model for it to the pdfs that the transcript can reach."""

from dataclasses import dataclass

import numpy as np
import torch

from kaldi_jud.alignment.aligner import WINDOW
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.state import Speaker, UtteranceFit


@dataclass(frozen=True, eq=False)
class Narrow(Pass):
    """The fit is measured against the best pdf of each frame. Pdfs are numbered by phone, so a sample has them all."""

    step: int = 8
    can_share = True
    description = "Compensate the transcript's pdfs, and one in {self.step} of the others to measure the fit against."

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        if fit.tracked is not None or len(fit.observed) > WINDOW:  # the words of a long recording reach most pdfs
            return
        assert fit.graph is not None
        size, device = fit.clean.acoustic.num_pdfs, fit.clean.front_end.device
        fit.scored = np.union1d(fit.graph.compact[0], np.arange(0, size, self.step))
        noisy = fit.clean.restricted(torch.from_numpy(fit.scored).to(device), fit.noise)[1]
        fit.scorer = speaker.recogniser.scorer(fit, noisy)


@dataclass(frozen=True, eq=False)
class Finish(Pass):
    """The work is the speaker's `task`. The fields only say what that is."""

    action: str
    model: str
    can_share = True

    def describe(self) -> str:
        return f"{self.action}{self.model and ' with '}{self.model}."

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        assert speaker.task is not None
        fit.state.result = speaker.task(fit, speaker)
        fit.state.lattice = None
