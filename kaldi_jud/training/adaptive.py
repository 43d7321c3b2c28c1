"""One pass of adaptive training over utterances that share a noise model."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.models import AcousticModel, Model, NoiseModel, Posteriors
from kaldi_jud.models.gmm_training import Increments, Sums
from kaldi_jud.models.trainers import trainer
from kaldi_jud.noise.estimator import Group
from kaldi_jud.pipeline import run_passes
from kaldi_jud.plan.schedule import Schedule
from kaldi_jud.recognition.speaker import Speaker


def empty_sums(acoustic: AcousticModel) -> Sums:
    """`likelihood` holds the log-likelihood of the alignments, and the number of frames."""
    shapes = trainer(acoustic).shapes(acoustic)
    return {
        name: torch.zeros(shape, dtype=torch.float64, device="cpu")
        for name, shape in {"likelihood": (2,), **shapes}.items()
    }


def _blocks(group: Group) -> Iterator[tuple[Tensor, Posteriors]]:
    for utterance in group:
        assert utterance.supervision is not None
        yield from utterance.supervised_blocks(utterance.supervision)


def _with_whole_gain(clean: CleanModel) -> CleanModel:
    """A Gaussian that is its own class is compensated with the whole Jacobian."""
    return replace(clean, covariance="mixed") if clean.classes.members is None and clean.stays_diagonal else clean


def accumulate(schedule: Schedule, speaker: Speaker) -> tuple[NoiseModel, list[Increments]]:
    """The likelihood under the first noise model, a better one, and the canonical model's derivatives under that."""
    clean, scoring = speaker.recogniser.clean, speaker.recogniser.setup.scoring
    run_passes(schedule.guess, speaker)
    noisy = speaker.recogniser.models.compensated(clean, speaker.noise())
    run_passes(schedule.estimation, speaker)
    noise = speaker.noise()
    transforms = partial(_with_whole_gain(clean).transforms, noise)
    likelihood, parts = torch.zeros(2, dtype=torch.float64, device="cpu"), []
    for features, pdfs in _blocks(speaker):
        scores, weights = noisy.log_likelihoods(features, scoring)[pdfs.frames, pdfs.units], pdfs.weights.double()
        likelihood += torch.stack([scores.double() @ weights, weights.sum()]).cpu()
        shares = noisy.gaussian_posteriors(features, pdfs, scoring)
        parts.append(trainer(noisy).derivatives(clean.acoustic, transforms, features, shares))
    return noise, [{"likelihood": (torch.arange(2, device="cpu"), likelihood)}, *parts]


def update(model: Model, sums: Sums, step: float) -> Model:
    return replace(model, acoustic=trainer(model.acoustic).update(model.acoustic, sums, step))
