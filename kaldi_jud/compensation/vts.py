"""First-order vector Taylor series: linearise at the means."""

from kaldi_jud.compensation.mismatch import Linearisation, corrupt, linearise
from kaldi_jud.compensation.predictor import StaticPredictor
from kaldi_jud.models import Gaussians, NoiseModel


class Vts(StaticPredictor):
    """Lu et al. 2012, equations 8–10."""

    def statics(self, clean: Gaussians, noise: NoiseModel) -> Linearisation:
        space, speech = self.front_end.space, clean.mean + noise.channel
        mean, slopes = corrupt(space, speech, noise.mean, self.alpha)
        return Linearisation(mean, *linearise(space, speech, noise.mean, slopes))
