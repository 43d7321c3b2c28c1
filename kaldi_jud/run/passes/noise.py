"""Passes that give an utterance its noise model: given, guessed, refined without labels, or re-estimated from them."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.statistics import Moments, add_up
from kaldi_jud.noise.estimator import Group
from kaldi_jud.noise.first_guess import guess_from_edges, measure_noise, speech_margin
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.state import Speaker, UtteranceFit

_MANY_FRAMES = 300  # with fewer, one step leaves the short turns of real calls with a poor fit
_LOUD_NOISE = 20.0  # dB below the speech. A fainter one may lie under the model's own, and one step does not settle it


@dataclass(frozen=True, eq=False)
class NoisePass(Pass):
    """`per` is what shares a noise model: each utterance, a speaker, or all."""

    per: str
    can_share = True

    @property
    def needs_whole_speaker(self) -> bool:
        return self.per != "utterance"

    @property
    def whose(self) -> str:
        return "the noise of all utterances" if self.per == "all" else f"each {self.per}'s noise"


class _OverGroup(NoisePass):
    """It does the same for one utterance as for a group."""

    @abstractmethod
    def estimate(
        self, group: Group, keys: tuple[str, ...], noise: NoiseModel | None, speaker: Speaker
    ) -> NoiseModel | None: ...

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        if not self.needs_whole_speaker:
            fit.noise = self.estimate([fit.observed], fit.state.keys, fit.state.noise, speaker) or fit.noise

    def conclude(self, speaker: Speaker, total: Any) -> None:
        first = speaker.usable[0]
        noise = self.estimate(speaker, (speaker.name, first.keys[0]), first.noise, speaker)
        for state in speaker.utterances:
            state.noise = noise


class GivenNoise(_OverGroup):
    description = "Take the noise models that were given."

    def estimate(self, group: Group, keys: tuple[str, ...], noise: Any, speaker: Speaker) -> NoiseModel | None:
        return speaker.side.noise(*keys)


@dataclass(frozen=True, eq=False)
class EdgeGuess(_OverGroup):
    """For a method that needs no noise model, this is the one that it reports."""

    edge_frames: int
    description = "Measure {self.whose} in {self.edge_frames} frames at each end, only to report it."

    def estimate(self, group: Group, keys: tuple[str, ...], noise: Any, speaker: Speaker) -> NoiseModel:
        return guess_from_edges(group, self.edge_frames)


@dataclass(frozen=True, eq=False)
class FirstGuess(_OverGroup):
    """One that `is_rough` is made under a smaller mixture than the sketch, unless the speech is short."""

    edge_frames: int
    avoids_speech: bool
    is_rough: bool = False

    def describe(self) -> str:
        otherwise = ", or from the quietest frames if those hold speech" * self.avoids_speech
        return f"Guess {self.whose} from {self.edge_frames} frames at each end{otherwise}."

    def estimate(self, group: Group, keys: tuple[str, ...], noise: Any, speaker: Speaker) -> NoiseModel:
        if noise is not None:  # a stretch comes with its own
            return noise
        models, is_rough = speaker.recogniser.models, self.is_rough and not any(part.is_short for part in group)
        estimator = models.rough_estimator if is_rough else models.estimator
        if is_rough and speaker.sounds_dry and estimator.front_end.norm_means:  # no room will be judged by this guess
            guess = estimator.first_guess(group, self.edge_frames, steps=1)
            if all(speech_margin(part, guess) < _LOUD_NOISE for part in group):
                return guess
        guess = estimator.first_guess(group, self.edge_frames)
        return estimator.avoiding_speech(group, guess) if self.avoids_speech else guess


class SketchNoise(_OverGroup):
    description = "Refine {self.whose} quickly, under a small mixture for all speech."

    def estimate(self, group: Group, keys: tuple[str, ...], noise: Any, speaker: Speaker) -> NoiseModel:
        return speaker.recogniser.models.estimator.refined(group, noise)


@dataclass(frozen=True, eq=False)
class UnsupervisedNoise(_OverGroup):
    method: str
    steps: int
    description = "Re-estimate {self.whose} under the UBM or class model, by {self.method} in up to {self.steps} steps."

    def estimate(self, group: Group, keys: tuple[str, ...], noise: Any, speaker: Speaker) -> NoiseModel:
        models = speaker.recogniser.models
        return models.estimator.refined(group, noise, models.class_model, self.steps)


class MeasureNoise(Pass):
    description = "Replace the additive noise by that of its recording."

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        statics = speaker.side.noise_recording(*fit.state.keys)
        assert statics is not None
        fit.noise = measure_noise(speaker.recogniser.front_end, statics, fit.noise.channel)


@dataclass(frozen=True, eq=False)
class UpdateNoise(NoisePass):
    method: str
    steps: int
    is_brief: bool = False  # whether an utterance with many frames may take a step fewer, and more caution
    is_near: bool = False  # whether a shorter one may then too, if it has no echo: an earlier pass has come close

    def describe(self) -> str:
        whose = f"an uncut utterance of {_MANY_FRAMES} frames or more" + ", or with plainly dry audio" * self.is_near
        fewer = f", or one fewer for {whose}" * (self.is_brief and self.steps > 1)
        return f"Re-estimate {self.whose} from those labels, by {self.method} in up to {self.steps} steps{fewer}."

    def _updated(self, fit: UtteranceFit, statistics: Moments | None, speaker: Speaker) -> NoiseModel:
        models, is_easy = speaker.recogniser.models, len(fit.observed) >= _MANY_FRAMES
        is_easy |= self.is_near and speaker.sounds_dry
        is_brief = self.is_brief and is_easy and not fit.state.is_stretch  # whose first noise is too rough
        clean, steps = models.for_estimation(fit.clean), max(self.steps - is_brief, 1)
        return models.estimator.maximise(fit.noise, clean, statistics, steps, speaker.channel, is_brief)

    def process(self, fit: UtteranceFit, speaker: Speaker) -> Moments | None:
        assert fit.labelling is not None
        if self.needs_whole_speaker:
            return fit.labelling.moments()
        fit.noise = self._updated(fit, fit.labelling.moments(), speaker)
        return None

    def conclude(self, speaker: Speaker, total: Moments | None) -> None:
        noise = self._updated(next(speaker.fits()), total, speaker)
        for state in speaker.utterances:
            state.noise = noise


class ShareChannel(Pass):
    description = "Average the speaker's channels. Later re-estimations hold the channel's shape near that average."

    def process(self, fit: UtteranceFit, speaker: Speaker) -> list[tuple[int, Tensor]]:
        return [(len(fit.observed), fit.noise.channel)]

    def conclude(self, speaker: Speaker, total: list[tuple[int, Tensor]]) -> None:
        if len(total) > 1:
            frames = sum(length for length, _ in total)
            speaker.channel = add_up(length / frames * channel for length, channel in total)
