"""The passes of a run, in order. This is the only place that says which comes after which."""

import pkgutil
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

from kaldi_jud.adaptation.linear import TransformOptions
from kaldi_jud.adaptations import ADAPTATIONS
from kaldi_jud.config import Config
from kaldi_jud.methods import METHODS
from kaldi_jud.models import Model
from kaldi_jud.passes.denoised import HearDenoised
from kaldi_jud.passes.dereverberate import Dereverberate
from kaldi_jud.passes.final_model import FinalModel
from kaldi_jud.passes.finish import Finish
from kaldi_jud.passes.fmllr import Fmllr
from kaldi_jud.passes.held_out import HeldOutMap, HeldOutShifts
from kaldi_jud.passes.kaldi_fmllr import KaldiFmllr
from kaldi_jud.passes.labels import GivenLabels, Rescore, Search
from kaldi_jud.passes.linear import Cmllr, Mllr
from kaldi_jud.passes.narrow import Narrow
from kaldi_jud.passes.noise import EdgeGuess, FirstGuess, GivenNoise, MeasureNoise, SketchNoise, UnsupervisedNoise
from kaldi_jud.passes.normalise import Normalise
from kaldi_jud.passes.room import FindRoom, NoiseInRoom, SpotClean
from kaldi_jud.passes.stretches import Cut, Join
from kaldi_jud.passes.track import Track
from kaldi_jud.passes.update_noise import ShareChannel, UpdateNoise
from kaldi_jud.pipeline import Pass
from kaldi_jud.plan.defaults import form_for
from kaldi_jud.plan.request import Goal, Request

_FMLLR_REACH = 1.4  # two such steps go as far as three plain steps of EM
_ACTIONS = {
    Goal.WORDS: "Find the words by a search of {max_active} states",
    Goal.LATTICES: "Find the words and their lattice by a search of {max_active} states",
    Goal.ALIGNMENT: "Align the transcript",
    Goal.SCORES: "Score every pdf",
    Goal.FEATURES: "Estimate the clean features",
    Goal.NOISE: "Write the noise models",
    Goal.TRAINING: "Collect the statistics of training",
    Goal.STATISTICS: "Collect the statistics",
    Goal.STEREO_STATISTICS: "Collect the statistics",
}


@dataclass(frozen=True)
class Schedule:
    """The list of passes, in the parts that a caller may run apart.

    The `guess` and the `estimation` are for whatever shares a noise model, and the `adaptation` for each speaker.
    """

    guess: tuple[Pass, ...] = ()
    estimation: tuple[Pass, ...] = ()
    adaptation: tuple[Pass, ...] = ()
    last: tuple[Pass, ...] = ()

    @property
    def passes(self) -> tuple[Pass, ...]:
        return self.guess + self.estimation + self.adaptation + self.last


def from_settings(kind: Any, config: Config, **given: Any) -> Any:
    """A dataclass whose other fields are the settings of the same names."""
    left_out = given.keys() | {field.name for field in fields(Pass)}
    names = (field.name for field in fields(kind) if field.name not in left_out)
    return kind(**{name: getattr(config, name) for name in names}, **given)


