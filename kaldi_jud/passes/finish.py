"""The last pass: what the command or the caller makes of each utterance."""

from dataclasses import dataclass

from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker


@dataclass(frozen=True, eq=False)
class Finish(Pass):
    """The work is the speaker's `task`. The fields only say what that is."""

    action: str
    model: str

    def describe(self) -> str:
        return f"{self.action}{self.model and ' with '}{self.model}."

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> None:
        assert speaker.task is not None
        fit.notes.result = speaker.task(fit)
        fit.notes.lattice = None
