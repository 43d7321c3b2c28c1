"""Feature enhancement: the minimum mean-square-error estimate of the clean statics under the joint Gaussians."""

from dataclasses import dataclass, replace
from functools import lru_cache

from torch import Tensor

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.joint import Joint
from kaldi_jud.errors import SINGULAR, UtteranceError
from kaldi_jud.linalg import matmul
from kaldi_jud.models import Gmm, NoiseModel, Shares
from kaldi_jud.models.gaussians import Gaussians, as_diagonal, as_full, invert
from kaldi_jud.models.scoring import arrays, fits_rows
from kaldi_jud.models.statistics import Buckets, sum_by

_SHARES_TOGETHER = 1024
_WORTH_COPYING = 0.6  # picking out more than this share of the classes' windows costs more than it saves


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
    own = shares.units if members is None else members[shares.units]
    used, local = own.unique(return_inverse=True)
    if len(used) < _WORTH_COPYING * len(classes):
        classes, prior, own = classes[used], prior[used], local
    joint, means = clean.predictor(classes, noise), clean.acoustic.means(shares.units, shares.substates)
    # Where the noise was fitted to the residual's diagonal, the rest of it cannot be trusted.
    gain, residual = joint.mixed() if clean.stays_diagonal else joint.conditional()
    errors = features.index_select(0, shares.frames) - joint.noisy_mean.index_select(0, own)
    offsets = means - classes.mean.index_select(0, own)
    if clean.stays_diagonal and fits_rows(errors):
        from kaldi_jud.compensation.posterior_kernels import clean_estimates

        posterior = gain.new_empty(gain.shape)
        clean_estimates(*arrays(gain.mT, residual, prior, own, errors, offsets, posterior))
        if posterior.sum().isfinite():
            return CleanEstimates(means + errors, own, prior, posterior)
        raise UtteranceError(SINGULAR)
    cross, buckets = matmul(gain, as_full(prior)), Buckets(own)
    regression = matmul(invert(matmul(cross, gain.mT) + as_full(residual))[0], cross)
    errors = buckets.pack(errors) - matmul(buckets.pack(offsets), gain[buckets.units].mT)
    means = means + buckets.unpack(matmul(errors, regression[buckets.units]))
    return CleanEstimates(means, own, prior, as_full(prior) - matmul(cross.mT, regression))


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
