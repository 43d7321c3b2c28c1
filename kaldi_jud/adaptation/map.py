"""Maximum a posteriori adaptation of a clean SGMM to a speaker, from utterances that each have their own noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import torch
from torch import Tensor

from kaldi_jud.adaptation.map_prior import SpeakerPrior, Spreads
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import outer, times
from kaldi_jud.models.pulls import Pulls
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import Buckets, Moments, Shares, sum_by
from kaldi_jud.models.transforms import Transforms

_ITERATIONS = 15
_CONVERGED = 1e-3  # of the first square residual


@dataclass(frozen=True)
class MapStatistics:
    """`gradient` (I, D, S + 1) is Σ γ pzᵀ, and `information` (I, D, D) is Σ γH. For each pair that was seen,
    numbered substate × I + Gaussian, `pairs` has its occupancy and the sum of Mᵀp."""

    gradient: Tensor
    information: Tensor
    pairs: Moments

    @classmethod
    def total(cls, parts: Sequence["MapStatistics"]) -> "MapStatistics":
        gradient = torch.stack([part.gradient for part in parts]).sum(0)
        information = torch.stack([part.information for part in parts]).sum(0)
        return cls(gradient, information, Moments.total([part.pairs for part in parts]))


@dataclass(frozen=True)
class SpeakerChange:
    """`moves` (I, D, S + 1) is the prior's N. `vectors` (G, S) is added to all substates of each group."""

    moves: Tensor
    vectors: Tensor


class MapEstimator:
    """The statistics are always taken against the unadapted model, so that those of any utterances add up."""

    def __init__(self, model: Sgmm, block: int, spreads: Spreads) -> None:
        self._model, self.prior = model, SpeakerPrior(model, block, spreads)
        parts = model.substates
        self._group = torch.repeat_interleave(parts.group_sizes)
        shares = (parts.vectors @ parts.weight_projections.T).log_softmax(1).softmax(0)
        self._typical_codes = shares.T @ self.prior.codes

    def statistics(self, clean: Sgmm, transforms: Transforms, features: Tensor, shares: Shares) -> MapStatistics:
        """The arguments are those of `Pulls.collect`."""
        pulls, count, substates = Pulls.collect(clean, transforms, features, shares), len(clean.cov), shares.substates
        gradient = sum_by(pulls.buckets.units, pulls.on_projections(self.prior.codes[substates]), count)
        each = pulls.on_vectors(clean.projections) / shares.weights[:, None]
        pairs = Moments.collect(substates * count + shares.units, shares.weights, each, full=False)
        return MapStatistics(gradient, pulls.information, pairs)

    def _moves(self, gradient: Tensor, information: Tensor, scatter: Tensor) -> Tensor:
        """Solves H N Q + K⁻¹N = gradient by conjugate gradients. Preconditioning with the prior covariance K
        lets `dual` carry K⁻¹ times the direction, so that K is never inverted."""
        moves, residual = torch.zeros_like(gradient), gradient
        direction, dual = self.prior.times(residual), residual
        size = first = float((residual * direction).sum())
        for _ in range(_ITERATIONS):
            if size <= _CONVERGED * first:
                break
            response = matmul(matmul(information, direction), scatter) + dual
            length = size / float((direction * response).sum())
            moves, residual = moves.add_(direction, alpha=length), residual.sub(response, alpha=length)
            smoothed = self.prior.times(residual)
            previous, size = size, float((residual * smoothed).sum())
            direction, dual = smoothed.add_(direction, alpha=size / previous), residual.add(dual, alpha=size / previous)
        return moves

    def estimate(self, statistics: MapStatistics) -> SpeakerChange:
        """The means' change, then one Newton step on the state vectors, which also move the weights."""
        model, parts, pairs = self._model, self._model.substates, statistics.pairs
        count, weight_projections = len(model.cov), parts.weight_projections
        gaussians, substates, counts = pairs.units % count, pairs.units // count, pairs.count.to(model.cov.dtype)
        buckets = Buckets(gaussians)
        codes = buckets.pack(self.prior.codes[substates])
        weighted = codes * buckets.pack(counts[:, None])
        scatter = sum_by(buckets.units, matmul(weighted.mT, codes), count)
        information = statistics.information / scatter[:, -1:, -1:].clamp(min=1e-10)
        moves = self._moves(statistics.gradient, information, scatter)

        pulled = matmul(model.projections.mT, information)
        explained = buckets.unpack(matmul(weighted, matmul(pulled, moves)[buckets.units].mT))
        groups, local = self._group[substates].unique(return_inverse=True)
        seen = sum_by(local * count + gaussians, counts, len(groups) * count).view(-1, count)
        mixing = (parts.vectors[substates] @ weight_projections.T).softmax(1)
        expected = sum_by(local, counts[:, None] * mixing, len(groups))
        gradient = sum_by(local, pairs.first.to(counts.dtype) - explained, len(groups))
        gradient += (seen - expected) @ weight_projections
        curvature = torch.tensordot(seen, matmul(pulled, model.projections), 1) + self.prior.vector_precision
        curvature += torch.tensordot(seen.maximum(expected), outer(weight_projections, weight_projections), 1)
        return SpeakerChange(moves, sum_by(groups, torch.linalg.solve(curvature, gradient), len(parts.group_sizes)))

    def apply(self, clean: CleanModel, change: SpeakerChange) -> CleanModel:
        """The UBM and the classes move too, so that noise is predicted for this speaker's spectra."""
        model, classes = cast(Sgmm, clean.acoustic), clean.classes
        projections, offsets = self.prior.in_model_terms(change.moves)
        shifts = times(change.moves, self._typical_codes)
        adapted = replace(
            model,
            ubm=replace(model.ubm, gaussians=model.ubm.gaussians.shifted(shifts)),
            projections=model.projections + projections,
            offsets=model.mean_offsets + offsets,
            substates=replace(model.substates, vectors=model.substates.vectors + change.vectors[self._group]),
        )
        if classes.members is not None:
            shifts = Moments.collect(classes.members, model.ubm.log_weights.exp(), shifts, False).gaussians().mean
        moved = classes.gaussians.shifted(shifts.to(offsets.dtype))
        return replace(clean, acoustic=adapted, classes=replace(classes, gaussians=moved))
