"""The files of acc-stats."""

from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from kaldi_jud.adaptation.splice import Splice
from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.containers import Container, write_container
from kaldi_jud.kaldi.streams import Name
from kaldi_jud.models import Gaussians, Gmm, Model
from kaldi_jud.models.clean_statistics import CleanStatistics
from kaldi_jud.models.statistics import sum_by

_KIND, _VERSION = "KaldiJudStats", 2


def signature(model: Model) -> Tensor:
    """Tells models apart, but survives a copy to text."""
    mean = model.mixture.gaussians.mean.cpu().double()
    return torch.cat([mean.new_tensor([len(mean), *model.front_end.context]), mean.mean(0), mean.abs().mean(0)])


def check_signature(found: Tensor, model: Model, path: Path, command: str) -> None:
    expected = signature(model)
    if found.shape != expected.shape or not torch.allclose(found.double(), expected, rtol=1e-4, atol=1e-3):
        raise JudError(f"{path} was made for another model than {model.name}. Run {command} with this one")


def write_statistics(name: Name, model: Model) -> None:
    """The statistics that `model` carries."""
    assert model.statistics is not None
    arrays = {"signature": signature(model), **vars(model.statistics)}
    if (stripes := arrays.pop("stripes")) is not None and model.front_end.has_streams:
        pdfs, counts = model.acoustic.pools.cpu(), model.gaussian_counts().cpu().float()
        weights = counts / sum_by(pdfs, counts, int(pdfs.max()) + 1)[pdfs]
        arrays["shared_stripes"] = sum_by(pdfs, stripes * weights[:, None, None, None], int(pdfs.max()) + 1)
    if model.stereo is not None:
        arrays |= {f"stereo_{label}": array for label, array in vars(model.stereo).items()}
    if (splice := model.splice) is not None:
        regions = splice.regions
        parts = (regions.gaussians.mean, regions.gaussians.cov, splice.scale, splice.bias, splice.uncertainty)
        arrays |= {"splice_log_weights": regions.log_weights, "splice": torch.stack(parts)}
    write_container(name, _KIND, arrays, _VERSION)


def _read(file: Container, prefix: str, pdfs: Tensor, width: int, size: int, needs_stripes: bool) -> CleanStatistics:
    """Version 1, and stereo data, have stripes for each Gaussian. Otherwise a pdf's Gaussians share theirs."""
    count, stripes = len(pdfs), None
    if prefix + "stripes" in file.labels:
        stripes = file.get(prefix + "stripes", count, size, width, width)
    elif needs_stripes:
        stripes = file.get(prefix + "shared_stripes", int(pdfs.max()) + 1, size, width, width)[pdfs]
    statistics = CleanStatistics(
        file.get(prefix + "means", count, width, size),
        stripes,
        file.get(prefix + "pools", count).long(),
        file.get(prefix + "pool_covs", -1, width * size, width * size),
        file.get(prefix + "scale", size),
    )
    if not 0 <= statistics.pools.min() <= statistics.pools.max() < len(statistics.pool_covs):
        raise file.damaged
    return statistics


def with_statistics(model: Model, path: Path) -> Model:
    file = Container(path, _KIND, "acc-stats", _VERSION)
    check_signature(file.get("signature", -1), model, path, "acc-stats")
    pdfs, front_end = model.acoustic.pools, model.front_end
    model = replace(model, statistics=_read(file, "", pdfs, front_end.width, front_end.spec.dim, front_end.has_streams))
    if "stereo_means" not in file.labels:
        return model
    weights = file.get("splice_log_weights", -1).exp()
    mean, cov, *corrections = file.get("splice", 5, len(weights), front_end.dim)
    splice = Splice(Gmm.one_pdf(weights, Gaussians(mean, cov)), *corrections)
    return replace(model, stereo=_read(file, "stereo_", pdfs, 2, front_end.dim, True), splice=splice)
