"""Shortening held sounds, such as a drawn-out vowel, to a length that a model has met.

One is as steady as a noise, and would be taken for one. But it does not flicker from frame to frame, as noise does.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_APART, _AROUND = 3, 10  # in frames: between two that share no samples, and on each side of one that is judged
# In log power. A random noise flickers by over 0.55 in the lower bands, and a held vowel mostly by under 0.3.
_LOWER_FLICKER, _FLICKER, _JUMP = 0.45, 0.6, 0.9
_LOUDER, _QUIET_SHARE = 2.3, 0.05  # in log power over the quietest frames, since a hum is no voice
_LONGEST, _EDGE, _KEPT = 500, 8, 24  # frames: that anyone holds a sound for; and that stay at each end and in between


def _held_runs(powers: np.ndarray) -> np.ndarray:
    """(N, 2): where each starts and stops. A jump in the spectrum ends one, so a tune is not one sound."""
    steps, levels = powers[_APART:] - powers[:-_APART], powers.mean(1)
    flickers = np.stack([steps[:, : powers.shape[1] // 2].std(1), steps.std(1)], 1)
    padded = np.pad(flickers, ((_AROUND,), (0,)), "reflect").T
    # A median is below a limit if most of its values are, and to count those is quicker.
    calm = (np.convolve(row, np.ones(2 * _AROUND + 1), "valid") for row in padded < [[_LOWER_FLICKER], [_FLICKER]])
    is_steady = np.minimum(*calm) > _AROUND
    if is_steady.sum() <= 2 * _EDGE + _KEPT:
        return np.zeros((0, 2), int)
    usual = np.sort(sliding_window_view(padded[1], 2 * _AROUND + 1)[is_steady])[:, _AROUND]
    is_steady[is_steady] = np.sqrt((steps[is_steady] ** 2).mean(1)) < usual + _JUMP
    is_loud = levels[1 : len(steps) + 1] > np.quantile(levels, _QUIET_SHARE) + _LOUDER
    return 1 + np.flatnonzero(np.diff(is_steady & is_loud, prepend=False, append=False)).reshape(-1, 2)


def kept_frames(powers: np.ndarray) -> np.ndarray:
    """Those that stay, in order, of the log mel `powers` (T, bands)."""
    is_kept = np.ones(len(powers), bool)
    for start, stop in _held_runs(powers) if len(powers) > 2 * _EDGE + _KEPT else ():
        if 2 * _EDGE + _KEPT < stop - start <= _LONGEST:
            is_kept[start + _EDGE : stop - _EDGE] = False
            is_kept[np.linspace(start + _EDGE, stop - _EDGE, _KEPT, endpoint=False).astype(int)] = True
    return np.flatnonzero(is_kept)
