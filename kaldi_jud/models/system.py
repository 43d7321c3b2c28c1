"""An acoustic model together with the front end that it was trained on."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from kaldi_jud.frontend import FrontEnd
from kaldi_jud.models.acoustic import AcousticModel
from kaldi_jud.models.classes import Classes, make_classes
from kaldi_jud.models.clean_statistics import CleanStatistics
from kaldi_jud.models.gaussians import as_diagonal
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.transforms import Transforms

_MIN_COUNT = 1e-3


@dataclass(frozen=True, eq=False)
class Model:
    """`transitions` is Kaldi's transition model, carried along unread; a UBM has none. `occupancy` is (pdfs,)."""

    name: str
    acoustic: AcousticModel
    front_end: FrontEnd
    transitions: Any = None
    occupancy: Tensor | None = None
    statistics: CleanStatistics | None = None
    stereo: CleanStatistics | None = None  # over pairs of clean and noisy features
    splice: Any = None  # SPLICE's corrections, from the same pairs

    def to(self, device: torch.device, dtype: torch.dtype) -> "Model":
        return replace(
            self,
            acoustic=self.acoustic.to(device, dtype),
            front_end=self.front_end.to(device, dtype),
            occupancy=None if self.occupancy is None else self.occupancy.to(device, dtype),
        )

    @property
    def mixture(self) -> Gmm:
        return self.acoustic.mixture

    def gaussian_counts(self) -> Tensor:
        """How much training data each Gaussian of `mixture` had, up to a factor."""
        weights = self.mixture.log_weights.exp()
        if not self.acoustic.has_subspace and self.occupancy is not None:
            weights = weights * self.occupancy[self.acoustic.pools]
        return weights.clamp(min=_MIN_COUNT * float(weights.mean()))

    def in_raw_units(self) -> "Model":
        """A variance-normalised model, rescaled to the spread that its training speakers had."""
        if not self.front_end.norm_vars:
            return self
        assert self.statistics is not None
        front_end, gain = self.front_end.in_raw_units(self.front_end.tensor(self.statistics.scale))
        acoustic = self.acoustic
        if gain is not None:
            acoustic = acoustic.transformed(Transforms.diagonal(gain[None], 0 * gain[None]))
        return replace(self, acoustic=acoustic, front_end=front_end, statistics=self.statistics.rescaled())

    def classes(self, count: int | None, by_spectrum: bool = True) -> Classes:
        """`count` classes of the Gaussians of `mixture`, or one for each.

        Noise acts through the static spectrum, so that is what Gaussians must have in common to share a prediction.
        """
        front_end, gaussians, counts = self.front_end, self.mixture.gaussians, self.gaussian_counts()
        if count is None:
            return Classes(gaussians, counts)
        if by_spectrum and front_end.has_streams:
            points = front_end.space.log_powers(gaussians.mean[:, : front_end.spec.dim])
        elif by_spectrum and self.statistics is not None:
            points = front_end.space.log_powers(front_end.tensor(self.statistics.means)).flatten(1)
        else:
            points = gaussians.mean * as_diagonal(gaussians.cov).mean(0).rsqrt()
        return make_classes(gaussians, counts, count, points)