class _Scheduler:
    """For a `config` with no 'auto' left in it."""

    def __init__(self, config: Config, model: Model, request: Request) -> None:
        self._config, self._model, self._request = config, model, request
        self._method, self._adaptation = METHODS[config.method], ADAPTATIONS[config.adapt]
        self._per, self._is_transformed = config.noise_per, request.speaker_transforms
        self._searches = request.graph and not (config.track and request.goal is Goal.ALIGNMENT)
        # The search of these adaptations stands in for that of one re-estimation, which the sketch makes instead.
        kind = self._adaptation
        self._saved = int((kind.quick or kind.fmllr or (kind.map and config.adapt_noise)) and config.updates > 1)
        self._has_words = request.goal is Goal.ALIGNMENT
        # Whether a model of only some pdfs can stand in for the whole.
        self._restricts = config.output == "jud" and not config.variational and config.adapt_classes == 1
        self._restricts &= self._per == "utterance" and not self._adaptation.mllr
        # Only a run that looks for the room can know that speech is clean.
        self._spots_clean = bool(self._saved) and config.room == "quick" and self._per == "utterance"
        self._spots_clean &= self._method.noise and not (request.noise or kind.map)
        # A search in the room serves the passes after it. But word times are better if the noise is settled first.
        self._is_windowed = METHODS[self._name(config.noise_method)].windows
        self._room_first = self._spots_clean and (self._is_windowed or self._adaptation.quick)
        self._room_first &= not (request.noise_recordings or self._has_words)
        # A held-out or adapted model belongs to a whole utterance.
        self._cuts = self._has_words and self._method.noise and self._per == "utterance" and not config.track
        self._cuts &= not (
            request.noise or request.noise_recordings or self._adaptation.holds_out or self._method.adapter
        )

    def _name(self, method: str) -> str:
        """That of the form which the model takes, with its front end as it stands."""
        model = self._model.for_transformed_features() if self._is_transformed else self._model
        return next(name for name, own in METHODS.items() if own is form_for(model, method))

    def _label(
        self, rough: bool, again: bool = False, for_noise: bool = False, whole: bool = False, **skips: bool
    ) -> Pass:
        """`again` is for labels that the latest lattice will do for, and `whole` for those that need every pdf."""
        config = self._config
        method = self._name(config.noise_method if for_noise else config.method)
        if self._request.labels:
            return GivenLabels(method=method, for_noise=for_noise, **skips)
        return (Rescore if again else Search)(
            method=method,
            for_noise=for_noise,
            rough=rough,
            restricts=self._restricts and not whole and not (again and self._model.acoustic.has_subspace),
            max_active=min(config.max_active, int(config.early_max_active)),
            one_path=self._adaptation.map,  # posteriors blur the states' edges, and MAP would learn that blur
            **skips,
        )

    def guess(self) -> Iterator[Pass]:
        config = self._config
        if self._request.audio and config.room != "none" and self._per == "utterance":
            yield Dereverberate()
        if self._request.noise:
            is_shared = config.updates or self._request.goal is Goal.TRAINING
            yield GivenNoise(self._per if is_shared else "utterance")
        elif not self._method.noise:
            yield EdgeGuess(self._per, config.edge_frames)
        else:
            yield from [Cut()] * self._cuts
            is_refined = config.updates > 0 or self._request.goal is Goal.TRAINING
            yield FirstGuess(self._per, config.edge_frames, avoids_speech=is_refined)
            for _ in range(config.warm_start + self._saved if is_refined else 0):
                yield SketchNoise(self._per)

    def estimation(self) -> Iterator[Pass]:
        config, kind, method = self._config, self._adaptation, self._name(self._config.noise_method)
        # Labels add nothing to the sketch in a room, unless the noise is estimated over windows.
        is_sketched = self._room_first and not self._is_windowed
        if self._room_first:
            yield FindRoom(is_keen=is_sketched)
        if self._spots_clean:
            yield SpotClean()
        if is_sketched:
            yield NoiseInRoom()
        for done in range(config.updates - self._saved if self._method.noise else 0):
            if self._request.labels or self._searches:
                skips = {"skips_clean": self._spots_clean and kind.quick, "skips_rooms": is_sketched and not done}
                yield self._label(rough=True, again=False, for_noise=True, **skips)
                yield UpdateNoise(self._per, method, config.steps, **skips)
            else:
                yield UnsupervisedNoise(self._per, method, config.steps)

    def _room(self) -> Iterator[Pass]:
        yield FindRoom(skips_clean=self._spots_clean)
        is_later = self._has_words and self._adaptation.fmllr  # the words hold the labels until the next re-estimation
        if self._config.updates and self._per == "utterance" and not (self._request.noise_recordings or is_later):
            yield NoiseInRoom()

    def _fmllr(self, options: TransformOptions) -> Iterator[Pass]:
        """The first transform has the furthest to go. Rounds beyond the default's may find other words."""
        config, options, is_hidden = self._config, replace(options, adapt_classes=1), bool(self._method.predictor)
        for done in range(config.adapt_passes + 1):
            yield self._label(rough=True, again=self._has_words or done < 2)
            if done and self._method.noise and config.updates:
                method = self._name(config.noise_method)
                yield UpdateNoise("utterance", method, config.steps, skips_clean=self._spots_clean)
                yield from [MeasureNoise()] * self._request.noise_recordings
            is_far = is_hidden and not self._has_words and done != 1
            yield Fmllr(options, 1 + is_far, _FMLLR_REACH if is_hidden else 1.0)
            self._is_transformed = True
        if self._model.final is not None:
            yield FinalModel()

    def _map(self) -> Iterator[Pass]:
        config = self._config
        if config.adapt_noise:
            yield ShareChannel()
        for done in range(config.adapt_passes):
            yield self._label(rough=False, again=done > 0)
            if config.adapt_noise:
                yield UpdateNoise("utterance", self._name(config.noise_method), config.steps)
            yield HeldOutMap()

    def _linear(self, options: TransformOptions) -> Iterator[Pass]:
        kind = self._adaptation
        for _ in range(1 if kind.map else 2 if kind.fmllr else self._config.adapt_passes):
            yield self._label(rough=kind.quick, again=kind.quick or kind.fmllr or kind.map)
            yield (Mllr if kind.mllr else Cmllr)(options)

    def _shifts(self, options: TransformOptions) -> Iterator[Pass]:
        """The first lattice lacks words that the adapted model can find."""
        for again in (False, True):
            yield self._label(rough=False, again=again)
            yield Cmllr(options)
        yield self._label(rough=False, again=True, whole=True)
        yield HeldOutShifts()

    def adaptation(self) -> Iterator[Pass]:
        config, kind, options = self._config, self._adaptation, from_settings(TransformOptions, self._config)
        if self._request.noise_recordings:
            yield MeasureNoise()
        if self._method.normalises and self._model.front_end.norm_means:
            yield Normalise()
        if config.room != "none" and not self._room_first:
            yield from self._room()
        if self._method.adapter is not None:
            yield from_settings(pkgutil.resolve_name(self._method.adapter), config, options=options)
        if kind.fmllr:
            yield from self._fmllr(options)
        if kind.map:
            yield from self._map()
        if kind.cmllr or kind.mllr:
            yield from self._linear(options)
        if kind.shifts:
            yield from self._shifts(options)

    def last(self) -> Iterator[Pass]:
        config, goal = self._config, self._request.goal
        yield from [Join()] * self._cuts
        has_one_model = not (config.track or config.room == "full" or self._method.adapter)
        restricts = self._restricts and not self._adaptation.shifts  # shifts are learnt for the whole model
        if self._has_words and restricts and has_one_model and not self._model.acoustic.has_subspace:
            yield Narrow()
        model = f"the model compensated by {self._name(config.method)}" if config.method != "none" else "the model"
        model = "the adapted model" if self._method.adapter else model
        model += ", following the room's echo" * (config.room == "full")
        model += ", for the fewest expected errors" * (config.mbr and self._request.seeks_words)
        yield Finish(_ACTIONS[goal].format(max_active=config.max_active), "" if goal is Goal.NOISE else model)
        # Without compensation, the transform of the earlier passes is Kaldi's already.
        if self._request.writes_directory and self._adaptation.fmllr and not self._method.normalises:
            options = replace(from_settings(TransformOptions, config), adapt_classes=1)
            yield KaldiFmllr(options, steps=1 if self._has_words else 2)  # as align_fmllr.sh and decode_fmllr.sh


