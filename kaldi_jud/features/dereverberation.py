"""Taking a room's echo out of audio, by weighted prediction error (WPE: Nakatani and others, 2010).

In each frequency bin, a filter predicts the echo in a frame from the frames before it. Here it reads those frames with
their noise turned down, or it would add as much noise as it removes echo.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np
import torch
from torch import Tensor, avg_pool1d
from torch import constant_pad_nd as pad

_HOP_SECONDS = 0.016
_TAPS, _OVERLAP, _ITERATIONS = 20, 3, 2
# The probe's frames overlap less, so that dry speech is next to unpredictable in them.
_PROBE_TAPS, _PROBE_OVERLAP, _PROBE_SECONDS, _PROBE_HERTZ = 8, 2, 20, 4000
_FEW_BINS = 4  # the step between them
_NOISE_FRAMES, _NOISE_QUANTILE = 8, 0.15  # the noise is that quantile of the powers, averaged over so many frames
_SUBTRACTED, _NOISE_WEIGHT = 2.25, 4.5  # multiples of the noise: taken from the past, and added to a frame's variance
_FLOOR = 1e-3  # of a bin's mean power. Quieter frames would rule the estimate
_RIDGE = 30.0  # about as many frames that vote for no echo
_LEAST_SECONDS = 2  # with less audio, chance looks like an echo
_LEAST_SHARE = 0.035  # of the speech's level: the probe gains under 0.03 when dry, and in a room mostly over 0.045
_LEAST_GAIN = 0.05  # the filter of another place gains next to nothing, and harms the speech
_CONTEXT_SECONDS = 4  # before a chunk: for the filter's reach, and to measure the noise
_BINS_TOGETHER = 4  # so that their copies stay in the cache


def _power(spectra: Tensor) -> Tensor:
    return spectra.real.square() + spectra.imag.square()


def _framing(rate: float, overlap: int) -> tuple[int, int, int, Tensor]:
    hop = max(round(_HOP_SECONDS * rate), 1)
    return overlap * hop, hop, overlap * hop, torch.hann_window(overlap * hop, dtype=torch.float32, device="cpu")


@dataclass(frozen=True)
class _Spectra:
    """All are (bins, frames). `past` is what the filter reads of `heard`, and `floor` the least variance."""

    heard: Tensor
    past: Tensor
    floor: Tensor

    @classmethod
    def of(cls, samples: np.ndarray, rate: float, overlap: int, bins: slice = slice(None)) -> "_Spectra":
        signal = torch.from_numpy(np.ascontiguousarray(samples, np.float32))
        margin = (framing := _framing(rate, overlap))[0] // 2
        heard = torch.stft(pad(signal, (margin, margin)), *framing, center=False, return_complex=True)
        heard = heard[bins].contiguous()
        power = _power(heard) + 1  # below the rounding of 16-bit samples
        averages = avg_pool1d(power, min(_NOISE_FRAMES, power.shape[1]))
        noise = averages.kthvalue(1 + int(_NOISE_QUANTILE * averages.shape[1]), 1, keepdim=True)[0]
        gains = (1 - _SUBTRACTED * noise / avg_pool1d(power, 3, 1, 1)).relu()
        floor = _FLOOR * power.mean(1, keepdim=True) + _NOISE_WEIGHT * noise
        return cls(heard, heard * gains, floor.expand_as(power))

    @classmethod
    def joined(cls, parts: Sequence["_Spectra"], taps: int) -> "_Spectra":
        """With silence between them, so that none is predicted from another."""
        heard = torch.cat([pad(part.heard, (0, taps)) for part in parts], 1)
        past = torch.cat([pad(part.past, (0, taps)) for part in parts], 1)
        return cls(heard, past, torch.cat([pad(part.floor, (0, taps), value=torch.inf) for part in parts], 1))

    def variances(self, dry: Tensor) -> Tensor:
        power = pad(_power(dry), (0, 0, 1, 1))
        return (power[:-2] + power[1:-1] + power[2:]) / 3 + self.floor

    def gain(self, dry: Tensor) -> float:
        """In log-likelihood, for each bin of each frame, if the speech is `dry` and not as it was heard."""
        return float((self.variances(self.heard) / self.variances(dry)).log().nanmean())

    def without_echo(self, filters: Tensor) -> Tensor:
        dry = self.heard.clone()
        for lag, column in enumerate(filters.flip(1).T, 1):
            dry[:, lag:].addcmul_(self.past[:, :-lag], column[:, None], value=-1)
        return dry

    def filters(self, dry: Tensor, taps: int) -> Tensor:
        """(bins, taps), earliest frame first: least squares, with each frame weighted by the inverse power of `dry`."""
        lagged, scales = pad(self.past, (taps, 0)).unfold(1, taps, 1)[:, :-1], self.variances(dry).rsqrt()
        blocks, products = (array.split(_BINS_TOGETHER) for array in (lagged, self.heard, scales)), []
        for past, heard, scale in zip(*blocks, strict=True):
            rows = torch.cat([past, heard[..., None]], 2)
            torch.view_as_real(rows).mul_(scale[..., None, None])
            products.append(rows[..., :-1].mH @ rows)
        normal, right = torch.cat(products).to(torch.complex128).split([taps, 1], 2)
        normal.diagonal(dim1=1, dim2=2).add_(_RIDGE)
        return torch.linalg.solve(normal, right)[..., 0].to(dry.dtype)


def _opening(pieces: Iterable[np.ndarray], samples: float) -> Iterator[np.ndarray]:
    for piece in pieces:
        if len(piece):
            yield piece[: int(samples)]
        if (samples := samples - len(piece)) < 1:
            return


def _probe_gains(opening: Sequence[np.ndarray], rate: float, step: int) -> bool:
    """In one of every `step` bins."""
    bins = slice(0, round(_PROBE_HERTZ * _PROBE_OVERLAP * _HOP_SECONDS), step)
    parts = [_Spectra.of(piece, rate, _PROBE_OVERLAP, bins) for piece in opening]
    spectra = _Spectra.joined(parts, _PROBE_TAPS)
    gain = spectra.gain(spectra.without_echo(spectra.filters(spectra.heard, _PROBE_TAPS)))
    chance = _PROBE_TAPS * _HOP_SECONDS * rate / sum(map(len, opening))
    heights = [(_power(part.heard) / part.floor).log1p() for part in parts]
    level = torch.cat(heights, 1).mean()  # noise hides the echo too
    return gain - chance > _LEAST_SHARE * float(level)


def shows_echo(pieces: Iterable[np.ndarray], rate: float) -> bool:
    """Whether a short filter gains more than chance on the start of some audio. This is quick."""
    opening = list(_opening(pieces, _PROBE_SECONDS * rate))
    # A few bins overstate the gain, so they are enough to rule out most dry speech.
    is_enough = sum(map(len, opening)) >= _LEAST_SECONDS * rate
    return is_enough and all(_probe_gains(opening, rate, step) for step in (_FEW_BINS, 1))


@dataclass(frozen=True, eq=False)
class EchoFilter:
    """For one talker and microphone, where they stand in a room. Samples are on the scale of 16-bit integers."""

    filters: Tensor
    rate: float

    @classmethod
    def estimate(cls, pieces: Iterable[np.ndarray], rate: float, seconds: float) -> "EchoFilter":
        """From the first `seconds` of the pieces."""
        opening = _opening(pieces, seconds * rate)
        spectra = _Spectra.joined([_Spectra.of(piece, rate, _OVERLAP) for piece in opening], _TAPS)
        filters = spectra.filters(spectra.heard, _TAPS)
        for _ in range(_ITERATIONS - 1):
            filters = spectra.filters(spectra.without_echo(filters), _TAPS)
        return cls(filters, rate)

    def _filtered(self, samples: np.ndarray) -> np.ndarray:
        spectra = _Spectra.of(samples, self.rate, _OVERLAP)
        if spectra.gain(dry := spectra.without_echo(self.filters)) < _LEAST_GAIN:  # the talker has moved
            if not shows_echo([samples], self.rate):
                return samples
            dry = spectra.without_echo(self.estimate([samples], self.rate, _PROBE_SECONDS).filters)
        dry[spectra.heard == 0] = 0  # digital silence has no echo
        return torch.istft(dry, *_framing(self.rate, _OVERLAP), length=len(samples)).numpy()

    def __call__(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """For the chunks of one recording, in order."""
        before = nothing = np.zeros(0, np.float32)
        for chunk, after in pairwise(chain(filter(len, chunks), [nothing])):
            so_far = np.concatenate([before, chunk])
            yield self._filtered(np.concatenate([so_far, after[: int(self.rate)]]))[len(before) : len(so_far)]
            before = so_far[-int(_CONTEXT_SECONDS * self.rate) :]
