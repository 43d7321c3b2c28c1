"""Making a `CleanModel`: the classes that share a prediction, and the windows of statics behind them."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import torch

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.predictor import Predictor
from kaldi_jud.models import Gmm, Model
from kaldi_jud.models.classes import Classes
from kaldi_jud.models.clean_statistics import CleanStatistics, assumed_stripes

_MIXTURE_CLASSES = 128


class Windows(Enum):
    NONE = auto()
    STRIPED = auto()
    FULL = auto()


@dataclass(frozen=True)
class Tying:
    """`classes` is None if each Gaussian is its own. With `stereo`, a window is a clean and a noisy frame."""

    predictor: Predictor | None = None
    classes: int | None = None
    covariance: str = "diag"
    windows: Windows = Windows.NONE
    stereo: bool = False

    def _with_windows(self, model: Model, classes: Classes) -> Classes:
        if self.windows is Windows.NONE:
            return classes
        front_end, target = model.front_end, classes.gaussians.mean
        if self.windows is Windows.STRIPED and not self.stereo and model.statistics is None:
            window = assumed_stripes(front_end, model.mixture.gaussians)
            return replace(classes, gaussians=replace(classes.gaussians, window=window))
        if self.stereo:
            assert model.stereo is not None
            statistics, filters = model.stereo, torch.eye(1, 2, device="cpu")
            projection = torch.eye(front_end.dim, 2 * front_end.dim, device="cpu")
        else:
            pools = torch.arange(len(target), device="cpu") if classes.members is None else classes.members
            statistics = model.statistics or CleanStatistics.assumed(
                front_end, model.mixture.gaussians, pools, model.gaussian_counts()
            )
            target, filters, projection = target - front_end.offset, front_end.filters, front_end.projection
        if self.windows is Windows.STRIPED:
            window = statistics.striped_window(filters, target)
        else:
            window = statistics.full_window(projection, target, classes.members, model.gaussian_counts())
        return replace(classes, gaussians=replace(classes.gaussians, window=window))

    def whole(self, model: Model) -> CleanModel:
        classes = self._with_windows(model, model.classes(self.classes))
        return CleanModel(model.acoustic, model.front_end, classes, self.covariance, self.predictor)

    def small_mixture(self, model: Model) -> CleanModel:
        """A small mixture for all speech, to estimate noise without a search: the UBM, or a class model."""
        size = self.classes or (None if model.mixture.num_pdfs == 1 else _MIXTURE_CLASSES)
        classes = model.classes(size, by_spectrum=False)
        if self.covariance == "diag":
            classes = replace(classes, gaussians=classes.gaussians.diagonal())
        gaussians = self._with_windows(model, classes).gaussians
        covariance = "diag" if gaussians.is_diagonal else "full"
        return CleanModel(
            Gmm.one_pdf(classes.counts, gaussians),
            model.front_end,
            Classes(gaussians, classes.counts),
            covariance,
            self.predictor,
        )
