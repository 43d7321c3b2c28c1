"""What stereo data gives: measured joint Gaussians, and SPLICE's corrections (Droppo, Acero and Deng 2002)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.compensation.joint import Joint
from kaldi_jud.compensation.predictor import Predictor
from kaldi_jud.linalg import matmul
from kaldi_jud.models.acoustic import AcousticModel, Scorer
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.scoring import Scoring
from kaldi_jud.models.system import Model
from kaldi_jud.models.transforms import Transforms

_LARGEST_SHARE = 0.7  # of the clean variance that a correction may leave unexplained; at 1, the scale is infinite


class StereoJoint(Joint):
    """A window is a clean frame and a noisy one. With a class for each Gaussian, this is single-pass retraining."""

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


@dataclass(frozen=True)
class Splice:
    """`regions` is a mixture over noisy features y. In region c, clean features are
    `scale[c] * y + bias[c]`, with the variance `uncertainty[c]`: all (C, D)."""

    regions: Gmm
    scale: Tensor
    bias: Tensor
    uncertainty: Tensor

    @classmethod
    def from_corrections(cls, regions: Gmm, corrections: Gaussians, clean: Tensor) -> "Splice":
        """p(y | x, c) ∝ p(x | y, c) / p(x), for `corrections` x − y and one Gaussian fitted to `clean` (T, D)."""
        share = (corrections.cov / clean.var(0)).clamp(1e-6, _LARGEST_SHARE)
        scale = 1 / (1 - share)
        return cls(regions, scale, scale * (corrections.mean - share * clean.mean(0)), scale * share * clean.var(0))

    def to(self, device: torch.device, dtype: torch.dtype) -> "Splice":
        tensors = (tensor.to(device, dtype) for tensor in (self.scale, self.bias, self.uncertainty))
        return Splice(self.regions.to(device, dtype), *tensors)


class SplicedModel(Scorer):
    """Scores each frame with the correction and the uncertainty of its most likely region."""

    def __init__(self, model: Model, acoustic: AcousticModel) -> None:
        self.model, self.splice = acoustic, model.splice.to(model.front_end.device, model.front_end.dtype)

    def log_likelihoods(self, features: Tensor, scoring: Scoring) -> Tensor:
        splice = self.splice
        regions = splice.regions.gaussian_scores(features).argmax(1)
        corrected = splice.scale[regions] * features + splice.bias[regions]
        scores = features.new_empty(len(features), self.model.num_pdfs)
        for region in regions.unique():
            frames = regions == region
            bias = splice.uncertainty[region, None]
            model = self.model.transformed(Transforms.diagonal(torch.ones_like(bias), bias))
            scores[frames] = model.log_likelihoods(corrected[frames], scoring) + splice.scale[region].log().sum()
        return scores
