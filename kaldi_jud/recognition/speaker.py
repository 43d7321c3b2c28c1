"""One speaker's state: the utterances that the passes hear together, and all that has been learnt from them."""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from kaldi_jud.alignment.transcript import Transcript
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.room import Room
from kaldi_jud.errors import DEGENERATE, UtteranceError
from kaldi_jud.features import Sliceable
from kaldi_jud.models import NoiseModel
from kaldi_jud.recognition.fit import Notes, UtteranceFit
from kaldi_jud.recognition.recogniser import Recogniser
from kaldi_jud.search.graph import Graph
from kaldi_jud.utterance import Utterance

# Past these, utterances are read and searched anew, so that a speaker may have more speech than fits in memory.
_KEPT_FRAMES = 30_000
Audio = Callable[..., tuple[Sliceable, float]]  # the samples behind an utterance's features, and their rate


@dataclass(frozen=True)
class Given:
    """What the caller has for an utterance, beside its features. Each function takes the utterance's keys."""

    clean_model: Callable[..., CleanModel]
    graph: Graph | None = None
    noise: Callable[..., NoiseModel | None] | None = None
    recording: Callable[..., torch.Tensor] | None = None  # the statics of noise alone
    moments: Callable[..., np.ndarray | None] | None = None  # the speaker's, if known, as `normalised` takes them
    transcript: Callable[..., Transcript] | None = None  # of an `Utterance`, in place of the graph
    audio: Audio | None = None
    denoised: tuple[Callable[..., Utterance], Audio | None] | None = None  # a copy of it, and that copy's audio


@contextmanager
def blaming(*notes: Notes) -> Iterator[None]:
    """A fault inside the block is that of these utterances, which later passes then leave out."""
    try:
        yield
    except (UtteranceError, torch.linalg.LinAlgError) as error:
        for own in notes:
            own.problem = own.problem or (str(error) if isinstance(error, UtteranceError) else DEGENERATE)


class Clock:
    """The CPU `seconds` of each pass."""

    def __init__(self) -> None:
        self.seconds: dict[Hashable, float] = defaultdict(float)

    @contextmanager
    def timing(self, step: Hashable) -> Iterator[None]:
        started = time.process_time()
        try:
            yield
        finally:
            self.seconds[step] += time.process_time() - started


@dataclass(eq=False)
class Speaker:
    """A speaker, or any other group that shares a noise model. `task` is what the last pass makes of an utterance.

    `adaptations` change each utterance's model, in order, as it is opened. A pass that learns one files it under its
    own kind, so that a later round replaces it. `learnt` holds whatever else a kind of pass carries to its next round.
    """

    name: str
    notes: list[Notes]
    given: Given
    recogniser: Recogniser
    task: Callable[[UtteranceFit], Any] | None = None
    room: Room | None = None
    adaptations: dict[type, Callable[[UtteranceFit], None]] = field(default_factory=dict)
    learnt: dict[type, Any] = field(default_factory=dict)
    clock: Clock = field(default_factory=Clock)
    _kept_frames: int = 0

    def _read(self, notes: Notes) -> Utterance:
        if notes.utterance is not None:
            return notes.utterance
        utterance = notes.read()
        if notes.transcript is None and self.given.transcript is not None:
            notes.transcript = self.given.transcript(utterance)
        if self._kept_frames < _KEPT_FRAMES:
            notes.utterance, self._kept_frames = utterance, self._kept_frames + len(utterance)
        return utterance

    @property
    def usable(self) -> list[Notes]:
        """Those with no fault. Of a recording that is cut, these are its stretches, with the wordiest first."""
        found = []
        for notes in (notes for notes in self.notes if notes.problem is None):
            stretches = [own for _, own in notes.stretches if notes.is_cut and own.problem is None]
            found += sorted(stretches, key=lambda own: -len(own.transcript.words if own.transcript else ())) or [notes]
        return found

    @property
    def is_clean(self) -> bool:
        return all(notes.is_clean for notes in self.usable)

    def open(self, notes: Notes) -> UtteranceFit | None:
        """An utterance with the model as it stands, unless it has a fault."""
        if notes.problem is None:
            with blaming(notes):
                utterance, clean = self._read(notes), self.given.clean_model(*notes.keys)
                fit = UtteranceFit(notes, utterance, clean, clean, self.given.graph)
                for adapt in self.adaptations.values():
                    adapt(fit)
                return fit
        return None

    def fits(self) -> Iterator[UtteranceFit]:
        return (fit for fit in map(self.open, self.usable) if fit is not None)

    def __iter__(self) -> Iterator[Utterance]:
        return (fit.heard for fit in self.fits())

    def noise(self) -> NoiseModel:
        """That of the first utterance without a fault, which is everyone's if they share one."""
        notes = (self.usable or self.notes)[0]
        if notes.problem is not None or notes.noise is None:
            raise UtteranceError(notes.problem)
        return notes.noise

    def results(self) -> list[Any]:
        """What the last pass made of each utterance, for a caller who cannot skip any."""
        for notes in self.notes:
            if notes.problem is not None:
                raise UtteranceError(notes.problem)
        return [notes.result for notes in self.notes]
