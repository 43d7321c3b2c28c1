"""Noise estimation: first guesses, refinement under a small mixture, and the M-step."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import torch
from torch import Tensor

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.mismatch import corrupt
from kaldi_jud.compensation.vts import ExtendedVts
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.scoring import Scoring
from kaldi_jud.models.statistics import Moments, Posteriors, add_up, sum_by
from kaldi_jud.models.utterance import Utterance
from kaldi_jud.noise.auxiliary import Auxiliary, FusedAuxiliary, Objective, can_fuse_auxiliary
from kaldi_jud.noise.first_guess import guess_from, guess_from_edges, loud_frames, loud_mean, quiet_frames
from kaldi_jud.noise.update import update_noise

# The utterances that share a noise model. They are read once in each pass, so they can be larger than memory.
Group = Iterable[Utterance]

_MIN_COUNT, _MIN_CLASS_COUNT = 0.2, 0.8  # of frames
_QUICK_STEPS = 2
_SPEECH_MARGIN, _OTHER_LEVEL = 0.7, 2.3  # in log power


def _worth_using(clean: CleanModel, statistics: Moments) -> Tensor:
    """(U,). A class that many means share takes far more work than one Gaussian, so it needs more frames."""
    counts, members = statistics.count, clean.classes.members
    if members is None:
        return counts > (_MIN_CLASS_COUNT if clean.acoustic.has_subspace else _MIN_COUNT)
    members = members[statistics.units]
    return (counts > _MIN_COUNT) & (sum_by(members, counts, len(clean.classes.counts))[members] > _MIN_CLASS_COUNT)


class NoiseEstimator:
    """`sketch` is the cheapest way to a rough noise model: VTS on a small diagonal mixture.

    If it `finds_level`, a first guess allows for speech that is far quieter or louder than the model's.
    """

    def __init__(self, sketch: CleanModel, scoring: Scoring, finds_level: bool = False) -> None:
        assert sketch.predictor is not None
        self._sketch, self._scoring, self._finds_level = sketch, scoring, finds_level
        self._linear, self.front_end = sketch.predictor, sketch.predictor.front_end
        self._level = self.front_end.space.level
        self._statics = sketch.classes.gaussians.static_means(self.front_end.spec.dim)

    def _guess_by_level(self, group: Group, choose: Callable[[Tensor, Tensor], Tensor]) -> NoiseModel:
        return guess_from(group, lambda utterance, frames: choose(frames, self._level(utterance.statics[frames])))

    def _with_channel(self, group: Group, noise: NoiseModel) -> NoiseModel:
        """Noise changes the loudest frames least, so they show the mean that normalisation took from the model."""
        if not (self.front_end.norm_means or self._finds_level):
            return noise
        expected = loud_mean(self._statics, self._level(self._statics), self._sketch.classes.counts)
        loud = self._guess_by_level(group, loud_frames).mean
        is_near = not self.front_end.norm_means and abs(self._level(loud) - self._level(expected)) < _OTHER_LEVEL
        return noise if is_near else replace(noise, channel=loud - expected)

    def first_guess(self, group: Group, edge_frames: int, steps: int = _QUICK_STEPS) -> NoiseModel:
        """The moments of the frames at both ends, and no channel unless the model lacks its mean or the level."""
        noise = self._with_channel(group, guess_from_edges(group, edge_frames))
        if not (self.front_end.norm_means or noise.channel.any()):
            return noise
        return self.refined(group, self.avoiding_speech(group, noise), steps=steps)

    def frame_fits(self, utterance: Utterance, noise: NoiseModel) -> Tensor:
        """(T,): each frame's log-likelihood under the sketch; 0 in digital silence."""
        noisy = self._sketch.in_noise(noise).mixture
        blocks = utterance.through(self.front_end).blocks()
        scores = torch.cat([noisy.gaussian_scores(features).logsumexp(1) for _, features in blocks])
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

    def avoiding_speech(self, group: Group, noise: NoiseModel) -> NoiseModel:
        """The ends may hold speech: then the quietest frames make the better guess."""
        quiet = replace(self._guess_by_level(group, quiet_frames), channel=noise.channel)
        if self._level(noise.mean) < self._level(quiet.mean) + _SPEECH_MARGIN:
            return noise
        return max(
            noise, quiet, key=lambda guess: sum(float(self.frame_fits(utterance, guess).sum()) for utterance in group)
        )

    def rough(self, group: Group) -> NoiseModel:
        """A quick estimate from a few frames, which may all be speech or all be noise."""
        return self.refined(group, self._with_channel(group, self._guess_by_level(group, quiet_frames)))

    def refined(
        self, group: Group, noise: NoiseModel, mixture: CleanModel | None = None, steps: int = _QUICK_STEPS
    ) -> NoiseModel:
        """One re-estimation with no labels, under a `mixture` for all speech: by default the sketch."""
        clean = mixture or self._sketch
        noisy = clean.in_noise(noise)

        def statistics() -> Iterator[Moments]:
            for utterance in (member.through(clean.front_end) for member in group):
                all_speech = Posteriors.one_pdf(len(utterance), noise.mean.device)
                for features, pdfs in utterance.supervised_blocks(all_speech):
                    yield clean.moments(features, noisy.gaussian_posteriors(features, pdfs, self._scoring))

        return self.maximise(noise, clean, add_up(statistics()), steps)

    def maximise(
        self,
        noise: NoiseModel,
        clean: CleanModel,
        statistics: Moments | None,
        steps: int,
        channel: Tensor | None = None,
        is_cautious: bool = False,
    ) -> NoiseModel:
        """The M-step, as `update_noise` describes it."""
        if statistics is None or not (occupied := _worth_using(clean, statistics)).any():
            return noise
        auxiliary = self._auxiliary(clean, statistics[occupied])
        return update_noise(noise, auxiliary, self.front_end, steps, channel, is_cautious)

    def _auxiliary(self, clean: CleanModel, statistics: Moments) -> Objective:
        if can_fuse_auxiliary(clean):
            return FusedAuxiliary(clean, statistics)
        linear = self._linear
        if isinstance(linear, ExtendedVts) or clean.front_end is not self.front_end:
            linear = ExtendedVts(clean.front_end, linear.alpha, getattr(linear, "noise_window", "matched"), fused=False)
        return Auxiliary(clean, statistics, linear)
