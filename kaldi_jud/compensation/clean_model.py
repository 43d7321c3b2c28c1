"""A clean acoustic model with all that it takes to put it in any noise, and how its Gaussians are tied for that."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import torch
from torch import Tensor

from kaldi_jud.caching.store import cached
from kaldi_jud.compensation.hearing import heard
from kaldi_jud.compensation.joint import Joint, jud_transforms
from kaldi_jud.compensation.predictor import Predictor
from kaldi_jud.compensation.room import Room, reverberate
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.hearing import Hearing
from kaldi_jud.models.acoustic import AcousticModel
from kaldi_jud.models.classes import Classes
from kaldi_jud.models.clean_statistics import CleanStatistics, assumed_stripes
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.statistics import Moments, Places, Shares
from kaldi_jud.models.system import Model
from kaldi_jud.models.transforms import Replacement, SharedTransforms, Transforms

DIAGONAL_RESULTS = ("diag", "mixed")
_MIXTURE_CLASSES = 128


@dataclass(frozen=True, eq=False)
class CleanModel:
    """`covariance` is the transforms' shape, as in `jud_transforms`. Without a `predictor`, noise changes nothing."""

    acoustic: AcousticModel
    front_end: FrontEnd
    classes: Classes
    covariance: str
    predictor: Predictor | None
    room: Room | None = None  # that the windows are in

    @property
    def stays_diagonal(self) -> bool:
        return self.covariance in DIAGONAL_RESULTS and self.acoustic.cov.ndim == 2

    def using(self, predictor: Predictor | None, windows: bool) -> "CleanModel":
        """With another predictor. Dropping the `windows` that it does not read saves copying them."""
        gaussians = self.classes.gaussians if windows else replace(self.classes.gaussians, window=None)
        predictor = predictor and replace(predictor, front_end=self.front_end)
        return replace(self, classes=replace(self.classes, gaussians=gaussians), predictor=predictor)

    def after(self, matrix: Tensor) -> "CleanModel":
        """For a speaker whose clean features fit the model after the affine map `matrix` (D, D + 1).

        The Gaussians stay as they are. The windows behind them change, and with those, what noise does to them.
        """
        front_end, gaussians = self.front_end.followed_by(matrix.cpu().double().numpy()), self.classes.gaussians
        if gaussians.window is not None:
            inverse, dim = torch.linalg.inv(matrix[:, :-1]).to(gaussians.mean), gaussians.dim
            spoken = (gaussians.mean - matrix[:, -1].to(gaussians.mean)) @ inverse.T
            window = gaussians.shifted(spoken - gaussians.mean).window
            assert window is not None
            factor = torch.cat([window.factor[..., :dim] @ inverse, window.factor[..., dim:]], 2)
            gaussians = replace(gaussians, window=replace(window, factor=factor))
        moved = replace(self, front_end=front_end, classes=replace(self.classes, gaussians=gaussians))
        return moved.using(self.predictor, windows=True)

    def with_hearing(self, hearing: Hearing | None) -> "CleanModel":
        if hearing is None or self.classes.gaussians.window is None:
            return self
        gaussians = heard(self.classes.gaussians, self.classes.counts, self.front_end, hearing)
        return replace(self, classes=replace(self.classes, gaussians=gaussians))

    def in_room(self, room: Room | None) -> "CleanModel":
        if room is None:
            return self
        gaussians = reverberate(self.classes.gaussians, self.classes.counts, self.front_end, room)
        return replace(self, classes=replace(self.classes, gaussians=gaussians), room=room)

    def restricted(self, pdfs: Tensor, noise: NoiseModel) -> tuple["CleanModel", AcousticModel, Places]:
        """For only those `pdfs`, which are in order: this model, and its acoustic model in `noise`."""
        (acoustic, places), classes = self.acoustic.restricted(pdfs), self.classes
        if classes.gaussians.is_striped:  # to lay out some of the windows takes longer than to compensate them all
            classes = Classes(acoustic.mixture.gaussians, classes.counts[places.units])
            part = replace(self, acoustic=acoustic, classes=classes)
            return replace(part, predictor=None), self.in_noise(noise).restricted(pdfs)[0], places
        if classes.members is not None:
            classes = replace(classes, members=classes.members[places.units])
        elif len(places.units) < len(classes.counts):
            classes = Classes(classes.gaussians[places.units], classes.counts[places.units])
        part = replace(self, acoustic=acoustic, classes=classes)
        return part, part.in_noise(noise), places

    def joint(self, noise: NoiseModel) -> Joint:
        assert self.predictor is not None
        return self.predictor(self.classes.gaussians, noise)

    def class_transforms(self, joint: Joint) -> Transforms:
        return jud_transforms(joint, self.covariance, self.front_end.block)

    def transforms(self, noise: NoiseModel, units: Tensor | None = None) -> Transforms:
        """One for each Gaussian of the model's mixture, or for those in `units`."""
        classes = self.classes
        gaussians, members = (classes.gaussians, classes.members) if units is None else classes.occupied(units)
        if self.predictor is None:
            return Transforms.diagonal(torch.ones_like(gaussians.mean), torch.zeros_like(gaussians.mean))
        return self.class_transforms(self.predictor(gaussians, noise)).spread(members)

    def spread(self, joint: Joint, members: Tensor | None) -> Transforms:
        """What compensates Gaussians whose classes in `joint` are `members`."""
        if members is None and self.stays_diagonal:
            # With a class to each Gaussian, JUD is plain model compensation.
            return Replacement.of(joint.noisy_mean, joint.noisy_variance())
        transforms = self.class_transforms(joint)
        if members is not None and self.stays_diagonal and transforms.gain.ndim == 3:
            return SharedTransforms(**vars(transforms), members=members)
        return transforms.spread(members)

    def in_noise(self, noise: NoiseModel) -> AcousticModel:
        if self.predictor is None:
            return self.acoustic
        if self.classes.members is None and self.stays_diagonal:
            noisy = self.predictor.diagonal(self.classes.gaussians, noise)
            return self.acoustic.transformed(Replacement.of(noisy.mean, noisy.cov))
        return self.acoustic.transformed(self.spread(self.joint(noise), self.classes.members))

    def moments(self, features: Tensor, shares: Shares) -> Moments:
        """The E-step of noise estimation, for `features` (T, D) with the `shares` that a noisy model gave them."""
        return self.acoustic.moments(features, shares, full=not self.stays_diagonal)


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
            gaussians, counts = model.mixture.gaussians, model.gaussian_counts()
            statistics = model.statistics or CleanStatistics.assumed(front_end, gaussians, pools, counts)
            target, filters, projection = target - front_end.offset, front_end.filters, front_end.projection
        if self.windows is Windows.STRIPED:
            window = statistics.striped_window(filters, target)
        else:
            window = statistics.full_window(projection, target, classes.members, model.gaussian_counts())
        return replace(classes, gaussians=replace(classes.gaussians, window=window))

    def _classes(self, model: Model, count: int | None, by_spectrum: bool, is_diagonal: bool) -> Classes:
        def make() -> Classes:
            classes = model.classes(count, by_spectrum)
            if is_diagonal:
                classes = replace(classes, gaussians=classes.gaussians.diagonal())
            return self._with_windows(model, classes)

        if count is None or self.windows is Windows.STRIPED:  # there is no clustering, and stripes are made lazily
            return make()
        key = count, by_spectrum, is_diagonal, self.windows.name, self.stereo
        return cached(make, "classes", model.mixture_digest, key)

    def whole(self, model: Model) -> CleanModel:
        classes = self._classes(model, self.classes, True, False)
        return CleanModel(model.acoustic, model.front_end, classes, self.covariance, self.predictor)

    def small_mixture(self, model: Model) -> CleanModel:
        """A small mixture for all speech, to estimate noise without a search: the UBM, or a class model."""
        size = self.classes or (None if model.mixture.num_pdfs == 1 else _MIXTURE_CLASSES)
        classes = self._classes(model, size, False, self.covariance == "diag")
        gaussians, counts = classes.gaussians, classes.counts
        covariance = "diag" if gaussians.is_diagonal else "full"
        mixture = Gmm.one_pdf(counts, gaussians)
        return CleanModel(mixture, model.front_end, Classes(gaussians, counts), covariance, self.predictor)
