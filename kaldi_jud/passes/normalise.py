"""The model's CMN or CMVN, for a method that has no channel to take its place."""

from dataclasses import dataclass
from typing import Any

from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker
from kaldi_jud.utterance import normalised, speaker_moments


@dataclass(frozen=True, eq=False)
class Normalise(Pass):
    pools = True

    def describe(self) -> str:
        return "Normalise each speaker's features, as in the model's training."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        given: Any = speaker.given.moments
        own = speaker_moments(speaker) if given is None else None

        def normalise(fit: UtteranceFit) -> None:
            fit.heard = normalised(fit.heard, given(*fit.notes.keys) if own is None else own)

        speaker.adaptations[Normalise] = normalise
