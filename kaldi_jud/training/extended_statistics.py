"""Collecting the statistics of windows of statics (van Dalen and Gales 2009, section 3)."""

import torch
from torch import Tensor

from kaldi_jud.linalg import matmul
from kaldi_jud.models.clean_statistics import CleanStatistics
from kaldi_jud.models.gaussians import outer
from kaldi_jud.models.statistics import Moments, sum_by

# How many frames' worth of the pool's statistics a Gaussian's are smoothed with, and of all data a pool's.
_MEAN_SMOOTHING = 3.0
_STRIPE_SMOOTHING = 20.0
_POOL_SMOOTHING = 50.0
_RIDGE = 1e-4


def stripes_of(cov: Tensor, size: int) -> Tensor:
    """(R, W·K, W·K) to (R, K, W, W)."""
    return cov.unflatten(2, (-1, size)).unflatten(1, (-1, size)).diagonal(dim1=2, dim2=4).permute(0, 3, 1, 2)


class WindowAccumulator:
    """For Gaussians in `pools` (M,), over windows of `width` frames of `size` statics."""

    def __init__(self, pools: Tensor, width: int, size: int) -> None:
        def zeros(*shape: int) -> Tensor:
            return torch.zeros(shape, dtype=torch.float64, device=pools.device)

        self._pools = pools
        self._count, self._first = zeros(len(pools)), zeros(len(pools), width, size)
        self._stripes = zeros(len(pools), size, width, width)
        self._scatter = zeros(int(pools.max()) + 1, width * size, width * size)

    def add(self, windows: Tensor, gaussians: Tensor, weights: Tensor) -> None:
        """`windows` (P, W, K) belong to `gaussians` (P,) with `weights` (P,)."""
        windows, weights = windows.double(), weights.double()
        weighted = windows * weights[:, None, None]
        self._count.index_add_(0, gaussians, weights)
        self._first.index_add_(0, gaussians, weighted)
        self._stripes.index_add_(0, gaussians, outer(weighted.mT.contiguous(), windows.mT.contiguous()))
        pooled = Moments.collect(self._pools[gaussians], weights, windows.flatten(1), full=True)
        self._scatter.index_add_(0, pooled.units, pooled.second)

    def finish(self, scale: Tensor) -> CleanStatistics:
        pools, count, size = self._pools, self._count, self._first.shape[2]
        means = self._first / count.clamp(min=1e-10)[:, None, None]
        between = Moments.collect(pools, count, means.flatten(1), full=True)
        within = self._scatter - between.second
        # Each mean takes up a degree of freedom.
        freedom = (count - 1).clamp(min=0)
        total = self._first.flatten(1).sum(0)
        spread = self._scatter.sum(0) - matmul(total[:, None], total[None]) / count.sum()
        overall = (within.sum(0) + spread / count.sum()) / (freedom.sum() + 1)
        overall += _RIDGE * (overall.diagonal() + _RIDGE).diag()
        pool_freedom = sum_by(pools, freedom, len(within))[:, None, None]
        pool_covs = (within + _POOL_SMOOTHING * overall) / (pool_freedom + _POOL_SMOOTHING)
        pool_means = (between.first + total / count.sum()) / (between.count + 1)[:, None]
        prior = _STRIPE_SMOOTHING * stripes_of(pool_covs, size)[pools]
        stripes = self._stripes - outer(self._first.mT, means.mT) + prior
        means = self._first + _MEAN_SMOOTHING * pool_means[pools].view_as(means)
        means = means / (count + _MEAN_SMOOTHING)[:, None, None]
        stripes = stripes / (freedom + _STRIPE_SMOOTHING)[:, None, None, None]
        means, stripes, pool_covs, scale = (part.float().cpu() for part in (means, stripes, pool_covs, scale))
        return CleanStatistics(means, stripes, pools.cpu(), pool_covs, scale)
