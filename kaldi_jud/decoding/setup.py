"""Choosing the classes and the transforms' shape for a model, from a configuration."""

from dataclasses import replace

import numpy as np
import torch

from kaldi_jud.adaptation.predictive import Predictive
from kaldi_jud.compensation.jud import Transforms
from kaldi_jud.compensation.predictors import Predictor, needs_windows
from kaldi_jud.compensation.scheme import GmmScheme, Scheme, SgmmScheme
from kaldi_jud.config import NOISE_METHODS, Config
from kaldi_jud.errors import JudError
from kaldi_jud.models.classes import Classes, make_classes
from kaldi_jud.models.clean_statistics import CleanStatistics
from kaldi_jud.models.gaussians import as_diagonal
from kaldi_jud.models.gmm import Gmm, Scoring
from kaldi_jud.models.sgmm import SMALL_UBM, Sgmm
from kaldi_jud.models.system import Model

_BACKGROUND_CLASSES = 128
_LDA_CLASSES = 256
_LARGE_UBM_BEAM, _LARGE_UBM_GSELECT = 8.0, 5


def select_device(name: str) -> torch.device:
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise JudError(f"--device {name}: this torch sees no such GPU. Use --device cpu, or install a CUDA build")
    return device


def resolve_methods(model: Model, config: Config) -> Config:
    """A small UBM has so few classes that extended VTS costs little in the last pass."""
    method, noise_method = config.method, config.noise_method
    if noise_method == "auto":
        noise_method = method if method in NOISE_METHODS else "vts"
    if method == "auto":
        method = "evts" if isinstance(model.acoustic, Sgmm) and len(model.acoustic.cov) <= SMALL_UBM else "vts"
    return replace(config, method=method, noise_method=noise_method)


def pruned_scorings(model: Model, config: Config) -> tuple[Scoring, Scoring]:
    """For passes that only serve estimation, and for a search's last. Pruning a small UBM would save little."""
    is_large = len(model.mixture.gaussians) > SMALL_UBM
    exact = Scoring(config.gselect, fused=config.fused)
    beam, early = config.gselect_beam, config.early_gselect
    if isinstance(beam, str):
        beam = _LARGE_UBM_BEAM if is_large else exact.beam
    if isinstance(early, str):
        early = _LARGE_UBM_GSELECT if is_large else config.gselect
    # A model that is left mismatched ranks its UBM's Gaussians too badly for pruning.
    pruned = replace(exact, beam=beam) if config.uses_noise else exact
    return replace(pruned, gselect=min(config.gselect, early)), pruned if is_large else exact


def in_raw_units(model: Model) -> Model:
    """A variance-normalised model, rescaled to the spread that its training speakers had."""
    front_end = model.front_end
    if not front_end.norm_vars:
        return model
    statistics = _statistics(model, "a model with --norm-vars=true")
    scale = front_end.tensor(statistics.scale)
    model = replace(model, statistics=statistics.rescaled())
    if front_end.lda is not None:
        lda = front_end.lda / np.append(np.tile(scale.cpu().numpy(), front_end.width), 1)
        return replace(model, front_end=replace(front_end, lda=lda, norm_vars=False))
    gain = scale.repeat(front_end.delta_order + 1).expand_as(model.mixture.gaussians.mean)
    scheme = _scheme(model, Classes(model.mixture.gaussians, model.gaussian_counts()), "diag")
    acoustic = scheme.transform(Transforms(0 * gain, 0 * gain, gain, 0 * gain))
    return replace(model, acoustic=acoustic, front_end=replace(front_end, norm_vars=False))


def _statistics(model: Model, user: str) -> CleanStatistics:
    if model.statistics is None:
        raise JudError(
            f"{user} needs statistics of the training data. Make them with "
            f"'kaldi-jud acc-stats MODEL DATA_DIR ALI FILE' for {model.name}, and give --stats FILE"
        )
    return model.statistics


def make_regression_classes(model: Model, count: int | None, statics_only: bool = True) -> Classes:
    """`count` classes of the model's Gaussians, or one for each.

    Noise acts through the static spectrum, so that is what Gaussians must have in common to share a prediction.
    """
    front_end, gaussians, counts = model.front_end, model.mixture.gaussians, model.gaussian_counts()
    if count is None:
        return Classes(gaussians, counts)
    if not statics_only or (front_end.lda is not None and model.statistics is None):
        points = gaussians.mean * as_diagonal(gaussians.cov).mean(0).rsqrt()
    elif front_end.lda is None:
        points = front_end.space.log_powers(gaussians.mean[:, : front_end.spec.dim])
    else:
        points = front_end.space.log_powers(front_end.tensor(_statistics(model, "").means)).flatten(1)
    return make_classes(gaussians, counts, count, points)


