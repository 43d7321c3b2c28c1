"""What a predictor is: clean Gaussians and a noise model in, joint Gaussians out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch

from kaldi_jud.compensation.joint import Joint, StreamJoint
from kaldi_jud.compensation.mismatch import Linearisation
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.noise import NoiseModel


@dataclass(frozen=True)
class Predictor(ABC):
    """The plan fills every field but `front_end` from the setting of the same name."""

    front_end: FrontEnd
    alpha: float

    @abstractmethod
    def __call__(self, clean: Gaussians, noise: NoiseModel) -> Joint: ...

    def diagonal(self, clean: Gaussians, noise: NoiseModel) -> Gaussians:
        """Only the noisy means and variances, for any number of Gaussians."""
        joints = (self(part, noise) for part in clean.parts)
        variances, means = zip(*((joint.noisy_variance(), joint.noisy_mean) for joint in joints), strict=True)
        return Gaussians(torch.cat(means), torch.cat(variances))


class StaticPredictor(Predictor):
    """Predicts the statics, and lets the other streams follow their Jacobians."""

    @abstractmethod
    def statics(self, clean: Gaussians, noise: NoiseModel) -> Linearisation: ...

    def __call__(self, clean: Gaussians, noise: NoiseModel) -> Joint:
        statics = self.statics(clean.leading(self.front_end.spec.dim), noise)
        return StreamJoint(self.front_end, clean, statics, noise.variances)
