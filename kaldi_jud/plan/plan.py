"""The plan: a configuration, a model and a request, resolved into the small objects that do the work."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import torch

from kaldi_jud.adaptation.fit import Adapter
from kaldi_jud.adaptation.fmllr import Fmllr
from kaldi_jud.adaptation.held_out import MapAdapter
from kaldi_jud.adaptation.linear import Cmllr, Mllr, QuickCmllr, TransformOptions
from kaldi_jud.adaptation.predictive import PredictiveCmllr, VariationalDpmc
from kaldi_jud.compensation.clean_model import DIAGONAL_RESULTS, CleanModel
from kaldi_jud.compensation.tying import Tying, Windows
from kaldi_jud.config import Config
from kaldi_jud.errors import JudError
from kaldi_jud.methods import LINEAR, LINEAR_OVER_WINDOWS, METHODS
from kaldi_jud.models import AcousticModel, Model, NoiseModel, Scorer, Scoring
from kaldi_jud.noise.estimator import Schedule
from kaldi_jud.plan.defaults import form_for, reads_windows, resolved, with_methods
from kaldi_jud.plan.refusals import refusals, select_device
from kaldi_jud.plan.request import Goal, Request
from kaldi_jud.search.graph import SearchOptions

_EARLY_LATTICE_BEAM, _ROOM_CLASSES = 4.0, 128
Output = Callable[[CleanModel, NoiseModel], AcousticModel]


@dataclass(frozen=True)
class NoisePlan:
    """How noise is estimated: roughly under `sketch`, then under the predictor of `background`."""

    sketch: Tying
    background: Tying


@dataclass(frozen=True)
class RoomPlan:
    """A `background` mixture chooses each speaker's room, and may then re-estimate the noise in it."""

    background: Tying
    updates_noise: bool
    follows_echo: bool


@dataclass(frozen=True)
class Plan:
    """Only decisions: nothing slow has been built. `noise` is None for a method that uses no noise model."""

    model: Model
    normalises: bool
    tying: Tying
    schedule: Schedule
    noise: NoisePlan | None
    track: int
    enhancer: Tying | None  # the mixture that enhances, unless the model's own states do
    room: RoomPlan | None
    adapters: tuple[Callable[[], Adapter], ...]
    adapt_passes: int
    adapts_in_runs: bool  # to a few of a speaker's utterances at a time, which stay in memory
    output: Callable[[], Output] | None
    corrector: Callable[[AcousticModel], Scorer] | None
    scoring: Scoring
    early_scoring: Scoring
    early_substates: int
    search_scoring: Scoring
    search: SearchOptions
    early_search: SearchOptions
    speaker: "Plan | None"  # for the features after a speaker's fMLLR


def _from_settings(kind: Any, config: Config, **given: Any) -> Any:
    """A dataclass whose other fields are the settings of the same names."""
    return kind(
        **{field.name: getattr(config, field.name) for field in fields(kind) if field.name not in given}, **given
    )


def _tying(config: Config, model: Model, name: str, covariance: str) -> Tying:
    """For a class to each Gaussian."""
    method = form_for(model, name)
    if method.predictor is None:
        return Tying()
    predictor = _from_settings(pkgutil.resolve_name(method.predictor), config, front_end=model.front_end)
    return Tying(predictor, None, covariance, Windows.FULL if method.windows else Windows.NONE, method.stereo)


def _background(config: Config, model: Model, name: str, diagonal: bool) -> Tying:
    tying = _tying(config, model, name, "diag" if diagonal else "full")
    is_ubm = model.mixture.num_pdfs == 1 and (diagonal or model.acoustic.cov.ndim == 2)
    can_stripe = is_ubm and model.front_end.has_streams and tying.windows is Windows.FULL
    return replace(tying, windows=Windows.STRIPED) if can_stripe else tying


def _room(config: Config, model: Model, request: Request) -> RoomPlan:
    background = replace(_tying(config, model, LINEAR_OVER_WINDOWS, "diag"), classes=_ROOM_CLASSES)
    is_own = config.updates > 0 and config.noise_per == "utterance" and not request.noise_recordings
    return RoomPlan(background, is_own, config.room == "full")


