"""One pass of adaptive training over utterances that share a noise model."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain
from types import ModuleType
from typing import cast

import torch

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.models.acoustic import AcousticModel
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.scoring import Scoring
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import Posteriors
from kaldi_jud.models.utterance import Utterance
from kaldi_jud.training import gmm_updates, sgmm_updates
from kaldi_jud.training.gmm_updates import Increments, Sums

_TRAINERS: dict[type, ModuleType] = {Gmm: gmm_updates, Sgmm: sgmm_updates}


def trainer(acoustic: AcousticModel) -> ModuleType:
    """A module with `shapes`, `derivatives` and `update`."""
    return _TRAINERS[type(acoustic)]


def empty_sums(acoustic: AcousticModel) -> Sums:
    """`likelihood` holds the log-likelihood of the alignments, and the number of frames."""
    shapes = trainer(acoustic).shapes(acoustic)
    shapes = {"likelihood": (2,), **shapes}
    return {name: torch.zeros(shape, dtype=torch.float64, device="cpu") for name, shape in shapes.items()}


def with_whole_gain(clean: CleanModel) -> CleanModel:
    """A Gaussian that is its own class is compensated with the whole Jacobian."""
    return replace(clean, covariance="mixed") if clean.classes.members is None and clean.stays_diagonal else clean


def group_derivatives(
    group: Iterable[Utterance], clean: CleanModel, noisy: AcousticModel, noise: NoiseModel, scoring: Scoring
) -> list[Increments]:
    """The likelihood of labelled utterances under `noisy`, and the clean model's derivatives under a better `noise`."""
    transforms = partial(with_whole_gain(clean).transforms, noise)
    likelihood, parts = torch.zeros(2, dtype=torch.float64, device="cpu"), []
    blocks = (utterance.supervised_blocks(cast(Posteriors, utterance.supervision)) for utterance in group)
    for features, pdfs in chain.from_iterable(blocks):
        scores, weights = noisy.log_likelihoods(features, scoring)[pdfs.frames, pdfs.units], pdfs.weights.double()
        likelihood += torch.stack([scores.double() @ weights, weights.sum()]).cpu()
        shares = noisy.gaussian_posteriors(features, pdfs, scoring)
        parts.append(trainer(noisy).derivatives(clean.acoustic, transforms, features, shares))
    return [{"likelihood": (torch.arange(2, device="cpu"), likelihood)}, *parts]
