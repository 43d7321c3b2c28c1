"""How well transforms explain the statistics of Gaussians that share a covariance among many means, as in an SGMM."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.models.statistics import Moments
from kaldi_jud.models.transforms import Transforms

_TOGETHER = 32  # statistics that are in double precision at once


@dataclass(frozen=True)
class PooledErrors:
    """For U Gaussians with the covariances `cov`, whose frames y were assigned to clean means μ.

    `observed` and `predicted` (U, D) are the means of y and of μ. `spreads` (U, 3, D, D) holds the covariances of y
    with y, μ with y, and μ with μ.
    """

    cov: Tensor
    observed: Tensor
    predicted: Tensor
    spreads: Tensor

    @classmethod
    def of(cls, cov: Tensor, statistics: Moments) -> "PooledErrors":
        """From the moments of [y; μ]."""
        count, dim = cov.shape[:2]
        spreads = cov.new_empty(count, 3, dim, dim)
        for start in range(0, count, _TOGETHER):
            whole, out = statistics[start : start + _TOGETHER].gaussians().cov, spreads[start : start + _TOGETHER]
            out[:, 0], out[:, 1], out[:, 2] = whole[:, :dim, :dim], whole[:, dim:, :dim], whole[:, dim:, dim:]
        mean = (statistics.first / statistics.count[:, None]).to(cov)
        return cls(cov, mean[:, :dim], mean[:, dim:], spreads)

    def __call__(self, transforms: Transforms) -> tuple[Tensor, Tensor]:
        """As `Errors`."""
        observed, cross, predicted = self.spreads.unbind(1)
        error = self.observed - transforms.means(self.predicted)
        half = transforms.matrices(torch.add(cross, transforms.matrices(predicted).mT, alpha=-0.5))
        square = torch.addcmul(observed - half - half.mT, error[:, None], error[..., None])
        return transforms.covariances(self.cov), square