def _with_windows(model: Model, classes: Classes, config: Config, methods: set[str]) -> Classes:
    front_end = model.front_end
    if not [method for method in methods if needs_windows(front_end, method)]:
        return classes
    if model.statistics is None and front_end.lda is None:
        statistics = CleanStatistics.assumed(front_end, model.mixture.gaussians)
    else:
        statistics = _statistics(model, "a model with final.mat")
    is_stereo = "stereo" in methods
    can_stripe = (is_stereo or front_end.lda is None) and classes.members is None and classes.gaussians.is_diagonal
    if config.speech_window == "striped" and not can_stripe:
        raise JudError("--speech-window striped is for a GMM with deltas and --classes all. Use full")
    target, filters, projection = classes.gaussians.mean - front_end.offset, front_end.filters, front_end.projection
    if is_stereo:
        if model.stereo is None:
            raise JudError("--method stereo needs --stats from 'kaldi-jud acc-stats --stereo NOISY_DATA_DIR'")
        statistics, target = model.stereo, classes.gaussians.mean
        filters, projection = torch.eye(1, 2, device="cpu"), torch.eye(front_end.dim, 2 * front_end.dim, device="cpu")
    if can_stripe and config.speech_window != "full":
        window = statistics.striped_window(filters, target)
    else:
        window = statistics.full_window(projection, target, classes.members, model.gaussian_counts())
    return replace(classes, gaussians=replace(classes.gaussians, window=window))


def _scheme(model: Model, classes: Classes, covariance: str) -> Scheme:
    kind = SgmmScheme if isinstance(model.acoustic, Sgmm) else GmmScheme
    return kind(model.acoustic, classes, covariance, model.front_end.spec.dim)


def make_scheme(model: Model, config: Config) -> Scheme:
    acoustic, classes, covariance = model.acoustic, config.classes, config.covariance
    is_sgmm, has_lda = isinstance(acoustic, Sgmm), model.front_end.lda is not None
    if classes == "all" and is_sgmm:
        raise JudError(f"{model.name} is an SGMM, whose Gaussians share covariances. Use --classes ubm or a number")
    if classes == "ubm" and not is_sgmm and acoustic.num_pdfs > 1:
        raise JudError(f"{model.name} is a GMM, which has no UBM. Use --classes all or a number")
    if covariance == "block" and has_lda:
        raise JudError(f"{model.name} has final.mat, which leaves no blocks. Use --covariance diag, mixed or full")
    if not config.uses_noise and config.method != "stereo":
        return _scheme(model, make_regression_classes(model, None), "diag")
    if classes == "auto" and has_lda and not is_sgmm and config.method != "stereo" and not config.variational:
        classes = _LDA_CLASSES
    if covariance == "auto" and config.output == "pcmllr" and config.method in ("evts", "edpmc"):
        covariance = "full"
    elif covariance == "auto":
        covariance = "full" if not model.mixture.gaussians.is_diagonal else "mixed" if has_lda else "diag"
    chosen = make_regression_classes(model, classes if isinstance(classes, int) else None)
    methods = {config.method} if config.method == "stereo" else {config.method, config.noise_method}
    return _scheme(model, _with_windows(model, chosen, config, methods), covariance)


def make_background(model: Model, config: Config, diagonal: bool) -> GmmScheme:
    """A small mixture for all speech, to estimate noise without a search: the UBM, or a class model."""
    count = None if model.mixture.num_pdfs == 1 else _BACKGROUND_CLASSES
    classes = make_regression_classes(model, count, statics_only=False)
    if diagonal:
        classes = replace(classes, gaussians=classes.gaussians.diagonal())
    gaussians = _with_windows(model, classes, replace(config, speech_window="auto"), {config.method}).gaussians
    covariance = "diag" if gaussians.is_diagonal else "full"
    mixture = Gmm.mixture(classes.counts, gaussians)
    return GmmScheme(mixture, Classes(gaussians, classes.counts), covariance, model.front_end.spec.dim)


def make_predictive(model: Model, scheme: Scheme, predictor: Predictor) -> Predictive | None:
    """For outputs other than JUD."""
    config = predictor.config
    if not (config.uses_noise or config.method == "stereo") or (config.output == "jud" and not config.variational):
        return None
    if not isinstance(scheme, GmmScheme) or not scheme.model.gaussians.is_diagonal:
        raise JudError(f"--output pcmllr and --variational need diagonal Gaussians, which {model.name} lacks. Use JUD")
    if config.variational and scheme.classes.members is not None:
        raise JudError("--variational draws samples from every Gaussian. Use --classes all")
    base = make_regression_classes(model, config.base_classes) if config.output == "pcmllr" else None
    return Predictive(scheme, predictor, model.gaussian_counts(), base)
