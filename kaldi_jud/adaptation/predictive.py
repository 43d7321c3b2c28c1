"""Outputs that are fitted to predicted speech: variational extended DPMC, and predictive CMLLR."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import torch
from torch import Tensor

from kaldi_jud.adaptation.cmllr import RowStatistics, as_transforms, estimate_cmllr
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.dpmc import ExtendedDpmc, Sampler
from kaldi_jud.compensation.sampling import in_blocks
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, outer
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.statistics import sum_by
from kaldi_jud.models.system import Model

_BLOCK = 1 << 14  # pairs of a sample and a component
_FEWEST_SAMPLES = 3  # for each dimension: below it, a component keeps its Gaussian


@dataclass(frozen=True)
class Assignment:
    """What each component took: its `counts` (M,), the samples' `moments`, and their effective number `sizes` (M,).

    `bound` is equation 15c at the best responsibilities: the cross-entropy from the samples to the model.
    """

    counts: Tensor
    moments: Gaussians
    sizes: Tensor
    bound: float


@dataclass(frozen=True)
class Samples:
    """`values` (M, P, D) drawn from each of M components, which have the priors `counts` (M,)."""

    values: Tensor
    counts: Tensor

    @classmethod
    def draw(cls, sampler: Sampler, clean: Gaussians, counts: Tensor) -> "Samples":
        values = in_blocks(lambda rows: [sampler(clean[rows])[1]], len(clean), sampler.values_each)[0]
        return cls(values, counts / counts.sum())

    def matched(self) -> Gaussians:
        """The moments of each component's own samples: extended DPMC."""
        mean = self.values.mean(1)

        def cov(rows: slice) -> list[Tensor]:
            centred = self.values[rows] - mean[rows, None]
            return [matmul(centred.mT / centred.shape[1], centred)]

        return Gaussians(mean, in_blocks(cov, len(mean), self.values[0].numel())[0])

    def _sums(self, model: Gmm, rows: slice) -> Iterator[list[Tensor]]:
        state = Gmm(model.log_weights[rows], model.gaussians[rows], model.sizes.new_tensor([rows.stop - rows.start]))
        values = self.values[rows].flatten(0, 1)
        priors = (self.counts[rows] / self.values.shape[1]).repeat_interleave(self.values.shape[1])
        step = max(_BLOCK // len(state.gaussians), 1)
        for block, weights in zip(values.split(step), priors.split(step), strict=True):
            scores = state.gaussian_scores(block)
            shares = scores.softmax(1).T * weights
            errors = block - state.gaussians.mean[:, None]
            weighted = errors * shares[..., None]
            fit = -(weights.double() @ scores.logsumexp(1).double())[None]
            yield [shares.sum(1), shares.double().square().sum(1), weighted.sum(1), matmul(weighted.mT, errors), fit]

    def assign(self, model: Gmm) -> Assignment:
        """The E-step, a state at a time."""
        ends = model.sizes.cumsum(0).tolist()
        states = [
            [torch.stack(parts).sum(0) for parts in zip(*self._sums(model, slice(start, stop)), strict=True)]
            for start, stop in zip([0, *ends], ends, strict=False)
        ]
        counts, squares, first, second, bounds = (torch.cat(parts) for parts in zip(*states, strict=True))
        counts = counts.clamp(min=1e-25)
        shift = first / counts[:, None]
        moments = Gaussians(model.gaussians.mean + shift, second / counts[:, None, None] - outer(shift, shift))
        return Assignment(counts, moments, counts.double() ** 2 / squares.clamp(min=1e-40), float(bounds.sum()))


def reestimate(model: Gmm, assignment: Assignment) -> Gmm:
    """Equation 16: the weights and Gaussians that best fit what they were assigned."""
    old = model.gaussians
    new = assignment.moments.diagonal() if old.is_diagonal else assignment.moments
    enough = assignment.sizes > _FEWEST_SAMPLES * (1 if old.is_diagonal else old.dim)
    mean = new.mean.where(enough[:, None], old.mean)
    cov = new.cov.where(enough.view(-1, *[1] * (old.cov.ndim - 1)), old.cov)
    pdfs = model.pools
    weights = assignment.counts / sum_by(pdfs, assignment.counts, model.num_pdfs)[pdfs]
    return replace(model, log_weights=weights.log(), gaussians=Gaussians(mean, cov))


def _samples(clean: CleanModel, noise: NoiseModel, counts: Tensor) -> Samples:
    return Samples.draw(Sampler(cast(ExtendedDpmc, clean.predictor), noise), clean.classes.gaussians, counts)


class VariationalDpmc:
    """Gaussians and weights that are re-estimated from the samples of their whole state."""

    def __init__(self, model: Model, iterations: int) -> None:
        self._counts, self._iterations = model.gaussian_counts(), iterations

    def __call__(self, clean: CleanModel, noise: NoiseModel, bounds: list[float] | None = None) -> Gmm:
        """`bounds` receives the variational bound before each iteration."""
        samples = _samples(clean, noise, self._counts)
        matched = samples.matched()
        model = replace(clean.acoustic.mixture, gaussians=matched.diagonal() if clean.stays_diagonal else matched)
        for _ in range(self._iterations):
            assignment = samples.assign(model)
            model = reestimate(model, assignment)
            if bounds is not None:
                bounds.append(assignment.bound)
        return model


class PredictiveCmllr:
    """A transform for each of about `size` classes of Gaussians, refined by variational `iterations`."""

    def __init__(self, model: Model, size: int, iterations: int) -> None:
        base = model.classes(size)
        assert base.members is not None
        self._gmm, self.counts, self._iterations = model.mixture, model.gaussian_counts(), iterations
        self.members, self._size = base.members, len(base.gaussians)

    def _fit(self, predicted: Gaussians, counts: Tensor, start: Tensor | None = None) -> Tensor:
        """Equation 14: CMLLR, with predicted moments in place of data."""
        statistics = RowStatistics.collect(predicted, self._gmm.gaussians, counts, self.members, self._size)
        return estimate_cmllr(statistics, start)

    def _transformed(self, matrices: Tensor) -> Gmm:
        return self._gmm.transformed(as_transforms(matrices, self._gmm.cov.dtype)[self.members])

    def matrices(self, clean: CleanModel, noise: NoiseModel, bounds: list[float] | None = None) -> Tensor:
        """(R, D, D + 1). `bounds` receives the variational bound before each iteration."""
        if not self._iterations:
            return self._fit(clean.in_noise(noise).mixture.gaussians, self.counts)
        samples = _samples(clean, noise, self.counts)
        matrices = self._fit(samples.matched(), self.counts)
        for _ in range(self._iterations):
            assignment = samples.assign(self._transformed(matrices))
            matrices = self._fit(assignment.moments, assignment.counts, matrices)
            if bounds is not None:
                bounds.append(assignment.bound)
        return matrices

    def __call__(self, clean: CleanModel, noise: NoiseModel, bounds: list[float] | None = None) -> Gmm:
        return self._transformed(self.matrices(clean, noise, bounds))
