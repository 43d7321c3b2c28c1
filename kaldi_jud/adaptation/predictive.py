"""Outputs that are fitted to predicted speech: variational extended DPMC, and predictive CMLLR."""

from dataclasses import replace
from typing import cast

from torch import Tensor

from kaldi_jud.adaptation.cmllr import RowStatistics, as_transforms, estimate_cmllr
from kaldi_jud.adaptation.variational import Samples, reestimate
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.edpmc import ExtendedDpmc, Sampler
from kaldi_jud.models import Gaussians, Gmm, Model, NoiseModel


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
