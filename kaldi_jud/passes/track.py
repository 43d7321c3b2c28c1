"""Following noise that changes within a recording."""

from collections.abc import Iterator
from dataclasses import dataclass

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.models import NoiseModel
from kaldi_jud.noise.tracking import Block, Tracker
from kaldi_jud.pipeline import Pass, run_passes
from kaldi_jud.recognition.fit import Notes, UtteranceFit
from kaldi_jud.recognition.recogniser import Recogniser
from kaldi_jud.recognition.speaker import Given, Speaker
from kaldi_jud.search.graph import Graph
from kaldi_jud.utterance import Utterance


@dataclass(frozen=True, eq=False)
class Track(Pass):
    """Each block goes through `passes` as an utterance would. That is done as the last pass asks for its scores."""

    frames: int
    passes: tuple[Pass, ...]

    def describe(self) -> str:
        each = " ".join(step.describe() for step in self.passes)
        return f"Cut each recording into blocks of steady noise, of up to {self.frames} frames. For each: {each}"

    def tracker(self, recogniser: Recogniser, clean: CleanModel, graph: Graph | None) -> Tracker:
        def estimate(block: Utterance) -> NoiseModel:
            notes = Notes(block.keys, lambda: block)
            run_passes(self.passes, speaker := Speaker("", [notes], Given(lambda *_: clean, graph), recogniser))
            return speaker.noise()

        return Tracker(recogniser.models.estimator, clean.front_end, self.frames, estimate)

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> None:
        def blocks() -> Iterator[Block]:
            for block in self.tracker(speaker.recogniser, fit.clean, speaker.given.graph).push(fit.heard.statics, True):
                fit.noise = block.noise
                yield block

        fit.tracked = blocks
