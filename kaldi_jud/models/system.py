"""An acoustic model together with the front end that it was trained on."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from kaldi_jud.frontend import FrontEnd
from kaldi_jud.models.clean_statistics import CleanStatistics
from kaldi_jud.models.gmm import Gmm, Scoring
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import Posteriors

_MIN_COUNT = 1e-3


def mixture_of(acoustic: Gmm | Sgmm) -> Gmm:
    return acoustic.ubm if isinstance(acoustic, Sgmm) else acoustic


@dataclass(frozen=True, eq=False)
class Model:
    """`transitions` is Kaldi's transition model, carried along unread; a UBM has none. `occupancy` is (pdfs,)."""

    name: str
    acoustic: Gmm | Sgmm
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
        """The Gaussians that classes are made from: a GMM's own, or an SGMM's UBM."""
        return mixture_of(self.acoustic)

    def gaussian_counts(self) -> Tensor:
        """How much training data each Gaussian of `mixture` had, up to a factor."""
        weights = self.mixture.log_weights.exp()
        if isinstance(self.acoustic, Gmm) and self.occupancy is not None:
            weights = weights * self.occupancy[self.acoustic.pdf_of_gaussian]
        return weights.clamp(min=_MIN_COUNT * float(weights.mean()))

    def mixture_posteriors(self, features: Tensor, pdfs: Posteriors, scoring: Scoring) -> Posteriors:
        """Posteriors over the Gaussians of `mixture`."""
        if isinstance(self.acoustic, Sgmm):
            return self.acoustic.gaussian_posteriors(features, pdfs, scoring)[0]
        return self.acoustic.gaussian_posteriors(features, pdfs)
