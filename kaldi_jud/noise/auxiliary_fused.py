"""The auxiliary function and its derivatives through the fused kernel of extended VTS."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.evts import ExtendedVts
from kaldi_jud.compensation.evts_fused import kernel_problem
from kaldi_jud.models import Moments
from kaldi_jud.models.gaussians import LOG_2PI, packed_places
from kaldi_jud.models.scoring import arrays
from kaldi_jud.noise.auxiliary import Evaluation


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
        self._problem = partial(
            kernel_problem, clean.front_end, clean.predictor.noise_window, clean.predictor.alpha, classes.gaussians
        )
        members = units if classes.members is None else classes.members[units]
        own, data = clean.acoustic.mixture.gaussians, statistics.gaussians()
        offsets = own.mean.index_select(0, units) - classes.gaussians.mean.index_select(0, members)
        moments = (
            part.float() for part in (statistics.count, offsets, own.cov.index_select(0, units), data.mean, data.cov)
        )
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
            matrix[: 2 * size, : 2 * size] = means[packed_places(2 * size, self._front_end.device)]
            matrix[2 * size :, 2 * size :] = spread[packed_places(3 * size, self._front_end.device)] * np.outer(
                variances, variances
            )
            return matrix

        value = -0.5 * (float(run(order)[0]) + self.count * self._front_end.dim * LOG_2PI)
        return Evaluation(value, gradient, information)
