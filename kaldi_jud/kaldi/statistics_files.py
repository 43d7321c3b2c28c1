"""The files of acc-stats."""

from pathlib import Path

import torch
from torch import Tensor

from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.containers import Container, write_container
from kaldi_jud.kaldi.streams import Name
from kaldi_jud.models.clean_statistics import CleanStatistics
from kaldi_jud.models.system import Model

_KIND = "KaldiJudStats"


def signature(model: Model) -> Tensor:
    """Tells models apart, but survives a copy to text."""
    mean = model.mixture.gaussians.mean.cpu().double()
    return torch.cat([mean.new_tensor([len(mean), *model.front_end.context]), mean.mean(0), mean.abs().mean(0)])


def check_signature(found: Tensor, model: Model, path: Path, command: str) -> None:
    expected = signature(model)
    if found.shape != expected.shape or not torch.allclose(found.double(), expected, rtol=1e-4, atol=1e-3):
        raise JudError(f"{path} was made for another model than {model.name}. Run {command} with this one")


def write_statistics(name: Name, statistics: CleanStatistics, model: Model) -> None:
    write_container(name, _KIND, {"signature": signature(model), **vars(statistics)})


def read_statistics(path: Path, model: Model) -> CleanStatistics:
    file = Container(path, _KIND, "acc-stats")
    check_signature(file.get("signature", -1), model, path, "acc-stats")
    count, width, size = len(model.mixture.gaussians), model.front_end.width, model.front_end.spec.dim
    statistics = CleanStatistics(
        file.get("means", count, width, size),
        file.get("stripes", count, size, width, width),
        file.get("pools", count).long(),
        file.get("pool_covs", -1, width * size, width * size),
        file.get("scale", size),
    )
    if not 0 <= statistics.pools.min() <= statistics.pools.max() < len(statistics.pool_covs):
        raise JudError(f"{path} is corrupt. Run acc-stats again")
    return statistics
