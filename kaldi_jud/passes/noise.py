"""Passes that give an utterance a noise model without labels: given, guessed, or refined under a small mixture."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from kaldi_jud.models import NoiseModel
from kaldi_jud.noise.estimator import Group
from kaldi_jud.noise.first_guess import guess_from_edges, measure_noise
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker


@dataclass(frozen=True, eq=False)
class NoisePass(Pass):
    """`per` is what shares a noise model: each utterance, a speaker, or all."""

    per: str

    @property
    def pools(self) -> bool:
        return self.per != "utterance"

    @property
    def whose(self) -> str:
        return "the noise of all utterances" if self.per == "all" else f"each {self.per}'s noise"


@dataclass(frozen=True, eq=False)
class _OverGroup(NoisePass):
    """It does the same for one utterance as for a group."""

    @abstractmethod
    def estimate(
        self, group: Group, keys: tuple[str, ...], noise: NoiseModel | None, speaker: Speaker
    ) -> NoiseModel | None: ...

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> None:
        if not self.pools:
            fit.noise = self.estimate([fit.heard], fit.notes.keys, fit.notes.noise, speaker) or fit.noise

    def conclude(self, speaker: Speaker, total: Any) -> None:
        first = speaker.usable[0]
        noise = self.estimate(speaker, (speaker.name, first.keys[0]), first.noise, speaker)
        for notes in speaker.notes:
            notes.noise = noise


@dataclass(frozen=True, eq=False)
class GivenNoise(_OverGroup):
    def describe(self) -> str:
        return "Take the noise models that were given."

    def estimate(self, group: Group, keys: tuple[str, ...], noise: Any, speaker: Speaker) -> NoiseModel | None:
        assert speaker.given.noise is not None
        return speaker.given.noise(*keys)


@dataclass(frozen=True, eq=False)
class EdgeGuess(_OverGroup):
    """For a method that needs no noise model, this is the one that it reports."""

    edge_frames: int

    def describe(self) -> str:
        return f"Measure {self.whose} in {self.edge_frames} frames at each end, only to report it."

    def estimate(self, group: Group, keys: tuple[str, ...], noise: Any, speaker: Speaker) -> NoiseModel:
        return guess_from_edges(group, self.edge_frames)


@dataclass(frozen=True, eq=False)
class FirstGuess(_OverGroup):
    edge_frames: int
    avoids_speech: bool

    def describe(self) -> str:
        otherwise = ", or from the quietest frames if those hold speech" * self.avoids_speech
        return f"Guess {self.whose} from {self.edge_frames} frames at each end{otherwise}."

    def estimate(self, group: Group, keys: tuple[str, ...], noise: Any, speaker: Speaker) -> NoiseModel:
        if noise is not None and speaker.given.transcript is not None:  # a stretch comes with its own
            return noise
        estimator = speaker.recogniser.models.estimator
        guess = estimator.first_guess(group, self.edge_frames)
        return estimator.avoiding_speech(group, guess) if self.avoids_speech else guess


@dataclass(frozen=True, eq=False)
class SketchNoise(_OverGroup):
    def describe(self) -> str:
        return f"Refine {self.whose} quickly, under a small mixture for all speech."

    def estimate(self, group: Group, keys: tuple[str, ...], noise: Any, speaker: Speaker) -> NoiseModel:
        return speaker.recogniser.models.estimator.refined(group, noise)


@dataclass(frozen=True, eq=False)
class UnsupervisedNoise(_OverGroup):
    method: str
    steps: int

    def describe(self) -> str:
        return f"Re-estimate {self.whose} under the UBM or class model, by {self.method} in up to {self.steps} steps."

    def estimate(self, group: Group, keys: tuple[str, ...], noise: Any, speaker: Speaker) -> NoiseModel:
        models = speaker.recogniser.models
        return models.estimator.refined(group, noise, models.class_model, self.steps)


@dataclass(frozen=True, eq=False)
class MeasureNoise(Pass):
    def describe(self) -> str:
        return "Replace the additive noise by that of its recording."

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> None:
        assert speaker.given.recording is not None
        statics = speaker.given.recording(*fit.notes.keys)
        fit.noise = measure_noise(speaker.recogniser.front_end, statics, fit.noise.channel)
