"""Transforms estimated from a speaker's data: CMLLR and MLLR, on top of whatever model the data was decoded with."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from kaldi_jud.adaptation.cmllr import RowStatistics, as_transforms, estimate_cmllr, identity
from kaldi_jud.linalg import matmul
from kaldi_jud.models import AcousticModel, Model, Scoring
from kaldi_jud.models.gaussians import Gaussians, invert, times
from kaldi_jud.models.statistics import Moments, Posteriors, Shares, sum_by

# The frames that each shape of matrix needs. With fewer than the last, nothing is adapted.
FULL_FRAMES, BLOCK_FRAMES, DIAGONAL_FRAMES, BIAS_FRAMES = 1000, 400, 100, 20


def free_entries(counts: Tensor, dim: int, block: int, richest: str = "full") -> Tensor:
    """(R, D, D + 1): the entries that `counts` (R,) frames can estimate."""
    rows, columns = torch.arange(dim, device=counts.device)[:, None], torch.arange(dim + 1, device=counts.device)
    needed = torch.full((dim, dim + 1), float(FULL_FRAMES) if richest == "full" else torch.inf, device=counts.device)
    if richest != "diag":
        needed[rows // block == columns // block] = BLOCK_FRAMES
    needed[rows == columns] = DIAGONAL_FRAMES
    needed[:, dim] = BIAS_FRAMES
    return counts[:, None, None] >= needed


def estimate_mllr(statistics: RowStatistics, start: Tensor, free: Tensor) -> Tensor:
    """(R, D, D + 1): the weighted least-squares fit of each row."""
    inverse, linear = statistics.restricted(free, start)
    return (inverse @ linear[..., None])[..., 0] + start.where(~free, 0)


def affine(matrices: Tensor, vectors: Tensor) -> Tensor:
    return times(matrices[..., :-1], vectors) + matrices[..., -1]


@dataclass(frozen=True)
class FeatureAdapted:
    """A model that sees its features through `matrix` (D, D + 1)."""

    model: AcousticModel
    matrix: Tensor

    def features(self, features: Tensor) -> Tensor:
        matrix = self.matrix.to(features.dtype)
        return features @ matrix[:, :-1].T + matrix[:, -1]

    def log_likelihoods(self, features: Tensor, scoring: Scoring) -> Tensor:
        return self.model.log_likelihoods(self.features(features), scoring).add_(self._log_det)

    def pdf_scores(self, features: Tensor, cells: Posteriors, scoring: Scoring) -> Tensor:
        return self.model.pdf_scores(self.features(features), cells, scoring).add_(self._log_det)

    @property
    def _log_det(self) -> float:
        return float(torch.linalg.slogdet(self.matrix[:, :-1])[1])


def _full_statistics(precisions: Tensor, moments: Moments, dim: int) -> RowStatistics:
    """For one class of Gaussians with full `precisions` (U, D, D), from the moments of [y; mean]."""
    precisions = precisions.double()
    extended = pad(moments.first[:, :dim], (0, 1))
    extended[:, dim] = moments.count
    squares = torch.cat([torch.cat([moments.second[:, :dim, :dim], extended[:, :dim, None]], 2), extended[:, None]], 1)
    products = torch.cat([moments.second[:, dim:, :dim], moments.first[:, dim:, None]], 2)
    coupling = matmul(precisions.flatten(1).T, squares.flatten(1)).view(1, dim, dim, dim + 1, dim + 1)
    quadratic = coupling.diagonal(dim1=1, dim2=2).permute(0, 3, 1, 2)
    return RowStatistics(moments.count.sum()[None], (precisions @ products).sum(0)[None], quadratic, coupling)


@dataclass(frozen=True)
class TransformOptions:
    """The settings of the same names. `adapt_prior` is a number of frames that vote for the identity."""

    adapt_classes: int
    adapt_shape: str
    adapt_prior: float


class RegressionClasses:
    """`members` (M,) gives each Gaussian one of `size` classes."""

    def __init__(self, model: Model, options: TransformOptions) -> None:
        classes = model.classes(options.adapt_classes)
        assert classes.members is not None
        self.members, self.size, self.block = classes.members, len(classes.gaussians), model.front_end.block
        self.shape, self.prior = options.adapt_shape, options.adapt_prior


class LinearEstimator(RegressionClasses, ABC):
    """One set of transforms from all of a speaker's utterances, each compensated for its own noise."""

    @abstractmethod
    def statistics(self, model: AcousticModel, features: Tensor, shares: Shares) -> RowStatistics: ...

    @abstractmethod
    def _solve(self, statistics: RowStatistics, start: Tensor, free: Tensor) -> Tensor: ...

    @abstractmethod
    def apply(self, model: AcousticModel, matrices: Tensor) -> AcousticModel | FeatureAdapted: ...

    def estimate(self, statistics: RowStatistics) -> Tensor:
        """(R, D, D + 1). A class with too little data for its own full matrix refines the one that all share."""
        dim = statistics.linear.shape[1]
        matrices = identity(1, dim, statistics.count.device)
        for level in [statistics.pooled(), statistics][: 1 + (self.size > 1)]:
            free = free_entries(level.count, dim, self.block, self.shape)
            matrices = self._solve(level.towards_identity(self.prior), matrices.expand(len(free), -1, -1), free)
        return matrices


