"""Vector Taylor series: linearise at the means, or in its extended form (van Dalen and Gales 2009) at each frame's."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from kaldi_jud.compensation.evts_fused import FusedJoint, striped_gaussians
from kaldi_jud.compensation.joint import Joint, Sensitivity
from kaldi_jud.compensation.mismatch import Linearisation, corrupt, linearise
from kaldi_jud.compensation.noise_window import noise_stripes, noise_window, window_basis
from kaldi_jud.compensation.predictor import Predictor, StaticPredictor
from kaldi_jud.compensation.sampling import in_blocks
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.scoring import fits_rows


class Vts(StaticPredictor):
    """Lu et al. 2012, equations 8–10."""

    def statics(self, clean: Gaussians, noise: NoiseModel) -> Linearisation:
        space, speech = self.front_end.space, clean.mean + noise.channel
        mean, slopes = corrupt(space, speech, noise.mean, self.alpha)
        return Linearisation(mean, *linearise(space, speech, noise.mean, slopes))


class ExtendedJoint(Joint):
    """Van Dalen and Gales 2009, equations 9 and 11–14, with the front end's projection as D."""

    def __init__(self, method: "ExtendedVts", clean: Gaussians, noise: NoiseModel) -> None:
        assert clean.window is not None
        self.clean, self._window = clean, clean.window
        front_end = self._front_end = method.front_end
        self._noise, self._method = noise, method
        self._speech = clean.window.mean + noise.channel
        self.noisy_mean = matmul(self._frames().flatten(1), front_end.projection.T) + front_end.offset

    def _frames(self) -> Tensor:
        """(R, W, K): the mean of each noisy frame."""
        noisy, self._slopes = corrupt(self._front_end.space, self._speech, self._noise.mean, self._method.alpha)
        return noisy

    def _jacobians(self) -> tuple[Tensor, Tensor]:
        """Each frame's ∂y/∂x and ∂y/∂n, both (R, W, K, K)."""
        return linearise(self._front_end.space, self._speech, self._noise.mean, self._slopes)

    @cached_property
    def _projected(self) -> tuple[Tensor, Tensor]:
        """∂y/∂(window of speech) and ∂y/∂(window of noise), both (R, D, W·K)."""
        front_end, space = self._front_end, self._front_end.space
        by_frame = front_end.projection.unflatten(1, (-1, space.dim)).permute(1, 2, 0).contiguous()

        def project(jacobians: Tensor) -> Tensor:
            return matmul(jacobians.mT, by_frame).flatten(1, 2).mT

        speech, noise = self._jacobians()
        noise = project(noise)
        return project(speech) if space.restores_level else (front_end.projection.T - noise.mT).mT, noise

    def _parts(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The gain, the factor of the speech's residual, and two factors of the noise's."""
        speech, noise = self._projected
        gain, spread = matmul(speech, self._window.full_factor()).tensor_split([self.clean.dim], 2)
        return gain, spread, matmul(noise, noise_window(self._front_end, self._noise, self._method.noise_window)), noise

    def conditional(self) -> tuple[Tensor, Tensor]:
        gain, spread, weighted, noise = self._parts()
        return gain, matmul(spread, spread.mT.contiguous()) + matmul(weighted, noise.mT)

    def mixed(self) -> tuple[Tensor, Tensor]:
        gain, spread, weighted, noise = self._parts()
        return gain, spread.square().sum(2) + (weighted * noise).sum(2)

    def noisy_variance(self) -> Tensor:
        if self._window.is_striped and self._noise.window is None and not self._front_end.space.restores_level:
            stripes = noise_stripes(self._front_end, self._noise, self._method.noise_window)
            size = stripes.numel() * 2
            return in_blocks(lambda rows: [self._striped_variance(rows, stripes)], len(self.clean), size)[0]
        return self.variance_from_gain()

    def _striped_variance(self, rows: slice, noise_cov: Tensor) -> Tensor:
        """Each input coefficient adds a quadratic form over time, so no matrix of a whole window is made.

        With J = I − Jn, speech and noise share the form in Jn, and the rest needs only Jn's diagonal.
        """
        space, filters = self._front_end.space, self._front_end.filters
        speech_cov = self.clean.window_stripes[rows]
        masked = space.jacobian(self._slopes[rows], self._noise.mean).permute(0, 3, 1, 2)  # (R, input, W, output)
        total, diagonal = speech_cov + noise_cov, masked.diagonal(dim1=1, dim2=3).mT
        streams = []
        for order, taps in enumerate(filters):
            reach = order * self._front_end.delta_window
            used = slice(len(taps) // 2 - reach, len(taps) // 2 + reach + 1)
            weighted = (masked[:, :, used] * taps[used, None]).contiguous()
            streams.append(matmul(total[:, :, used, used], weighted).mul_(weighted).flatten(1, 2).sum(1))
        with_window = matmul(speech_cov.flatten(0, 2), filters.T).view(*diagonal.shape, -1) * filters.T
        return torch.cat(streams, 1) + (with_window * (1 - 2 * diagonal)[..., None]).sum(2).mT.flatten(1)

    def sensitivity(self) -> Sensitivity:
        speech, noise = (part.mT.unflatten(1, (-1, self._front_end.spec.dim)) for part in self._projected)
        basis = window_basis(self._front_end, self._method.noise_window)
        by_time = noise.flatten(2)[:, None]
        variances = (matmul(basis, by_time) * by_time).sum(2).view(len(noise), -1, self.clean.dim)
        return Sensitivity(torch.cat([noise.sum(1), speech.sum(1)], 1).mT, variances.mT)


@dataclass(frozen=True)
class ExtendedVts(Predictor):
    noise_window: str
    fused: bool

    def fuses(self, clean: Gaussians, noise: NoiseModel | None = None) -> bool:
        """Whether the kernels can do the work. They take no measured window of noise, and no energy in place of C0."""
        space, is_plain = self.front_end.space, noise is None or (noise.window is None and fits_rows(noise.variances))
        return self.fused and is_plain and not space.restores_level and fits_rows(clean.mean, space.dct)

    def __call__(self, clean: Gaussians, noise: NoiseModel) -> Joint:
        if self.fuses(clean, noise) and not clean.is_striped:
            return FusedJoint(self.front_end, self.noise_window, self.alpha, clean, noise)
        return ExtendedJoint(self, clean, noise)

    def diagonal(self, clean: Gaussians, noise: NoiseModel) -> Gaussians:
        if self.fuses(clean, noise) and clean.is_striped:
            return striped_gaussians(self.front_end, self.noise_window, self.alpha, clean, noise)
        return super().diagonal(clean, noise)
