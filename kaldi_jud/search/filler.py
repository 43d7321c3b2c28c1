"""A pdf for whatever a transcript lacks. It has no Gaussians: its score is made from those of the others."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

_BONUS, _LENIENCE = 1.0, 2.0  # in log-likelihood a frame
_IN_PAUSE = 1.5  # it may follow the best state of silence at every frame, which an HMM cannot
_UNHEARD = 30.0  # below the best pdf. Lower scores add nothing, and an exponential that underflows is slow


@dataclass(frozen=True)
class Filler:
    """Its number, `pdf`, follows the model's. `pauses` are the pdfs of silence."""

    pdf: int
    pauses: np.ndarray

    def among(self, pdfs: np.ndarray) -> "Filler":
        """For a model of only those `pdfs`, which are in order and hold the `pauses`."""
        return Filler(len(pdfs), pdfs.searchsorted(self.pauses))

    def rivals(self, scores: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each frame's log-likelihood as the best pdf, as any sound, which is the average pdf's, and as silence.

        The right words beat the average pdf overall, however noisy the speech is, and other words do not.
        """
        best = scores.amax(1)
        sound = (scores - best[:, None]).clamp_(min=-_UNHEARD).exp_().mean(1).log_() + best
        return best, sound, scores[:, self.pauses].amax(1) if len(self.pauses) else scores.amin(1)

    @staticmethod
    def score(sound: Tensor, pause: Tensor, is_lenient: bool = False) -> Tensor:
        """The bonus is only for frames that silence cannot explain.

        One that `is_lenient` is less of a rival, for a voice that the model suits badly.
        """
        bonus = (_BONUS - is_lenient * _LENIENCE) * (sound - pause).clamp(0, 1)
        return torch.maximum(sound, pause - _IN_PAUSE) + bonus

    def added_to(self, scores: Tensor) -> Tensor:
        """(T, pdfs + 1), unless `scores` have that column. A first model has to learn from what it fits badly."""
        if scores.shape[1] > self.pdf:
            return scores
        _, sound, pause = self.rivals(scores)
        return torch.cat([scores, self.score(sound, pause, is_lenient=True)[:, None]], 1)
