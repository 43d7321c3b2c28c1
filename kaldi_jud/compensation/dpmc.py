"""Data-driven parallel model combination: Monte Carlo on the statics, or on whole windows (van Dalen and Gales)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.compensation.joint import Joint, MomentJoint
from kaldi_jud.compensation.mismatch import Linearisation, corrupt
from kaldi_jud.compensation.noise_window import noise_window
from kaldi_jud.compensation.predictor import StaticPredictor
from kaldi_jud.compensation.sampling import SamplingPredictor, from_points, in_blocks
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, cholesky
from kaldi_jud.models.noise import NoiseModel


class Dpmc(StaticPredictor, SamplingPredictor):
    """The statics' moments are sampled; the dynamics use the Jacobian averaged over the samples."""

    def statics(self, clean: Gaussians, noise: NoiseModel) -> Linearisation:
        points = self.points(2 * clean.dim)
        weights = points.new_full((len(points),), 1 / len(points))
        return from_points(self.front_end.space, clean, noise, points, weights, self.phases(len(points)), True)


class Sampler:
    """Draws `count` noisy feature vectors for any clean Gaussian, under one noise model."""

    def __init__(self, method: "ExtendedDpmc", noise: NoiseModel) -> None:
        front_end = method.front_end
        size = front_end.width * front_end.spec.dim
        points = method.points(2 * size)
        self._front_end, self._channel, self._points = front_end, noise.channel, points[:, :size].contiguous()
        self.count = len(points)
        self.values_each = self.count * front_end.width * front_end.space.num_bins
        cov = noise_window(front_end, noise, method.noise_window).double()
        factor = cholesky(cov + torch.diag(1e-9 * cov.diagonal() + 1e-12)).to(points.dtype)
        self._noise = noise.mean + (points[:, size:] @ factor.T).unflatten(1, (front_end.width, -1))
        self._alpha = method.phases(self.count, front_end.width)

    def __call__(self, clean: Gaussians) -> tuple[Tensor, Tensor]:
        """The clean samples less their mean, and the noisy samples: both (R, count, D)."""
        assert clean.window is not None
        front_end, dim = self._front_end, clean.dim
        root = torch.diag_embed(clean.cov.sqrt()) if clean.is_diagonal else cholesky(clean.cov)
        factor = clean.window.full_factor()
        factor = torch.cat([matmul(factor[..., :dim], root), factor[..., dim:]], 2)
        windows = matmul(self._points, factor.mT).unflatten(2, (front_end.width, -1))
        speech = windows + (clean.window.mean + self._channel)[:, None]
        noisy = corrupt(front_end.space, speech, self._noise, self._alpha)[0]
        features = matmul(noisy.flatten(2), front_end.projection.T) + front_end.offset
        return matmul(self._points[:, :dim], root.mT), features


@dataclass(frozen=True)
class ExtendedDpmc(SamplingPredictor):
    """Equations 5 and 12 of the variational paper."""

    noise_window: str

    def __call__(self, clean: Gaussians, noise: NoiseModel) -> Joint:
        sampler = Sampler(self, noise)

        def work(rows: slice) -> list[Tensor]:
            offsets, noisy = sampler(clean[rows])
            mean = noisy.mean(1)
            centred = noisy - mean[:, None]
            weighted = centred.mT / sampler.count
            return [mean, matmul(weighted, offsets), matmul(weighted, centred)]

        return MomentJoint(clean, *in_blocks(work, len(clean), sampler.values_each))
