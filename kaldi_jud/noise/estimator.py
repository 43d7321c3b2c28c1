"""The loop of noise estimation: noise model, noisy model, labels, statistics, a better noise model."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.evts import ExtendedVts
from kaldi_jud.compensation.mismatch import corrupt
from kaldi_jud.models import AcousticModel, NoiseModel, Scoring
from kaldi_jud.models.statistics import Moments, Posteriors, add_up
from kaldi_jud.noise.auxiliary import Auxiliary
from kaldi_jud.noise.first_guess import guess_from, guess_from_edges, loud_frames, loud_mean, quiet_frames
from kaldi_jud.noise.update import update_noise
from kaldi_jud.utterance import Utterance

# The utterances that share a noise model. They are read once in each pass, so they can be larger than memory.
Group = Iterable[Utterance]
# An utterance's posteriors over pdfs, given the model in the noise so far.
Labeller = Callable[[Utterance, AcousticModel, NoiseModel], Posteriors]

_MIN_COUNT = 0.2
_WARM_STEPS = 2
_NORMALISED_WARM_START = 1
_SPEECH_MARGIN = 0.7  # in log power


def one_pdf(utterance: Utterance, *_: object) -> Posteriors:
    """The labeller of a model that is a single mixture."""
    return Posteriors.one_pdf(len(utterance), utterance.statics.device)


def given_labels(utterance: Utterance, *_: object) -> Posteriors:
    assert utterance.supervision is not None
    return utterance.supervision


@dataclass(frozen=True)
class Schedule:
    """The settings of the same names."""

    updates: int
    steps: int
    warm_start: int
    edge_frames: int


class NoiseEstimator:
    """`sketch` is the cheapest way to a rough noise model: VTS on a small diagonal mixture."""

    def __init__(self, schedule: Schedule, sketch: CleanModel, scoring: Scoring) -> None:
        assert sketch.predictor is not None
        self._schedule, self._sketch, self._scoring = schedule, sketch, scoring
        self._linear, self.front_end = sketch.predictor, sketch.predictor.front_end
        self._level = self.front_end.space.level
        self._statics = sketch.classes.gaussians.static_means(self.front_end.spec.dim)

    def _guess_by_level(self, group: Group, choose: Callable[[Tensor, Tensor], Tensor]) -> NoiseModel:
        return guess_from(group, lambda utterance, frames: choose(frames, self._level(utterance.statics[frames])))

    def _with_channel(self, group: Group, noise: NoiseModel) -> NoiseModel:
        """Noise changes the loudest frames least, so they show the mean that normalisation took from the model."""
        if not self.front_end.norm_means:
            return noise
        expected = loud_mean(self._statics, self._level(self._statics), self._sketch.classes.counts)
        return replace(noise, channel=self._guess_by_level(group, loud_frames).mean - expected)

    def first_guess(self, group: Group) -> NoiseModel:
        """The moments of the frames at both ends, and no channel unless the model lacks its mean."""
        noise = guess_from_edges(group, self._schedule.edge_frames)
        if not self.front_end.norm_means:
            return noise
        return self._warmed(group, self._with_channel(group, noise), _NORMALISED_WARM_START)

    def frame_fits(self, utterance: Utterance, noise: NoiseModel) -> Tensor:
        """(T,): each frame's log-likelihood under the sketch; 0 in digital silence."""
        noisy = self._sketch.in_noise(noise).mixture
        scores = torch.cat(
            [noisy.gaussian_scores(features).logsumexp(1) for _, features in utterance.through(self.front_end).blocks()]
        )
        return scores.where(utterance.informative, 0)

    def gain(self, utterance: Utterance, noise: NoiseModel) -> float:
        """By how much the sketch fits the average frame better in `noise` than it does uncompensated."""
        statics = utterance.statics - self.front_end.norm_means * utterance.statics.mean(0)
        plain = self._sketch.acoustic.mixture.gaussian_scores(self.front_end.features(statics)).logsumexp(1)
        gains = (self.frame_fits(utterance, noise) - plain)[utterance.informative]
        return float(gains.mean()) if len(gains) else 0.0

    def filler(self, noise: NoiseModel) -> Tensor:
        """No model has seen digital silence, so it is scored as the quietest class would sound in this noise."""
        quietest = self._statics[self._level(self._statics).argmin()]
        return corrupt(self.front_end.space, quietest + noise.channel, noise.mean, self._linear.alpha)[0]

    def _avoiding_speech(self, group: Group, noise: NoiseModel) -> NoiseModel:
        """The ends may hold speech: then the quietest frames make the better guess."""
        quiet = replace(self._guess_by_level(group, quiet_frames), channel=noise.channel)
        if self._level(noise.mean) < self._level(quiet.mean) + _SPEECH_MARGIN:
            return noise
        return max(
            noise, quiet, key=lambda guess: sum(float(self.frame_fits(utterance, guess).sum()) for utterance in group)
        )

    def _warmed(self, group: Group, noise: NoiseModel, updates: int) -> NoiseModel:
        """Improves a guess without a search."""
        noise = self._avoiding_speech(group, noise)
        for _ in range(updates):
            noise = self._update(group, noise, self._sketch, one_pdf, _WARM_STEPS)
        return noise

    def starting_point(self, group: Group) -> NoiseModel:
        """Where re-estimation starts."""
        return self._warmed(group, self.first_guess(group), self._schedule.warm_start)

    def moved(self, utterance: Utterance, noise: NoiseModel, mixture: CleanModel) -> NoiseModel:
        """One quick re-estimation under another small `mixture`."""
        return self._update([utterance], noise, mixture, one_pdf, _WARM_STEPS)

    def rough(self, group: Group) -> NoiseModel:
        """A quick estimate from a few frames, which may all be speech or all be noise."""
        guess = self._with_channel(group, self._guess_by_level(group, quiet_frames))
        return self._update(group, guess, self._sketch, one_pdf, _WARM_STEPS)

    def _update(self, group: Group, noise: NoiseModel, clean: CleanModel, label: Labeller, steps: int) -> NoiseModel:
        noisy = clean.in_noise(noise)

        def statistics() -> Iterator[Moments]:
            for utterance in (own.through(clean.front_end) for own in group):
                for features, pdfs in utterance.supervised_blocks(label(utterance, noisy, noise)):
                    yield clean.moments(features, noisy.gaussian_posteriors(features, pdfs, self._scoring))

        return self.maximise(noise, clean, add_up(statistics()), steps=steps)

    def maximise(
        self,
        noise: NoiseModel,
        clean: CleanModel,
        statistics: Moments | None,
        channel: Tensor | None = None,
        steps: int | None = None,
    ) -> NoiseModel:
        """The M-step, with the channel's shape held near any `channel`."""
        if statistics is None or not (occupied := statistics.count > _MIN_COUNT).any():
            return noise
        auxiliary, linear = Auxiliary(clean, statistics[occupied]), self._linear
        if clean.front_end is not self.front_end:
            linear = ExtendedVts(clean.front_end, linear.alpha, "matched", fused=False)
        return update_noise(noise, auxiliary, linear, steps or self._schedule.steps, channel)

    def estimate(self, group: Group, clean: CleanModel, label: Labeller, start: NoiseModel | None) -> NoiseModel:
        """The noise model after the schedule's re-estimations, from `start` or else from a guess."""
        noise = start or self.starting_point(group)
        for _ in range(self._schedule.updates):
            noise = self._update(group, noise, clean, label, self._schedule.steps)
        return noise
