"""What a model does not tell about its training data: the windows of statics behind its Gaussians."""

from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.models.gaussians import Gaussians, LazyStripes, Window, as_diagonal, as_full
from kaldi_jud.models.statistics import Moments, sum_by

_BLOCK = 128
_SMOOTHNESS = 0.9
_ROUGHNESS = 0.1


def _condition(mean: Tensor, cov: Tensor, projection: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    """A `Window`'s mean and factor, for windows N(mean, cov) whose `projection` (D, E) is to have mean `target`.

    The statistics give only the window's distribution given the features; the features' own comes from
    the model. So without noise, an extended method returns exactly the clean model.
    """
    cross = cov @ projection.T
    regression = torch.linalg.solve(projection @ cross, cross.mT).mT
    hidden = torch.linalg.svd(projection).Vh[len(projection) :]
    spread = torch.linalg.cholesky(hidden @ (cov - regression @ cross.mT) @ hidden.T)
    mean = mean + (regression @ (target - mean @ projection.T)[..., None])[..., 0]
    return mean, torch.cat([regression, hidden.T @ spread], -1)


def _assumed_correlation(front_end: FrontEnd) -> Tensor:
    """(W, W): the covariance over time of a coefficient whose highest stream has a variance of 1."""
    times, fastest = torch.arange(front_end.width, device="cpu"), front_end.filters[-1].cpu().double()
    correlation = _SMOOTHNESS ** (times[:, None] - times).abs().double() + _ROUGHNESS * (times[:, None] == times)
    return correlation / (fastest @ correlation @ fastest)


def _scaled_factor(factor: Tensor, streams: int, deviations: Tensor, rows: slice) -> Tensor:
    hidden = torch.arange(len(factor), device=factor.device) >= streams
    return factor * deviations[rows, :, None, None].where(hidden, 1)


def assumed_stripes(front_end: FrontEnd, gaussians: Gaussians) -> Window:
    """As `CleanStatistics.assumed`, for striped windows. They differ only in their means and their scale."""
    size, filters, like = front_end.spec.dim, front_end.filters.cpu().double(), gaussians.mean
    nothing = filters.new_zeros(front_end.width)
    factor = _condition(nothing, _assumed_correlation(front_end), filters, filters @ nothing)[1]
    streams = gaussians.mean.cpu().double().unflatten(1, (-1, size))
    errors = streams - filters.sum(1)[:, None] * streams[:, :1]
    mean = streams[:, :1] + factor[:, : len(filters)] @ errors
    deviations = as_diagonal(gaussians.cov)[:, -size:].sqrt()
    return LazyStripes(mean.to(like), partial(_scaled_factor, factor.to(like), len(filters), deviations))


@dataclass(frozen=True)
class CleanStatistics:
    """For the M Gaussians of a GMM or of an SGMM's UBM, over windows of W frames of K normalised statics.

    `means` is (M, W, K), and `stripes` (M, K, W, W) if the front end can use them. Full covariances need more data,
    so similar Gaussians share one: `pool_covs[pools[m]]`, (W·K, W·K). `scale` (K,) is a speaker's typical deviation.
    """

    means: Tensor
    stripes: Tensor | None
    pools: Tensor
    pool_covs: Tensor
    scale: Tensor

    @classmethod
    def assumed(cls, front_end: FrontEnd, gaussians: Gaussians, pools: Tensor, counts: Tensor) -> "CleanStatistics":
        """For a delta front end with no training data at hand: speech is taken to change smoothly, as fast as
        each Gaussian's highest stream says. The Gaussian's own statics and dynamics then fix most of its window.
        The covariances of `pools` (M,) are averages under the Gaussians' `counts` (M,)."""
        size, correlation, cpu = front_end.spec.dim, _assumed_correlation(front_end), torch.device("cpu")
        gaussians, pools, counts = gaussians.to(cpu, torch.float64), pools.cpu(), counts.cpu().double()
        fastest = gaussians.cov[:, -size:] if gaussians.is_diagonal else gaussians.cov[:, -size:, -size:]
        weights, count = counts.view(-1, *[1] * (fastest.ndim - 1)), int(pools.max()) + 1
        pooled = as_full(sum_by(pools, weights * fastest, count) / sum_by(pools, weights, count))
        means = gaussians.mean[:, None, :size].expand(-1, front_end.width, -1)
        covs = torch.kron(correlation[None].float(), pooled.float().contiguous())
        return cls(means, None, pools, covs, torch.ones(size, device=cpu))

    def rescaled(self) -> "CleanStatistics":
        """With variance normalisation undone."""
        tiled = self.scale.repeat(self.means.shape[1])
        stripes = None if self.stripes is None else self.stripes * self.scale[:, None, None] ** 2
        pool_covs = self.pool_covs * torch.outer(tiled, tiled)
        return replace(self, means=self.means * self.scale, stripes=stripes, pool_covs=pool_covs)

    def fitted_to(self, projection: Tensor, target: Tensor) -> "CleanStatistics":
        """With means that `projection` turns into `target` (M, D). That places a Gaussian which saw little data."""
        projection, means = projection.cpu().double(), self.means.flatten(1).double()
        errors = target.cpu().double() - means @ projection.T
        for pool, cov in enumerate(self.pool_covs.double()):
            cross = projection @ cov
            means[self.pools == pool] += errors[self.pools == pool] @ torch.linalg.solve(cross @ projection.T, cross)
        return replace(self, means=means.float().view_as(self.means))

    def striped_window(self, filters: Tensor, target: Tensor) -> Window:
        """The Gaussians' own windows, which `filters` (S, W) turn into features with the means `target` (M, S·K)."""
        assert self.stripes is not None
        wanted, filters = target.cpu().double().unflatten(1, (len(filters), -1)).mT, filters.cpu().double()
        mean, factor = target.new_empty(self.means.shape), target.new_empty(self.stripes.shape)
        for rows in (slice(start, start + 8 * _BLOCK) for start in range(0, len(target), 8 * _BLOCK)):
            priors = self.means[rows].double().mT, self.stripes[rows].double()
            conditioned, factor[rows] = _condition(*priors, filters, wanted[rows])
            mean[rows] = conditioned.mT
        return Window(mean, factor)

    def full_window(self, projection: Tensor, target: Tensor, members: Tensor | None, counts: Tensor) -> Window:
        """The windows of classes, which `projection` (D, W·K) turns into features with the means `target` (R, D)."""
        means, covs, chosen = self.means.flatten(1), self.pool_covs, self.pools
        if members is not None:
            members, counts = members.cpu(), counts.cpu().double()
            between = Moments.collect(members, counts, means, full=True)
            shares = counts.new_zeros(len(target), len(covs)).index_put_((members, self.pools), counts, accumulate=True)
            within = (shares / between.count[:, None]).to(covs.dtype) @ covs.flatten(1)
            merged = between.gaussians()
            means, covs, chosen = merged.mean, merged.cov + within.view_as(merged.cov), between.units
        projection, wanted = projection.cpu().double(), target.cpu().double()
        blocks = [
            [part.to(target) for part in _condition(prior.double(), covs[picked].double(), projection, mean)]
            for prior, picked, mean in zip(means.split(_BLOCK), chosen.split(_BLOCK), wanted.split(_BLOCK), strict=True)
        ]
        mean, factor = (torch.cat(parts) for parts in zip(*blocks, strict=True))
        return Window(mean.unflatten(1, self.means.shape[1:]), factor)
