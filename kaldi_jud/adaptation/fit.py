"""An utterance with what has been fitted to it, and how an adapter improves on that."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from torch import Tensor

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.room import Room
from kaldi_jud.models import AcousticModel, Moments, NoiseModel, Posteriors, Scorer, Scoring
from kaldi_jud.search.graph import Graph
from kaldi_jud.utterance import Utterance


@dataclass
class UtteranceFit:
    """`clean` is its speaker's model. `adapted` scores it, if `clean` and `noise` alone do not say how.

    When noise is tracked, `graph` supervises that, and `noise` is that of the latest block.
    """

    utterance: Utterance
    clean: CleanModel
    noise: NoiseModel
    graph: Graph | None
    adapted: Scorer | None = None
    fmllr: Tensor | None = None  # (D, D + 1): the transform behind `clean`, where it was estimated

    def __post_init__(self) -> None:
        self.utterance = self.utterance.through(self.clean.front_end)


Speaker = Callable[[], Iterable[UtteranceFit]]  # one speaker's utterances, read anew at each call
Adaptation = Callable[[UtteranceFit], UtteranceFit]


class Recogniser(Protocol):
    """What an adapter needs of the pipeline."""

    early_scoring: Scoring

    def transformed(self, room: Room | None) -> CleanModel: ...

    def noisy_model(self, clean: CleanModel, noise: NoiseModel) -> AcousticModel: ...

    def cheaper(self, model: AcousticModel) -> AcousticModel: ...

    def labels(self, fit: UtteranceFit, model: Scorer) -> Posteriors: ...

    def refined_noise(self, fit: UtteranceFit, statistics: Moments, channel: Tensor | None) -> NoiseModel: ...


class Adapter(Protocol):
    def learn(self, speaker: Speaker, rounds: int, recogniser: Recogniser) -> Adaptation: ...
