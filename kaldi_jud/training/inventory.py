"""The phones of a new model and their HMMs, numbered as utils/prepare_lang.sh would number them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_jud.alignment.phones import is_pause_or_noise

PAUSE, NOISE = "SIL", "SPN"
# Each state's chances of moving to each other. The last column ends the phone.
SPEECH_HMM = np.array([[0.75, 0.25, 0, 0, 0, 0], [0, 0.75, 0.25, 0, 0, 0], [0, 0, 0.75, 0, 0, 0.25]])
PAUSE_HMM = np.array([[0.25] * 4 + [0, 0], *[[0] + [0.25] * 4 + [0]] * 3, [0, 0, 0, 0, 0.75, 0.25]])
MOST_STATES = len(PAUSE_HMM)
_PLACES = ("_B", "_E", "_I", "_S")


@dataclass(frozen=True)
class Inventory:
    """Each of the `labels` has a phone for each place in a word. The first two are no speech."""

    labels: tuple[str, ...]

    @classmethod
    def of(cls, labels: Iterable[str]) -> "Inventory":
        return cls((PAUSE, NOISE, *sorted({label for label in labels if not is_pause_or_noise(label)})))

    @cached_property
    def table(self) -> dict[int, str]:
        names = (label + place for label in self.labels for place in ("",) * (label in (PAUSE, NOISE)) + _PLACES)
        return dict(enumerate(("<eps>", *names)))

    @cached_property
    def owners(self) -> np.ndarray:
        """By phone: its label's number. Phone 0, which is no phone, has -1."""
        sizes = [len(_PLACES) + (number < 2) for number in range(len(self.labels))]
        return np.append(-1, np.repeat(np.arange(len(sizes)), sizes))

    def phones(self, label: int) -> list[int]:
        return np.flatnonzero(self.owners == label).tolist()

    def hmm(self, label: int) -> np.ndarray:
        return PAUSE_HMM if label < 2 else SPEECH_HMM

    def states(self) -> list[tuple[int, int]]:
        """Each label's number with each of its states."""
        return [(label, state) for label in range(len(self.labels)) for state in range(len(self.hmm(label)))]
