"""First-order vector Taylor series: linearise at the means."""

from kaldi_jud.compensation.mismatch import Linearisation, corrupt, linearise
from kaldi_jud.config import Config
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.noise.model import NoiseModel
from kaldi_jud.spectrum import CepstralSpace


def vts(space: CepstralSpace, statics: Gaussians, noise: NoiseModel, config: Config) -> Linearisation:
    """Lu et al. 2012, equations 8–10."""
    speech = statics.mean + noise.channel
    mean, slopes = corrupt(space, speech, noise.mean, config.alpha)
    return Linearisation(mean, *linearise(space, speech, noise.mean, slopes))
