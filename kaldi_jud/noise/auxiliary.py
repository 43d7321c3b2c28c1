"""The function that noise estimation raises: the expected log-likelihood of some statistics, in torch or in kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.evts_fused import kernel_problem
from kaldi_jud.compensation.joint import Joint
from kaldi_jud.compensation.predictor import Predictor
from kaldi_jud.compensation.vts import ExtendedVts
from kaldi_jud.errors import SINGULAR, UtteranceError
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import LOG_2PI, as_diagonal, invert, packed_places, times
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.pooled_errors import PooledErrors
from kaldi_jud.models.scoring import arrays, fits_rows
from kaldi_jud.models.statistics import Moments, sum_by
from kaldi_jud.models.transforms import Transforms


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


class _PooledTerms(torch.autograd.Function):
    """The same terms and precisions from the transforms themselves, by a kernel."""

    @staticmethod
    def forward(
        context: Any, mean: Tensor, gain: Tensor, residual: Tensor, offsets: Tensor, data: PooledErrors
    ) -> tuple[Tensor, Tensor]:
        from kaldi_jud.noise.pooled_kernels import pooled_terms

        mean, gain, residual = mean.detach(), gain.detach(), residual.detach()
        errors, wanted = data.observed - mean - times(gain, offsets), len(mean) * any(context.needs_input_grad)
        terms, diagonals = mean.new_empty(len(mean)), mean.new_empty(mean.shape)
        slopes, pulls = gain.new_empty(2, wanted, *gain.shape[1:]), mean.new_empty(wanted, mean.shape[1])
        pooled_terms(*arrays(gain, residual, data.cov, data.spreads, errors, offsets, terms, diagonals, slopes, pulls))
        if terms.isnan().any():
            raise UtteranceError(SINGULAR)
        context.save_for_backward(slopes, pulls)
        context.mark_non_differentiable(diagonals)
        return terms, diagonals

    @staticmethod
    def backward(context: Any, gradient: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
        slopes, pulls = context.saved_tensors
        return -gradient[:, None] * pulls, *(slopes * gradient[:, None, None]), None, None


def unpack(parameters: Tensor) -> NoiseModel:
    """From the 5K numbers that are estimated: the mean, the channel and the log variances."""
    rows = parameters.view(5, -1)
    return NoiseModel(rows[0], rows[1], rows[2:].exp())


@dataclass(frozen=True)
class Evaluation:
    """The function at one point. Its gradient (5K,) and the Fisher information (5K, 5K) may take more work."""

    value: float
    gradient: Callable[[], np.ndarray]
    information: Callable[[], np.ndarray]


class Objective(Protocol):
    count: float  # of frames

    def evaluate(self, parameters: np.ndarray, order: int) -> Evaluation:
        """`order` is a hint: 1 if the gradient will probably be wanted, and 2 if the information will."""


class Auxiliary:
    """The EM auxiliary function of U `statistics`, over the `classes` that they touch.

    `counts` (U,) and `members` (U,) give each statistic's occupancy and class. `linear` lends its Jacobians to the
    Fisher information, if the model's own predictor has none.
    """

    def __init__(self, clean: CleanModel, statistics: Moments, linear: Predictor) -> None:
        self.clean, self.counts, self._errors = clean, statistics.count, clean.acoustic.errors(statistics)
        self.classes, self.members = clean.classes.occupied(statistics.units)
        self._linear, self.count = linear, float(statistics.count.sum())

    def __call__(self, joint: Joint) -> tuple[Tensor, Tensor]:
        """The expected log-likelihood, which autograd can differentiate, and the diagonal precisions (U, D)."""
        terms, precisions = self._terms(self.clean.spread(joint, self.members))
        return -0.5 * (self.counts @ (terms.double() + precisions.shape[1] * LOG_2PI)), precisions

    def _terms(self, transforms: Transforms) -> tuple[Tensor, Tensor]:
        data = self._errors
        is_full = transforms.residual.ndim == transforms.gain.ndim == 3
        if isinstance(data, PooledErrors) and is_full and fits_rows(data.cov):
            offsets = data.predicted - transforms.clean_mean
            return _PooledTerms.apply(transforms.noisy_mean, transforms.gain, transforms.residual, offsets, data)
        cov, square = data(transforms)
        if cov.ndim == 2:
            return (cov.log() + square / cov).sum(1), 1 / cov.detach()
        return _FullTerms.apply(cov, square)

    def _information(self, joint: Joint, precisions: Tensor, noise: NoiseModel) -> Tensor:
        """As if the Gaussians were diagonal."""
        sensitivity = joint.sensitivity() or self._linear(self.classes, noise).sensitivity()
        assert sensitivity is not None
        first = precisions * self.counts[:, None].to(precisions.dtype)
        second = 0.5 * first * precisions
        if self.members is not None:
            first, second = (sum_by(self.members, weights, len(self.classes)) for weights in (first, second))

        def gram(slopes: Tensor, weights: Tensor) -> Tensor:
            return (slopes * weights[..., None]).flatten(0, 1).T @ slopes.flatten(0, 1)

        variances, size = noise.variances.flatten(), sensitivity.variances.shape[2]
        if size == len(variances):
            spread = gram(sensitivity.variances, second)
        else:
            blocks = [gram(sensitivity.variances, weights) for weights in second.split(size, 1)[:3]]
            spread = torch.block_diag(*blocks, *[torch.zeros_like(blocks[0])] * (3 - len(blocks)))
        means = gram(sensitivity.means, first[:, : sensitivity.means.shape[1]])
        return torch.block_diag(means, spread * variances * variances[:, None])

    def evaluate(self, parameters: np.ndarray, order: int) -> Evaluation:
        assert self.clean.predictor is not None
        with torch.inference_mode(False):  # unlike `enable_grad`, this also undoes `below_autograd`
            point = self.clean.front_end.tensor(parameters).requires_grad_(order > 0)
            objective, precisions = self(joint := self.clean.predictor(self.classes, unpack(point)))

        def gradient() -> np.ndarray:
            if not order:
                return self.evaluate(parameters, 1).gradient()
            return torch.autograd.grad(objective, point)[0].double().cpu().numpy()

        @torch.no_grad()
        def information() -> np.ndarray:
            return self._information(joint, precisions, unpack(point.detach())).double().cpu().numpy()

        return Evaluation(objective.item(), gradient, information)


def can_fuse_auxiliary(clean: CleanModel) -> bool:
    predictor, gaussians = clean.predictor, clean.classes.gaussians
    has_whole_gain = clean.covariance == "mixed" or clean.classes.members is None
    is_linear = isinstance(predictor, ExtendedVts) and predictor.fuses(gaussians)
    return is_linear and clean.stays_diagonal and has_whole_gain and not gaussians.is_striped


class FusedAuxiliary:
    """As `Auxiliary.evaluate`, for diagonal Gaussians whose classes have full windows."""

    def __init__(self, clean: CleanModel, statistics: Moments) -> None:
        from kaldi_jud.compensation.evts_kernels import Data

        assert isinstance(clean.predictor, ExtendedVts)
        self._front_end, classes, units = clean.front_end, clean.classes, statistics.units
        window, alpha = clean.predictor.noise_window, clean.predictor.alpha
        self._problem = partial(kernel_problem, clean.front_end, window, alpha, classes.gaussians)
        members = units if classes.members is None else classes.members[units]
        gaussians, data = clean.acoustic.mixture.gaussians, statistics.gaussians()
        offsets = gaussians.mean.index_select(0, units) - classes.gaussians.mean.index_select(0, members)
        variances = gaussians.cov.index_select(0, units)
        moments = (part.float() for part in (statistics.count, offsets, variances, data.mean, data.cov))
        self._data, self.count = Data(*arrays(members, *moments)), float(statistics.count.sum())

    def evaluate(self, parameters: np.ndarray, order: int) -> Evaluation:
        from kaldi_jud.compensation.evts_kernels import auxiliary

        noise = parameters.reshape(5, -1).copy()
        noise[2:] = np.exp(noise[2:])
        problem, variances, size = self._problem(noise), noise[2:].ravel(), noise.shape[1]
        run: Callable[[int], tuple[np.ndarray, ...]] = cache(partial(auxiliary, problem, self._data))

        def gradient() -> np.ndarray:
            sums, bins = run(max(order, 1))[1], self._front_end.space.num_bins
            totals = sums.sum(1, dtype=np.float64)
            by_noise = problem.to_bins[:, :bins] @ totals[:bins]
            by_shift = (problem.projection @ sums[-1]).reshape(-1, size).sum(0)
            return np.concatenate([by_noise, by_shift - by_noise, totals[bins:-1] * variances])

        def information() -> np.ndarray:
            means, spread = (part.sum(1, dtype=np.float64) for part in run(2)[2:])
            matrix = np.zeros((5 * size, 5 * size))
            places = packed_places(3 * size, self._front_end.device).numpy()
            matrix[: 2 * size, : 2 * size] = means.take(places[: 2 * size, : 2 * size])
            matrix[2 * size :, 2 * size :] = spread.take(places) * np.outer(variances, variances)
            return matrix

        value = -0.5 * (float(run(order)[0]) + self.count * self._front_end.dim * LOG_2PI)
        return Evaluation(value, gradient, information)
