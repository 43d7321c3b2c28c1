"""Making noisy audio from clean audio. Samples are floats on the scale of 16-bit integers."""

import hashlib
from collections.abc import Sequence

import numpy as np
import soxr

COLOURS = {"white": 0.0, "pink": 1.0, "brown": 2.0}  # the power falls as frequency to this exponent
_FLAT_BELOW = 100.0  # Hz; else brown noise would spend its power below the first mel bin
_FULL_SCALE = 32767
_ONSET = 0.25  # a response starts where it first reaches this share of its peak
_DIRECT_SECONDS = 0.001  # its direct path peaks within this time of the start
_RINGING_SECONDS = 0.02


def generator(seed: int, key: str) -> np.random.Generator:
    """Random numbers that depend on an utterance's key, not on its place in the corpus."""
    return np.random.default_rng([seed, int.from_bytes(hashlib.sha256(key.encode()).digest()[:8], "little")])


def coloured_noise(colour: str, length: int, rate: int, random: np.random.Generator) -> np.ndarray:
    slope = np.maximum(np.fft.rfftfreq(length, 1 / rate), _FLAT_BELOW) ** (-COLOURS[colour] / 2)
    return np.fft.irfft(np.fft.rfft(random.standard_normal(length)) * slope, length)


def excerpt(recording: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    """A random stretch of `recording`, which loops only if it is too short."""
    spare = len(recording) - length
    start = random.integers(spare + 1 if spare >= 0 else len(recording))
    return recording.take(np.arange(start, start + length), mode="wrap")


def babble(talkers: Sequence[np.ndarray], length: int, random: np.random.Generator) -> np.ndarray:
    return np.sum([excerpt(np.tile(talker, 2), length, random) / (talker.std() + 1e-9) for talker in talkers], 0)


def resample(samples: np.ndarray, rate: int, wanted: int) -> np.ndarray:
    return samples if rate == wanted else soxr.resample(samples, rate, wanted)


def resample_response(response: np.ndarray, rate: int, wanted: int) -> np.ndarray:
    """With silence at both ends, for the ringing around an early or a late peak."""
    return response if rate == wanted else resample(np.pad(response, round(_RINGING_SECONDS * rate)), rate, wanted)


def direct_path(response: np.ndarray, rate: int) -> int:
    """The delay of the first arrival, in samples. A later reflection may be stronger."""
    size = np.abs(response)
    onset = int(np.argmax(size >= _ONSET * size.max()))
    return onset + int(size[onset : onset + round(_DIRECT_SECONDS * rate) + 1].argmax())


def apply_response(samples: np.ndarray, response: np.ndarray, rate: int) -> np.ndarray:
    """Convolves with an impulse response, less the delay of its direct path. Length and power are kept."""
    size = 1 << (len(samples) + len(response)).bit_length()
    spectrum = np.fft.rfft(samples, size) * np.fft.rfft(response / np.abs(response).max(), size)
    delay = direct_path(response, rate)
    filtered = np.fft.irfft(spectrum, size)[delay : delay + len(samples)]
    return filtered * samples.std() / (filtered.std() + 1e-9)


def second_microphone(samples: np.ndarray, rate: int, random: np.random.Generator) -> np.ndarray:
    """A band-limited microphone with an uneven response, in a small room. Length and power are kept."""
    times = np.arange(int(0.15 * rate)) / rate
    room = random.standard_normal(len(times)) * 10 ** (-3 * times / 0.2)  # a reverberation time of 0.2 s
    room *= 0.3 / np.linalg.norm(room)
    room[0] = 1.0
    size = len(samples) + 2 * len(room)
    frequency = np.fft.rfftfreq(size, 1 / rate)
    low, high = random.uniform(150, 400), random.uniform(0.45, 0.8) * rate / 2
    response = frequency**2 / np.hypot(frequency**2, low**2) / np.hypot(1, (frequency / high) ** 3)
    response *= 10 ** (np.interp(frequency, np.linspace(0, rate / 2, 9), random.uniform(-5, 5, 9)) / 20)
    filtered = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(room, size) * response, size)[: len(samples)]
    return filtered * samples.std() / (filtered.std() + 1e-9)


def mix(speech: np.ndarray, noise: np.ndarray, snr: float) -> np.ndarray:
    """`snr` is in dB, over the whole utterance."""
    noise = noise - noise.mean()
    return speech + noise * speech.std() / (noise.std() + 1e-30) * 10 ** (-snr / 20)


def to_pcm(samples: np.ndarray) -> np.ndarray:
    """16-bit samples, turned down as a whole if they would clip."""
    return np.round(samples * _FULL_SCALE / max(np.abs(samples).max(), _FULL_SCALE)).astype(np.int16)
