"""Every combination of settings, model and inputs that cannot work or would have no effect, each with its fix."""

import pkgutil
from collections.abc import Collection, Iterator
from dataclasses import fields

import torch

from kaldi_jud.compensation.clean_model import DIAGONAL_RESULTS
from kaldi_jud.config import Config
from kaldi_jud.errors import JudError
from kaldi_jud.methods import ADAPTATIONS, METHODS, Method
from kaldi_jud.models.system import Model
from kaldi_jud.run.plan.defaults import can_stripe, form_for, reads_windows, takes_room
from kaldi_jud.run.plan.request import Goal, Request

_OTHER_ROUTE = "compute-likes | latgen-faster-mapped"
_EXPORTS = (Goal.MODEL, Goal.MODEL_TABLE, Goal.TRANSFORMS, Goal.REGRESSION_TREE)


def select_device(name: str) -> torch.device:
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise JudError(f"--device {name}: this torch sees no such GPU. Use --device cpu, or install a CUDA build")
    return device


def _inputs(config: Config, model: Model, request: Request) -> Iterator[str]:
    adaptation = ADAPTATIONS[config.adapt]
    if request.graph + request.labels > 1:
        yield "--graph, --ali and --post each supervise the estimate. Give only one"
    if request.labels and model.transitions is None:
        yield f"{model.name} is a UBM, which has no states to align to. Leave out the supervision"
    if request.speaker_vectors and not model.acoustic.speaker_dim:
        yield f"{model.name} has no speaker subspace. Leave out --spk-vecs, or give an SGMM2 that has"
    if request.speaker_vectors and config.noise_per == "all":
        yield "with --spk-vecs each speaker has a model of their own. Use --noise-per speaker"
    if adaptation.fmllr and (request.speaker_transforms or request.speaker_vectors):
        yield "--adapt fmllr would replace what --transform-dir gives and --spk-vecs rest on. Use --adapt cmllr"
    if request.speaker_transforms and (config.noise_per == "all" or adaptation.map):
        yield "with --transform-dir each speaker has a model of their own. Leave out --noise-per all and --adapt map"
    is_plain = config.output == "jud" and not config.variational
    if (request.speaker_transforms or adaptation.fmllr) and not (
        is_plain and (config.uses_noise or (config.normalises and not METHODS[config.method].adapter))
    ):
        yield "fMLLR combines only with JUD from a noise model, or with --method none. Leave out one or the other"
    if config.track and (request.noise or request.noise_recordings or request.labels):
        yield "--track estimates the noise by itself. Leave out --noise, --noise-feats, --ali and --post"
    is_own = not (request.noise or request.noise_recordings or config.track) and config.noise_per == "utterance"
    if request.denoised and not is_own:
        yield "--denoised estimates each copy's own noise. Leave out --noise, --noise-feats, --noise-per and --track"
    if config.adapt_noise and adaptation.map and request.noise_recordings:
        yield "--adapt-noise would replace what --noise-feats measures. Give --adapt-noise false"
    if config.adapts and request.goal is Goal.SCORES and not (request.graph or request.labels):
        yield "adapting to a speaker needs a hypothesis. Give --graph, --ali or --post"
    estimates = config.updates or not request.noise or request.goal is Goal.TRAINING
    if not request.speakers and config.noise_per == "speaker" and estimates:
        yield "--noise-per speaker needs each utterance's speaker. Give --utt2spk"


def _method(config: Config, model: Model, name: str) -> Iterator[str]:
    method, front_end = METHODS[name], model.front_end
    mixed = bool(method.predictor) and not front_end.has_streams
    if mixed and not (method.windows or method.windowed_form):
        yield f"--method {name} has no form for a model with final.mat or fMLLR. Use vts, ut or dpmc"
    if method.stereo and model.stereo is None:
        yield f"--method {name} needs --stats from 'kaldi-jud acc-stats --stereo NOISY_DATA_DIR'"
    dim = 2 * front_end.spec.dim * (front_end.width if method.windows or mixed else 1)
    if method.samples and config.samples < 2 * dim + 2:
        yield f"--samples {config.samples} is too few for {dim} dimensions. Give at least {2 * dim + 2}"


