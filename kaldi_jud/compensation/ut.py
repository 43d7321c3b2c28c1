"""The unscented transform: 2d + 1 sigma points in place of random samples."""

import math

import torch

from kaldi_jud.compensation.mismatch import Linearisation
from kaldi_jud.compensation.sampling import from_points
from kaldi_jud.config import Config
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.noise.model import NoiseModel
from kaldi_jud.spectrum import CepstralSpace


def ut(space: CepstralSpace, statics: Gaussians, noise: NoiseModel, config: Config) -> Linearisation:
    """Lu et al. 2012, equations 17–25.

    The paper scales the points by 2d + κ, but only d + κ reproduces the covariance under its weights.
    """
    dim = 2 * space.dim
    spread = dim + config.kappa
    axes = math.sqrt(spread) * torch.block_diag(space.identity, space.identity)
    points = torch.cat([torch.zeros_like(axes[:1]), axes, -axes])
    weights = axes.new_tensor([config.kappa / spread] + [0.5 / spread] * (2 * dim))
    return from_points(space, statics, noise, points, weights, config.alpha, config.sampled_covariances)