class CmllrEstimator(LinearEstimator):
    def statistics(self, model: AcousticModel, features: Tensor, shares: Shares) -> RowStatistics:
        if model.cov.ndim == 3:
            rows = torch.cat([features[shares.frames], model.means(shares.units, shares.substates)], 1)
            moments = Moments.collect(shares.units, shares.weights, rows, True)
            return _full_statistics(invert(model.cov[moments.units])[0], moments, features.shape[1])
        # A frame's Gaussians in one class act as their product, so there is one outer product for each frame.
        pairs, local = (shares.frames * self.size + self.members[shares.units]).unique(return_inverse=True)
        own, counts = model.mixture.gaussians, sum_by(local, shares.weights, len(pairs))
        pulls = shares.weights[:, None] / own.cov[shares.units]
        precision = sum_by(local, pulls, len(pairs))
        mean = sum_by(local, pulls * own.mean[shares.units], len(pairs)) / precision
        targets = Gaussians(mean, counts[:, None] / precision)
        return RowStatistics.of_points(features[pairs // self.size], targets, counts, pairs % self.size, self.size)

    def _solve(self, statistics: RowStatistics, start: Tensor, free: Tensor) -> Tensor:
        return estimate_cmllr(statistics, start, free)

    def apply(self, model: AcousticModel, matrices: Tensor) -> AcousticModel | FeatureAdapted:
        if self.size == 1:
            return FeatureAdapted(model, matrices[0])
        return model.transformed(as_transforms(matrices, model.cov.dtype)[self.members])


class MllrEstimator(LinearEstimator):
    def statistics(self, model: AcousticModel, features: Tensor, shares: Shares) -> RowStatistics:
        moments = model.moments(features, shares, full=False)
        own = model.mixture.gaussians[moments.units]
        means, targets = Gaussians(own.mean, torch.zeros_like(own.cov)), Gaussians(moments.gaussians().mean, own.cov)
        return RowStatistics.collect(means, targets, moments.count, self.members[moments.units], self.size)

    def _solve(self, statistics: RowStatistics, start: Tensor, free: Tensor) -> Tensor:
        return estimate_mllr(statistics, start, free)

    def apply(self, model: AcousticModel, matrices: Tensor) -> AcousticModel:
        old = model.mixture.gaussians
        mean = affine(matrices.to(old.mean.dtype)[self.members], old.mean)
        return replace(model.mixture, gaussians=Gaussians(mean, old.cov))
