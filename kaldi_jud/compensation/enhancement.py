"""Feature enhancement: minimum mean-square-error estimates of clean features, and the statics that fit them best."""

from dataclasses import dataclass, replace
from functools import lru_cache

import torch
from torch import Tensor, conv1d, conv_transpose1d

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.joint import Joint
from kaldi_jud.errors import SINGULAR, UtteranceError
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, as_diagonal, as_full, invert
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.scoring import arrays, fits_rows
from kaldi_jud.models.statistics import Buckets, Shares, distinct, sum_by
from kaldi_jud.models.window_prior import typical_covariance

_SHARES_TOGETHER = 1024
_WORTH_COPYING = 0.6  # picking out more than this share of the classes' windows costs more than it saves
_ITERATIONS = 60
_CONVERGED = 1e-6  # of the first square residual
_ANCHOR = 0.05  # of a typical precision: decides what a linear transform leaves open


def enhance(mixture: Gmm, joint: Joint, features: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """The posterior mean and variance (T, K) of the first `size` clean features, given noisy `features` (T, D).

    `joint` has a Gaussian for each of `mixture`'s. In each, E[x | y] = μx + Σxy Σy⁻¹ (y − μy).
    """
    cross_cov, noisy_cov = joint.covariances()
    posteriors = replace(mixture, gaussians=Gaussians(joint.noisy_mean, noisy_cov)).gaussian_scores(features).softmax(1)
    regression = matmul(invert(noisy_cov)[0], cross_cov[..., :size])
    left_open = as_diagonal(joint.clean.cov)[:, :size] - (regression * cross_cov[..., :size]).sum(1)
    means = joint.clean.mean[:, None, :size] + matmul(features - joint.noisy_mean[:, None], regression)
    weights = posteriors.T[..., None]
    mean = (weights * means).sum(0)
    return mean, posteriors @ left_open.clamp(min=0) + (weights * (means - mean) ** 2).sum(0)


@dataclass(frozen=True)
class CleanEstimates:
    """For P shares of frames: the posterior `means` (P, D) of the clean features, and each one's class of R.

    `prior` and `posterior` are the classes' covariances before and after the noisy frame is seen. The latter is full.
    """

    means: Tensor
    classes: Tensor
    prior: Tensor
    posterior: Tensor


@lru_cache(maxsize=1)
def _class_covariances(cov: Tensor, members: Tensor, counts: Tensor, size: int) -> Tensor:
    """The average of the covariances `cov` in each of `size` classes."""
    weights = (counts / sum_by(members, counts, size)[members]).view(-1, *[1] * (cov.ndim - 1))
    return sum_by(members, cov * weights, size)


def estimate_clean(
    clean: CleanModel, counts: Tensor, noise: NoiseModel, features: Tensor, shares: Shares
) -> CleanEstimates:
    """Given a noisy frame y and a Gaussian, clean features have the mean μ + K(y − μ̃) and the covariance Σ − KBΣ.

    K = ΣBᵀ(BΣBᵀ + residual)⁻¹, with Σ the class's average under the Gaussians' `counts` (M,).
    """
    assert clean.predictor is not None
    members, classes, prior = clean.classes.members, clean.classes.gaussians, clean.acoustic.cov
    if members is not None:
        prior = _class_covariances(prior, members, counts, len(classes))
    class_of = shares.units if members is None else members[shares.units]
    used, local = distinct(class_of)
    if len(used) < _WORTH_COPYING * len(classes):
        classes, prior, class_of = classes[used], prior[used], local
    joint, means = clean.predictor(classes, noise), clean.acoustic.means(shares.units, shares.substates)
    # Where the noise was fitted to the residual's diagonal, the rest of it cannot be trusted.
    gain, residual = joint.mixed() if clean.stays_diagonal else joint.conditional()
    errors = features.index_select(0, shares.frames) - joint.noisy_mean.index_select(0, class_of)
    offsets = means - classes.mean.index_select(0, class_of)
    if clean.stays_diagonal and fits_rows(errors):
        from kaldi_jud.compensation.posterior_kernels import clean_estimates

        posterior = gain.new_empty(gain.shape)
        clean_estimates(*arrays(gain.mT, residual, prior, class_of, errors, offsets, posterior))
        if posterior.sum().isfinite():
            return CleanEstimates(means + errors, class_of, prior, posterior)
        raise UtteranceError(SINGULAR)
    cross, buckets = matmul(gain, as_full(prior)), Buckets(class_of)
    regression = matmul(invert(matmul(cross, gain.mT) + as_full(residual))[0], cross)
    errors = buckets.pack(errors) - matmul(buckets.pack(offsets), gain[buckets.units].mT)
    means = means + buckets.unpack(matmul(errors, regression[buckets.units]))
    return CleanEstimates(means, class_of, prior, as_full(prior) - matmul(cross.mT, regression))


def frame_moments(
    clean: CleanModel, counts: Tensor, noise: NoiseModel, features: Tensor, shares: Shares
) -> tuple[Tensor, Tensor]:
    """The mean and variance (T, D) of the clean features, over each frame's `shares` of the model's Gaussians."""
    # Gaussians in order, a few at a time, bound the memory of their windows.
    parts = [
        Shares(*(column[rows] for column in vars(shares).values()))
        for rows in shares.units.argsort(stable=True).split(_SHARES_TOGETHER)
    ]
    total, first, second = features.new_zeros(len(features), 1), 0 * features.double(), 0 * features.double()
    for part in parts:
        found, weights = estimate_clean(clean, counts, noise, features, part), part.weights[:, None]
        means, variances = found.means.double(), as_diagonal(found.posterior).clamp(min=0)[found.classes]
        total.index_add_(0, part.frames, weights)
        first.index_add_(0, part.frames, weights * means)
        second.index_add_(0, part.frames, weights * (variances + means.square()))
    mean = (first / total).where(total > 0, features)
    return mean.to(features), (second / total - mean.square()).clamp(min=0).where(total > 0, 0).to(features)


class Trajectory:
    """The statics (T, K) whose features come closest to some targets, measured by `precisions` (T, D)."""

    def __init__(self, front_end: FrontEnd, precisions: Tensor) -> None:
        self._front_end, self._precisions = front_end, precisions.T
        self._kernel = front_end.projection.unflatten(1, (front_end.width, -1)).mT.contiguous()
        self._anchor = _ANCHOR * torch.linalg.inv(front_end.tensor(typical_covariance(front_end.spec)))
        self._anchor *= not front_end.has_streams
        typical = torch.einsum("d,diw,djw->ij", precisions.mean(0), self._kernel, self._kernel)
        self._preconditioner = torch.linalg.inv(typical + self._anchor)

    def _features(self, statics: Tensor) -> Tensor:
        left, right = self._front_end.context
        edges = statics[..., :1].repeat_interleave(left, -1), statics[..., -1:].repeat_interleave(right, -1)
        return conv1d(torch.cat([edges[0], statics, edges[1]], -1), self._kernel)

    def _pull(self, errors: Tensor) -> Tensor:
        """The transpose of `_features`, for weighted errors. A repeated edge frame collects its copies' shares."""
        left, right = self._front_end.context
        spread = conv_transpose1d(errors * self._precisions, self._kernel)
        inner = spread[..., left : spread.shape[2] - right].clone()
        inner[..., 0] += spread[..., :left].sum(2)
        inner[..., -1] += spread[..., spread.shape[2] - right :].sum(2)
        return inner

    def solve(self, targets: Tensor, start: Tensor) -> Tensor:
        """(N, T, K) for N sets of `targets` (N, T, D), by conjugate gradients from the statics `start` (T, K)."""

        def dot(left: Tensor, right: Tensor) -> Tensor:
            return (left * right).sum((1, 2), keepdim=True)

        statics = start.T.expand(len(targets), -1, -1)
        residual = self._pull((targets - self._front_end.offset).mT - self._features(statics))
        direction = self._preconditioner @ residual
        size = first = dot(residual, direction)
        for _ in range(_ITERATIONS):
            if bool((size <= _CONVERGED * first).all()):
                break
            response = self._pull(self._features(direction)) + self._anchor @ direction
            length = size / dot(direction, response).clamp(min=1e-30)
            statics, residual = statics + length * direction, residual - length * response
            smoothed = self._preconditioner @ residual
            previous, size = size, dot(residual, smoothed)
            direction = smoothed + size / previous.clamp(min=1e-30) * direction
        return statics.mT
