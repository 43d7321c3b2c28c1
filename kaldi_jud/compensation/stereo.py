"""Joint Gaussians measured on stereo data. With a class for each Gaussian, this is single-pass retraining."""

import torch
from torch import Tensor

from kaldi_jud.compensation.joint import Joint
from kaldi_jud.compensation.predictor import Predictor
from kaldi_jud.linalg import matmul
from kaldi_jud.models import Gaussians, NoiseModel


class StereoJoint(Joint):
    """The classes' windows have two frames here: the clean features, then the noisy ones."""

    def __init__(self, clean: Gaussians) -> None:
        assert clean.window is not None
        self.clean, self._window, self.noisy_mean = clean, clean.window, clean.window.mean[:, 1]

    def conditional(self) -> tuple[Tensor, Tensor]:
        gain, spread = self._window.full_factor()[:, self.clean.dim :].chunk(2, 2)
        return gain, matmul(spread, spread.mT)

    def noisy_variance(self) -> Tensor:
        if not self._window.is_striped:
            return super().noisy_variance()
        gain, spread = torch.unbind(self._window.factor[:, :, 1], 2)
        return gain**2 * self.clean.cov + spread**2


class Stereo(Predictor):
    def __call__(self, clean: Gaussians, noise: NoiseModel) -> Joint:
        return StereoJoint(clean)
