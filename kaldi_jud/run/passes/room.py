"""Passes for reverberation, and those that tell speech with little of it or of noise."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

from kaldi_jud.compensation.room import Room
from kaldi_jud.noise.first_guess import speech_margin
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.state import Speaker, UtteranceFit

_UTTERANCES = 4


def _room_of(speaker: Speaker, utterances: int, is_keen: bool = False) -> Room | None:
    observed = [(fit.observed, fit.noise) for fit in islice(speaker.fits(), utterances)]
    return speaker.recogniser.models.room_finder(observed, is_keen, speaker.echo is not None)


@dataclass(frozen=True, eq=False)
class SpotClean(Pass):
    """An utterance is clean if its loud frames lie `margin` dB above its noise, and its speaker is in no room."""

    margin: float = 29.0
    can_share = True
    description = "Take speech for clean if it lies {self.margin:g} dB above that noise, and shows no room."

    def process(self, fit: UtteranceFit, speaker: Speaker) -> list[int]:
        """A forked helper's copy of the state has the same id."""
        return [id(fit.state)] * (speech_margin(fit.observed, fit.noise) > self.margin)

    def conclude(self, speaker: Speaker, total: list[int]) -> None:
        if total and (speaker.room if speaker.room_was_sought else _room_of(speaker, _UTTERANCES)) is None:
            clean = set(total)
            for state in speaker.usable:
                state.is_clean = id(state) in clean


@dataclass(frozen=True, eq=False)
class SpotClear(Pass):
    """Noise and rooms flatten the scores, so that words are lost. Where they do not, too many words are found."""

    margin: float = 25.0
    echo_margin: float = 18.0  # what is left of an echo fills the pauses, and is taken for noise
    penalty: float = 1.0
    description = (
        "Give each word a cost of {self.penalty:g} if a speaker lies {self.margin:g} dB above that noise in no room, "
        "or {self.echo_margin:g} dB with their echo taken out."
    )

    def process(self, fit: UtteranceFit, speaker: Speaker) -> float:
        least = self.margin if speaker.echo is None else self.echo_margin
        return len(fit.observed) * (speech_margin(fit.observed, fit.noise) - least)

    def conclude(self, speaker: Speaker, total: float | None) -> None:
        if total is not None and total > 0 and (speaker.room is None or speaker.echo is not None):
            speaker.recogniser = speaker.recogniser.with_penalty(self.penalty)


@dataclass(frozen=True, eq=False)
class FindRoom(Pass):
    utterances: int = _UTTERANCES
    is_keen: bool = False  # as `RoomFinder.likeliest` describes it
    trusts_audio: bool = False

    def describe(self) -> str:
        unless = ", unless their audio is plainly dry" * self.trusts_audio
        return f"Find each speaker's room, if any, from their first {self.utterances} utterances{unless}."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        is_dry, speaker.room_was_sought = self.trusts_audio and speaker.sounds_dry, True
        speaker.room = None if is_dry else _room_of(speaker, self.utterances, self.is_keen)
        if speaker.room is None:
            return speaker.recogniser.models.leave_room()
        for state in speaker.usable:  # a lattice from the dry model lacks too many of the right words
            state.lattice, state.is_clean = None, False


class NoiseInRoom(Pass):
    """A noise model that was fitted without the room has taken part of its tail for noise."""

    description = "If there is a room, refine each utterance's noise in it, under a small mixture."

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        if speaker.room is not None:
            models = speaker.recogniser.models
            fit.noise = models.estimator.refined([fit.observed], fit.noise, models.mixture_in(speaker.room))
