"""Dereverberating a speaker's audio, before any other pass hears it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kaldi_jud.dereverberation import EchoFilter, shows_echo
from kaldi_jud.features import compute_features, resampled
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import Notes, UtteranceFit
from kaldi_jud.recognition.speaker import Speaker
from kaldi_jud.utterance import Utterance, check_statics


@dataclass(frozen=True, eq=False)
class Dereverberate(Pass):
    seconds: int = 90
    pools = True

    def describe(self) -> str:
        return (
            "If a speaker's audio shows a room, take out its echo by WPE, "
            f"with a filter from their first {self.seconds} seconds."
        )

    def conclude(self, speaker: Speaker, total: Any) -> None:
        audio, front_end, clock = speaker.given.audio, speaker.recogniser.front_end, speaker.clock
        assert audio is not None
        rate, recordings, kept = front_end.spec.sample_frequency, set(speaker.usable), dict[Notes, Utterance]()

        def pieces() -> Iterator[np.ndarray]:
            for notes in speaker.usable:
                yield from resampled(*audio(*notes.keys), rate)

        if not shows_echo(pieces(), rate):
            return
        echo = EchoFilter.estimate(pieces(), rate, self.seconds)

        def dry(fit: UtteranceFit) -> None:
            if fit.notes in kept:
                fit.heard = kept[fit.notes]
            elif fit.notes in recordings:  # and not a stretch, which is cut from the dry recording
                with clock.timing(self):
                    features = compute_features(*audio(*fit.notes.keys), front_end.spec, echo)
                fit.heard = replace(fit.heard, statics=check_statics(features, front_end))
                if fit.notes.utterance is not None:
                    kept[fit.notes] = fit.heard

        speaker.adaptations[Dereverberate] = dry
