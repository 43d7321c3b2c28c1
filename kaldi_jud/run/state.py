"""What the passes know: of each utterance, of the one that they are working on, and of its speaker."""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice, pairwise
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.adaptation.linear import LinearEstimator
from kaldi_jud.adaptation.map import SpeakerChange
from kaldi_jud.adaptation.shifts import Shifts
from kaldi_jud.alignment.transcript import NarrowTranscript, Transcript
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.room import Room
from kaldi_jud.errors import DEGENERATE, UtteranceError
from kaldi_jud.features.dereverberation import EchoFilter
from kaldi_jud.features.hearing import Hearing
from kaldi_jud.features.held import kept_frames
from kaldi_jud.models.acoustic import Scorer
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.statistics import Moments, Shares
from kaldi_jud.models.utterance import Utterance, normalised, speaker_moments
from kaldi_jud.noise.tracking import Block
from kaldi_jud.run.labelling import Labelling
from kaldi_jud.run.restoring import Sound, restore
from kaldi_jud.run.workers import parallel_map
from kaldi_jud.search.graph import Graph
from kaldi_jud.search.rescoring import PdfLattice

if TYPE_CHECKING:
    from kaldi_jud.run.recogniser import Recogniser

# Past these, utterances are read and searched anew, so that a speaker may have more speech than fits in memory.
_KEPT_FRAMES, _LATTICE_FRAMES = 400_000, 30_000
_BLUR, _JUMP = 5, 0.7  # the frames beside a change of noise, if its log power changes by so much
Part = TypeVar("Part")
Task = Callable[["UtteranceFit", "Speaker"], Any]  # what the last pass makes of an utterance


def _nothing(*_: str) -> None:
    return None


@dataclass(frozen=True)
class SideInputs:
    """What a run is given beside the speech. Each function but the last takes an utterance's keys."""

    graph: Graph | None = None
    clean_model: Callable[..., CleanModel | None] = _nothing  # if it is not the recogniser's
    noise: Callable[..., NoiseModel | None] = _nothing
    noise_recording: Callable[..., Tensor | None] = _nothing  # the statics of noise alone
    moments: Callable[..., np.ndarray | None] = _nothing  # the speaker's, as `normalised` takes them
    transcript: Callable[[str, Utterance], Transcript] | None = None  # from a text, in place of the graph


@dataclass(eq=False)
class UtteranceState:
    """What stays of an utterance while the passes work on the speaker's others. `keys` are its and its speaker's."""

    keys: tuple[str, ...]
    read: Callable[[], Utterance]
    audio: Callable[[], Sound | None] = _nothing  # any behind its features
    text: str = ""
    marks: Sequence[tuple[float, float]] = ()  # in frames: each token's interval, if a user marked them
    denoised: "UtteranceState | None" = None
    sound: Sound | None = None  # what `audio` gave, until the features are made again from it
    utterance: Utterance | None = None  # if there is room to keep it, and with it `restored`
    restored: Utterance | None = None  # without its echo, and with what it lacks filled in
    lattice: PdfLattice | None = None
    keeps_lattice: bool = False
    noise: NoiseModel | None = None
    is_clean: bool = False  # whether it is known to have neither noise nor a room to speak of
    frames: int = 0  # once it has been read
    is_spare: bool = False  # whether its speaker has enough other speech to learn from
    shares: dict[int, Shares] | None = None  # for fMLLR: those of each block, by its first frame
    map_change: SpeakerChange | None = None  # this and the `shifts` are learnt from the speaker's other utterances
    shifts: Shifts | None = None
    path: Tensor | None = None  # the pdf of each frame, once the last pass has searched
    transcript: Transcript | None = None
    frame_edges: np.ndarray | None = None  # if held sounds are shortened: where each frame starts, and the last stops
    stretches: list[tuple[slice, "UtteranceState"]] = field(default_factory=list)  # if each has its own noise model
    pauses: Sequence[tuple[int, int]] = ()  # where its transcript can safely be cut: the frame, and the next token
    is_cut: bool = False  # whether the passes work on those in its place
    is_stretch: bool = False  # if so, it was cut from what had been restored
    result: Any = None
    problem: str | None = None