def _model(config: Config, model: Model, method: Method, diagonal: bool) -> Iterator[str]:
    acoustic, name, adaptation = model.acoustic, model.name, ADAPTATIONS[config.adapt]
    if config.classes == "all" and acoustic.has_subspace:
        yield f"{name} is an SGMM, whose Gaussians share covariances. Use --classes ubm or a number"
    if config.classes == "ubm" and model.mixture.num_pdfs > 1:
        yield f"{name} is a GMM, which has no UBM. Use --classes all or a number"
    if config.covariance == "block" and not model.front_end.has_streams:
        yield f"{name} has final.mat or fMLLR, which leaves no blocks. Use --covariance diag, mixed or full"
    if method.predictor and (config.output == "pcmllr" or config.variational) and acoustic.cov.ndim > 2:
        yield f"--output pcmllr and --variational need diagonal Gaussians, which {name} lacks. Use JUD"
    if method.predictor and config.variational and isinstance(config.classes, int):
        yield "--variational draws samples from every Gaussian. Use --classes all"
    if adaptation.map and not acoustic.has_subspace:
        yield f"--adapt {config.adapt} is for an SGMM2, and {name} is not one. Use --adapt cmllr"
    if adaptation.shifts and not (diagonal and config.adapt_classes == 1):
        yield f"--adapt {config.adapt} needs a GMM that stays diagonal, and one CMLLR class. Use --adapt fmllr+cmllr"
    by_rows = method.adapter or adaptation.mllr or (adaptation.cmllr and config.adapt_classes > 1)
    if by_rows and model.final is not None:
        yield "regression classes are of one model's Gaussians, not the final model's too. Use --adapt-classes 1"
    if by_rows and not (diagonal and config.output == "jud"):
        yield (
            "MLLR, regression classes and noisy-model adaptation need a GMM that stays diagonal. "
            "Use --adapt cmllr with --adapt-classes 1"
        )


def _export(config: Config, model: Model, goal: Goal, method: Method, diagonal: bool) -> Iterator[str]:
    is_predictive, is_gmm = config.output == "pcmllr", model.mixture.num_pdfs > 1
    if config.adapts or config.track:
        yield f"noisy-model, --adapt, --room and --track need the features. Use {_OTHER_ROUTE}"
    if method.corrector:
        yield f"SPLICE depends on the features. Use the route {_OTHER_ROUTE}"
    if goal in (Goal.MODEL, Goal.MODEL_TABLE):
        if is_predictive:
            yield "predictive CMLLR transforms the features, not the model. Export it with compute-transforms"
        if is_gmm and not diagonal:
            yield (
                f"Kaldi's GMM models are diagonal and cannot hold --covariance {config.covariance}. "
                f"Use --covariance diag or mixed, or the route {_OTHER_ROUTE}"
            )
        if goal is Goal.MODEL_TABLE and (model.acoustic.has_subspace or model.transitions is None):
            yield (
                f"Kaldi has no table of models like {model.name}. "
                f"Write one whole model with --key, or use the route {_OTHER_ROUTE}"
            )
    elif not method.predictor or (config.variational and not is_predictive):
        yield "neither --method none nor variational eDPMC has transforms. Use compensate-model"
    elif goal is Goal.REGRESSION_TREE and not is_predictive:
        yield "--regtree is for predictive CMLLR. Add --output pcmllr"
    elif goal is Goal.TRANSFORMS and is_predictive and config.base_classes > 1:
        yield "Kaldi needs a tree for several transforms. Give --regtree FILE, or --base-classes 1"


def _goal(config: Config, model: Model, request: Request, method: Method, diagonal: bool) -> Iterator[str]:
    goal, front_end, name, adaptation = request.goal, model.front_end, model.name, ADAPTATIONS[config.adapt]
    if goal in _EXPORTS:
        yield from _export(config, model, goal, method, diagonal)
    if goal is Goal.ALIGNMENT and model.transitions is None:
        yield f"{name} is a UBM, which has no states to align to. Give a GMM or SGMM2 model"
    if request.cyclic_graph:
        yield "the graph has a cycle of epsilon arcs, so it has no lattices. Make it with utils/mkgraph.sh"
    if goal is Goal.NOISE and config.track:
        yield "a noise table holds one model for an utterance. Use --track with decode, compute-likes or enhance"
    if request.transforms and (request.noise or method.normalises or config.adapts or config.track):
        yield "--transforms already say how to compensate. Leave out --noise, --adapt, --track and --method"
    if goal is Goal.FEATURES and not method.noise:
        yield "enhancement needs a noise model. Leave out --method, or use vts or ut"
    if goal is Goal.FEATURES and not request.enhances_by_states and (config.adapts or not front_end.has_streams):
        yield f"with final.mat or --adapt, enhancement needs the states of {name}. Give --graph"
    changes_model = adaptation.mllr or (config.adapt != "none" and config.adapt_classes > 1)
    if (request.enhances_by_states or config.room == "full") and changes_model:
        yield "enhancement and --room full take one transform of the features. Use --adapt cmllr with one class"
    if goal is Goal.STEREO_STATISTICS and front_end.norm_vars:
        yield f"{name} has variance normalisation, which stereo methods do not take. Leave out --stereo"
    if goal is not Goal.TRAINING:
        return
    if front_end.norm_vars:
        yield f"{name} has variance normalisation, which adaptive training does not take. Use a model without it"
    if model.acoustic.speaker_dim or model.transitions is None:
        yield f"{name} is a UBM or has a speaker subspace. Give a GMM, or an SGMM2 without one"
    if not method.noise or config.adapts or config.track or config.output != "jud" or config.variational:
        yield "adaptive training needs JUD transforms from a noise model. Use --method vts or ut"
    if not (diagonal or model.acoustic.has_subspace):
        yield "adaptive training of a GMM needs diagonal results. Use --covariance diag or mixed"


