"""The predictors by name: clean Gaussians and a noise model in, joint Gaussians out."""

from dataclasses import dataclass

from kaldi_jud.compensation.dpmc import dpmc
from kaldi_jud.compensation.joint import Joint, StreamJoint
from kaldi_jud.compensation.ut import ut
from kaldi_jud.compensation.vts import vts
from kaldi_jud.config import Config
from kaldi_jud.frontend import FrontEnd
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.noise.model import NoiseModel

_STATIC = {"vts": vts, "ut": ut, "dpmc": dpmc}


@dataclass(frozen=True)
class Predictor:
    front_end: FrontEnd
    config: Config

    def __call__(self, clean: Gaussians, noise: NoiseModel) -> Joint:
        space = self.front_end.space
        statics = _STATIC[self.config.method](space, clean.leading(space.dim), noise, self.config)
        return StreamJoint(self.front_end, clean, statics, noise.variances)