def _adapters(config: Config, model: Model) -> tuple[Callable[[], Adapter], ...]:
    """In the order in which they learn."""
    if (home := METHODS[config.method].adapter) is not None:
        kind = pkgutil.resolve_name(home)
        return (partial(kind, model, _from_settings(kind.Options, config)),)
    options = _from_settings(TransformOptions, config)
    kinds: dict[str, Callable[[], Adapter]] = {
        "map": partial(MapAdapter, model, config.adapt_noise),
        "quick": partial(QuickCmllr, model, options),
        "fmllr": partial(Fmllr, model, options, config.uses_noise and config.updates > 0),
        "cmllr": partial(Cmllr, model, options),
        "mllr": partial(Mllr, model, options),
    }
    return tuple(kinds[name] for name in config.adapt.split("+") if name in kinds)


def _output(config: Config, model: Model) -> Callable[[], Output] | None:
    """None for JUD itself."""
    if config.output == "pcmllr":
        return partial(PredictiveCmllr, model, config.base_classes, config.variational)
    return partial(VariationalDpmc, model, config.variational) if config.variational else None


def check(config: Config, model: Model, request: Request) -> None:
    """Refuses what cannot work, for the model itself and for its form after fMLLR."""
    config, models = with_methods(config, model, request), [model]
    if request.speaker_transforms or "fmllr" in config.adapt:
        models.append(model.for_transformed_features())
    for own in models:
        for problem in refusals(resolved(config, own, request), own, request):
            raise JudError(problem)


def make_plan(config: Config, model: Model, request: Request, dtype: torch.dtype = torch.float32) -> Plan:
    check(config, model, request)
    config, speaker = with_methods(config, model, request), None
    if request.speaker_transforms or "fmllr" in config.adapt:
        speaker = _plan(
            replace(config, adapt="none", room="none"), model.for_transformed_features(), request, dtype, None
        )
    return _plan(config, replace(model, adapted=None), request, dtype, speaker)


def _plan(config: Config, model: Model, request: Request, dtype: torch.dtype, speaker: Plan | None) -> Plan:
    config = resolved(config, model, request)
    method, model = METHODS[config.method], model.to(select_device(config.device), dtype)
    model = model if method.normalises else model.in_raw_units()
    model = model.with_statistics() if method.predictor else model
    tying, noise = _tying(config, model, config.method, config.covariance), None
    if method.predictor and isinstance(config.classes, int):
        tying = replace(tying, classes=config.classes)
    if reads_windows(config, model):
        tying = replace(tying, windows=Windows[config.speech_window.upper()])
    exact = pruned = early = Scoring(config.gselect, fused=config.fused)
    if method.noise:
        background = _background(config, model, config.noise_method, config.covariance in DIAGONAL_RESULTS)
        noise = NoisePlan(_background(config, model, LINEAR, True), background)
        # A model that is left mismatched ranks its UBM's Gaussians too badly for pruning.
        pruned = replace(exact, beam=float(config.gselect_beam))
        early = replace(pruned, gselect=min(config.gselect, int(config.early_gselect)))
    schedule, is_quick = _from_settings(Schedule, config), config.adapt == "quick"
    if (is_quick or "fmllr" in config.adapt) and config.updates > 1:
        # The adapter's search replaces that of one re-estimation, which the sketch makes instead.
        schedule = replace(schedule, updates=config.updates - 1, warm_start=config.warm_start + 1)
    search = _from_settings(SearchOptions, config)
    has_lattice = request.goal in (Goal.LATTICES, Goal.FEATURES) or (request.goal is Goal.ALIGNMENT and method.noise)
    last = search if has_lattice else replace(search, lattice_beam=0.0)
    return Plan(
        model=model,
        normalises=method.normalises and model.front_end.norm_means,
        tying=tying,
        schedule=schedule,
        noise=noise,
        track=config.track,
        enhancer=None if request.enhances_by_states else _background(config, model, config.method, False),
        room=None if config.room == "none" else _room(config, model, request),
        adapters=_adapters(config, model),
        adapt_passes=config.adapt_passes,
        speaker=speaker,
        adapts_in_runs=is_quick,
        output=_output(config, model) if method.predictor else None,
        corrector=partial(pkgutil.resolve_name(method.corrector), model) if method.corrector else None,
        scoring=exact,
        early_scoring=early,
        early_substates=config.early_substates,
        search_scoring=pruned,
        search=replace(last, fused=True) if request.goal in (Goal.LATTICES, Goal.ALIGNMENT) else last,
        early_search=replace(
            search, lattice_beam=_EARLY_LATTICE_BEAM, max_active=min(config.max_active, config.early_max_active)
        ),
    )
