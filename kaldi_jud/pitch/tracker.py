"""From samples to pitch features: a smooth path through their normalised cross-correlation (NCCF)."""

import math
from collections.abc import Iterable
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldi_jud.pitch.spec import PitchSpec

_TOGETHER, _OVERLAP = 3000, 300  # frames in one search, and on each side of them


def _sinc(seconds: np.ndarray, cutoff: float, zeros: int) -> np.ndarray:
    """A low-pass filter under a Hann window."""
    crossings = 2 * cutoff * seconds
    return 2 * cutoff * np.sinc(crossings) * (np.abs(crossings) < zeros) * np.cos(np.pi / 2 * crossings / zeros) ** 2


def _low_passed(chunks: Iterable[np.ndarray], rate: float, spec: PitchSpec) -> np.ndarray:
    reach, step = (
        math.ceil(rate * spec.lowpass_filter_width / (2 * spec.lowpass_cutoff)),
        rate / spec.resample_frequency,
    )
    kept, first, done, parts = np.zeros(reach, np.float32), -reach, 0, []
    for chunk in chain(chunks, [np.zeros(reach + 1, np.float32)]):
        kept = np.append(kept, chunk)
        centres = step * np.arange(done, math.ceil((first + len(kept) - reach - 1) / step))
        places = centres.astype(int)[:, None] + np.arange(-reach, reach + 2)
        offsets, kinds = np.unique(centres % 1, return_inverse=True)
        taps = _sinc(
            (np.arange(-reach, reach + 2) - offsets[:, None]) / rate, spec.lowpass_cutoff, spec.lowpass_filter_width
        )
        parts.append(((kept[places - first] * taps[kinds]).sum(1) / rate).astype(np.float32))
        done += len(centres)
        kept, first = kept[int(step * done) - reach - first :], int(step * done) - reach
    return np.concatenate(parts)


def _track(signal: np.ndarray, spec: PitchSpec) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's log pitch, and the NCCF there."""
    from kaldi_jud.pitch.kernels import smoothest

    rate = spec.resample_frequency
    size, shift = (int(rate * own / 1000) for own in (spec.frame_length, spec.frame_shift))
    whole = np.arange(
        math.ceil(rate / spec.max_f0 - spec.upsample_width), int(rate / spec.min_f0 + spec.upsample_width) + 1
    )
    ratio = math.log1p(spec.delta_pitch)
    lags = np.exp(ratio * np.arange(int(math.log(spec.max_f0 / spec.min_f0) / ratio) + 1)) / spec.max_f0
    between = _sinc(lags - whole[:, None] / rate, rate / 2, spec.upsample_filter_width) / rate
    count = (len(signal) - size) // shift + 1 if spec.snip_edges else int(len(signal) / shift + 0.5)
    ballast, length = spec.nccf_ballast * (size * signal.var(dtype=np.float64)) ** 2, size + whole[-1]
    padded = np.pad(signal, (0 if spec.snip_edges else max(length // 2 - shift // 2, 0), length + shift))
    pitches, strengths = [np.zeros(0)], [np.zeros(0)]
    for start in range(0, count, _TOGETHER):
        frames = np.arange(max(start - _OVERLAP, 0), min(start + _TOGETHER + _OVERLAP, count))
        windows = sliding_window_view(padded, length)[shift * frames].astype(np.float64)
        shifted = sliding_window_view(windows - windows[:, :size].mean(1, keepdims=True), size, 1)
        products = np.einsum("tn,tln->tl", shifted[:, 0], shifted[:, whole[0] :])
        energies = np.einsum("tln,tln->tl", shifted, shifted)
        # The ballast keeps quiet frames from steering the path.
        damped, plain = (
            products / np.sqrt(energies[:, :1] * energies[:, whole[0] :] + own + 1e-30) for own in (ballast, 0)
        )
        path = smoothest(1 - damped @ between * (1 - spec.soft_min_f0 * lags), spec.penalty_factor * ratio**2)
        own = slice(start - frames[0], start - frames[0] + _TOGETHER)
        pitches.append(-np.log(lags[path[own]]))
        strengths.append((plain[own] * between.T[path[own]]).sum(1))
    return np.concatenate(pitches), np.concatenate(strengths).clip(-1, 1)


def compute_pitch(chunks: Iterable[np.ndarray], rate: float, spec: PitchSpec) -> np.ndarray:
    """(T, P) from a recording's samples. The noise that Kaldi adds to the delta has a fixed seed."""
    pitch, nccf = _track(_low_passed(chunks, rate, spec), spec)
    if not len(pitch):
        return np.zeros((0, sum(spec.columns)), np.float32)
    size, frames = np.abs(nccf), np.arange(len(pitch))
    odds = -5.2 + 5.4 * np.exp(7.5 * (size - 1)) + 4.8 * size - 2 * np.exp(-10 * size) + 4.2 * np.exp(20 * (size - 1))
    voicing = 1 / (1 + np.exp(-odds))
    sums = np.pad(np.cumsum([voicing * pitch, voicing], 1), ((0, 0), (1, 0)))
    ends = frames + spec.normalization_right_context + 1, frames - spec.normalization_left_context
    weighted, weights = np.subtract(*(sums[:, own.clip(0, len(pitch))] for own in ends))
    ramp = np.arange(-spec.delta_window, spec.delta_window + 1)
    delta = np.correlate(np.pad(pitch, spec.delta_window, "edge"), ramp / (ramp @ ramp))
    delta += spec.delta_pitch_noise_stddev * np.random.default_rng(0).standard_normal(len(pitch))
    columns = [
        spec.pov_scale * ((1.0001 - nccf) ** 0.15 - 1) + spec.pov_offset,
        spec.pitch_scale * (pitch - weighted / weights),
        spec.delta_pitch_scale * delta,
        pitch,
    ]
    return np.array(columns, np.float32)[spec.columns].T
