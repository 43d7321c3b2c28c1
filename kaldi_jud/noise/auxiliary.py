"""The function that noise estimation raises: the expected log-likelihood of some statistics."""

from typing import Any

import torch
from torch import Tensor

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.joint import Joint
from kaldi_jud.linalg import matmul
from kaldi_jud.models import Moments
from kaldi_jud.models.gaussians import LOG_2PI, as_diagonal, invert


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


class Auxiliary:
    """The EM auxiliary function of U `statistics`, over the `classes` that they touch.

    `counts` (U,) and `members` (U,) give each statistic's occupancy and class.
    """

    def __init__(self, clean: CleanModel, statistics: Moments) -> None:
        self.clean, self.counts, self._errors = clean, statistics.count, clean.acoustic.errors(statistics)
        self.classes, self.members = clean.classes.occupied(statistics.units)

    def __call__(self, joint: Joint) -> tuple[Tensor, Tensor]:
        """The expected log-likelihood, which autograd can differentiate, and the diagonal precisions (U, D)."""
        cov, square = self._errors(self.clean.spread(joint, self.members))
        constant = cov.shape[1] * LOG_2PI
        if cov.ndim == 2:
            terms = (cov.log() + square / cov).sum(1)
            return -0.5 * (self.counts @ (terms.double() + constant)), 1 / cov.detach()
        terms, precision = _FullTerms.apply(cov, square)
        return -0.5 * (self.counts @ (terms.double() + constant)), precision