@dataclass(eq=False)
class UtteranceFit:
    """An utterance while passes work on it. `clean` is the model that it came with, as adapted so far."""

    state: UtteranceState
    observed: Utterance
    unadapted: CleanModel
    clean: CleanModel
    shared_graph: Graph | None
    linear: tuple[LinearEstimator, Tensor] | None  # this and the `shifts` act on the compensated model
    shifts: Shifts | None
    scorer: Scorer | None = None  # what scores it, in place of all those
    scored: np.ndarray | None = None  # the pdfs that this has, if it has only some
    labelling: Labelling | None = None
    tracked: Callable[[], Iterator[Block]] | None = None  # its blocks, if each has a noise model of its own

    @property
    def graph(self) -> Graph | None:
        return self.shared_graph if self.state.transcript is None else self.state.transcript.graph

    def for_scores(self, transcript: Transcript) -> Transcript:
        """With its pdfs numbered as this utterance's scores have them."""
        return transcript if self.scored is None else NarrowTranscript.of(transcript, self.scored)

    @property
    def utterance(self) -> Utterance:
        return self.observed.through(self.clean.front_end)

    @property
    def noise(self) -> NoiseModel:
        """When noise is tracked, that of the latest block."""
        assert self.state.noise is not None
        return self.state.noise

    @noise.setter
    def noise(self, noise: NoiseModel) -> None:
        self.state.noise = noise


def _shortened(utterance: Utterance) -> np.ndarray | None:
    kept = kept_frames(utterance.front_end.space.log_powers(utterance.statics).cpu().numpy())
    return np.append(kept, len(utterance)) if len(kept) < len(utterance) else None


@contextmanager
def blaming(*states: UtteranceState) -> Iterator[None]:
    """A fault inside the block is that of these utterances, which later passes then leave out."""
    try:
        yield
    except (UtteranceError, torch.linalg.LinAlgError) as error:
        for state in states:
            state.problem = state.problem or (str(error) if isinstance(error, UtteranceError) else DEGENERATE)


