"""Passes that change a speaker's features for all the passes after them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from kaldi_jud.features.dereverberation import EchoFilter, shows_echo
from kaldi_jud.features.statics import resampled
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.state import Speaker


@dataclass(frozen=True, eq=False)
class Dereverberate(Pass):
    seconds: int = 90

    def describe(self) -> str:
        return (
            "If a speaker's audio shows a room, take out its echo by WPE, "
            f"with a filter from their first {self.seconds} seconds."
        )

    def conclude(self, speaker: Speaker, total: Any) -> None:
        rate = speaker.recogniser.front_end.spec.sample_frequency

        def pieces() -> Iterator[np.ndarray]:
            for state in speaker.usable:
                state.sound = state.sound or state.audio()  # wav.scp may hold slow commands
                yield from resampled(*state.sound, rate) if state.sound else ()

        if shows_echo(pieces(), rate):
            speaker.echo = EchoFilter.estimate(pieces(), rate, self.seconds)
        for state in speaker.usable if speaker.echo is None else ():
            state.sound = None


class Normalise(Pass):
    """The model's CMN or CMVN, for a method that has no channel to take its place."""

    description = "Normalise each speaker's features, as in the model's training."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        speaker.normalisation = speaker.moments()
