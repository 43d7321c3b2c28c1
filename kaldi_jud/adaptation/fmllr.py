"""A speaker's fMLLR on clean speech, under a noise model for each utterance (Wang and Gales 2012 factor them so too).

The transform is estimated by EM, with the clean features hidden: `estimate_clean` gives their posterior.
Without noise this is Kaldi's fMLLR, and a class that noise masks teaches it nothing.
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch import constant_pad_nd as pad

from kaldi_jud.adaptation.cmllr import RowStatistics, composed, identity
from kaldi_jud.adaptation.linear import CmllrEstimator, TransformOptions
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.enhancement import estimate_clean
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import as_diagonal, invert
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.statistics import Shares, sum_by
from kaldi_jud.models.system import Model

_CAUTION = 3


class FmllrEstimator:
    def __init__(self, model: Model, options: TransformOptions) -> None:
        self._cmllr, self._counts = CmllrEstimator(model, options), model.gaussian_counts()

    def statistics(self, clean: CleanModel, noise: NoiseModel, features: Tensor, shares: Shares) -> RowStatistics:
        """For a further transform of the clean speech behind `features` (T, D), as `clean` sees them."""
        if clean.predictor is None:
            return self._cmllr.statistics(clean.acoustic, features, shares)
        hidden = estimate_clean(clean, self._counts, noise, features, shares)
        # Where noise rules, what its model gets wrong would be put down to the speech, and stretch it without end.
        heard = 1 - (as_diagonal(hidden.posterior) / as_diagonal(hidden.prior)).mean(1)
        shares = replace(shares, weights=shares.weights * heard.clamp(min=0)[hidden.classes] ** _CAUTION)
        each = replace(shares, frames=torch.arange(len(shares), device=features.device))
        found = self._cmllr.statistics(clean.acoustic, hidden.means, each)

        cov, counts = hidden.prior, sum_by(hidden.classes, shares.weights, len(hidden.prior))
        if found.coupling is None:
            unknown = matmul((counts[:, None] / as_diagonal(cov)).T, hidden.posterior.flatten(1))
            found.quadratic[0, :, :-1, :-1] += unknown.unflatten(1, hidden.posterior.shape[1:])
            return found
        unknown = counts[:, None, None] * pad(hidden.posterior, (0, 1, 0, 1))
        return found + RowStatistics.coupled(0 * found.count[0], 0 * found.linear[0], invert(cov)[0], unknown)

    def improved(self, matrix: Tensor, statistics: RowStatistics, reach: float = 1.0) -> Tensor:
        """The M-step, from `statistics` that were collected under `matrix`.

        EM creeps where noise hides the speech, so a `reach` above 1 goes that much further in the same direction.
        """
        step = self._cmllr.estimate(statistics)[0]
        return composed(torch.lerp(identity(1, len(step), step.device)[0], step, reach), matrix)
