"""An acoustic model together with the front end that it was trained on."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.caching.digests import digest
from kaldi_jud.caching.store import cached
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.models.acoustic import AcousticModel
from kaldi_jud.models.classes import Classes, make_classes
from kaldi_jud.models.clean_statistics import CleanStatistics
from kaldi_jud.models.gaussians import as_diagonal
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.transforms import Transforms
from kaldi_jud.models.window_prior import inferred_statistics, typical_covariance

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
    adapted: AcousticModel | None = None  # the model of speaker-adaptive training, for features after fMLLR
    feature_config: Path | None = None
    splice: Any = None  # SPLICE's corrections, from the same pairs
    final: AcousticModel | None = None  # takes the place of `adapted` once a speaker's fMLLR has been estimated

    def to(self, device: torch.device, dtype: torch.dtype) -> "Model":
        acoustic, front_end = self.acoustic.to(device, dtype), self.front_end.to(device, dtype)
        occupancy = None if self.occupancy is None else self.occupancy.to(device, dtype)
        return replace(self, acoustic=acoustic, front_end=front_end, occupancy=occupancy)

    @property
    def mixture(self) -> Gmm:
        return self.acoustic.mixture

    def gaussian_counts(self) -> Tensor:
        """How much training data each Gaussian of `mixture` had, up to a factor."""
        weights = self.mixture.log_weights.exp()
        if not self.acoustic.has_subspace and self.occupancy is not None:
            weights = weights * self.occupancy[self.acoustic.pools]
        return weights.clamp(min=_MIN_COUNT * float(weights.mean()))

    @cached_property
    def mixture_digest(self) -> str:
        """Of all that its classes and their windows are made from."""
        return digest(self.front_end, self.mixture.gaussians, self.gaussian_counts(), self.statistics, self.stereo)

    def in_raw_units(self) -> "Model":
        """A variance-normalised model, rescaled to the spread that its training speakers had."""
        if not self.front_end.norm_vars:
            return self
        statistics = self.statistics
        scale = typical_covariance(self.front_end.spec).diagonal().sqrt() if statistics is None else statistics.scale
        front_end, gain = self.front_end.in_raw_units(self.front_end.tensor(scale))
        acoustic = self.acoustic
        if gain is not None:
            acoustic = acoustic.transformed(Transforms.diagonal(gain[None], 0 * gain[None]))
        return replace(self, acoustic=acoustic, front_end=front_end, statistics=statistics and statistics.rescaled())

    def with_statistics(self) -> "Model":
        """Where a transform hides the statics and there are no training statistics, they are inferred."""
        if self.statistics is not None or self.front_end.has_streams:
            return self
        make = partial(inferred_statistics, self.front_end, self.mixture.gaussians, self.gaussian_counts())
        return replace(self, statistics=cached(make, "statistics", self.mixture_digest))

    def for_transformed_features(self) -> "Model":
        """The model that sees features after a speaker's fMLLR, here the identity."""
        front_end = self.front_end.followed_by(np.eye(self.front_end.dim, self.front_end.dim + 1))
        return replace(self, acoustic=self.adapted or self.acoustic, front_end=front_end, adapted=None, final=None)

    def for_last_passes(self) -> "Model":
        """The same with the `final` model. Statistics are of single Gaussians, so they may not be its own."""
        assert self.final is not None
        is_alike = torch.equal(self.final.mixture.sizes, self.mixture.sizes)
        last = replace(self, adapted=self.final, statistics=self.statistics if is_alike else None)
        return last.for_transformed_features()

    def classes(self, count: int | None, by_spectrum: bool = True) -> Classes:
        """`count` classes of the Gaussians of `mixture`, or one for each.

        Noise acts through the static spectrum, so that is what Gaussians must have in common to share a prediction.
        """
        if (count, by_spectrum) not in self._classes:
            self._classes[count, by_spectrum] = self._make_classes(count, by_spectrum)
        return self._classes[count, by_spectrum]

    @cached_property
    def _classes(self) -> dict[tuple[int | None, bool], Classes]:
        return {}

    def _make_classes(self, count: int | None, by_spectrum: bool) -> Classes:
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
