"""Data-driven parallel model combination: Monte Carlo estimates of the noisy statics."""

from kaldi_jud.compensation.mismatch import Linearisation
from kaldi_jud.compensation.predictor import StaticPredictor
from kaldi_jud.compensation.sampling import SamplingPredictor, from_points
from kaldi_jud.models import Gaussians, NoiseModel


class Dpmc(StaticPredictor, SamplingPredictor):
    """The statics' moments are sampled; the dynamics use the Jacobian averaged over the samples."""

    def statics(self, clean: Gaussians, noise: NoiseModel) -> Linearisation:
        points = self.points(2 * clean.dim)
        weights = points.new_full((len(points),), 1 / len(points))
        return from_points(self.front_end.space, clean, noise, points, weights, self.phases(len(points)), True)
