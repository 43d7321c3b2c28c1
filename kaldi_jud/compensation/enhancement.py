"""Feature enhancement: the minimum mean-square-error estimate of the clean statics under the joint Gaussians."""

from dataclasses import replace

from torch import Tensor

from kaldi_jud.compensation.joint import Joint
from kaldi_jud.linalg import matmul
from kaldi_jud.models import Gmm
from kaldi_jud.models.gaussians import Gaussians, as_diagonal, invert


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
