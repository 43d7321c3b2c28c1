"""Changing to another model of the same tree once fMLLR is known, as decode_fmllr.sh does with --final-model."""

from dataclasses import dataclass
from typing import Any

from kaldi_jud.passes.fmllr import Fmllr
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker


@dataclass(frozen=True, eq=False)
class FinalModel(Pass):
    pools = True

    def describe(self) -> str:
        return "Keep that transform, and change to the final model."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        clean = speaker.recogniser.models.final(speaker.room).after(speaker.learnt[Fmllr][0])

        def change(fit: UtteranceFit) -> None:
            fit.clean = clean

        speaker.adaptations[FinalModel] = change
