"""A configuration, a model and a request, resolved into passes to run and models to build."""

import pkgutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch

from kaldi_jud.adaptation.predictive import PredictiveCmllr, VariationalDpmc
from kaldi_jud.compensation.clean_model import DIAGONAL_RESULTS, Tying, Windows
from kaldi_jud.config import Config
from kaldi_jud.errors import JudError
from kaldi_jud.methods import ADAPTATIONS, LINEAR, LINEAR_OVER_WINDOWS, METHODS
from kaldi_jud.models.scoring import Scoring
from kaldi_jud.models.system import Model
from kaldi_jud.run.models import NoiseSetup, Output, Setup
from kaldi_jud.run.plan.defaults import form_for, reads_windows, resolved, with_methods
from kaldi_jud.run.plan.refusals import refusals, select_device
from kaldi_jud.run.plan.request import Goal, Request
from kaldi_jud.run.plan.schedule import Schedule, make_schedule
from kaldi_jud.run.plan.steps import from_settings
from kaldi_jud.search.graph import SearchOptions

_EARLY_LATTICE_BEAM, _ROOM_CLASSES, _SKETCH_CLASSES = 6.0, 128, 64


def _tying(config: Config, model: Model, name: str, covariance: str) -> Tying:
    """For a class to each Gaussian."""
    method = form_for(model, name)
    if method.predictor is None:
        return Tying()
    predictor = from_settings(pkgutil.resolve_name(method.predictor), config, front_end=model.front_end)
    return Tying(predictor, None, covariance, Windows.FULL if method.windows else Windows.NONE, method.stereo)


def _mixture_tying(config: Config, model: Model, name: str, diagonal: bool) -> Tying:
    """For `Tying.small_mixture`."""
    tying = _tying(config, model, name, "diag" if diagonal else "full")
    is_ubm = model.mixture.num_pdfs == 1 and (diagonal or model.acoustic.cov.ndim == 2)
    can_stripe = is_ubm and model.front_end.has_streams and tying.windows is Windows.FULL
    return replace(tying, windows=Windows.STRIPED) if can_stripe else tying


def _output(config: Config, model: Model) -> Callable[[], Output] | None:
    """None for JUD itself."""
    if config.output == "pcmllr":
        return partial(PredictiveCmllr, model, config.base_classes, config.variational)
    return partial(VariationalDpmc, model, config.variational) if config.variational else None


def _has_fmllr(config: Config, request: Request) -> bool:
    return request.speaker_transforms or ADAPTATIONS[config.adapt].fmllr


def plan_passes(config: Config, model: Model, request: Request) -> Schedule:
    """Refuses what cannot work, for the model itself and for its form after fMLLR."""
    config = with_methods(config, model, request)
    for form in [model, model.for_transformed_features()] if _has_fmllr(config, request) else [model]:
        for problem in refusals(resolved(config, form, request), form, request):
            raise JudError(problem)
    return make_schedule(resolved(config, model, request), model, request)


def plan_models(config: Config, model: Model, request: Request, dtype: torch.dtype = torch.float32) -> Setup:
    config, after_fmllr = with_methods(config, model, request), None
    if _has_fmllr(config, request):
        after_fmllr = _setup(replace(config, room="none"), model.for_transformed_features(), request, dtype, None)
    setup = _setup(config, replace(model, adapted=None, final=None), request, dtype, after_fmllr)
    if after_fmllr is not None:
        as_trained = after_fmllr.model
        if model.front_end.norm_vars:
            as_trained = model.for_transformed_features().to(as_trained.front_end.device, dtype)
        setup = replace(setup, as_trained=as_trained)
    if model.final is None:
        return setup
    return replace(setup, final=_setup(replace(config, room="none"), model.for_last_passes(), request, dtype, None))


def _setup(config: Config, model: Model, request: Request, dtype: torch.dtype, after_fmllr: Setup | None) -> Setup:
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
        estimation = _mixture_tying(config, model, config.noise_method, config.covariance in DIAGONAL_RESULTS)
        sketch = _mixture_tying(config, model, LINEAR, True)
        if ADAPTATIONS[config.adapt].fmllr and not model.front_end.has_streams:  # two re-estimations follow it
            sketch = replace(sketch, classes=_SKETCH_CLASSES)
        noise = NoiseSetup(sketch, estimation, finds_level=request.goal is Goal.ALIGNMENT)
        # A model that is left mismatched ranks its UBM's Gaussians too badly for pruning.
        pruned = replace(exact, beam=float(config.gselect_beam))
        early = replace(pruned, gselect=min(config.gselect, int(config.early_gselect)))
    room_mixture = None
    if config.room != "none":
        size = _SKETCH_CLASSES if request.goal is Goal.ALIGNMENT else _ROOM_CLASSES
        room_mixture = replace(_tying(config, model, LINEAR_OVER_WINDOWS, "diag"), classes=size)
    penalty = 0.0 if config.word_ins_penalty == "auto" else config.word_ins_penalty
    search = from_settings(SearchOptions, config, mbr=False, is_exact=False, word_ins_penalty=penalty)
    has_lattice = request.goal in (Goal.LATTICES, Goal.FEATURES) or (request.goal is Goal.ALIGNMENT and method.noise)
    last = search if has_lattice else replace(search, lattice_beam=0.0)
    if config.mbr and request.seeks_words:
        last = replace(search, mbr=True, fused=True)
    return Setup(
        model=model,
        tying=tying,
        noise=noise,
        enhancer=None if request.enhances_by_states else _mixture_tying(config, model, config.method, False),
        room_mixture=room_mixture,
        follows_echo=config.room == "full",
        output=_output(config, model) if method.predictor else None,
        corrector=partial(pkgutil.resolve_name(method.corrector), model) if method.corrector else None,
        scoring=exact,
        early_scoring=early,
        early_substates=config.early_substates,
        search_scoring=pruned,
        search=replace(last, fused=True) if request.goal in (Goal.LATTICES, Goal.ALIGNMENT) else last,
        early_search=replace(
            search, lattice_beam=_EARLY_LATTICE_BEAM, max_active=min(config.max_active, int(config.early_max_active))
        ),
        after_fmllr=after_fmllr,
    )
