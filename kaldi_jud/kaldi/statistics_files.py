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

_KIND = "KaldiJudStats"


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
    arrays = {"signature": signature(model), **vars(model.statistics)}
    if model.stereo is not None:
        arrays |= {f"stereo_{label}": array for label, array in vars(model.stereo).items()}
    if (splice := model.splice) is not None:
        regions = splice.regions
        parts = (regions.gaussians.mean, regions.gaussians.cov, splice.scale, splice.bias, splice.uncertainty)
        arrays |= {"splice_log_weights": regions.log_weights, "splice": torch.stack(parts)}
    write_container(name, _KIND, arrays)


def _read(file: Container, prefix: str, count: int, width: int, size: int) -> CleanStatistics:
    statistics = CleanStatistics(
        file.get(prefix + "means", count, width, size),
        file.get(prefix + "stripes", count, size, width, width),
        file.get(prefix + "pools", count).long(),
        file.get(prefix + "pool_covs", -1, width * size, width * size),
        file.get(prefix + "scale", size),
    )
    if not 0 <= statistics.pools.min() <= statistics.pools.max() < len(statistics.pool_covs):
        raise file.damaged
    return statistics


def with_statistics(model: Model, path: Path) -> Model:
    file = Container(path, _KIND, "acc-stats")
    check_signature(file.get("signature", -1), model, path, "acc-stats")
    count, front_end = len(model.mixture.gaussians), model.front_end
    model = replace(model, statistics=_read(file, "", count, front_end.width, front_end.spec.dim))
    if "stereo_means" not in file.labels:
        return model
    weights = file.get("splice_log_weights", -1).exp()
    mean, cov, *corrections = file.get("splice", 5, len(weights), front_end.dim)
    splice = Splice(Gmm.one_pdf(weights, Gaussians(mean, cov)), *corrections)
    return replace(model, stereo=_read(file, "stereo_", count, 2, front_end.dim), splice=splice)
