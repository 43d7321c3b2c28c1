"""An utterance with what has been fitted to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from kaldi_jud.alignment.transcript import Transcript
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.models import AcousticModel, NoiseModel, Scorer, Shares
from kaldi_jud.noise.tracking import Block
from kaldi_jud.recognition.labelling import Labelling
from kaldi_jud.search.graph import Graph
from kaldi_jud.search.rescoring import PdfLattice
from kaldi_jud.utterance import Utterance


@dataclass(eq=False)
class Notes:
    """What stays of an utterance while the passes hear the speaker's others. `keys` are its own and its speaker's."""

    keys: tuple[str, ...]
    read: Callable[[], Utterance]
    utterance: Utterance | None = None  # if there is room to keep it, and with it a lattice
    lattice: PdfLattice | None = None
    noise: NoiseModel | None = None
    is_clean: bool = False  # whether it is known to have neither noise nor a room to speak of
    shares: dict[int, Shares] = field(default_factory=dict)  # for fMLLR: those of each block, by its first frame
    path: Tensor | None = None  # the pdf of each frame, once the last pass has searched
    transcript: Transcript | None = None
    stretches: list[tuple[slice, "Notes"]] = field(default_factory=list)  # if each has a noise model of its own
    is_cut: bool = False  # whether the passes hear those in its place
    result: Any = None
    problem: str | None = None


@dataclass(eq=False)
class UtteranceFit:
    """An utterance as the passes hear it. `clean` is the model that it came with, `given`, as adapted so far."""

    notes: Notes
    heard: Utterance
    given: CleanModel
    clean: CleanModel
    shared_graph: Graph | None
    transform: Callable[[AcousticModel], Scorer] | None = None  # what scores it, from the compensated model
    scorer: Scorer | None = None  # or what scores it with no need of that
    labelling: Labelling | None = None
    tracked: Callable[[], Iterator[Block]] | None = None  # its blocks, if each has a noise model of its own
    mixed: Callable[["UtteranceFit", Iterator[Tensor]], Iterator[Tensor]] | None = None  # adds to the last scores

    @property
    def graph(self) -> Graph | None:
        return self.shared_graph if self.notes.transcript is None else self.notes.transcript.graph

    @property
    def utterance(self) -> Utterance:
        return self.heard.through(self.clean.front_end)

    @property
    def noise(self) -> NoiseModel:
        """When noise is tracked, that of the latest block."""
        assert self.notes.noise is not None
        return self.notes.noise

    @noise.setter
    def noise(self, noise: NoiseModel) -> None:
        self.notes.noise = noise
