"""The signal-to-noise ratio that noise models imply."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from torch import Tensor

from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.models.noise import NoiseModel

_WIDEST_NOISE = 1.5  # the variance of its log power. That of a noise too faint to be heard can drift to any value


@lru_cache(maxsize=4)
def _bin_weights(spec: FeatureSpec) -> np.ndarray:
    filters, gain = spec.mel_filters()
    return filters.sum(1) / (filters @ gain)


def frame_powers(front_end: FrontEnd, stretches: Iterable[tuple[Tensor, NoiseModel]]) -> np.ndarray:
    """(2, T): that of each frame of those statics and of its noise, from the mel powers with pre-emphasis undone."""
    space, bins = front_end.space, front_end.spec.num_mel_bins
    weights, parts = front_end.tensor(_bin_weights(front_end.spec)).double(), []
    for statics, noise in stretches:
        heard = (space.log_powers(statics)[:, :bins].double().exp() @ weights).cpu().numpy()
        spread = (space.inverse.square() @ noise.variances[0]).clamp(max=_WIDEST_NOISE)
        added = (space.log_powers(noise.mean) + spread / 2)[:bins].double().exp() @ weights
        parts.append([heard, np.full_like(heard, float(added))])
    return np.concatenate(parts, 1)


def signal_to_noise(powers: np.ndarray) -> float:
    """In dB over some `frame_powers`, as add-noise measures it. It is never below -20."""
    heard, added = powers.sum(1)
    return float(10 * np.log10(max(heard / added - 1, 0.01)))
