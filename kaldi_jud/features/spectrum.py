"""The link between static features and the log mel spectrum, in which speech and noise add."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.errors import JudError
from kaldi_jud.features.pitch import PitchSpec
from kaldi_jud.linalg import matmul

POWER_FLOOR = float(np.finfo(np.float32).eps)  # where Kaldi floors a mel energy
_LOG_FLOOR = math.log(POWER_FLOOR)
# The mean square of each window.
_WINDOWS = {"povey": 0.4, "hamming": 0.4, "hanning": 0.375, "rectangular": 1.0, "sine": 0.5, "blackman": 0.305}
# A speaker's log mel powers vary in level, in a shape that is alike over a share of the bins, and bin by bin.
_LEVEL_VARIANCE, _SHAPE_VARIANCE, _SHAPE_REACH, _BIN_VARIANCE = 6.0, 4.0, 0.2, 0.15


@dataclass(frozen=True)
class FeatureSpec:
    """How Kaldi made the static features. `num_ceps` is None for log filterbanks. Any `pitch` comes last."""

    num_mel_bins: int = 23
    num_ceps: int | None = 13
    lifter: float = 22.0
    use_energy: bool = False
    raw_energy: bool = True
    htk_compat: bool = False
    use_power: bool = True
    sample_frequency: float = 16000.0
    frame_length: float = 25.0
    low_freq: float = 20.0
    high_freq: float = 0.0
    preemphasis: float = 0.97
    dither: float = 1.0
    frame_shift: float = 10.0
    energy_floor: float = 0.0
    remove_dc_offset: bool = True
    window_type: str = "povey"
    blackman_coeff: float = 0.42
    round_to_power_of_two: bool = True
    snip_edges: bool = True
    channel: int = -1
    min_duration: float = 0.0
    is_warped: bool = False
    pitch: PitchSpec | None = None

    def __post_init__(self) -> None:
        largest_dim = self.num_mel_bins + (self.num_ceps is None)
        if not 3 <= self.num_mel_bins <= 1024 or not 0 < self.spectral_dim <= largest_dim:
            raise JudError("--num-mel-bins must be from 3 to 1024, and --num-ceps from 1 to that number")
        if not (0 <= self.low_freq < self._top <= self.sample_frequency / 2 and 2 <= self.window_samples <= 1 << 16):
            raise JudError("--low-freq, --high-freq or --frame-length does not fit --sample-frequency")
        if self.sample_frequency * self.frame_shift < 1000 or self.window_type not in _WINDOWS:
            raise JudError(f"--frame-shift must be at least a sample, and --window-type one of {', '.join(_WINDOWS)}")
        if np.abs(self._lifter()).min() < 1e-6:
            raise JudError(f"--cepstral-lifter={self.lifter} multiplies a cepstrum by zero. Use another value")

    @property
    def dim(self) -> int:
        return self.spectral_dim + (sum(self.pitch.columns) if self.pitch else 0)

    @property
    def spectral_dim(self) -> int:
        return self.num_mel_bins + self.use_energy if self.num_ceps is None else self.num_ceps

    def seconds(self, frames: float) -> float:
        """The time between that many frames and the next. A frame stands for the middle of its window."""
        overhang = (self.frame_length - self.frame_shift) / 2 if self.snip_edges and frames > 0 else 0
        return (frames * self.frame_shift + overhang) / 1000

    def frames_in(self, seconds: float) -> float:
        """The inverse of `seconds`."""
        return max(1 + 1000 * (seconds - self.seconds(1)) / self.frame_shift, 0.0)

    def differences(self, other: "FeatureSpec") -> list[str]:
        """The fields that differ so that a model trained on the one would not fit the other."""
        harmless = {"dither", "channel", "min_duration", "snip_edges", "energy_floor", "is_warped"}
        harmless |= set() if self.use_energy else {"raw_energy"}
        ours, theirs = (vars(replace(spec, high_freq=spec._top)) for spec in (self, other))
        return [name for name, value in ours.items() if value != theirs[name] and name not in harmless]

    @property
    def _top(self) -> float:
        return self.high_freq if self.high_freq > 0 else self.sample_frequency / 2 + self.high_freq

    @property
    def window_samples(self) -> int:
        return int(self.sample_frequency * self.frame_length / 1000)

    @property
    def fft_size(self) -> int:
        return 1 << (self.window_samples - 1).bit_length() if self.round_to_power_of_two else self.window_samples

    def _lifter(self) -> np.ndarray:
        order = np.arange(self.spectral_dim)
        return 1 + self.lifter / 2 * np.sin(np.pi * order / self.lifter) if self.lifter else np.ones(len(order))

    def _mel_edges(self) -> np.ndarray:
        """The filters' centres, between the two ends of their range."""
        low, high = np.log1p(np.array([self.low_freq, self._top]) / 700)
        return np.linspace(low, high, self.num_mel_bins + 2)

    def mel_centres(self) -> np.ndarray:
        """In Hz."""
        return 700 * np.expm1(self._mel_edges()[1:-1])

    def _cycles(self) -> np.ndarray:
        return np.arange(self.fft_size // 2) / self.fft_size

    def triangles(self) -> np.ndarray:
        """The mel filters (bins, FFT points)."""
        centres = self._mel_edges()
        step = (centres[-1] - centres[0]) / (self.num_mel_bins + 1)
        mel = np.log1p(self._cycles() * self.sample_frequency / 700)
        return np.maximum(1 - np.abs(mel - centres[1:-1, None]) / step, 0.0)

    def mel_filters(self) -> tuple[np.ndarray, np.ndarray]:
        """The `triangles`, and the power gain of pre-emphasis at each point. Neither is ever quite zero."""
        gain = np.abs(1 - self.preemphasis * np.exp(2j * np.pi * self._cycles())) ** 2
        return np.maximum(self.triangles(), 1e-12), gain + 1e-12

    def dct(self) -> np.ndarray:
        """(K, F): static features from log powers. With energy, the last of the F bins is the frame's.

        Pitch has rows of zeros. So noise, which acts through the log powers, leaves it as it is.
        """
        bins = self.num_mel_bins
        if self.num_ceps is None:
            matrix = np.eye(bins) * (1.0 if self.use_power else 0.5)
            matrix = np.vstack([np.zeros(bins), matrix]) if self.use_energy else matrix
        else:
            matrix = np.cos(np.pi / bins * np.outer(np.arange(self.num_ceps), np.arange(bins) + 0.5))
            matrix *= math.sqrt(2 / bins) * self._lifter()[:, None]
            matrix[0] /= 1.0 if self.htk_compat else math.sqrt(2)
        if self.use_energy:
            matrix = np.hstack([matrix, np.zeros((len(matrix), 1))])
            matrix[0] = np.eye(bins + 1)[-1]
        if self.htk_compat and (self.use_energy or self.num_ceps is not None):
            matrix = np.roll(matrix, -1, axis=0)
        return np.pad(matrix, ((0, self.dim - len(matrix)), (0, 0)))

    def typical_covariance(self) -> np.ndarray:
        """(F, F): roughly, that of a speaker's log powers. Any energy follows the level."""
        places = np.arange(self.num_mel_bins) / self.num_mel_bins
        cov = _LEVEL_VARIANCE + _SHAPE_VARIANCE * np.exp(-np.abs(places[:, None] - places) / _SHAPE_REACH)
        mixer = np.vstack([np.eye(len(places)), np.full(len(places), 1 / len(places))])[: len(places) + self.use_energy]
        return mixer @ cov @ mixer.T + _BIN_VARIANCE * np.eye(len(mixer))

    def digital_silence(self) -> np.ndarray:
        """(2, F): the log powers of all-zero samples, without dither and with it."""
        filters, gain = self.mel_filters()
        power = max(self.dither**2, 1e-30) * self.window_samples
        energy = power * (1.0 if self.raw_energy else _WINDOWS[self.window_type] * gain.mean())
        mel_powers = _WINDOWS[self.window_type] * power * filters @ gain
        dithered = np.append(mel_powers, energy)[: self.num_mel_bins + self.use_energy]
        floors = np.full_like(dithered, _LOG_FLOOR)
        floors[self.num_mel_bins :] = math.log(self.energy_floor) if self.energy_floor > 0 else _LOG_FLOOR
        return np.stack([floors, np.maximum(np.log(dithered), floors)])


class CepstralSpace:
    """Maps K static features to F log powers and back: `dct` (K, F) is the papers' C.

    Where energy replaces C0, the spectrum's level is lost. It is restored as the level at which
    the mel powers, with pre-emphasis undone, add up to that energy.
    """

    def __init__(self, spec: FeatureSpec, device: torch.device, dtype: torch.dtype) -> None:
        def tensor(array: np.ndarray) -> Tensor:
            return torch.tensor(np.ascontiguousarray(array), device=device, dtype=dtype)

        dct = spec.dct()
        inverse = np.linalg.pinv(dct)
        self.dim, self.num_bins = dct.shape
        self.dct, self.inverse, self._to_level = tensor(dct), tensor(inverse), tensor(inverse.mean(0))
        # Column-major: products with many small Jacobians read their transposes.
        self.outer = tensor(np.einsum("if,fj->fji", dct, inverse).reshape(self.num_bins, -1))
        self.identity = tensor(np.eye(self.dim))
        self.is_pitch = torch.arange(self.dim, device=device) >= spec.spectral_dim
        self.restores_level = spec.use_energy and spec.num_ceps is not None
        filters, gain = spec.mel_filters()
        undo = -np.log(filters @ gain / filters.sum(1))
        self._undo_preemphasis = tensor(undo if spec.raw_energy else np.zeros_like(undo))
        # The variance of the phase factor in a bin: that of a weighted mean of cosines of uniform phases.
        filters = np.vstack([filters, filters.sum(0)])[: self.num_bins]
        self.phase_variance = tensor((filters**2).sum(1) / (2 * filters.sum(1) ** 2))

    def log_powers(self, statics: Tensor) -> Tensor:
        """(..., K) to (..., F)."""
        powers = statics @ self.inverse.T
        if not self.restores_level:
            return powers
        shape, energy = powers[..., :-1], powers[..., -1:]
        level = energy - (shape + self._undo_preemphasis).logsumexp(-1, keepdim=True)
        return torch.cat([shape + level, energy], -1)

    def level(self, statics: Tensor) -> Tensor:
        """(..., K) to (...): the mean log power."""
        return self.log_powers(statics).mean(-1) if self.restores_level else statics @ self._to_level

    def jacobian(self, slopes: Tensor, statics: Tensor, weights: Tensor | None = None) -> Tensor:
        """(..., K, K): C diag(slopes) ∂log_powers/∂statics. With `weights` (P,), the mean over axis -2."""
        mean_slopes = slopes if weights is None else weights @ slopes
        jacobian = matmul(mean_slopes, self.outer).unflatten(-1, (self.dim, self.dim)).mT
        if not self.restores_level:
            return jacobian
        shares = (statics @ self.inverse[:-1].T + self._undo_preemphasis).softmax(-1)
        level_gradient = self.inverse[-1] - shares @ self.inverse[:-1]
        response = slopes[..., :-1] @ self.dct[:, :-1].T
        if weights is None:
            return jacobian + response[..., :, None] * level_gradient[..., None, :]
        return jacobian + (response * weights[:, None]).mT @ level_gradient
