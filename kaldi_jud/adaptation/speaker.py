"""Transforms estimated from a speaker's data: CMLLR and MLLR, on top of whatever model the data was decoded with."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from kaldi_jud.adaptation.cmllr import RowStatistics, as_transforms, estimate_cmllr, identity
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, invert, times
from kaldi_jud.models.gmm import Gmm, Scoring
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import Moments, Posteriors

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

    model: Gmm | Sgmm
    matrix: Tensor

    def features(self, features: Tensor) -> Tensor:
        matrix = self.matrix.to(features.dtype)
        return features @ matrix[:, :-1].T + matrix[:, -1]

    def log_likelihoods(self, features: Tensor, scoring: Scoring) -> Tensor:
        log_det = float(torch.linalg.slogdet(self.matrix[:, :-1])[1])
        return self.model.log_likelihoods(self.features(features), scoring) + log_det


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
class Adapter:
    """`kind` is 'cmllr' or 'mllr'; `members` (M,) gives each Gaussian one of `size` classes.

    `prior` is a number of frames that agree with the model, and so vote for the identity.
    """

    kind: str
    members: Tensor
    size: int
    block: int
    shape: str
    prior: float

    def _collect(self, data: Gaussians, model: Gaussians, counts: Tensor, members: Tensor) -> RowStatistics:
        if self.kind == "cmllr":
            return RowStatistics.collect(data, model, counts, members, self.size)
        means = Gaussians(model.mean, torch.zeros_like(model.cov))
        return RowStatistics.collect(means, Gaussians(data.mean, model.cov), counts, members, self.size)

    def statistics(
        self, model: Gmm | Sgmm, features: Tensor, seen: Tensor, pdfs: Posteriors, scoring: Scoring
    ) -> RowStatistics:
        """Of `features` (T, D), with the posteriors that `model` gives to them as `seen` through a transform."""
        if isinstance(model, Sgmm):
            shares, substates = model.gaussian_posteriors(seen, pdfs, scoring)
            means, cov = model.means(shares.units, substates), model.cov
        else:
            shares = model.gaussian_posteriors(seen, pdfs)
            means, cov = model.gaussians.mean[shares.units], model.gaussians.cov
        if cov.ndim == 3:
            moments = Moments.collect(
                shares.units, shares.weights, torch.cat([features[shares.frames], means], 1), True
            )
            return _full_statistics(invert(cov[moments.units])[0], moments, model.dim)
        assert isinstance(model, Gmm)
        moments = Moments.collect(shares.units, shares.weights, features[shares.frames], self.kind == "cmllr")
        return self._collect(
            moments.gaussians(), model.gaussians[moments.units], moments.count, self.members[moments.units]
        )

    def estimate(self, statistics: RowStatistics) -> Tensor:
        """(R, D, D + 1). A class with too little data for its own full matrix refines the one that all share."""
        dim = statistics.linear.shape[1]
        matrices = identity(1, dim, statistics.count.device)
        for level in [statistics.pooled(), statistics][: 1 + (self.size > 1)]:
            free = free_entries(level.count, dim, self.block, self.shape)
            solve = estimate_cmllr if self.kind == "cmllr" else estimate_mllr
            matrices = solve(level.towards_identity(self.prior), matrices.expand(len(free), -1, -1), free)
        return matrices

    def apply(self, model: Gmm | Sgmm, matrices: Tensor) -> Gmm | FeatureAdapted:
        if self.kind == "cmllr" and self.size == 1:
            return FeatureAdapted(model, matrices[0])
        assert isinstance(model, Gmm)
        old = model.gaussians
        if self.kind == "mllr":
            return replace(
                model, gaussians=Gaussians(affine(matrices.to(old.mean.dtype)[self.members], old.mean), old.cov)
            )
        return replace(model, gaussians=as_transforms(matrices, old.mean.dtype)[self.members].apply(old))