def _with_lattices(passes: tuple[Pass, ...]) -> tuple[Pass, ...]:
    """A search keeps its lattice if that is rescored. With no search before it, rescoring is a search itself."""
    result, latest = list(passes), None
    for index, step in enumerate(passes):
        if isinstance(step, Rescore) and latest is not None:
            result[latest] = replace(result[latest], keeps_lattice=True)  # type: ignore[call-arg]
        elif isinstance(step, Search):
            result[latest := index] = Search(**vars(step))
    return tuple(result)


def make_schedule(config: Config, model: Model, request: Request) -> Schedule:
    """For a `config` with no 'auto' left in it. A goal that reads no features has no passes."""
    if request.goal not in _ACTIONS:
        return Schedule()
    scheduler = _Scheduler(config, model, request)
    parts = scheduler.guess(), scheduler.estimation(), scheduler.adaptation(), scheduler.last()
    guess, estimation, adaptation, last = map(tuple, parts)
    if config.track:
        return Schedule(adaptation=(Track(config.track, guess + estimation),), last=last)
    if config.noise_per != "utterance":  # a shared noise model is all that its estimation leaves
        return Schedule(guess, estimation, _with_lattices(adaptation), last)
    passes = _with_lattices(estimation + adaptation)
    last = (HearDenoised(guess + passes), *last) if request.denoised else last
    return Schedule(guess, passes[: len(estimation)], passes[len(estimation) :], last)
