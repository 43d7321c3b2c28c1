"""The loop that takes one speaker through a list of passes, for the commands and for Python alike."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker, blaming


@dataclass(frozen=True, eq=False)
class Pass(ABC):
    """One step of a run. Its fields are its settings, which the run stores. All state is the `Speaker`'s."""

    skips_clean: bool = field(default=False, kw_only=True)  # it cannot help speech with neither noise nor a room
    skips_rooms: bool = field(default=False, kw_only=True)  # it does not pay for a speaker who is in a room

    @abstractmethod
    def describe(self) -> str:
        """What it does, as a sentence for users."""

    @property
    def pools(self) -> bool:
        """Whether it learns from all of the utterances together, so that the next pass has to wait for them."""
        return False

    def skips(self, speaker: Speaker, is_clean: bool) -> bool:
        return (self.skips_clean and is_clean) or (self.skips_rooms and speaker.room is not None)

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> Any:
        """Works on one utterance. A pass that pools may give statistics."""
        return None

    def conclude(self, speaker: Speaker, total: Any) -> None:
        """If it pools: learns from the sum of those statistics, which is None if there were none."""
        return None


def _sweeps(passes: Sequence[Pass]) -> Iterator[Sequence[Pass]]:
    """The list, cut after each pass that pools."""
    ends = [index + 1 for index, step in enumerate(passes) if step.pools or index + 1 == len(passes)]
    return (passes[start:end] for start, end in zip([0, *ends], ends, strict=False))


def run_passes(passes: Sequence[Pass], speaker: Speaker) -> None:
    """An utterance goes through as many passes as it can in a row, so that only one's models are in memory."""
    for sweep in _sweeps(passes):
        total = None
        for fit in speaker.fits():
            with blaming(fit.notes):
                for step in sweep:
                    with speaker.clock.timing(step):
                        statistics = None if step.skips(speaker, fit.notes.is_clean) else step.hear(fit, speaker)
                if statistics is not None:
                    total = statistics if total is None else total + statistics
        if sweep[-1].pools and speaker.usable and not sweep[-1].skips(speaker, speaker.is_clean):
            with blaming(*speaker.notes), speaker.clock.timing(sweep[-1]):
                sweep[-1].conclude(speaker, total)
