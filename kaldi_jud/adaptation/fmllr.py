"""A speaker's fMLLR on clean speech, under a noise model for each utterance (Wang and Gales 2012 factor them so too).

The transform is estimated by EM, with the clean features hidden: `estimate_clean` gives their posterior.
Without noise this is Kaldi's fMLLR, and a class that noise masks teaches it nothing.
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from kaldi_jud.adaptation.cmllr import RowStatistics
from kaldi_jud.adaptation.linear import CmllrEstimator, TransformOptions
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.enhancement import estimate_clean
from kaldi_jud.linalg import matmul
from kaldi_jud.models import Model, NoiseModel, Shares
from kaldi_jud.models.gaussians import as_diagonal, invert
from kaldi_jud.models.statistics import sum_by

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

        cov, unknown = hidden.prior, pad(hidden.posterior, (0, 1, 0, 1)).double().flatten(1)
        counts = sum_by(hidden.classes, shares.weights, len(cov)).double()
        quadratic = matmul((counts[:, None] / as_diagonal(cov)).T, unknown).view_as(found.quadratic)
        if found.coupling is None:
            return replace(found, quadratic=found.quadratic + quadratic)
        coupling = found.coupling + matmul((counts[:, None] * invert(cov)[0].flatten(1)).T, unknown).view_as(
            found.coupling
        )
        return replace(found, quadratic=coupling.diagonal(dim1=1, dim2=2).permute(0, 3, 1, 2), coupling=coupling)

    def improved(self, matrix: Tensor, statistics: RowStatistics) -> Tensor:
        """The M-step, from `statistics` that were collected under `matrix`."""
        step = self._cmllr.estimate(statistics)[0]
        return step[:, :-1] @ matrix + pad(step[:, -1:], (len(step), 0))
