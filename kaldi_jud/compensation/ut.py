"""The unscented transform: 2d + 1 sigma points in place of random samples."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.compensation.joint import Joint
from kaldi_jud.compensation.mismatch import Linearisation
from kaldi_jud.compensation.predictor import StaticPredictor
from kaldi_jud.compensation.sampling import from_points
from kaldi_jud.compensation.vts import ExtendedJoint, ExtendedVts
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, as_full
from kaldi_jud.models.noise import NoiseModel


@dataclass(frozen=True)
class Unscented(StaticPredictor):
    """Lu et al. 2012, equations 17–25.

    The paper scales the points by 2d + κ, but only d + κ reproduces the covariance under its weights.
    """

    kappa: float
    sampled_covariances: bool

    def statics(self, clean: Gaussians, noise: NoiseModel) -> Linearisation:
        space = self.front_end.space
        spread = 2 * space.dim + self.kappa
        axes = math.sqrt(spread) * torch.block_diag(space.identity, space.identity)
        points = torch.cat([torch.zeros_like(axes[:1]), axes, -axes])
        weights = axes.new_tensor([self.kappa / spread] + [0.5 / spread] * (2 * len(axes)))
        return from_points(space, clean, noise, points, weights, self.alpha, self.sampled_covariances)


class _UnscentedJoint(ExtendedJoint):
    """Each frame of a window has sigma points of its own, and then all goes as in extended VTS.

    One set of points for the whole window would lie over ten deviations out, where they say nothing about the mean.
    """

    _method: "ExtendedUnscented"

    def _frames(self) -> Tensor:
        means, factor, dim = self._window.mean, self._window.full_factor(), self.clean.dim
        weighted = torch.cat([matmul(factor[..., :dim], as_full(self.clean.cov)), factor[..., dim:]], 2)
        weighted, factor = (part.reshape(-1, means.shape[2], part.shape[2]) for part in (weighted, factor))
        frames = Gaussians(means.flatten(0, 1), matmul(weighted, factor.mT))
        each_frame = Unscented(self._front_end, self._method.alpha, self._method.kappa, False)
        self._each = each_frame.statics(frames, self._noise)
        return self._each.mean.view_as(means)

    def _jacobians(self) -> tuple[Tensor, Tensor]:
        shape = self._window.mean.shape[:2]
        return self._each.speech_jacobian.unflatten(0, shape), self._each.noise_jacobian.unflatten(0, shape)

    def noisy_variance(self) -> Tensor:
        return self.variance_from_gain()


@dataclass(frozen=True)
class ExtendedUnscented(ExtendedVts):
    kappa: float

    def fuses(self, clean: Gaussians, noise: NoiseModel | None = None) -> bool:
        return False

    def __call__(self, clean: Gaussians, noise: NoiseModel) -> Joint:
        return _UnscentedJoint(self, clean, noise)
