"""The unscented transform: 2d + 1 sigma points in place of random samples."""

import math
from dataclasses import dataclass

import torch

from kaldi_jud.compensation.mismatch import Linearisation
from kaldi_jud.compensation.predictor import StaticPredictor
from kaldi_jud.compensation.sampling import from_points
from kaldi_jud.models import Gaussians, NoiseModel


@dataclass(frozen=True)
class Unscented(StaticPredictor):
    """Lu et al. 2012, equations 17–25.

    The paper scales the points by 2d + κ, but only d + κ reproduces the covariance under its weights.
    """

    kappa: float
    sampled_covariances: bool

    def statics(self, clean: Gaussians, noise: NoiseModel) -> Linearisation:
        space = self.front_end.space
        spread = 2 * space.dim + self.kappa
        axes = math.sqrt(spread) * torch.block_diag(space.identity, space.identity)
        points = torch.cat([torch.zeros_like(axes[:1]), axes, -axes])
        weights = axes.new_tensor([self.kappa / spread] + [0.5 / spread] * (2 * len(axes)))
        return from_points(space, clean, noise, points, weights, self.alpha, self.sampled_covariances)
