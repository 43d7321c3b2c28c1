"""The predictors by name: clean Gaussians and a noise model in, joint Gaussians out."""

from dataclasses import dataclass, replace

from kaldi_jud.compensation.dpmc import dpmc
from kaldi_jud.compensation.edpmc import edpmc
from kaldi_jud.compensation.evts import evts
from kaldi_jud.compensation.joint import Joint, StreamJoint
from kaldi_jud.compensation.stereo import stereo
from kaldi_jud.compensation.ut import ut
from kaldi_jud.compensation.vts import vts
from kaldi_jud.config import Config
from kaldi_jud.errors import JudError
from kaldi_jud.frontend import FrontEnd
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.noise.model import NoiseModel

_STATIC = {"vts": vts, "ut": ut, "dpmc": dpmc}
_EXTENDED = {"evts": evts, "edpmc": edpmc, "stereo": stereo}


def method_for(front_end: FrontEnd, method: str) -> str:
    """A linear transform mixes the streams, so only the extended form of a method fits it."""
    if front_end.lda is None or method == "none" or method in _EXTENDED:
        return method
    if "e" + method not in _EXTENDED:
        raise JudError(f"--method {method} has no form for a model with final.mat. Use vts or dpmc")
    return "e" + method


def needs_windows(front_end: FrontEnd, method: str) -> bool:
    return method_for(front_end, method) in _EXTENDED


@dataclass(frozen=True)
class Predictor:
    front_end: FrontEnd
    config: Config

    def __call__(self, clean: Gaussians, noise: NoiseModel) -> Joint:
        method, space = method_for(self.front_end, self.config.method), self.front_end.space
        if method in _EXTENDED:
            return _EXTENDED[method](self.front_end, clean, noise, self.config)
        statics = _STATIC[method](space, clean.leading(space.dim), noise, self.config)
        return StreamJoint(self.front_end, clean, statics, noise.variances)

    def linear(self) -> "Predictor":
        """VTS, with the same phase factor."""
        return self.using("vts")

    def using(self, method: str) -> "Predictor":
        phase = self.config.random_phase and "dpmc" in method
        return Predictor(self.front_end, replace(self.config, method=method, random_phase=phase, variational=0))
