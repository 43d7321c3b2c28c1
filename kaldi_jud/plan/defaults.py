"""What a goal fixes, and what each 'auto' means for a model."""

from dataclasses import replace
from typing import Any

from kaldi_jud.config import Config
from kaldi_jud.methods import LINEAR, LINEAR_OVER_WINDOWS, METHODS, Method
from kaldi_jud.models import Model
from kaldi_jud.models.sgmm import SMALL_UBM
from kaldi_jud.plan.request import Goal, Request

_MIXED_STREAM_CLASSES = 256
_LARGE_UBM_BEAM, _LARGE_UBM_GSELECT = 8.0, 5
_NO_BEAM = 1e9


def form_for(model: Model, name: str) -> Method:
    """A front end that mixes the streams takes only the windowed form of a method."""
    method = METHODS[name]
    return method if model.front_end.has_streams else METHODS[method.windowed_form or name]


def reads_windows(config: Config, model: Model) -> bool:
    method = form_for(model, config.method)
    return method.windows or (method.noise and form_for(model, config.noise_method).windows)


def can_stripe(config: Config, model: Model) -> bool:
    is_separable = model.front_end.has_streams or METHODS[config.method].stereo
    return is_separable and not isinstance(config.classes, int) and model.acoustic.cov.ndim == 2


def _for_goal(config: Config, request: Request) -> Config:
    goal, method = request.goal, LINEAR if config.method == "auto" else config.method
    if goal is Goal.NOISE:  # adaptation comes later, in the command that is given these noise models
        return replace(config, adapt="none", method="none" if config.normalises else config.method)
    if goal in (Goal.STATISTICS, Goal.STEREO_STATISTICS):  # features are to be normalised as they were in training
        return replace(config, method="none", noise_per="utterance", adapt="none", track=0)
    if goal is Goal.FEATURES:  # this shape is for the noise estimate; the estimator of the features is full
        return replace(config, method=method, covariance="diag" if config.covariance == "auto" else config.covariance)
    if goal is Goal.TRAINING:  # one method for training and its noise estimates, so that both raise one likelihood
        exact = replace(config, gselect_beam=_NO_BEAM, early_gselect=config.gselect)
        return replace(exact, method=method, noise_method="auto", updates=min(config.updates, 1))
    if request.transforms:
        return replace(config, updates=0, classes=request.transforms if config.classes == "auto" else config.classes)
    return config


def with_methods(config: Config, model: Model, request: Request) -> Config:
    """The settings as a run records them. A small UBM has so few classes that extended VTS costs little."""
    config = _for_goal(config, request)
    method, noise_method = config.method, config.noise_method
    if noise_method == "auto":
        noise_method = method if method != "auto" and config.uses_noise else LINEAR
    if method == "auto":
        is_small = model.acoustic.has_subspace and len(model.acoustic.cov) <= SMALL_UBM
        method = LINEAR_OVER_WINDOWS if is_small else LINEAR
    return replace(config, method=method, noise_method=noise_method)


def resolved(config: Config, model: Model, request: Request) -> Config:
    """With no 'auto' left."""
    config = with_methods(config, model, request)
    method, is_mixed, is_large = (
        METHODS[config.method],
        not model.front_end.has_streams,
        len(model.acoustic.cov) > SMALL_UBM,
    )
    classes: str | int = "ubm" if model.acoustic.has_subspace else "all"
    if is_mixed and classes == "all" and not method.stereo and not config.variational:
        classes = _MIXED_STREAM_CLASSES
    is_full = model.acoustic.cov.ndim > 2 or (config.output == "pcmllr" and method.windows and method.noise)
    config = _filled(
        config,
        classes=classes,
        covariance="full" if is_full else "mixed" if is_mixed else "diag",
        gselect_beam=_LARGE_UBM_BEAM if is_large else _NO_BEAM,
        early_gselect=_LARGE_UBM_GSELECT if is_large else config.gselect,
    )
    return _filled(config, speech_window="striped" if can_stripe(config, model) else "full")


def _filled(config: Config, **values: Any) -> Config:
    return replace(config, **{name: value for name, value in values.items() if getattr(config, name) == "auto"})
