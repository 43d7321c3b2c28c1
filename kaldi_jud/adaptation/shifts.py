"""MAP adaptation of a compensated GMM: what its Gaussians still get wrong about a speaker, by classes of Gaussians.

Errors are measured in each noisy Gaussian's own standard deviations, so that those of different noises add up.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from kaldi_jud.models.classes import cluster
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.statistics import Shares, sum_by

# From coarse to fine: the classes, and the frames that vote for the coarser level's mean and for its variance.
_LEVELS = ((16, 100.0, 200.0), (128, 40.0, 200.0), (1024, 30.0, torch.inf))


@dataclass(frozen=True)
class Shifts:
    """For Gaussians in the classes `members` (M,): `moves` (C, D) in standard deviations, and `scales` of variances."""

    members: Tensor
    moves: Tensor
    scales: Tensor

    def applied_to(self, model: Gmm) -> Gmm:
        gaussians, members = model.gaussians, self.members
        mean = torch.addcmul(gaussians.mean, self.moves.index_select(0, members), gaussians.cov.sqrt())
        return replace(model, gaussians=Gaussians(mean, gaussians.cov * self.scales.index_select(0, members)))


class ShiftEstimator:
    """For a `clean` model with diagonal Gaussians. Statistics are (C, 1 + 2D): counts, errors and their squares."""

    def __init__(self, clean: Gmm) -> None:
        points, weights = clean.gaussians.mean / clean.cov.mean(0).sqrt(), torch.ones_like(clean.log_weights)
        self._members = cluster(points, weights, _LEVELS[-1][0])
        sizes = sum_by(self._members, weights, int(self._members.max()) + 1)
        centres = sum_by(self._members, points, len(sizes)) / sizes[:, None]
        self._groups = [cluster(centres, sizes, count) for count, _, _ in _LEVELS[:-1]]
        self._groups.append(torch.arange(len(sizes), device=sizes.device))

    def statistics(self, noisy: Gmm, features: Tensor, shares: Shares) -> Tensor:
        assigned = noisy.gaussians[shares.units]
        errors = (features[shares.frames] - assigned.mean) * assigned.cov.rsqrt()
        terms = torch.cat([torch.ones_like(errors[:, :1]), errors, errors.square()], 1)
        return sum_by(self._members[shares.units], shares.weights[:, None] * terms, len(self._groups[-1]))

    def estimate(self, statistics: Tensor) -> Shifts:
        counts, (errors, squares) = statistics[:, :1], statistics[:, 1:].chunk(2, 1)

        def average(groups: Tensor, excess: Tensor, prior: float) -> Tensor:
            return (sum_by(groups, excess, len(groups)) / (sum_by(groups, counts, len(groups)) + prior))[groups]

        moves, scales = torch.zeros_like(errors), torch.ones_like(errors)
        for groups, (_, prior, _) in zip(self._groups, _LEVELS, strict=True):
            moves += average(groups, errors - counts * moves, prior)
        squares = (squares - 2 * moves * errors + counts * moves.square()).relu()
        for groups, (_, _, prior) in zip(self._groups, _LEVELS, strict=True):
            scales *= 1 + average(groups, squares / scales - counts, prior)
        return Shifts(self._members, moves, scales)
