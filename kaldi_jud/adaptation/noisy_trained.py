"""Adapting a model that was trained on noisy speech: feature CMLLR, then in each stream of a
codebook a regression of the means and a bias on the variances."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch import constant_pad_nd as pad

from kaldi_jud.adaptation.cmllr import RowStatistics, estimate_cmllr, identity
from kaldi_jud.adaptation.linear import (
    FeatureAdapted,
    RegressionClasses,
    TransformOptions,
    affine,
    estimate_mllr,
    free_entries,
)
from kaldi_jud.linalg import matmul
from kaldi_jud.models.classes import cluster
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.statistics import Moments
from kaldi_jud.models.system import Model

_REFINEMENTS = 3
_BLOCK = 256
_NEWTON_STEPS = 12
_LOWEST_BIAS = 0.7  # of a class's smallest variance
_PRIOR = 100.0  # frames in each class that vote for no regression and no bias


def bhattacharyya(left: Gaussians, right: Gaussians) -> Tensor:
    """(L, R): the distance between each pair of diagonal Gaussians."""
    cov = 0.5 * (left.cov.T[:, :, None] + right.cov.T[:, None, :])
    gaps = left.mean.T[:, :, None] - right.mean.T[:, None, :]
    log_dets = left.cov.log().sum(1)[:, None] + right.cov.log().sum(1)
    return (0.125 * gaps**2 / cov + 0.5 * cov.log()).sum(0) - 0.25 * log_dets


@dataclass(frozen=True)
class Codebook:
    """Dimension d lies in stream `streams[d]`. Gaussian m has codeword `codes[m, d]` there."""

    streams: Tensor
    codes: Tensor
    gaussians: Gaussians  # made of their codewords


def _quantise(gaussians: Gaussians, counts: Tensor, size: int) -> tuple[Gaussians, Tensor]:
    # For close Gaussians, the distance is the Euclidean one between these points, which gives a good start.
    points = torch.cat([gaussians.mean * gaussians.cov.mean(0).rsqrt(), 0.5**0.5 * gaussians.cov.log()], 1)
    codes = cluster(points, counts, size)
    for remaining in reversed(range(_REFINEMENTS + 1)):
        words = Moments.of(gaussians, codes, counts, full=False).gaussians().to(points.device, points.dtype)
        if remaining:
            starts = range(0, len(gaussians), _BLOCK)
            nearest = torch.cat([bhattacharyya(gaussians[start : start + _BLOCK], words).argmin(1) for start in starts])
            codes = nearest.unique(return_inverse=True)[1]
    return words, codes


def make_codebook(gaussians: Gaussians, counts: Tensor, num_streams: int, size: int) -> Codebook:
    """Dimensions are dealt to the streams in turn: with a stream for each static, it holds that one's deltas too."""
    streams = torch.arange(gaussians.dim, device=counts.device) % num_streams
    mean = gaussians.mean.clone()
    cov = gaussians.cov.clone()
    codes = torch.empty_like(gaussians.mean, dtype=torch.int64)
    for stream in range(min(num_streams, gaussians.dim)):
        dims = slice(stream, None, num_streams)
        if size >= len(gaussians):
            codes[:, dims] = torch.arange(len(gaussians), device=counts.device)[:, None]
            continue
        words, chosen = _quantise(Gaussians(mean[:, dims], cov[:, dims]), counts, size)
        mean[:, dims], cov[:, dims], codes[:, dims] = words.mean[chosen], words.cov[chosen], chosen[:, None]
    return Codebook(streams, codes, Gaussians(mean, cov))


def variance_bias(variances: Tensor, counts: Tensor, errors: Tensor, lowest: Tensor) -> Tensor:
    """(N,): the δ ≥ `lowest` that minimises Σ γ log(σ² + δ) + s / (σ² + δ) over each row of codewords (N, I).

    The Newton interval method: the slope changes sign inside an interval, which each step narrows.
    A Newton step that would leave it is replaced by its midpoint.
    """
    low, high = lowest, (errors / counts.clamp(min=1e-30) - variances).where(counts > 0, 0).amax(1).clamp(min=0)
    bias = torch.zeros_like(low)
    for _ in range(_NEWTON_STEPS):
        total = variances + bias[:, None]
        slope = (counts / total - errors / total**2).sum(1)
        curvature = (2 * errors / total**3 - counts / total**2).sum(1)
        low, high = low.where(slope >= 0, bias), high.where(slope <= 0, bias)
        newton = bias - slope / curvature
        bias = newton.where((curvature > 0) & (newton >= low) & (newton <= high), 0.5 * (low + high))
    return bias.where(counts.sum(1) > 0, 0)


