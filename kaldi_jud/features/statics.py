"""Static features from samples, as Kaldi makes them."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import cache, cached_property
from typing import Protocol

import numpy as np
import soxr

from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.features.dropouts import concealed
from kaldi_jud.features.filterbank import spectral_features
from kaldi_jud.features.pitch import compute_pitch
from kaldi_jud.features.spectrum import FeatureSpec

_CHUNK, _KEPT_DITHER = 1 << 18, 1 << 17  # samples
_PASTE_TOLERANCE = 2  # frames, as in make_mfcc_pitch.sh
_LOUDEST_FLOAT = 8.0  # far above any overshoot of full scale, and far below the scale of integers


class Sliceable(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> np.ndarray: ...


@cache
def _opening_dither() -> tuple[np.ndarray, np.random.Generator]:
    random = np.random.default_rng(0)
    return random.standard_normal(_KEPT_DITHER, np.float32), random


class _Dither:
    """Every utterance has the same, so its first seconds are drawn only once."""

    def __init__(self) -> None:
        self._ready = _opening_dither()[0]

    @cached_property
    def _random(self) -> np.random.Generator:
        return deepcopy(_opening_dither()[1])

    def take(self, count: int) -> np.ndarray:
        ready, self._ready = self._ready[:count], self._ready[count:]
        lacking = count - len(ready)
        return np.append(ready, self._random.standard_normal(lacking, np.float32)) if lacking else ready


def resampled(samples: Sliceable, rate: float, wanted: float) -> Iterator[np.ndarray]:
    """In chunks, at the `wanted` rate and with any lost packets filled in."""
    resampler = None if rate == wanted else soxr.ResampleStream(rate, wanted, 1)
    for start in range(0, len(samples), _CHUNK):
        chunk = concealed(samples[start : start + _CHUNK].astype(np.float32), rate)
        yield chunk if resampler is None else resampler.resample_chunk(chunk, start + _CHUNK >= len(samples))


def compute_features(
    samples: Sliceable,
    rate: float,
    spec: FeatureSpec,
    through: Callable[[Iterator[np.ndarray]], Iterator[np.ndarray]] = iter,
) -> np.ndarray:
    """(T, K) from `samples` on the scale of 16-bit integers. The dither has a fixed seed, so that they repeat.

    All but any pitch is made from what comes `through` a filter of their chunks, which are at the rate of `spec`.
    """
    dither, chunks = _Dither(), through(resampled(samples, rate, spec.sample_frequency))
    dithered = (chunk + np.float32(spec.dither) * dither.take(len(chunk)) for chunk in chunks)
    if not (parts := list(spectral_features(dithered, spec))):
        raise UtteranceError(f"its audio is shorter than one frame of {spec.frame_length:g} ms. Check the audio")
    statics = np.concatenate(parts)
    if spec.pitch is None:
        return statics
    pitch = compute_pitch(resampled(samples, rate, spec.sample_frequency), spec.sample_frequency, spec.pitch)
    if abs(len(pitch) - len(statics)) > _PASTE_TOLERANCE or not len(pitch):
        raise UtteranceError(
            f"it has {len(statics)} frames of cepstra and {len(pitch)} of pitch. Give both the same --frame-shift"
        )
    return np.hstack([statics[: len(pitch)], pitch[: len(statics)]])


def scaled_samples(samples: np.ndarray, rate: float) -> np.ndarray:
    """A Python caller's, on the scale of 16-bit integers."""
    samples = np.asarray(samples)
    is_float = samples.dtype.kind == "f" and bool((np.abs(samples) <= _LOUDEST_FLOAT).all())
    if samples.ndim != 1 or not (is_float or samples.dtype == np.int16) or not 1 <= rate < 1e7:
        raise JudError("give one channel of 16-bit integers, or of floats from -1 to 1, and their rate in Hz")
    return samples * 32768.0 if is_float else samples
