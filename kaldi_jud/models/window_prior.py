"""Windows of statics for a model that comes with no training statistics, inferred from the model itself.

A linear transform shows only a projection of each window. Speech is taken to be a sum of three processes that change
at different rates, each with its own covariance between the statics. Those three are fitted so that the
projection has the spread that the model's Gaussians have: once for their means, and once for their own covariances.
"""

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.models.clean_statistics import CleanStatistics
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.statistics import Moments

_CORRELATION_TIMES = (12.0, 2.5, 0.6)  # in frames
_FIRST_SHARES = (0.5, 0.3, 0.2)
_ITERATIONS = 15
_RIDGE = 0.05  # slows what the projection hardly shows
_PITCH_VARIANCE = 0.1


def typical_covariance(spec: FeatureSpec) -> Tensor:
    """(K, K): roughly, that of a speaker's statics."""
    pitch = np.diag(_PITCH_VARIANCE * (np.arange(spec.dim) >= spec.spectral_dim))
    return torch.from_numpy(spec.dct() @ spec.typical_covariance() @ spec.dct().T + pitch)


def _fit_window(projection: Tensor, target: Tensor, typical: Tensor) -> Tensor:
    """(W·K, W·K): a covariance whose `projection` (D, W·K) is close to `target` (D, D)."""
    size, width = len(typical), projection.shape[1] // len(typical)
    lags = torch.arange(width, device="cpu", dtype=torch.float64)
    times = [
        (-((lags[:, None] - lags) / time).square() / 2).exp() + 1e-4 * lags.new_ones(width).diag()
        for time in _CORRELATION_TIMES
    ]
    parts = [share * typical for share in _FIRST_SHARES]

    def total() -> Tensor:
        products = [torch.kron(time, part.contiguous()) for time, part in zip(times, parts, strict=True)]
        return torch.stack(products).sum(0)

    for _ in range(_ITERATIONS):
        precision = torch.linalg.inv(projection @ total() @ projection.T)
        seen, expected = (
            (projection.T @ form @ projection).view(width, size, width, size)
            for form in (precision @ target @ precision, precision)
        )
        for index, time in enumerate(times):
            # A multiplicative step, which raises the likelihood of the target and keeps the covariance positive.
            pull, push = (torch.einsum("wv,wivj->ij", time, form) for form in (seen, expected))
            ridge = _RIDGE * torch.linalg.inv(parts[index])
            parts[index] = _geometric_mean(torch.linalg.inv(push + ridge), parts[index] @ (pull + ridge) @ parts[index])
    return total()


def _power(matrix: Tensor, exponent: float) -> Tensor:
    values, directions = torch.linalg.eigh(matrix)
    return directions * values.clamp(min=1e-12 * values[-1]) ** exponent @ directions.T


def _geometric_mean(left: Tensor, right: Tensor) -> Tensor:
    root, inverse_root = _power(left, 0.5), _power(left, -0.5)
    return root @ _power(inverse_root @ right @ inverse_root, 0.5) @ root


def inferred_statistics(front_end: FrontEnd, gaussians: Gaussians, counts: Tensor) -> CleanStatistics:
    """For `gaussians` that had `counts` (M,) frames each."""
    cpu, width = torch.device("cpu"), front_end.width
    gaussians = gaussians.to(cpu, torch.float64)
    counts = counts.cpu().double()
    projection = front_end.projection.cpu().double()
    pools, typical = torch.zeros(len(gaussians), dtype=torch.int64, device=cpu), typical_covariance(front_end.spec)
    means = gaussians.mean - front_end.offset.cpu()
    overall = Moments.of(Gaussians(means, gaussians.cov), pools, counts, full=True).gaussians()
    between = Moments.collect(pools, counts, means, full=True).gaussians().cov[0]
    spread = _fit_window(projection, between + 1e-3 * overall.cov[0], typical)
    within = _fit_window(projection, overall.cov[0] - between, typical)
    # On average, speech has the same statics in every frame of a window.
    steady = projection.unflatten(1, (width, -1)).sum(1)
    centre = (torch.linalg.pinv(steady, rtol=1e-4) @ overall.mean[0] * (not front_end.norm_means)).repeat(width)
    regression = torch.linalg.solve(projection @ spread @ projection.T, projection @ spread)
    windows = (centre + (means - projection @ centre) @ regression).unflatten(1, (width, -1))
    return CleanStatistics(windows.float(), None, pools, within[None].float(), typical.diagonal().sqrt().float())
