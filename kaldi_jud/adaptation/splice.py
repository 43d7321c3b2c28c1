"""SPLICE with uncertainty decoding (Droppo, Acero and Deng 2002): corrections learnt from stereo data."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.models import AcousticModel, Gaussians, Gmm, Model, Posteriors, Scoring, Transforms

_LARGEST_SHARE = 0.7  # of the clean variance that a correction may leave unexplained; at 1, the scale is infinite


@dataclass(frozen=True)
class Splice:
    """`regions` is a mixture over noisy features y. In region c, clean features are
    `scale[c] * y + bias[c]`, with the variance `uncertainty[c]`: all (C, D)."""

    regions: Gmm
    scale: Tensor
    bias: Tensor
    uncertainty: Tensor

    @classmethod
    def from_corrections(cls, regions: Gmm, corrections: Gaussians, clean: Tensor) -> "Splice":
        """p(y | x, c) ∝ p(x | y, c) / p(x), for `corrections` x − y and one Gaussian fitted to `clean` (T, D)."""
        share = (corrections.cov / clean.var(0)).clamp(1e-6, _LARGEST_SHARE)
        scale = 1 / (1 - share)
        return cls(regions, scale, scale * (corrections.mean - share * clean.mean(0)), scale * share * clean.var(0))

    def to(self, device: torch.device, dtype: torch.dtype) -> "Splice":
        tensors = (tensor.to(device, dtype) for tensor in (self.scale, self.bias, self.uncertainty))
        return Splice(self.regions.to(device, dtype), *tensors)


class SplicedModel:
    """Scores each frame with the correction and the uncertainty of its most likely region."""

    def __init__(self, model: Model, acoustic: AcousticModel) -> None:
        self.model, self.splice = acoustic, model.splice.to(model.front_end.device, model.front_end.dtype)

    def log_likelihoods(self, features: Tensor, scoring: Scoring) -> Tensor:
        splice = self.splice
        regions = splice.regions.gaussian_scores(features).argmax(1)
        corrected = splice.scale[regions] * features + splice.bias[regions]
        scores = features.new_empty(len(features), self.model.num_pdfs)
        for region in regions.unique():
            own = regions == region
            bias = splice.uncertainty[region, None]
            model = self.model.transformed(Transforms.diagonal(torch.ones_like(bias), bias))
            scores[own] = model.log_likelihoods(corrected[own], scoring) + splice.scale[region].log().sum()
        return scores

    def pdf_scores(self, features: Tensor, cells: Posteriors, scoring: Scoring) -> Tensor:
        return self.log_likelihoods(features, scoring)[cells.frames, cells.units]
