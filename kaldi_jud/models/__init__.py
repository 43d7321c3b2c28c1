"""Acoustic and noise models, their statistics and their scoring."""

from kaldi_jud.models.acoustic import AcousticModel, Scorer
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.scoring import Scoring
from kaldi_jud.models.statistics import Moments, Posteriors, Shares
from kaldi_jud.models.system import Model
from kaldi_jud.models.transforms import Transforms

__all__ = [
    "AcousticModel",
    "Gaussians",
    "Gmm",
    "Model",
    "Moments",
    "NoiseModel",
    "Posteriors",
    "Scorer",
    "Scoring",
    "Shares",
    "Transforms",
]