@dataclass(eq=False)
class Speaker:
    """A speaker, or any other group that shares a noise model. `open` applies what has been learnt about them."""

    name: str
    utterances: list[UtteranceState]
    recogniser: "Recogniser"
    side: SideInputs
    task: Task | None = None
    echo: EchoFilter | None = None
    sounds_dry: bool = False  # whether they have audio enough to show an echo, and it shows none
    normalisation: np.ndarray | None = None
    room: Room | None = None
    room_was_sought: bool = False
    channel: Tensor | None = None  # their average
    fmllr: Tensor | None = None  # of their clean speech
    clean: CleanModel | None = None  # the model after that, in their room
    observed_fmllr: Tensor | None = None  # of their features as they are, for Kaldi
    linear: tuple[LinearEstimator, Tensor] | None = None  # CMLLR or MLLR, with its matrices
    folds: dict[UtteranceState, int] = field(default_factory=dict)  # those in one are held out together
    fold_sums: dict[int, Any] = field(default_factory=dict)  # the statistics of each, while they are collected
    noisy_trained: tuple[Any, Moments | None] | None = None  # the adapted model, and the statistics behind it
    denoised: "tuple[Speaker, float] | None" = None  # their copy, and its share of each score
    seconds: dict[Hashable, float] = field(default_factory=lambda: defaultdict(float))  # by pass, or a pass's name
    helpers: int = 1  # the processes that may share their work
    _kept_frames: int = 0

    def spread(self, work: Callable[[Part], Any], parts: Sequence[Part]) -> Iterator[Any]:
        """As `map`. Whatever `work` changes in a helper is lost. The first part stays here, and so do the models and
        kernels that it loads."""
        if self.helpers == 1 or len(parts) < 3:
            return map(work, parts)
        rest = parallel_map(lambda number: work(parts[number]), range(1, len(parts)), min(self.helpers, len(parts) - 1))
        return chain(map(work, parts[:1]), rest)

    @contextmanager
    def timing(self, step: Hashable) -> Iterator[None]:
        started = time.process_time()
        try:
            yield
        finally:
            self.seconds[step] += time.process_time() - started

    @property
    def usable(self) -> list[UtteranceState]:
        """Those with no fault. Of a recording that is cut, these are its stretches, with the wordiest first."""
        found = []
        for state in (state for state in self.utterances if state.problem is None):
            parts = [part for _, part in state.stretches if state.is_cut and part.problem is None]
            found += sorted(parts, key=lambda part: -len(part.transcript.words if part.transcript else ())) or [state]
        return found

    @property
    def is_clean(self) -> bool:
        return all(state.is_clean for state in self.usable)

    def _read(self, state: UtteranceState) -> Utterance:
        if state.utterance is not None:
            return state.utterance
        utterance = state.read()
        if state.transcript is None and self.side.transcript is not None:
            state.transcript = self.side.transcript(state.text, utterance)
            state.frame_edges = None if self.recogniser.setup.noise is None else _shortened(utterance)
        if state.frame_edges is not None:
            utterance = replace(utterance, statics=utterance.statics[state.frame_edges[:-1]])
        state.frames = len(utterance)
        if self._kept_frames < _KEPT_FRAMES or state.is_stretch:  # that only points into its recording
            state.utterance = utterance
        state.keeps_lattice |= self._kept_frames < _LATTICE_FRAMES
        self._kept_frames += len(utterance)
        return utterance

    def _restored(self, state: UtteranceState, utterance: Utterance) -> Utterance:
        hearing, sound = self.recogniser.models.hearing or Hearing(), None
        if self.echo or hearing.bins:
            sound, state.sound = state.sound or state.audio(), None
            state.audio = _nothing if sound is None else state.audio
        made = restore(utterance, sound, state.frame_edges, self.echo, hearing)
        state.restored = None if state.utterance is None else made
        return made

    def _fit(self, state: UtteranceState) -> UtteranceFit:
        observed, models = self._read(state), self.recogniser.models
        clean = unadapted = models.heard(self.side.clean_model(*state.keys) or models.clean)
        if (self.echo or models.hearing) and not state.is_stretch:
            with self.timing("Dereverberate" if self.echo else "Listen"):
                observed = state.restored or self._restored(state, observed)
        if self.normalisation is not None:
            observed = normalised(observed, self.normalisation)
        if self.clean is not None:
            clean = self.clean
        elif self.room is not None:
            with self.timing("FindRoom"):
                clean = models.in_room(clean, self.room)
        if state.map_change is not None:
            clean = models.map_estimator.apply(clean, state.map_change)
        fit = UtteranceFit(state, observed, unadapted, clean, self.side.graph, self.linear, state.shifts)
        if state.stretches and not state.is_cut:
            fit.tracked = partial(self.stretch_blocks, fit, True)
        return fit

    def open(self, state: UtteranceState) -> UtteranceFit | None:
        """An utterance with the model as it stands, unless it has a fault."""
        with blaming(state):
            return self._fit(state) if state.problem is None else None
        return None

    def stretch_blocks(self, fit: UtteranceFit, is_adapted: bool = False, skipped: int = 0) -> Iterator[Block]:
        """Frames with two noises in them fit neither, and would attract words. So a stretch's ends repeat an inner one.

        A stretch that `is_adapted` may have a model of its own, which learnt from the others. The first few may
        be `skipped`.
        """
        whole, stretches, level = fit.utterance, fit.state.stretches, fit.observed.front_end.space.level
        noises = [cast(NoiseModel, state.noise) for _, state in stretches]
        blurs = [0, *(_BLUR * bool(abs(level(a.mean) - level(b.mean)) > _JUMP) for a, b in pairwise(noises)), 0]
        ends = [*(min(frames.start, len(whole)) for frames, _ in stretches), len(whole)]  # a copy may be trimmed
        parts = zip(stretches, noises, pairwise(ends), pairwise(blurs), strict=True)
        for (_, state), fit.noise, (start, stop), (first, last) in islice(parts, skipped, None):
            if is_adapted and (stretch := self.open(state)) is not None:
                fit.clean, fit.shifts = stretch.clean, stretch.shifts
            places = torch.arange(start, stop).clamp(start + first, stop - 1 - last)
            part = replace(whole, statics=whole.statics[places.clamp(min=0)])
            for _, features in part.blocks(self.recogniser.models.estimator.filler(fit.noise)) if len(part) else ():
                yield Block(features, fit.noise)

    def fits(self) -> Iterator[UtteranceFit]:
        return (fit for fit in map(self.open, self.usable) if fit is not None)

    def __iter__(self) -> Iterator[Utterance]:
        return (fit.observed for fit in self.fits())

    def moments(self) -> np.ndarray:
        """What apply-cmvn would use."""
        given = self.side.moments(*self.usable[0].keys)
        return speaker_moments(self) if given is None else given

    def noise(self) -> NoiseModel:
        """That of the first utterance without a fault, which is everyone's if they share one."""
        state = (self.usable or self.utterances)[0]
        if state.problem is not None or state.noise is None:
            raise UtteranceError(state.problem)
        return state.noise
