"""Choosing the classes and the transforms' shape for a model, from a configuration."""

import torch
from torch import Tensor

from kaldi_jud.compensation.scheme import GmmScheme, Scheme, SgmmScheme
from kaldi_jud.config import Config
from kaldi_jud.errors import JudError
from kaldi_jud.models.classes import Classes, make_classes
from kaldi_jud.models.gaussians import as_diagonal
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.system import Model

BACKGROUND_CLASSES = 128


def select_device(name: str) -> torch.device:
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise JudError(f"--device {name}: this torch sees no such GPU. Use --device cpu, or install a CUDA build")
    return device


def _emphasis(model: Model, statics_only: bool) -> Tensor:
    """What classes are clustered on. Noise acts through the static spectrum, so transforms are shared by that."""
    front_end, gaussians = model.front_end, model.mixture.gaussians
    if statics_only and front_end.lda is None:
        return front_end.space.inverse @ torch.eye(front_end.spec.dim, model.acoustic.dim).to(gaussians.mean)
    return torch.diag(as_diagonal(gaussians.cov).mean(0).rsqrt())


def _classes(model: Model, count: int | None, statics_only: bool) -> Classes:
    gaussians, counts = model.mixture.gaussians, model.gaussian_counts()
    if count is None:
        return Classes(gaussians, counts)
    return make_classes(gaussians, counts, count, _emphasis(model, statics_only))


def make_scheme(model: Model, config: Config) -> Scheme:
    acoustic, classes = model.acoustic, config.classes
    is_sgmm = isinstance(acoustic, Sgmm)
    if classes == "all" and is_sgmm:
        raise JudError(f"{model.name} is an SGMM, whose Gaussians share covariances. Use --classes ubm or a number")
    if classes == "ubm" and not is_sgmm and acoustic.num_pdfs > 1:
        raise JudError(f"{model.name} is a GMM, which has no UBM. Use --classes all or a number")
    covariance = config.covariance
    if covariance == "auto":
        covariance = "diag" if model.mixture.gaussians.is_diagonal else "full"
    chosen = _classes(model, classes if isinstance(classes, int) else None, statics_only=True)
    return (SgmmScheme if is_sgmm else GmmScheme)(acoustic, chosen, covariance, model.front_end.spec.dim)


def make_background(model: Model, diagonal: bool) -> GmmScheme:
    """A small mixture for all speech, to estimate noise without a search: the UBM, or a class model."""
    classes = _classes(model, None if model.mixture.num_pdfs == 1 else BACKGROUND_CLASSES, statics_only=False)
    gaussians = classes.gaussians.diagonal() if diagonal else classes.gaussians
    covariance = "diag" if gaussians.is_diagonal else "full"
    mixture = Gmm.mixture(classes.counts, gaussians)
    return GmmScheme(mixture, Classes(gaussians, classes.counts), covariance, model.front_end.spec.dim)
