"""A scheme ties a model to its classes: it compensates the model, and scores statistics under a prediction."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from kaldi_jud.compensation.joint import Joint
from kaldi_jud.compensation.jud import Transforms, jud_transforms
from kaldi_jud.linalg import matmul
from kaldi_jud.models.classes import Classes
from kaldi_jud.models.gaussians import LOG_2PI, Gaussians, as_diagonal, invert, outer
from kaldi_jud.models.gmm import Gmm, Scoring
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import Moments, Posteriors


class _FullTerms(torch.autograd.Function):
    """log|Σ| + tr(Σ⁻¹S). Its derivatives are known, so autograd need not go back through a factorisation."""

    @staticmethod
    def forward(context: Any, cov: Tensor, square: Tensor) -> tuple[Tensor, Tensor]:
        precision, log_det = invert(cov.detach())
        product, diagonal = matmul(precision, square.detach()), as_diagonal(precision).clone()
        context.save_for_backward(precision, product)
        context.mark_non_differentiable(diagonal)
        return log_det + as_diagonal(product).sum(1), diagonal

    @staticmethod
    def backward(context: Any, gradient: Tensor, _: Tensor) -> tuple[Tensor, Tensor]:
        precision, product = context.saved_tensors
        scaled = precision * gradient[:, None, None]
        return scaled - matmul(product, scaled), scaled


@dataclass(frozen=True)
class Auxiliary:
    """The EM auxiliary function of some statistics, over the `classes` that they touch.

    `counts` (U,) and `members` (U,) give each statistic's occupancy and class. `errors` gives, for the
    joint Gaussians of the classes, each one's noisy covariance and the mean square of y about its mean.
    """

    classes: Gaussians
    counts: Tensor
    members: Tensor | None
    errors: Callable[[Joint], tuple[Tensor, Tensor]]

    def __call__(self, joint: Joint) -> tuple[Tensor, Tensor]:
        """The expected log-likelihood, which autograd can differentiate, and the diagonal precisions (U, D)."""
        cov, square = self.errors(joint)
        constant = cov.shape[1] * LOG_2PI
        if cov.ndim == 2:
            terms = (cov.log() + square / cov).sum(1)
            return -0.5 * (self.counts @ (terms.double() + constant)), 1 / cov.detach()
        terms, precision = _FullTerms.apply(cov, square)
        return -0.5 * (self.counts @ (terms.double() + constant)), precision


@dataclass(frozen=True, eq=False)
class Scheme(ABC):
    """`covariance` and `block` give the transforms' shape, as in `jud_transforms`."""

    model: Gmm | Sgmm
    classes: Classes
    covariance: str
    block: int

    def transforms(self, joint: Joint) -> Transforms:
        return jud_transforms(joint, self.covariance, self.block)

    def compensate(self, joint: Joint) -> Gmm | Sgmm:
        """The noisy model, from the joint Gaussians of all classes."""
        return self.transform(self.transforms(joint))

    @abstractmethod
    def transform(self, transforms: Transforms) -> Gmm | Sgmm: ...

    @abstractmethod
    def accumulate(self, noisy: Gmm | Sgmm, features: Tensor, pdfs: Posteriors, scoring: Scoring) -> Moments:
        """The E-step: statistics of `features` (T, D) under the noisy model."""

    @abstractmethod
    def auxiliary(self, statistics: Moments) -> Auxiliary: ...

    def without_windows(self) -> "Scheme":
        """Saves copying them, for a predictor that reads none."""
        return replace(self, classes=replace(self.classes, gaussians=replace(self.classes.gaussians, window=None)))

    def occupied(self, units: Tensor) -> tuple[Gaussians, Tensor | None]:
        """The classes of the Gaussians `units`, and each one's place among them."""
        if self.classes.members is None:
            return self.classes.gaussians[units], None
        classes, members = self.classes.members[units].unique(return_inverse=True)
        return self.classes.gaussians[classes], members


