"""Kaldi's MFCCs and filterbanks, for many frames at once."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from kaldi_jud.errors import JudError
from kaldi_jud.features.spectrum import POWER_FLOOR, FeatureSpec

_SAMPLES_TOGETHER = 1 << 16  # so that a block of frames stays in the cache


def _taper(spec: FeatureSpec) -> np.ndarray:
    angles, share = np.linspace(0, 2 * np.pi, spec.window_samples), spec.blackman_coeff
    hanning = 0.5 - 0.5 * np.cos(angles)
    return {
        "povey": hanning**0.85,
        "hamming": 0.08 + 0.92 * hanning,
        "hanning": hanning,
        "rectangular": np.ones_like(angles),
        "sine": np.sin(angles / 2),
        "blackman": share - 0.5 * np.cos(angles) + (0.5 - share) * np.cos(2 * angles),
    }[spec.window_type]


@lru_cache(maxsize=8)
def _tables(spec: FeatureSpec) -> list[np.ndarray]:
    tables = _taper(spec), spec.triangles().T, spec.dct()[: spec.spectral_dim].T
    return [np.ascontiguousarray(table, np.float32) for table in tables]


@np.errstate(all="ignore")  # features that are not finite are refused where they are used
def _statics(frames: np.ndarray, spec: FeatureSpec) -> np.ndarray:
    """(T, samples) to (T, K)."""
    taper, triangles, dct = _tables(spec)
    frames = frames - frames.mean(1, keepdims=True) if spec.remove_dc_offset else frames
    shaped = np.zeros((len(frames), spec.fft_size), np.float32)
    shaped[:, 0] = frames[:, 0] * (1 - spec.preemphasis)
    shaped[:, 1 : len(taper)] = frames[:, 1:] - spec.preemphasis * frames[:, :-1]
    shaped[:, : len(taper)] *= taper
    spectra = torch.fft.rfft(torch.from_numpy(shaped)).numpy()[:, : len(triangles)]
    powers = spectra.real**2 + spectra.imag**2
    if spec.use_power or spec.num_ceps is not None:
        logs = np.log(np.maximum(powers @ triangles, POWER_FLOOR))
    else:
        logs = 2 * np.log(np.maximum(np.sqrt(powers) @ triangles, POWER_FLOOR))
    if spec.use_energy:
        energies = np.square(frames if spec.raw_energy else shaped).sum(1, keepdims=True)
        logs = np.hstack([logs, np.log(np.maximum(energies, max(POWER_FLOOR, spec.energy_floor)))])
    return np.asarray(logs @ dct)


def _mirrored(chunks: Iterable[np.ndarray], size: int, shift: int) -> Iterator[np.ndarray]:
    """With the ends reflected, so that a frame is centred on each `shift` of the samples."""
    before, waiting, count = size // 2 - shift // 2, np.zeros(0, np.float32), 0
    for chunk in chunks:
        waiting, count = np.append(waiting, chunk), count + len(chunk)
        if len(waiting) > size + max(size, shift):  # enough for both ends
            yield np.pad(waiting[:-size], (max(before, 0), 0), "symmetric")[max(-before, 0) :]
            before, waiting = 0, waiting[-size:]
    if frames := (count + shift // 2) // shift:
        after = (frames - 1) * shift + shift // 2 - size // 2 + size - count
        yield np.pad(waiting, (max(before, 0), max(after, 0)), "symmetric")[max(-before, 0) :][: min(after, 0) or None]


def spectral_features(chunks: Iterable[np.ndarray], spec: FeatureSpec) -> Iterator[np.ndarray]:
    """Blocks (T, K) with no pitch, from `chunks` of dithered samples at the rate of `spec`."""
    if spec.is_warped:
        raise JudError("features with --vtln-warp or --vtln-map cannot be made here. Make them with Kaldi")
    size, shift = spec.window_samples, int(spec.sample_frequency * spec.frame_shift / 1000)
    waiting, start, step = np.zeros(0, np.float32), 0, _SAMPLES_TOGETHER // size
    for chunk in chunks if spec.snip_edges else _mirrored(chunks, size, shift):
        waiting, start = np.append(waiting[start:], chunk), max(start - len(waiting), 0)
        if len(waiting) >= size:
            frames = sliding_window_view(waiting, size)[start::shift]
            yield from (_statics(frames[first : first + step], spec) for first in range(0, len(frames), step))
            start += shift * len(frames)
