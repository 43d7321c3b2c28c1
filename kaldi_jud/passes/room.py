"""Passes for reverberation."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

from kaldi_jud.compensation.room import Room
from kaldi_jud.noise.first_guess import speech_margin
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import Notes, UtteranceFit
from kaldi_jud.recognition.speaker import Speaker

_UTTERANCES = 4


def _room_of(speaker: Speaker, utterances: int, is_keen: bool = False) -> Room | None:
    heard = [(fit.heard, fit.noise) for fit in islice(speaker.fits(), utterances)]
    return speaker.recogniser.models.room_finder(heard, is_keen)


@dataclass(frozen=True, eq=False)
class SpotClean(Pass):
    """An utterance is clean if its loud frames lie `margin` dB above its noise, and its speaker is in no room."""

    margin: float = 29.0
    pools = True

    def describe(self) -> str:
        return f"Take speech for clean if it lies {self.margin:g} dB above that noise, and shows no room."

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> list[Notes]:
        return [fit.notes] if speech_margin(fit.heard, fit.noise) > self.margin else []

    def conclude(self, speaker: Speaker, total: list[Notes]) -> None:
        if total and (speaker.room if FindRoom in speaker.learnt else _room_of(speaker, _UTTERANCES)) is None:
            for notes in total:
                notes.is_clean = True


@dataclass(frozen=True, eq=False)
class FindRoom(Pass):
    utterances: int = _UTTERANCES
    is_keen: bool = False  # as `RoomFinder.likeliest` describes it
    pools = True

    def describe(self) -> str:
        return f"Find each speaker's room, if any, from their first {self.utterances} utterances."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        models, clock = speaker.recogniser.models, speaker.clock
        room = speaker.learnt[FindRoom] = _room_of(speaker, self.utterances, self.is_keen)
        if room is None:
            return models.leave_room()
        for notes in speaker.usable:  # a lattice from the dry model lacks too many of the right words
            notes.lattice, notes.is_clean = None, False

        def place(fit: UtteranceFit) -> None:
            with clock.timing(self):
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
            fit.noise = models.estimator.refined([fit.heard], fit.noise, models.mixture_in(speaker.room))
