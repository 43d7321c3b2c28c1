"""Filling the brief runs of zeros that lost packets leave. Their edges are clicks, and their middles fit no model."""

import numpy as np

_SHORTEST, _LONGEST = 0.004, 0.15  # in seconds
_ZERO, _AUDIBLE = 0.5, 2.0  # on the scale of 16-bit integers. Very quiet audio has runs of zeros of its own


def concealed(samples: np.ndarray, rate: float) -> np.ndarray:
    """Each gap fades from a mirror image of the sound before it into one of the sound after it."""
    edges = np.flatnonzero(np.diff(np.abs(samples) < _ZERO, prepend=False, append=False)).reshape(-1, 2)
    lengths, brief = (edges[:, 1] - edges[:, 0]) / rate, int(np.ceil(_SHORTEST * rate))
    samples = samples.copy()
    for start, stop in edges[(lengths >= _SHORTEST) & (lengths <= _LONGEST)]:
        size = stop - start
        before, after = samples[max(start - size, 0) : start][::-1], samples[stop : stop + size]
        if start and len(after) and min(np.abs(side[:brief]).mean() for side in (before, after)) > _AUDIBLE:
            angles = np.linspace(0, np.pi / 2, size)
            samples[start:stop] = np.cos(angles) * np.resize(before, size)
            samples[start:stop] += np.sin(angles) * np.resize(after, size)[::-1]
    return samples
