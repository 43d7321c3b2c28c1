"""Passes for reverberation."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker


@dataclass(frozen=True, eq=False)
class FindRoom(Pass):
    utterances: int = 4
    pools = True

    def describe(self) -> str:
        return f"Find each speaker's room, if any, from their first {self.utterances} utterances."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        models = speaker.recogniser.models
        room = models.room_finder([(fit.heard, fit.noise) for fit in islice(speaker.fits(), self.utterances)])
        if room is None:
            return

        def place(fit: UtteranceFit) -> None:
            with speaker.timing(self):
                fit.clean = models.in_room(fit.clean, room)

        speaker.room, speaker.adaptations[FindRoom] = room, place


@dataclass(frozen=True, eq=False)
class NoiseInRoom(Pass):
    """A noise model that was fitted without the room has taken part of its tail for noise."""

    def describe(self) -> str:
        return "If there is a room, refine each utterance's noise in it, under a small mixture."

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> None:
        if speaker.room is not None:
            models = speaker.recogniser.models
            fit.noise = models.estimator.refined([fit.heard], fit.noise, models.room_finder.mixture(speaker.room))
