"""Aligning a recording whose noise changes. Between these two passes, each stretch of it counts as an utterance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, cast

import numpy as np
import torch

from kaldi_jud.alignment.aligner import follow
from kaldi_jud.models import NoiseModel
from kaldi_jud.noise.stretches import find_stretches, may_change
from kaldi_jud.noise.tracking import Block
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import Notes, UtteranceFit
from kaldi_jud.recognition.speaker import Speaker

_FEWEST_FRAMES = 80  # of words, for a stretch to be learnt from
_BLUR, _JUMP = 5, 0.7  # the frames beside a change of noise, if its log power changes by so much


def _blocks(fit: UtteranceFit, speaker: Speaker) -> Iterator[Block]:
    """Frames that hear two noises fit neither, and would attract words. So a stretch's ends repeat an inner frame."""
    whole, stretches, level = fit.utterance, fit.notes.stretches, fit.heard.front_end.space.level
    noises = [cast(NoiseModel, own.noise) for _, own in stretches]
    blurs = [0, *(_BLUR * bool(abs(level(a.mean) - level(b.mean)) > _JUMP) for a, b in pairwise(noises)), 0]
    for (frames, _), fit.noise, (first, last) in zip(stretches, noises, pairwise(blurs), strict=True):
        places = torch.arange(frames.start, frames.stop).clamp(frames.start + first, frames.stop - 1 - last)
        part = replace(whole, statics=whole.statics[places.clamp(min=0)])
        for _, features in part.blocks(speaker.recogniser.models.estimator.filler(fit.noise)):
            yield Block(features, fit.noise)


@dataclass(frozen=True, eq=False)
class Cut(Pass):
    """A recording of up to twice `frames` is cut only if its noise changes."""

    frames: int = 1000
    pools = True

    def describe(self) -> str:
        return (
            f"Cut a long recording, or one whose noise changes, into stretches of steady noise of up to {self.frames} "
            "frames, and find roughly which words each has."
        )

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> None:
        recogniser, whole, transcript = speaker.recogniser, fit.heard, fit.notes.transcript
        is_long, estimator = len(whole) > 2 * self.frames, recogniser.models.estimator
        if transcript is None or not (is_long or may_change(whole)):
            return
        if len(found := list(find_stretches(estimator, whole, self.frames))) < 2:
            return
        for frames, noise in found:
            read = partial(replace, whole, statics=whole.statics[frames])
            fit.notes.stretches.append((frames, Notes(fit.notes.keys, read, noise=noise)))
        fit.tracked, setup = partial(_blocks, fit, speaker), recogniser.setup
        scores, search = partial(recogniser.scores, fit, setup.early_scoring), replace(setup.search, lattice_beam=0.0)
        path = follow(transcript, scores, np.zeros(len(whole)), search, is_rough=True)
        numbers, starts, stops = np.array(path.word_runs(), int).reshape(-1, 3).T
        for frames, own in fit.notes.stretches:
            first, last = np.searchsorted((starts + stops) / 2, [frames.start, frames.stop])
            own.transcript = replace(transcript.part(numbers[first:last]), lacks_sound=not path.ids[frames].all())
            if (stops - starts)[first:last].sum() < _FEWEST_FRAMES:
                own.problem = "it has too few words to learn from"
        fit.notes.is_cut = True


@dataclass(frozen=True, eq=False)
class Join(Pass):
    pools = True

    def describe(self) -> str:
        return (
            "Join those stretches again, each with its own noise. One with few words takes the channel of the nearest."
        )

    def conclude(self, speaker: Speaker, total: Any) -> None:
        def track(fit: UtteranceFit) -> None:
            fit.tracked = partial(_blocks, fit, speaker) if fit.notes.stretches else None

        speaker.adaptations[Join] = track
        for notes in speaker.notes:
            notes.is_cut = False
            heard = [(frames.start, own.noise) for frames, own in notes.stretches if own.problem is None and own.noise]
            for frames, own in notes.stretches:
                own.utterance, own.lattice, own.shares = None, None, {}
                if own.problem is not None and own.noise is not None and heard:
                    nearest = min(heard, key=lambda other: abs(other[0] - frames.start))[1]
                    own.noise = replace(own.noise, channel=nearest.channel)