def refusals(config: Config, model: Model, request: Request) -> Iterator[str]:
    """For a `config` with no 'auto' left in it."""
    method = METHODS[config.method]
    diagonal = model.acoustic.cov.ndim == 2 and (config.covariance in DIAGONAL_RESULTS or not method.predictor)
    yield from _goal(config, model, request, method, diagonal)
    yield from _inputs(config, model, request)
    yield from _model(config, model, method, diagonal)
    yield from _method(config, model, config.method)
    if config.room != "none" and not takes_room(config, model):
        yield "--room needs JUD from each Gaussian's window. Use --method evts or eut, or --room none"
    if method.noise:
        yield from _method(config, model, config.noise_method)
    if config.speech_window == "striped" and reads_windows(config, model) and not can_stripe(config, model):
        yield "--speech-window striped is for a GMM with deltas and --classes all. Use full"


def _needs(config: Config, model: Model, request: Request) -> Iterator[tuple[str, bool, str]]:
    """Some settings, whether they can act, and what they are for."""
    method, goal = METHODS[config.method], request.goal
    predictors = [form_for(model, name).predictor for name in (config.method, *[config.noise_method] * method.noise)]
    taken = {field.name for name in predictors if name for field in fields(pkgutil.resolve_name(name))}
    yield "kappa", "kappa" in taken, "the unscented transform"
    yield "sampled_covariances", "sampled_covariances" in taken, "--method ut with a model on deltas"
    yield "samples", "samples" in taken, "a method that draws samples"
    yield "seed", "seed" in taken or goal is Goal.FEATURES, "a method that draws samples"
    yield "alpha noise_method noise_window updates steps warm_start", method.noise, "a method with a noise model"
    yield "classes covariance output variational random_phase", bool(method.predictor), "a method that compensates"
    yield "base_classes", config.output == "pcmllr", "--output pcmllr"
    yield "codewords streams", bool(method.adapter), "the adaptation of a noisy-trained model"
    adapts = config.adapt != "none" or bool(method.adapter)
    yield "adapt_passes adapt_classes adapt_shape adapt_prior", adapts, "a run that adapts to the speaker"
    yield "adapt_noise", ADAPTATIONS[config.adapt].map, "--adapt map"
    yield "gselect gselect_beam early_gselect early_substates", model.mixture.num_pdfs == 1, "an SGMM2"
    yield "acwt beam max_active word_ins_penalty early_max_active", request.graph, "a search, with --graph"
    yield "lattice_beam", request.graph and (goal is not Goal.WORDS or config.mbr), "lattices"


def idle_settings(config: Config, model: Model, request: Request) -> dict[str, str]:
    """Each with what it is for. A preset may hold them, but not an option. `config` is as the run records it."""
    if request.goal is Goal.INSPECTION:  # it tries several methods
        return {}
    return {name: use for names, acts, use in _needs(config, model, request) if not acts for name in names.split()}


def refuse_idle(typed: Collection[str], config: Config, idle: dict[str, str]) -> None:
    """To turn off what is not on, or to name the default, asks for just what happens."""
    for name in typed:
        if name in idle and getattr(config, name) not in (getattr(Config, name), 0):
            raise JudError(f"--{name.replace('_', '-')} is for {idle[name]}, so it would have no effect. Leave it out")
