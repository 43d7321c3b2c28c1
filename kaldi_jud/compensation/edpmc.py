"""Extended DPMC (van Dalen and Gales): sample windows of speech and noise, corrupt each frame, then project."""

import torch
from torch import Tensor

from kaldi_jud.compensation.joint import Joint, MomentJoint
from kaldi_jud.compensation.mismatch import corrupt
from kaldi_jud.compensation.sampling import in_blocks, phase_samples, standard_samples
from kaldi_jud.config import Config
from kaldi_jud.frontend import FrontEnd
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, cholesky
from kaldi_jud.noise.extended import noise_window
from kaldi_jud.noise.model import NoiseModel


class Sampler:
    """Draws `count` noisy feature vectors for any clean Gaussian, under one noise model."""

    def __init__(self, front_end: FrontEnd, noise: NoiseModel, config: Config) -> None:
        size = front_end.width * front_end.spec.dim
        points = standard_samples(config.samples, 2 * size, config.seed, front_end.device, front_end.dtype)
        self._front_end, self._channel, self._points = front_end, noise.channel, points[:, :size].contiguous()
        self.count = len(points)
        self.values_each = self.count * front_end.width * front_end.space.num_bins
        cov = noise_window(front_end, noise, config.noise_window).double()
        factor = cholesky(cov + torch.diag(1e-9 * cov.diagonal() + 1e-12)).to(points.dtype)
        self._noise = noise.mean + (points[:, size:] @ factor.T).unflatten(1, (front_end.width, -1))
        self._alpha = phase_samples(front_end.space, config, self.count, front_end.width)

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


def edpmc(front_end: FrontEnd, clean: Gaussians, noise: NoiseModel, config: Config) -> Joint:
    """Equations 5 and 12 of the variational paper."""
    sampler = Sampler(front_end, noise, config)

    def work(rows: slice) -> list[Tensor]:
        offsets, noisy = sampler(clean[rows])
        mean = noisy.mean(1)
        centred = noisy - mean[:, None]
        weighted = centred.mT / sampler.count
        return [mean, matmul(weighted, offsets), matmul(weighted, centred)]

    return MomentJoint(clean, *in_blocks(work, len(clean), sampler.values_each))
