"""Transforms estimated from a speaker's data: CMLLR and MLLR, on top of whatever model the data was decoded with."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch import constant_pad_nd as pad

from kaldi_jud.adaptation.cmllr import RowStatistics, as_transforms, estimate_cmllr, identity
from kaldi_jud.linalg import matmul
from kaldi_jud.models.acoustic import AcousticModel, Scorer
from kaldi_jud.models.gaussians import Gaussians, invert, times
from kaldi_jud.models.scoring import Scoring
from kaldi_jud.models.statistics import Posteriors, Shares, distinct, outer_sums, sum_by
from kaldi_jud.models.system import Model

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

    @cached_property
    def _log_det(self) -> float:
        return float(np.linalg.slogdet(self.matrix.cpu().numpy()[:, :-1])[1])


def seen_by(scorer: Scorer, features: Tensor) -> Tensor:
    """As its Gaussians get them."""
    return scorer.features(features) if isinstance(scorer, FeatureAdapted) else features


def _full_statistics(model: AcousticModel, features: Tensor, shares: Shares) -> RowStatistics:
    """For one class of Gaussians with full covariances."""
    seen, local = shares.units.unique(return_inverse=True)
    extended, means = pad(features, (0, 1), value=1.0)[shares.frames], model.means(shares.units, shares.substates)
    sums = outer_sums(local, shares.weights.to(means), torch.cat([extended, means], 1), extended, len(seen))
    (squares, products), precisions = sums.tensor_split([model.dim + 1], 1), invert(model.cov[seen])[0]
    linear = matmul(precisions.flatten(0, 1).T, products.flatten(0, 1))
    return RowStatistics.coupled(shares.weights.sum(), linear, precisions, squares)


@dataclass(frozen=True)
class TransformOptions:
    """The settings of the same names. `adapt_prior` is a number of frames that vote for the identity."""

    adapt_classes: int
    adapt_shape: str
    adapt_prior: float


class RegressionClasses:
    """`members` (M,) gives each Gaussian one of `size` classes."""

    def __init__(self, model: Model, options: TransformOptions) -> None:
        count = options.adapt_classes
        members = torch.zeros_like(model.acoustic.pools) if count == 1 else model.classes(count).members
        assert members is not None
        self.members, self.size, self.block = members, int(members.max()) + 1, model.front_end.block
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
            return _full_statistics(model, features, shares)
        # A frame's Gaussians in one class act as their product, so there is one outer product for each frame.
        members = self.members[shares.units] if self.size > 1 else 0  # one class serves a model of any size
        pairs, local = distinct(shares.frames * self.size + members)
        counts = sum_by(local, shares.weights, len(pairs))
        precision, mean = model.mixture.products(shares, local, len(pairs))
        points, targets = features.index_select(0, pairs // self.size), Gaussians(mean, counts[:, None] / precision)
        return RowStatistics.of_points(points, targets, counts, pairs % self.size, self.size)

    def _solve(self, statistics: RowStatistics, start: Tensor, free: Tensor) -> Tensor:
        return estimate_cmllr(statistics, start, free)

    def apply(self, model: AcousticModel, matrices: Tensor) -> AcousticModel | FeatureAdapted:
        if self.size == 1:
            return FeatureAdapted(model, matrices[0])
        return model.transformed(as_transforms(matrices, model.cov.dtype)[self.members])


class MllrEstimator(LinearEstimator):
    def statistics(self, model: AcousticModel, features: Tensor, shares: Shares) -> RowStatistics:
        moments = model.moments(features, shares, full=False)
        gaussians = model.mixture.gaussians[moments.units]
        means = Gaussians(gaussians.mean, torch.zeros_like(gaussians.cov))
        targets = Gaussians(moments.gaussians().mean, gaussians.cov)
        return RowStatistics.collect(means, targets, moments.count, self.members[moments.units], self.size)

    def _solve(self, statistics: RowStatistics, start: Tensor, free: Tensor) -> Tensor:
        return estimate_mllr(statistics, start, free)

    def apply(self, model: AcousticModel, matrices: Tensor) -> AcousticModel:
        old = model.mixture.gaussians
        mean = affine(matrices.to(old.mean.dtype)[self.members], old.mean)
        return replace(model.mixture, gaussians=Gaussians(mean, old.cov))
