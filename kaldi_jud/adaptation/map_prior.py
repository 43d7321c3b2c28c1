"""How a speaker's clean means are expected to differ from an SGMM's: a Gaussian process.

Gaussian i of a substate moves by N_i z, where z is the substate's whitened vector with a 1 appended. N is the sum
of independent parts: a linear map of the means that all Gaussians share, as in MLLR; offsets that are alike for
Gaussians with alike spectra; and an offset and a change of projection for each Gaussian alone.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch import constant_pad_nd as pad

from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import as_diagonal, outer
from kaldi_jud.models.sgmm import Sgmm

_FLAT = 1e-3  # Kaldi keeps one direction of the vectors nearly constant, and whitening must not blow it up
_KERNEL_WIDTH = 0.4  # a mean square distance between statics, in units of their variance over all speech


@dataclass(frozen=True)
class Spreads:
    """The prior variance of each part, as a share of a Gaussian's own variance. `vectors` is for a state's vector."""

    linear: float = 0.1
    shared_offsets: float = 0.05
    own_offsets: float = 0.01
    projections: float = 0.2
    vectors: float = 0.1


def _square_root(cov: Tensor) -> Tensor:
    """Symmetric, so that offsets that are alike before it stay alike."""
    values, directions = torch.linalg.eigh(cov)
    return directions * values.clamp(min=0).sqrt()[:, None] @ directions.mT


class SpeakerPrior:
    """`codes` (N, S + 1) holds each substate's z. The linear map stays within blocks of `block` dimensions."""

    def __init__(self, model: Sgmm, block: int, spreads: Spreads) -> None:
        vectors, ubm, weights = model.substates.vectors, model.ubm.gaussians, model.ubm.log_weights.softmax(0)
        self._centre = model.substates.centre
        centred = vectors - self._centre
        variances, axes = torch.linalg.eigh(centred.T @ centred / len(vectors))
        deviations = (variances + _FLAT * variances.mean() + 1e-10).sqrt()
        self._whitener = axes / deviations
        self.codes = pad(centred @ self._whitener, (0, 1), value=1.0)

        middle = weights @ ubm.mean
        scale = (weights @ (as_diagonal(ubm.cov) + (ubm.mean - middle) ** 2)).sqrt()
        centres = model.projections @ self._centre + model.mean_offsets - middle
        means = torch.cat([model.projections @ (axes * deviations), centres[..., None]], 2) / scale[:, None]
        self._means = means.transpose(0, 1).flatten(1)
        blocks = torch.arange(model.dim, device=scale.device) // block
        within = weights @ as_diagonal(model.cov)
        self._linear = spreads.linear / block * within[:, None] * (blocks[:, None] == blocks)

        statics = (ubm.mean / scale)[:, :block]
        closeness = (-(statics[:, None] - statics).square().mean(2) / _KERNEL_WIDTH).exp()
        self._kernel = spreads.shared_offsets * closeness + spreads.own_offsets * torch.diag(torch.ones_like(weights))
        self._roots = scale[:, None] * _square_root(model.cov / outer(scale, scale))
        self._projection_cov = spreads.projections / len(axes) * model.cov

        forms = model.projections.mT @ torch.linalg.solve(model.cov, model.projections)
        precision = torch.tensordot(weights, forms, 1) / spreads.vectors
        self.vector_precision = precision + 1e-6 * torch.diag(precision.diagonal() + 1e-6)

    def times(self, gradient: Tensor) -> Tensor:
        """The prior covariance of N times `gradient` (I, D, S + 1)."""
        count, dim, _ = gradient.shape
        linear = self._linear * matmul(gradient.transpose(0, 1).flatten(1), self._means.T)
        offsets = self._kernel @ matmul(gradient[:, None, :, -1], self._roots)[:, 0]
        separate = matmul(self._projection_cov, gradient)
        separate[..., -1:] = matmul(self._roots, offsets[..., None])
        return separate + matmul(linear, self._means).view(dim, count, -1).transpose(0, 1)

    def in_model_terms(self, moves: Tensor) -> tuple[Tensor, Tensor]:
        """What N (I, D, S + 1) adds to the projections and to the offsets."""
        projections = moves[..., :-1] @ self._whitener.T
        return projections, moves[..., -1] - projections @ self._centre
