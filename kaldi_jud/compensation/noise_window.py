"""Noise over a window of frames."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.features.frontend import NOISE_STREAMS, FrontEnd, delta_filters
from kaldi_jud.models.noise import NoiseModel

_FRAME_CORRELATION = 0.4  # neighbouring frames overlap


@lru_cache(maxsize=8)
def window_basis(front_end: FrontEnd, kind: str) -> Tensor:
    """(3, W, W): a coefficient's covariance over time is its three variances times these.

    'repeated' is the paper's: the static variance in each frame, uncorrelated.
    'matched' also has the noise model's delta and delta-delta variances.
    """
    left, right = front_end.context
    if kind == "repeated":
        return front_end.tensor(np.eye(NOISE_STREAMS)[0][:, None, None] * np.eye(front_end.width))
    filters = delta_filters(NOISE_STREAMS - 1, front_end.delta_window)
    reach = max(left, right, filters.shape[1] // 2)
    filters = np.pad(filters, ((0, 0), (reach - filters.shape[1] // 2,) * 2))
    times = np.arange(2 * reach + 1)
    prior = _FRAME_CORRELATION ** np.abs(times[:, None] - times)
    regression = np.linalg.solve(filters @ prior @ filters.T, filters @ prior)
    basis = regression[:, :, None] * regression[:, None, :]
    # What the three streams leave open changes fast, so it grows with the fastest of them.
    basis[-1] += (prior - regression.T @ filters @ prior) / (filters[-1] @ prior @ filters[-1])
    kept = slice(reach - left, reach + right + 1)
    return front_end.tensor(basis[:, kept, kept])


def noise_stripes(front_end: FrontEnd, noise: NoiseModel, kind: str) -> Tensor:
    """(K, W, W)."""
    return torch.tensordot(noise.variances.T, window_basis(front_end, kind), 1)


def noise_window(front_end: FrontEnd, noise: NoiseModel, kind: str) -> Tensor:
    """(W·K, W·K): the covariance of a window of noise."""
    if noise.window is not None:
        return noise.window
    blocks = torch.diag_embed(noise_stripes(front_end, noise, kind).permute(1, 2, 0))
    return blocks.transpose(1, 2).flatten(2, 3).flatten(0, 1)
