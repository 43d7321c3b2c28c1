"""Where the spectrum changes fastest. People mark boundaries there, but a model that sees several frames blurs them."""

from collections.abc import Iterable

import numpy as np

_FALL = 1.5  # the weight of a fall in power beside a rise, since a room smears it
_FLOOR = 0.5  # of the typical change: anything smaller is no evidence
_AROUND = 5  # frames on each side, against which a change is judged
_WEIGHT = 4.0  # beside a graph's costs


def boundary_bonuses(powers: np.ndarray, cuts: Iterable[int] = ()) -> np.ndarray:
    """(T,): what a phone gains by starting at each frame. `powers` (T, bands) are the log mel powers.

    At the frames in `cuts` it is the noise that changes, which says nothing about the phones.
    """
    padded = np.pad(powers, ((2, 1), (0, 0)), "edge")
    steps = padded[2:-1] - padded[1:-2] + (padded[3:] - padded[:-3]) / 2
    steps[steps < 0] *= _FALL
    sizes = np.linalg.norm(steps, axis=1)
    sizes = np.log(sizes / max(np.median(sizes), 1e-3) + _FLOOR)
    for frame in cuts:
        sizes[max(frame - _AROUND, 0) : frame + _AROUND] = np.log(1 + _FLOOR)
    nearby = np.convolve(np.pad(sizes, _AROUND, "edge"), np.ones(2 * _AROUND + 1) / (2 * _AROUND + 1), "valid")
    return (_WEIGHT * (sizes - nearby)).astype(np.float32)