class NoisyTrainedEstimator(RegressionClasses):
    """`model` has the `codebook`'s Gaussians. With no number of `streams`, there is one to each static."""

    def __init__(self, model: Model, options: TransformOptions, codewords: int, streams: int) -> None:
        super().__init__(model, options)
        streams = streams or model.front_end.spec.dim
        self.codebook = make_codebook(model.mixture.gaussians, model.gaussian_counts(), streams, codewords)
        self.model = replace(model.mixture, gaussians=self.codebook.gaussians)

    def unadapted(self) -> FeatureAdapted:
        return FeatureAdapted(self.model, identity(1, self.model.dim, self.members.device)[0])

    def _regressed(self, data: Gaussians, statistics: Moments, cov: Tensor) -> Tensor:
        """(M, D): equation 14."""
        mean, members = self.model.gaussians.mean, self.members[statistics.units]
        inputs = Gaussians(mean[statistics.units], torch.zeros_like(cov))
        rows = RowStatistics.collect(inputs, Gaussians(data.mean, cov), statistics.count, members, self.size)
        streams = self.codebook.streams
        in_one_stream = pad(streams[:, None] == streams, (0, 1), value=True)
        free = free_entries(rows.count, len(streams), len(streams)) & in_one_stream
        matrices = estimate_mllr(rows.towards_identity(_PRIOR), identity(self.size, len(streams), mean.device), free)
        return affine(matrices.to(mean.dtype)[self.members], mean)

    def _biased(self, errors: Tensor, statistics: Moments) -> Tensor:
        """(M, D): equation 15. The search works on the codewords, however many Gaussians there are."""
        cov, codes = self.model.gaussians.cov.double(), self.codebook.codes
        dim, words = cov.shape[1], int(codes.max()) + 1
        rows = self.members[:, None] * dim + torch.arange(dim, device=cov.device)
        cells = rows * words + codes
        variances = cov.new_full((self.size * dim * words,), float(cov.max())).index_put_((cells,), cov).view(-1, words)
        counts = statistics.count[:, None].expand_as(errors)
        pooled_counts, pooled_errors = (
            cov.new_zeros(variances.numel())
            .index_put_((cells[statistics.units],), values, accumulate=True)
            .view_as(variances)
            for values in (counts, counts * errors)
        )
        votes = pooled_counts * _PRIOR / pooled_counts.sum(1, keepdim=True).clamp(min=1e-10)
        lowest = -_LOWEST_BIAS * variances.amin(1)
        bias = variance_bias(variances, pooled_counts + votes, pooled_errors + votes * variances, lowest)
        return (cov + bias[rows]).to(self.model.gaussians.cov.dtype)

    def update(self, current: FeatureAdapted, statistics: Moments) -> FeatureAdapted:
        """One round of the three estimates, from the Gaussians' `statistics` of untransformed features."""
        raw, targets = statistics.gaussians(), current.model.mixture.gaussians[statistics.units]
        rows = RowStatistics.collect(raw, targets, statistics.count, torch.zeros_like(statistics.units), 1)
        free = free_entries(rows.count, raw.dim, self.block, self.shape)
        matrix = estimate_cmllr(rows.towards_identity(self.prior), current.matrix[None], free)[0]
        square = matrix[:, :-1]
        data = Gaussians(raw.mean @ square.T + matrix[:, -1], (matmul(square, raw.cov) * square).sum(2))
        mean = self._regressed(data, statistics, targets.cov)
        cov = self._biased(data.cov + (data.mean - mean[statistics.units]) ** 2, statistics)
        return FeatureAdapted(replace(self.model, gaussians=Gaussians(mean, cov)), matrix)
