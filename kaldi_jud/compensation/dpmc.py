"""Data-driven parallel model combination: Monte Carlo estimates of the noisy statics."""

from kaldi_jud.compensation.mismatch import Linearisation
from kaldi_jud.compensation.sampling import from_points, phase_samples, standard_samples
from kaldi_jud.config import Config
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.noise.model import NoiseModel
from kaldi_jud.spectrum import CepstralSpace


def dpmc(space: CepstralSpace, statics: Gaussians, noise: NoiseModel, config: Config) -> Linearisation:
    """The statics' moments are sampled; the dynamics use the Jacobian averaged over the samples."""
    points = standard_samples(config.samples, 2 * space.dim, config.seed, space.dct.device, space.dct.dtype)
    weights = points.new_full((len(points),), 1 / len(points))
    alpha = phase_samples(space, config, len(points))
    return from_points(space, statics, noise, points, weights, alpha, covariances=True)
