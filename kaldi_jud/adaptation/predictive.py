"""Outputs that are fitted to predicted speech: variational extended DPMC, and predictive CMLLR."""

from dataclasses import dataclass, replace

from torch import Tensor

from kaldi_jud.adaptation.cmllr import RowStatistics, as_transforms, estimate_cmllr
from kaldi_jud.adaptation.variational import Samples, reestimate
from kaldi_jud.compensation.edpmc import Sampler
from kaldi_jud.compensation.predictors import Predictor
from kaldi_jud.compensation.scheme import GmmScheme
from kaldi_jud.models.classes import Classes
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.noise.model import NoiseModel


@dataclass(frozen=True)
class Predictive:
    """`counts` (M,) are the Gaussians' priors. `base` holds the classes of predictive CMLLR, if that is the output."""

    scheme: GmmScheme
    predictor: Predictor
    counts: Tensor
    base: Classes | None

    def _samples(self, noise: NoiseModel) -> Samples:
        sampler = Sampler(self.predictor.front_end, noise, self.predictor.config)
        return Samples.draw(sampler, self.scheme.classes.gaussians, self.counts)

    def _fit(self, predicted: Gaussians, counts: Tensor, start: Tensor | None = None) -> Tensor:
        """Equation 14: CMLLR, with predicted moments in place of data."""
        assert self.base is not None and self.base.members is not None
        clean, size = self.scheme.model.gaussians, len(self.base.gaussians)
        return estimate_cmllr(RowStatistics.collect(predicted, clean, counts, self.base.members, size), start)

    def _transformed(self, matrices: Tensor) -> Gmm:
        assert self.base is not None and self.base.members is not None
        model = self.scheme.model
        transforms = as_transforms(matrices, model.log_weights.dtype)[self.base.members]
        return replace(model, gaussians=transforms.apply(model.gaussians))

    def matrices(self, noise: NoiseModel, bounds: list[float] | None = None) -> Tensor:
        """(R, D, D + 1): predictive CMLLR. `bounds` receives the variational bound before each iteration."""
        iterations = self.predictor.config.variational
        if not iterations:
            predicted = self.scheme.compensate(self.predictor(self.scheme.classes.gaussians, noise))
            return self._fit(predicted.gaussians, self.counts)
        samples = self._samples(noise)
        matrices = self._fit(samples.matched(), self.counts)
        for _ in range(iterations):
            assignment = samples.assign(self._transformed(matrices))
            matrices = self._fit(assignment.moments, assignment.counts, matrices)
            if bounds is not None:
                bounds.append(assignment.bound)
        return matrices

    def compensate(self, noise: NoiseModel, bounds: list[float] | None = None) -> Gmm:
        if self.base is not None:
            return self._transformed(self.matrices(noise, bounds))
        samples = self._samples(noise)
        matched = samples.matched()
        model = replace(self.scheme.model, gaussians=matched.diagonal() if self.scheme.is_diagonal else matched)
        for _ in range(self.predictor.config.variational):
            assignment = samples.assign(model)
            model = reestimate(model, assignment)
            if bounds is not None:
                bounds.append(assignment.bound)
        return model
