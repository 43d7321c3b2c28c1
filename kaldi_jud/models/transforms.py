"""Joint uncertainty decoding transforms, kept in the observation space.

The papers' A = Σx Σyx⁻¹ blows up where noise masks a class. With B = Σyx Σx⁻¹, a Gaussian of
that class is exactly N(y; μy + B(μ − μx), BΣBᵀ + Σy − BΣxBᵀ), which inverts no Jacobian.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.errors import UtteranceError
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, as_full, times
from kaldi_jud.models.scoring import arrays, fits_rows
from kaldi_jud.models.statistics import Buckets


@dataclass(frozen=True)
class Transforms:
    """For R classes: y | x ~ N(noisy_mean + gain (x − clean_mean), residual).

    The means are (R, D). `gain` and `residual` are each (R, D) if diagonal, or else (R, D, D).
    """

    clean_mean: Tensor
    noisy_mean: Tensor
    gain: Tensor
    residual: Tensor

    @classmethod
    def diagonal(cls, gain: Tensor, residual: Tensor) -> "Transforms":
        """y | x ~ N(gain · x, residual), both (R, D)."""
        return cls(torch.zeros_like(gain), torch.zeros_like(gain), gain, residual)

    def __getitem__(self, classes: Tensor) -> "Transforms":
        tensors = (self.clean_mean, self.noisy_mean, self.gain, self.residual)
        return Transforms(*(tensor.index_select(0, classes) for tensor in tensors))

    def spread(self, members: Tensor | None) -> "Transforms":
        """One for each Gaussian, given their classes; None if each is its own."""
        return self if members is None else self[members]

    def transposed(self, matrices: Tensor) -> Tensor:
        """The gain's transpose times (R, D, S) matrices."""
        return self.gain[..., None] * matrices if self.gain.ndim == 2 else matmul(self.gain.mT, matrices)

    def means(self, clean: Tensor) -> Tensor:
        return self.noisy_mean + times(self.gain, clean - self.clean_mean)

    def matrices(self, clean: Tensor) -> Tensor:
        """The gain times (R, D, S) matrices."""
        return self.gain[..., None] * clean if self.gain.ndim == 2 else matmul(self.gain, clean)

    def covariances(self, clean: Tensor) -> Tensor:
        """Diagonal only if both `clean` and the residual are."""
        if clean.ndim == 2 and self.residual.ndim == 2:
            return times(self.gain.square(), clean) + self.residual
        if clean.ndim == 2:
            return torch.baddbmm(self.residual, self.gain * clean[:, None, :], self.gain.mT)
        return self.matrices(self.matrices(clean).mT.contiguous()) + as_full(self.residual)

    def apply(self, clean: Gaussians) -> Gaussians:
        """One Gaussian for each transform."""
        return Gaussians(self.means(clean.mean), self.covariances(clean.cov))

    def to_feature_space(self) -> Tensor:
        """The papers' (A, b, Σb) in double precision: (R, 3, D) if diagonal, else [A b Σb] as (R, D, 2D + 1)."""
        gain, residual = self.gain.double(), self.residual.double()
        if gain.ndim == 2:
            scale = 1 / torch.where(gain.abs() < 1e-12, 1e-12, gain)
            bias = self.clean_mean - scale * self.noisy_mean.double()
            return torch.stack([scale, bias, scale**2 * residual], 1)
        matrix = _inverse(gain)
        bias = self.clean_mean - times(matrix, self.noisy_mean.double())
        return torch.cat([matrix, bias[..., None], matrix @ as_full(residual) @ matrix.mT], 2)

    @classmethod
    def from_feature_space(cls, parts: Tensor, clean_mean: Tensor) -> "Transforms":
        """The reverse of `to_feature_space`, in the precision of `clean_mean`."""
        parts, dim = parts.to(clean_mean.device, torch.float64), clean_mean.shape[1]
        if parts.shape[2] == dim:
            gain, bias = 1 / parts[:, 0], parts[:, 1]
            residual = gain**2 * parts[:, 2]
        else:
            gain, bias = _inverse(parts[..., :dim]), parts[..., dim]
            residual = gain @ parts[..., dim + 1 :] @ gain.mT
        tensors = (times(gain, clean_mean - bias), gain, residual)
        return cls(clean_mean, *(tensor.to(clean_mean.dtype) for tensor in tensors))


# Under one transform for each statistic: its noisy covariance, and the mean square of its frames about their means.
Errors = Callable[[Transforms], tuple[Tensor, Tensor]]


class Replacement(Transforms):
    """Transforms with no gain: each Gaussian is replaced by the class's."""

    @classmethod
    def of(cls, mean: Tensor, variance: Tensor) -> "Replacement":
        nothing = mean.new_zeros(()).expand_as(mean)
        return cls(nothing, mean, nothing, variance)

    def apply(self, clean: Gaussians) -> Gaussians:
        return Gaussians(self.noisy_mean, self.residual)


@dataclass(frozen=True)
class SharedTransforms(Transforms):
    """Full gains with diagonal residuals, to `apply` to diagonal Gaussians of the classes `members` without copies."""

    members: Tensor

    def apply(self, clean: Gaussians) -> Gaussians:
        if fits_rows(clean.mean, self.noisy_mean, self.gain, self.residual):
            from kaldi_jud.models.gmm_kernels import apply_shared

            out, shared = clean.mean.new_empty(2, *clean.mean.shape), (self.clean_mean, self.noisy_mean, self.gain.mT)
            apply_shared(*arrays(clean.mean, clean.cov, self.members, *shared, self.residual, out))
            return Gaussians(out[0], out[1])
        buckets, members = Buckets(self.members), self.members
        gain = self.gain.index_select(0, buckets.units).mT
        offsets = buckets.unpack(matmul(buckets.pack(clean.mean - self.clean_mean.index_select(0, members)), gain))
        cov = buckets.unpack(matmul(buckets.pack(clean.cov), gain.square()))
        mean = self.noisy_mean.index_select(0, members) + offsets
        return Gaussians(mean, cov + self.residual.index_select(0, members))


def _inverse(matrices: Tensor) -> Tensor:
    inverse, failed = torch.linalg.inv_ex(matrices)
    if failed.any():
        raise UtteranceError("a JUD transform is singular: noise masks a class completely. Use compute-likes --noise")
    return inverse
