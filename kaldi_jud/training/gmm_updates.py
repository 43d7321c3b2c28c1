"""Joint adaptive training of a GMM (Liao and Gales 2006, section 5.3).

An utterance's transforms make Gaussian m into N(μ̃, σ̃²), with μ̃ = μy + B(μ − μx) and σ̃² = B²σ² + r,
B² being elementwise. With λ = 1/σ̃², and the data's count γ, mean error e and mean square error s:
∂Q/∂μ = γ Bᵀ(λe), −∂²Q/∂μ² = γ Bᵀ diag(λ) B, and ∂Q/∂σ² = ½ γ B²ᵀ(λ²s − λ).
Where noise masks a Gaussian, B is small and the utterance counts for little.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, as_full, times
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.statistics import Shares, sum_by
from kaldi_jud.models.transforms import Transforms

Sums = dict[str, Tensor]
Increments = dict[str, tuple[Tensor, Tensor]]  # by name: rows of the sums, and what to add to them
TransformsOf = Callable[[Tensor | None], Transforms]  # a noise's transforms for some Gaussians, or for all

DAMPING = 10.0  # frames that vote for no change
_GROUP_DAMPING, _OWN_DAMPING = 50.0, 20.0  # the same, where a model is adapted
LARGEST_VARIANCE_CHANGE = 2.0
_VARIANCE_FLOOR = 0.02  # of the average variance


def shapes(gmm: Gmm) -> dict[str, tuple[int, ...]]:
    count, dim = gmm.gaussians.mean.shape
    vectors = dict.fromkeys(("mean_gradient", "variance_gradient", "variance_curvature"), (count, dim))
    return {"counts": (count,), "mean_curvature": (count, dim, dim), **vectors}


def derivatives(gmm: Gmm, noise: TransformsOf, features: Tensor, shares: Shares) -> Increments:
    """Variances are differentiated as logarithms."""
    statistics = gmm.moments(features, shares, full=False)
    clean, transforms = gmm.gaussians[statistics.units], noise(statistics.units)
    noisy, data = transforms.apply(clean), statistics.gaussians().to(clean.mean.device, clean.mean.dtype)
    gain, counts = as_full(transforms.gain), statistics.count.to(clean.mean.dtype)[:, None]
    error, weights = data.mean - noisy.mean, counts / noisy.cov
    squared = gain.square().mT
    values = {
        "counts": counts[:, 0],
        "mean_gradient": times(gain.mT, weights * error),
        "mean_curvature": matmul(gain.mT, gain * weights[..., None]),
        "variance_gradient": 0.5 * clean.cov * times(squared, weights * ((data.cov + error**2) / noisy.cov - 1)),
        # The expected curvature, summed along each row: unlike the observed one, it cannot change sign.
        "variance_curvature": 0.5 * clean.cov * times(squared, weights * (1 - transforms.residual / noisy.cov)),
    }
    return {name: (statistics.units, value) for name, value in values.items()}


def update(gmm: Gmm, sums: Sums, step: float) -> Gmm:
    """A damped Newton step, scaled by `step`."""
    old = gmm.gaussians
    curvature = sums["mean_curvature"] + torch.diag_embed(DAMPING / old.cov)
    mean = old.mean + step * torch.linalg.solve(curvature, sums["mean_gradient"])
    limit = math.log(LARGEST_VARIANCE_CHANGE)
    change = (sums["variance_gradient"] / (sums["variance_curvature"] + 0.5 * DAMPING)).clamp(-limit, limit)
    cov = (old.cov * (step * change).exp()).maximum(old.cov.minimum(_VARIANCE_FLOOR * old.cov.mean(0)))
    pdfs, weights = gmm.pools, gmm.log_weights.exp()
    counts = sums["counts"] + DAMPING * weights
    weights = weights.lerp(counts / sum_by(pdfs, counts, gmm.num_pdfs)[pdfs], step)
    return replace(gmm, log_weights=weights.log(), gaussians=Gaussians(mean, cov))


def adapted(gmm: Gmm, sums: Sums, groups: Tensor) -> Gmm:
    """A cautious step, for a model that knows more than the data does. The variances and the weights stay.

    The Gaussians of each of the `groups` (M,) first move together, which reaches those that saw nothing.
    """
    old, count = gmm.gaussians, int(groups.max()) + 1
    gradient, curvature = sums["mean_gradient"], sums["mean_curvature"]
    precision = sum_by(groups, 1 / old.cov, count) / groups.bincount()[:, None]
    shared = sum_by(groups, curvature, count) + torch.diag_embed(_GROUP_DAMPING * precision)
    steps = torch.linalg.solve(shared, sum_by(groups, gradient, count))[groups]
    seen = sums["counts"].nonzero()[:, 0]
    rest = gradient[seen] - times(curvature[seen], steps[seen])
    steps[seen] += torch.linalg.solve(curvature[seen] + torch.diag_embed(_OWN_DAMPING / old.cov[seen]), rest)
    return replace(gmm, gaussians=Gaussians(old.mean + steps, old.cov))
