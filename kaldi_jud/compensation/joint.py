"""Joint Gaussians of clean and noisy speech: what every predictor gives and every output takes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.compensation.mismatch import Linearisation
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, as_diagonal, as_full, cholesky, times
from kaldi_jud.models.transforms import Transforms


@dataclass(frozen=True)
class Sensitivity:
    """Roughly how R noisy Gaussians move with the noise model, to scale the steps of its estimation.

    `means` (R, E, 2K) is ∂μy/∂[μn, μh] for the first E dimensions. `variances` is ∂σy²/∂σn²: (R, D, 3K),
    or (R, K, K) if each stream depends in that same way on its own noise variance.
    """

    means: Tensor
    variances: Tensor


def regress(cross_cov: Tensor, clean_cov: Tensor, noisy_cov: Tensor) -> tuple[Tensor, Tensor]:
    """The gain B = Σyx Σx⁻¹ and the residual Σy − B Σx Bᵀ, all (R, D, D)."""
    gain = torch.cholesky_solve(cross_cov.mT, cholesky(clean_cov)).mT
    residual = noisy_cov - gain @ cross_cov.mT
    return gain, 0.5 * (residual + residual.mT)


class Joint(ABC):
    """R joint Gaussians: x ~ `clean`, and y | x ~ N(noisy_mean + B(x − μx), residual)."""

    clean: Gaussians
    noisy_mean: Tensor

    @abstractmethod
    def conditional(self) -> tuple[Tensor, Tensor]:
        """The gain B and the residual covariance, both (R, D, D)."""

    def sensitivity(self) -> Sensitivity | None:
        """None if this prediction has no Jacobians. Estimation then takes those of VTS."""
        return None

    def mixed(self) -> tuple[Tensor, Tensor]:
        """The gain (R, D, D), and the residual's diagonal (R, D)."""
        gain, residual = self.conditional()
        return gain, as_diagonal(residual)

    def covariances(self) -> tuple[Tensor, Tensor]:
        """Σyx and Σy, both (R, D, D)."""
        gain, residual = self.conditional()
        cross_cov = matmul(gain, as_full(self.clean.cov))
        return cross_cov, matmul(cross_cov, gain.mT) + residual

    def noisy_variance(self) -> Tensor:
        """(R, D): the diagonal of Σy."""
        return as_diagonal(self.covariances()[1])

    def variance_from_gain(self) -> Tensor:
        """The same, from `mixed`."""
        gain, residual = self.mixed()
        if self.clean.is_diagonal:
            return times(gain.square(), self.clean.cov) + residual
        return (matmul(gain, self.clean.cov) * gain).sum(2) + residual


def block_diagonal(blocks: Tensor) -> Tensor:
    """(R, S, K, K) to (R, S·K, S·K)."""
    count, streams, size, _ = blocks.shape
    matrix = blocks.new_zeros(count, streams, size, streams, size)
    matrix.diagonal(dim1=1, dim2=3).copy_(blocks.permute(0, 2, 3, 1))
    return matrix.view(count, streams * size, streams * size)


def diagonal_blocks(matrix: Tensor, size: int) -> Tensor:
    """(R, S·K, S·K) to (R, S, K, K)."""
    return matrix.unflatten(2, (-1, size)).unflatten(1, (-1, size)).diagonal(dim1=1, dim2=3).permute(0, 3, 1, 2)


class StreamJoint(Joint):
    """The continuous-time approximation: each stream passes through the statics' Jacobians.

    Lu et al. 2012, equations 10–16.
    """

    def __init__(self, front_end: FrontEnd, clean: Gaussians, statics: Linearisation, variances: Tensor) -> None:
        self.clean, self._statics = clean, statics
        self._size = front_end.spec.dim
        self._noise_variances = front_end.stream_mixer @ variances
        dynamics = matmul(clean.mean.unflatten(1, (-1, self._size))[:, 1:], statics.speech_jacobian.mT)
        self.noisy_mean = torch.cat([statics.mean, dynamics.flatten(1)], 1)

    def conditional(self) -> tuple[Tensor, Tensor]:
        statics = self._statics
        scaled = statics.noise_jacobian[:, None] * self._noise_variances[:, None, :]
        residual = matmul(scaled.flatten(1, 2), statics.noise_jacobian.mT).view_as(scaled)
        gain = statics.speech_jacobian[:, None].expand_as(residual)
        if statics.noisy_cov is not None and statics.cross_cov is not None:
            first = regress(statics.cross_cov, as_full(self.clean.leading(self._size).cov), statics.noisy_cov)
            gain = torch.cat([first[0][:, None], gain[:, 1:]], 1)
            residual = torch.cat([first[1][:, None], residual[:, 1:]], 1)
        return block_diagonal(gain), block_diagonal(residual)

    def noisy_variance(self) -> Tensor:
        statics = self._statics
        jacobian = statics.speech_jacobian
        if self.clean.is_diagonal:
            speech = matmul(self.clean.cov.unflatten(1, (-1, self._size)), jacobian.square().mT)
        else:
            speech = (jacobian[:, None] @ diagonal_blocks(self.clean.cov, self._size) * jacobian[:, None]).sum(3)
        variance = speech + matmul(self._noise_variances, statics.noise_jacobian.square().mT)
        if statics.noisy_cov is not None:
            variance = torch.cat([as_diagonal(statics.noisy_cov)[:, None], variance[:, 1:]], 1)
        return variance.flatten(1)

    def sensitivity(self) -> Sensitivity:
        noise = self._statics.noise_jacobian
        return Sensitivity(torch.cat([noise, self._statics.speech_jacobian], 2), noise.square())


class MomentJoint(Joint):
    """Joint Gaussians given by their moments, as samples or stereo data give them."""

    def __init__(self, clean: Gaussians, noisy_mean: Tensor, cross_cov: Tensor, noisy_cov: Tensor) -> None:
        self.clean, self.noisy_mean, self._covariances = clean, noisy_mean, (cross_cov, noisy_cov)

    def covariances(self) -> tuple[Tensor, Tensor]:
        return self._covariances

    def conditional(self) -> tuple[Tensor, Tensor]:
        return regress(self._covariances[0], as_full(self.clean.cov), self._covariances[1])


def jud_transforms(joint: Joint, covariance: str, block: int) -> Transforms:
    """The transforms of joint Gaussians whose Σx, Σyx and Σy are cut down to a shape.

    'diag' is equation 30 of Liao and Gales 2006, 'block' keeps blocks of `block` dimensions, and
    'full' keeps all. 'mixed' has the full gain, and diagonalises only the result.
    """
    if covariance in ("full", "mixed"):
        gain, residual = joint.conditional() if covariance == "full" else joint.mixed()
    elif covariance == "diag":
        cross_cov, noisy_cov = (as_diagonal(cov) for cov in joint.covariances())
        gain = cross_cov / as_diagonal(joint.clean.cov)
        residual = (noisy_cov - gain * cross_cov).clamp(min=0)
    else:
        cross_cov, noisy_cov = joint.covariances()
        blocks = (diagonal_blocks(cov, block).flatten(0, 1) for cov in (cross_cov, as_full(joint.clean.cov), noisy_cov))
        gain, residual = (block_diagonal(part.unflatten(0, (len(cross_cov), -1))) for part in regress(*blocks))
    return Transforms(joint.clean.mean, joint.noisy_mean, gain, residual)
