"""A pdf for whatever a transcript lacks. It has no Gaussians: its score is made from those of the others."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

LEFT_OUT = -1e10  # the score of a pdf that was not worked out. It is finite, since one that is not counts as a fault
_BONUS = 1.0
_IN_PAUSE = 1.5  # it may follow the best state of silence at every frame, which an HMM cannot


@dataclass(frozen=True)
class Filler:
    """Its number, `pdf`, follows the model's. `pauses` are the pdfs of silence."""

    pdf: int
    pauses: np.ndarray

    def rivals(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        """Each frame's log-likelihood as any sound, which is that of the average pdf, and as silence.

        The right words beat the former on average, however noisy the speech is, and other words do not.
        """
        is_scored = scores[0] > LEFT_OUT / 2
        own = scores if is_scored.all() else scores[:, is_scored]
        sound = own.logsumexp(1) - math.log(own.shape[1])
        return sound, scores[:, self.pauses].amax(1) if len(self.pauses) else own.amin(1)

    @staticmethod
    def score(sound: Tensor, pause: Tensor) -> Tensor:
        """The bonus is only for frames that silence cannot explain."""
        return torch.maximum(sound, pause - _IN_PAUSE) + (sound - pause).clamp(0, _BONUS)

    def added_to(self, scores: Tensor) -> Tensor:
        """(T, pdfs + 1), unless `scores` have that column already."""
        if scores.shape[1] > self.pdf:
            return scores
        return torch.cat([scores, self.score(*self.rivals(scores))[:, None]], 1)
