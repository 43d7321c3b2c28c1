"""What a goal fixes, and what each 'auto' means for a model."""

from dataclasses import replace
from typing import Any

from kaldi_jud.compensation.clean_model import DIAGONAL_RESULTS
from kaldi_jud.config import Config
from kaldi_jud.methods import ADAPTATIONS, LINEAR, LINEAR_OVER_WINDOWS, METHODS, Method
from kaldi_jud.models.system import Model
from kaldi_jud.run.plan.request import Goal, Request

_MIXED_STREAM_CLASSES, _ALIGNMENT_CLASSES = 256, 32
_STEPS, _ALIGNMENT_STEPS = 3, 2
_GSELECT_BEAM, _EARLY_GSELECT = 10.0, 6
_EARLY_STATES, _FMLLR_STATES = 500, 1000  # fMLLR's rounds all rescore one lattice, so it must hold more
_WORD_BONUS = 0.5  # an SGMM's scores are flatter than a GMM's, so the graph's costs delete words
_SCALE, _FLAT_SCALE = 0.0833, 0.1
_NO_BEAM = 1e9


def form_for(model: Model, name: str) -> Method:
    """A front end that mixes the streams takes only the windowed form of a method."""
    method = METHODS[name]
    return method if model.front_end.has_streams else METHODS[method.windowed_form or name]


def reads_windows(config: Config, model: Model) -> bool:
    method = form_for(model, config.method)
    return method.windows or (method.noise and form_for(model, config.noise_method).windows)


def takes_room(config: Config, model: Model) -> bool:
    """A room is in the windows, and gives them more dimensions than samples are drawn in."""
    form = form_for(model, config.method)
    return form.windows and form.noise and not form.samples and config.output == "jud"


def can_stripe(config: Config, model: Model) -> bool:
    is_separable = model.front_end.has_streams or METHODS[config.method].stereo
    return is_separable and not isinstance(config.classes, int) and model.acoustic.cov.ndim == 2


def _for_goal(config: Config, request: Request) -> Config:
    goal, method = request.goal, LINEAR if config.method == "auto" else config.method
    if goal is Goal.NOISE:  # adaptation comes later, in the command that is given these noise models
        return replace(config, adapt="none", room="none", method="none" if config.normalises else config.method)
    if goal in (Goal.STATISTICS, Goal.STEREO_STATISTICS):  # features are to be normalised as they were in training
        return replace(config, method="none", noise_per="utterance", adapt="none", room="none", track=0)
    if goal is Goal.FEATURES and not request.enhances_by_states:
        # This shape is for the noise estimate. The estimator of the features is full.
        return replace(config, method=method, covariance="diag" if config.covariance == "auto" else config.covariance)
    if goal is Goal.TRAINING:  # one method for training and its noise estimates, so that both raise one likelihood
        exact = replace(config, gselect_beam=_NO_BEAM, early_gselect=config.gselect)
        return replace(exact, method=method, noise_method="auto", updates=min(config.updates, 1))
    if request.transforms:
        return replace(config, updates=0, classes=request.transforms if config.classes == "auto" else config.classes)
    return config


def _strongest(config: Config, model: Model, request: Request, is_sat: bool) -> str:
    """What `--adapt full` stands for."""
    if config.noise_per != "utterance" or (config.adapt_noise and not config.uses_noise):
        return "cmllr"
    if model.acoustic.has_subspace and not is_sat and not request.speaker_transforms:
        return "map+cmllr"
    if request.speaker_transforms or request.speaker_vectors:
        return "cmllr"
    is_diagonal = (model.final or model.acoustic).cov.ndim == 2 and config.covariance in ("auto", *DIAGONAL_RESULTS)
    takes_shifts = is_diagonal and config.adapt_classes == 1 and request.goal is not Goal.ALIGNMENT
    return "fmllr+cmllr+shifts" if takes_shifts else "fmllr+cmllr"


def with_methods(config: Config, model: Model, request: Request) -> Config:
    """The settings as a run records them."""
    config = _for_goal(config, request)
    is_default = config.method == "auto"
    searches = request.seeks_path or request.enhances_by_states or request.scores_with_labels
    can_adapt = searches and not config.track
    # An SGMM2's folder does not show whether it was trained on fMLLR, but Kaldi's recipes do that on top of LDA.
    is_sat = model.adapted is not None or (model.acoustic.has_subspace and not model.front_end.has_streams)
    is_known = request.speaker_transforms or request.speaker_vectors
    adapt = "quick"
    if is_sat and not is_known and config.noise_per == "utterance":
        adapt = "fmllr+cmllr" if request.goal is Goal.FEATURES else _strongest(config, model, request, is_sat)
    if config.adapt == "full":
        if takes_room(_filled(config, method=LINEAR_OVER_WINDOWS), model) and config.adapt_classes == 1:
            config = _filled(config, room="quick")
        config = replace(config, adapt=_strongest(config, model, request, is_sat))
    adapts_itself = is_default and can_adapt and config.output == "jud"
    config = _filled(
        config,
        room="quick" if adapts_itself and config.adapt != "none" else "none",
        method=LINEAR_OVER_WINDOWS,
        noise_method=config.method if config.uses_noise and not is_default else LINEAR,
        acwt=_FLAT_SCALE if model.acoustic.has_subspace or request.goal is Goal.ALIGNMENT else _SCALE,
        adapt=adapt if adapts_itself else "none",
    )
    if model.acoustic.has_subspace:
        return _filled(config, word_ins_penalty=-_WORD_BONUS if is_default else 0.0)
    has_own_penalty = config.room == "quick" and request.graph and request.goal is not Goal.ALIGNMENT
    return config if has_own_penalty else _filled(config, word_ins_penalty=0.0)


def resolved(config: Config, model: Model, request: Request) -> Config:
    """With no 'auto' left, but for a word penalty that is chosen for each speaker."""
    config = with_methods(config, model, request)
    method, is_mixed = METHODS[config.method], not model.front_end.has_streams
    classes: str | int = "ubm" if model.acoustic.has_subspace else "all"
    if is_mixed and classes == "all" and not method.stereo and not config.variational:
        classes = _ALIGNMENT_CLASSES if request.goal is Goal.ALIGNMENT else _MIXED_STREAM_CLASSES
    is_full = model.acoustic.cov.ndim > 2 or (config.output == "pcmllr" and method.windows and method.noise)
    seeks_words_for_fmllr = ADAPTATIONS[config.adapt].fmllr and request.goal is not Goal.ALIGNMENT
    config = _filled(
        config,
        steps=_ALIGNMENT_STEPS if request.goal is Goal.ALIGNMENT else _STEPS,
        early_max_active=_FMLLR_STATES if seeks_words_for_fmllr else _EARLY_STATES,
        classes=classes,
        covariance="full" if is_full else "mixed" if is_mixed else "diag",
        gselect_beam=_GSELECT_BEAM,
        early_gselect=_EARLY_GSELECT,
    )
    return _filled(config, speech_window="striped" if can_stripe(config, model) else "full")


def _filled(config: Config, **values: Any) -> Config:
    return replace(config, **{name: value for name, value in values.items() if getattr(config, name) == "auto"})
