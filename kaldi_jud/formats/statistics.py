"""The files of acc-stats and acc-adaptive: a kind, a format version and named arrays, in Kaldi's binary encoding."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.compensation.stereo import Splice
from kaldi_jud.errors import JudError
from kaldi_jud.formats.kaldi.codec import Reader, Writer
from kaldi_jud.formats.streams import Name, open_input, write_bytes
from kaldi_jud.models.clean_statistics import CleanStatistics
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.statistics import sum_by
from kaldi_jud.models.system import Model

_KIND, _VERSION = "KaldiJudStats", 2


def write_container(name: Name, kind: str, arrays: Mapping[str, Tensor], version: int = 1) -> None:
    writer = Writer()
    writer.token(f"<{kind}>")
    writer.integer(version, len(arrays))
    for label, array in arrays.items():
        writer.token(label)
        writer.integers(np.array(array.shape))
        writer.array(array.cpu().numpy().ravel(), double=array.dtype != torch.float32)
    write_bytes(name, writer.getvalue())


class Container:
    """A file's arrays. `command` is what makes such files."""

    def __init__(self, path: Path, kind: str, command: str, newest: int = 1) -> None:
        self._arrays = {}
        with open_input(path) as source:
            reader = Reader(source)
            self.damaged = reader.error(f"this is not a whole file from {command}. Make it again")
            if not reader.binary or reader.token() != f"<{kind}>":
                raise self.damaged
            if not 1 <= (version := reader.integer()) <= newest:
                raise reader.error(f"has format version {version}, which is newer than this release. Upgrade kaldi-jud")
            for _ in range(reader.count()):
                label, shape, values = reader.token(), reader.integers(), reader.vector()
                if (shape < 0).any() or np.prod(shape, dtype=float) != len(values) or not np.isfinite(values).all():
                    raise self.damaged
                self._arrays[label] = torch.from_numpy(values.reshape(shape))

    @property
    def labels(self) -> list[str]:
        return list(self._arrays)

    def get(self, label: str, *shape: int) -> Tensor:
        """An array of `shape`, in which -1 stands for any size. Without `shape`, any array."""
        array = self._arrays.get(label)
        if array is None or (shape and array.ndim != len(shape)):
            raise self.damaged
        if any(wanted not in (-1, found) for wanted, found in zip(shape, array.shape, strict=False)):
            raise self.damaged
        return array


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
