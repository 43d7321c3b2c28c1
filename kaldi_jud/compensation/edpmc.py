"""Extended DPMC (van Dalen and Gales): sample windows of speech and noise, corrupt each frame, then project."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.compensation.joint import Joint, MomentJoint
from kaldi_jud.compensation.mismatch import corrupt
from kaldi_jud.compensation.noise_window import noise_window
from kaldi_jud.compensation.sampling import SamplingPredictor, in_blocks
from kaldi_jud.linalg import matmul
from kaldi_jud.models import NoiseModel
from kaldi_jud.models.gaussians import Gaussians, cholesky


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
        return matmul(self._points[:, :dim], root.mT), matmul(
            noisy.flatten(2), front_end.projection.T
        ) + front_end.offset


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