class GmmScheme(Scheme):
    model: Gmm

    @property
    def is_diagonal(self) -> bool:
        return self.covariance in ("diag", "mixed") and self.model.gaussians.is_diagonal

    def _noisy(self, joint: Joint, clean: Gaussians, members: Tensor | None) -> Gaussians:
        if members is None and self.is_diagonal:
            # With a class to each Gaussian, JUD is plain model compensation.
            return Gaussians(joint.noisy_mean, joint.noisy_variance())
        return self.transforms(joint).spread(members).apply(clean)

    def compensate(self, joint: Joint) -> Gmm:
        return replace(self.model, gaussians=self._noisy(joint, self.model.gaussians, self.classes.members))

    def transform(self, transforms: Transforms) -> Gmm:
        return replace(self.model, gaussians=transforms.spread(self.classes.members).apply(self.model.gaussians))

    def accumulate(self, noisy: Gmm | Sgmm, features: Tensor, pdfs: Posteriors, scoring: Scoring) -> Moments:
        assert isinstance(noisy, Gmm)
        shares = noisy.gaussian_posteriors(features, pdfs)
        return Moments.collect(shares.units, shares.weights, features[shares.frames], full=not self.is_diagonal)

    def auxiliary(self, statistics: Moments) -> Auxiliary:
        classes, members = self.occupied(statistics.units)
        clean = self.model.gaussians[statistics.units]
        data = statistics.gaussians().to(clean.mean.device, clean.mean.dtype)

        def errors(joint: Joint) -> tuple[Tensor, Tensor]:
            noisy = self._noisy(joint, clean, members)
            error = data.mean - noisy.mean
            return noisy.cov, data.cov + (error**2 if self.is_diagonal else outer(error, error))

        return Auxiliary(classes, statistics.count, members, errors)


class SgmmScheme(Scheme):
    """Lu et al. 2012, section 3. The statistics are the moments of [y; μ] for each UBM Gaussian,
    μ being the clean mean that the frame is assigned to: they give the auxiliary function exactly."""

    model: Sgmm

    def transform(self, transforms: Transforms) -> Sgmm:
        model, transforms = self.model, transforms.spread(self.classes.members)
        speaker = model.speaker_projections
        return replace(
            model,
            ubm=replace(model.ubm, gaussians=transforms.apply(model.ubm.gaussians)),
            projections=transforms.matrices(model.projections),
            cov=transforms.covariances(model.cov),
            offsets=transforms.means(model.mean_offsets),
            speaker_projections=None if speaker is None else transforms.matrices(speaker),
        )

    def accumulate(self, noisy: Gmm | Sgmm, features: Tensor, pdfs: Posteriors, scoring: Scoring) -> Moments:
        assert isinstance(noisy, Sgmm)
        shares, substates = noisy.gaussian_posteriors(features, pdfs, scoring)
        return self.moments(features[shares.frames], shares, substates)

    def moments(self, frames: Tensor, shares: Posteriors, substates: Tensor) -> Moments:
        """Of `frames` (P, D), one for each of `shares` and `substates`."""
        means = self.model.means(shares.units, substates)
        return Moments.collect(shares.units, shares.weights, torch.cat([frames, means], 1), full=True)

    def auxiliary(self, statistics: Moments) -> Auxiliary:
        classes, members = self.occupied(statistics.units)
        cov, dim = self.model.cov[statistics.units], self.model.dim
        data = statistics.gaussians().to(cov.device, cov.dtype)
        observed, cross, predicted = (
            part.contiguous() for part in (data.cov[:, :dim, :dim], data.cov[:, dim:, :dim], data.cov[:, dim:, dim:])
        )

        def errors(joint: Joint) -> tuple[Tensor, Tensor]:
            transforms = self.transforms(joint).spread(members)
            error = data.mean[:, :dim] - transforms.means(data.mean[:, dim:])
            half = transforms.matrices(torch.add(cross, transforms.matrices(predicted).mT, alpha=-0.5))
            return transforms.covariances(cov), torch.addcmul(
                observed - half - half.mT, error[:, None], error[..., None]
            )

        return Auxiliary(classes, statistics.count, members, errors)
