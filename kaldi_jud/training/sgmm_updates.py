"""Joint adaptive training of an SGMM.

All derivatives follow from each frame's pull p on the clean mean Mv, and from the information H (see `pulls`):
∂Q/∂v = Σ γ Mᵀp, ∂Q/∂M = Σ γ pvᵀ and ∂Q/∂Σ = ½ Σ γ (ppᵀ − H). The curvatures use H averaged over utterances.
"""

from dataclasses import replace

import torch
from torch import Tensor

from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, invert, outer
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.pulls import Pulls
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import Shares
from kaldi_jud.training.gmm_updates import DAMPING, LARGEST_VARIANCE_CHANGE, Increments, Sums, TransformsOf


def shapes(sgmm: Sgmm) -> dict[str, tuple[int, ...]]:
    count, dim, subspace = sgmm.projections.shape
    substates = len(sgmm.substates.vectors)
    return {
        "counts": (substates * count,),
        "vector_gradient": (substates, subspace),
        "projection_gradient": (count, dim, subspace),
        "information": (count, dim, dim),
        "pull_squares": (count, dim, dim),
    }


def derivatives(clean: Sgmm, noise: TransformsOf, features: Tensor, shares: Shares) -> Increments:
    pulls, count, substates = Pulls.collect(clean, noise(None), features, shares), len(clean.cov), shares.substates
    return {
        "counts": (substates * count + shares.units, shares.weights),
        "vector_gradient": (substates, pulls.on_vectors(clean.projections)),
        "projection_gradient": (pulls.buckets.units, pulls.on_projections(clean.substates.vectors[substates])),
        "information": (torch.arange(count, device=features.device), pulls.information),
        "pull_squares": (pulls.buckets.units, matmul(pulls.weighted.mT, pulls.plain)),
    }


def _mix(counts: Tensor, matrices: Tensor) -> Tensor:
    return (counts @ matrices.flatten(1)).unflatten(1, matrices.shape[1:])


def _new_covariances(cov: Tensor, gradient: Tensor, inverse_information: Tensor, step: float) -> Tensor:
    """Σ + H⁻¹ ⟨ppᵀ − H⟩ H⁻¹, limited in each direction."""
    factor = torch.linalg.cholesky(cov)
    whitened = torch.linalg.solve_triangular(factor, inverse_information, upper=False)
    changes, directions = torch.linalg.eigh(whitened @ gradient @ whitened.mT)
    scales = (1 + changes).clamp(1 / LARGEST_VARIANCE_CHANGE, LARGEST_VARIANCE_CHANGE) ** step
    factor = factor @ directions
    return factor * scales[:, None, :] @ factor.mT


def _new_ubm(sgmm: Sgmm, counts: Tensor, step: float) -> Gmm:
    """The class model follows the canonical model: each Gaussian gets the moments of its substates' means."""
    vectors, old = sgmm.substates.vectors, sgmm.ubm.gaussians
    totals = counts.sum(0)
    shares = counts.T / totals.clamp(min=1e-10)[:, None]
    centres = shares @ vectors
    spread = _mix(shares, outer(vectors, vectors)) - outer(centres, centres)
    mean = (sgmm.projections @ centres[..., None])[..., 0]
    cov = sgmm.cov + sgmm.projections @ spread @ sgmm.projections.mT
    rate = step * totals / (totals + DAMPING)
    weights = sgmm.ubm.log_weights.exp()
    weights = weights.lerp((totals + DAMPING * weights) / (totals.sum() + DAMPING), step)
    return Gmm.one_pdf(weights, Gaussians(old.mean.lerp(mean, rate[:, None]), old.cov.lerp(cov, rate[:, None, None])))


def update(sgmm: Sgmm, sums: Sums, step: float) -> Sgmm:
    """Damped Newton steps, scaled by `step`: the projections, then the vectors given those."""
    parts, projections = sgmm.substates, sgmm.projections
    vectors, weight_projections = parts.vectors, parts.weight_projections
    counts = sums["counts"].view(len(vectors), -1)
    totals = counts.sum(0)[:, None, None] + DAMPING * sgmm.dim
    information = (sums["information"] + DAMPING * sgmm.dim * invert(sgmm.cov)[0]) / totals
    inverse_information = invert(information)[0]

    squares = outer(vectors, vectors)
    typical = squares.mean(0) + 1e-6 * torch.diag(squares.mean(0).diagonal() + 1e-6)
    vector_scatter = _mix(counts.T, squares) + DAMPING * len(typical) * typical
    moved = step * inverse_information @ torch.linalg.solve(vector_scatter, sums["projection_gradient"], left=False)

    expected = counts.sum(1, keepdim=True) * (vectors @ weight_projections.T).softmax(1)
    pulled = projections.mT @ information
    gradient = sums["vector_gradient"] + (counts - expected) @ weight_projections
    gradient -= (_mix(counts, pulled @ moved) @ vectors[..., None])[..., 0]
    forms = pulled @ projections
    curvature = _mix(counts, forms) + _mix(counts.maximum(expected), outer(weight_projections, weight_projections))
    ridge = DAMPING * forms.mean(0)
    curvature += ridge + 1e-6 * torch.diag(ridge.diagonal() + 1e-6)
    vectors = vectors + step * torch.linalg.solve(curvature, gradient)

    cov = _new_covariances(sgmm.cov, (sums["pull_squares"] - sums["information"]) / totals, inverse_information, step)
    sgmm = replace(sgmm, projections=projections + moved, cov=cov, substates=replace(parts, vectors=vectors))
    return replace(sgmm, ubm=_new_ubm(sgmm, counts, step))
