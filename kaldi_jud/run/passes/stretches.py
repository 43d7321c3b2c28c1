"""Noise that changes within a recording. Between `Cut` and `Join`, each stretch of it counts as an utterance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from kaldi_jud.alignment.aligner import WINDOW, follow, safe_pauses
from kaldi_jud.alignment.edges import read_cues
from kaldi_jud.alignment.transcript import Transcript
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.utterance import Utterance
from kaldi_jud.noise.stretches import find_stretches, may_change, sections
from kaldi_jud.noise.tracking import Block, Tracker
from kaldi_jud.run.loop import Pass, run_passes
from kaldi_jud.run.recogniser import Recogniser
from kaldi_jud.run.state import SideInputs, Speaker, UtteranceFit, UtteranceState
from kaldi_jud.search.graph import Graph

_FEWEST_FRAMES = 80  # of words, for a stretch to be learnt from


@dataclass(frozen=True, eq=False)
class Cut(Pass):
    """A recording of up to twice `frames` is cut only if its noise changes, and only in a run that `has_words`."""

    has_words: bool
    frames: int = 1000
    stride: int = 1  # of the frames that are scored to find each stretch's words
    needs_whole_speaker = True  # the next pass meets the stretches, and not the recording

    def describe(self) -> str:
        if not self.has_words:
            return f"Cut a long recording into stretches of steady noise, of up to {self.frames} frames."
        return (
            f"Cut a long recording, or one whose noise changes, into stretches of steady noise of up to {self.frames} "
            "frames, and find roughly which words each has."
        )

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        models, whole, transcript = speaker.recogniser.models, fit.observed, fit.state.transcript
        if not (len(whole) > 2 * self.frames or (self.has_words and may_change(whole))):
            return
        quick = models.rough_estimator if self.has_words else models.estimator
        find = partial(find_stretches, models.estimator, quick, whole, self.frames)
        if len(found := list(chain.from_iterable(speaker.spread(lambda part: list(find(part)), sections(whole))))) < 2:
            return
        for frames, noise in found:
            read = partial(replace, whole, statics=whole.statics[frames])
            stretch = UtteranceState(
                fit.state.keys, read, noise=noise, frames=frames.stop - frames.start, is_stretch=True
            )
            fit.state.stretches.append((frames, stretch))
        if transcript is None:
            for frames, state in fit.state.stretches:
                state.problem = "it is too short to learn from" if frames.stop - frames.start < _FEWEST_FRAMES else None
        else:
            self._share_words(fit, speaker, transcript)
        fit.state.is_cut = True

    def _share_words(self, fit: UtteranceFit, speaker: Speaker, transcript: Transcript) -> None:
        recogniser = speaker.recogniser
        fit.tracked, setup = partial(speaker.stretch_blocks, fit), recogniser.setup
        scores = partial(recogniser.scores, fit, setup.early_scoring, stride=self.stride)
        search = replace(setup.search, lattice_beam=0.0)
        path = follow(transcript, scores, read_cues(fit.observed, [])[1], search, is_rough=True)
        fit.state.pauses = safe_pauses(transcript, path) if len(path) > WINDOW // 3 else ()
        numbers, starts, stops = path.word_table().T
        for frames, stretch in fit.state.stretches:
            first, last = np.searchsorted((starts + stops) / 2, [frames.start, frames.stop])
            stretch.transcript = replace(transcript.part(numbers[first:last]), frames=None)
            if (stops - starts)[first:last].sum() < _FEWEST_FRAMES:
                stretch.problem = "it has too few words to learn from"


@dataclass(frozen=True, eq=False)
class Sample(Pass):
    frames: int = 6_000
    description = "If a speaker has over {self.frames} frames, take an even sample of about that many to learn from."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        states = speaker.usable
        ends = np.cumsum([state.frames for state in states])
        share, taken = self.frames / max(ends[-1], 1), 0
        for state, end in zip(states, ends, strict=True):
            state.is_spare = bool(taken > share * (end - state.frames))
            state.keeps_lattice |= not state.is_spare
            taken += 0 if state.is_spare else state.frames


class Join(Pass):
    """A stretch that had too little speech to learn from takes the channel of the nearest."""

    description = "Join those stretches again, each with its own noise."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        for state in speaker.utterances:
            state.is_cut = False
            sound = [(frames, part) for frames, part in state.stretches if part.problem is None]
            observed = [(frames.start, part.noise) for frames, part in sound if part.noise]
            for frames, stretch in state.stretches:
                stretch.utterance, stretch.lattice, stretch.shares = None, None, None
                if stretch.problem is not None and stretch.noise is not None and observed:
                    nearest = min(observed, key=lambda other: abs(other[0] - frames.start))[1]
                    stretch.noise = replace(stretch.noise, channel=nearest.channel)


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
            state, side = UtteranceState(block.keys, lambda: block), SideInputs(graph, lambda *_: clean)
            run_passes(self.passes, speaker := Speaker("", [state], recogniser, side))
            return speaker.noise()

        return Tracker(recogniser.models.estimator, clean.front_end, self.frames, estimate)

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        def blocks() -> Iterator[Block]:
            tracker = self.tracker(speaker.recogniser, fit.clean, speaker.side.graph)
            for block in tracker.push(fit.observed.statics, True):
                fit.noise = block.noise
                yield block

        fit.tracked = blocks
