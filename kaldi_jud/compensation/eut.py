"""The unscented transform for a window: each frame has sigma points of its own, then all goes as in extended VTS.

One set of points for the whole window would lie over ten deviations out, where they say nothing about the mean.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.compensation.evts import ExtendedJoint, ExtendedVts
from kaldi_jud.compensation.joint import Joint
from kaldi_jud.compensation.ut import Unscented
from kaldi_jud.linalg import matmul
from kaldi_jud.models import Gaussians, NoiseModel
from kaldi_jud.models.gaussians import as_full


class _UnscentedJoint(ExtendedJoint):
    _method: "ExtendedUnscented"

    def _frames(self) -> Tensor:
        means, factor, dim = self._window.mean, self._window.full_factor(), self.clean.dim
        weighted = torch.cat([matmul(factor[..., :dim], as_full(self.clean.cov)), factor[..., dim:]], 2)
        weighted, factor = (part.reshape(-1, means.shape[2], part.shape[2]) for part in (weighted, factor))
        frames = Gaussians(means.flatten(0, 1), matmul(weighted, factor.mT))
        self._each = Unscented(self._front_end, self._method.alpha, self._method.kappa, False).statics(
            frames, self._noise
        )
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
