"""What the rest of the package may ask of an acoustic model, be it a GMM or an SGMM."""

from typing import Protocol

from torch import Tensor, device, dtype

from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.scoring import Scoring
from kaldi_jud.models.statistics import Moments, Places, Posteriors, Shares
from kaldi_jud.models.transforms import Errors, Transforms


class Scorer(Protocol):
    """Anything that can stand in for an acoustic model in a search."""

    def log_likelihoods(self, features: Tensor, scoring: Scoring) -> Tensor: ...

    def pdf_scores(self, features: Tensor, cells: Posteriors, scoring: Scoring) -> Tensor:
        """(C,): the log-likelihoods of only those `cells`, each a frame and a pdf."""
        return self.log_likelihoods(features, scoring)[cells.frames, cells.units]


class AcousticModel(Scorer, Protocol):
    @property
    def num_pdfs(self) -> int: ...

    @property
    def dim(self) -> int: ...

    @property
    def mixture(self) -> Gmm:
        """The M Gaussians that get a transform each: the model's own, or those of a UBM whose covariances it shares."""

    @property
    def cov(self) -> Tensor:
        """(M, D) or (M, D, D): the covariance that scores a frame of each of those."""

    @property
    def pools(self) -> Tensor:
        """(M,): which of those are alike enough to share statistics."""

    @property
    def has_subspace(self) -> bool:
        """Whether the means are projections of state vectors, and so too many to be listed."""

    @property
    def speaker_dim(self) -> int:
        """The length of the vector that `for_speaker` takes, or 0."""

    def describe(self) -> dict[str, object]: ...

    def to(self, device: device, dtype: dtype) -> "AcousticModel": ...

    def for_speaker(self, vector: Tensor) -> "AcousticModel": ...

    def transformed(self, transforms: Transforms) -> "AcousticModel":
        """With one of `transforms` applied to each Gaussian of `mixture`, or the only one to all."""

    def cheaper(self, size: int) -> "AcousticModel":
        """A form with about `size` substates, for passes that only serve estimation."""

    def restricted(self, pdfs: Tensor) -> "tuple[AcousticModel, Places]":
        """A model of only those `pdfs`, which are in order."""

    def gaussian_posteriors(self, features: Tensor, pdfs: Posteriors, scoring: Scoring) -> Shares:
        """Shares each pdf's posterior among the Gaussians of `mixture`, dropping the negligible ones."""

    def means(self, gaussians: Tensor, substates: Tensor) -> Tensor:
        """(P, D): the mean behind each entry of some `Shares`."""

    def moments(self, features: Tensor, shares: Shares, full: bool) -> Moments:
        """What `errors` needs to know of `features` (T, D). Without `full`, all transforms will be diagonal."""

    def errors(self, statistics: Moments) -> Errors: ...
