"""Reverberation, as a convolution of each mel bin's power over time (after Gales and Wang 2011).

A room changes only the window of statics behind each Gaussian, so every method that reads windows can follow it.
"""

from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, LazyStripes, Window
from kaldi_jud.models.window_prior import typical_covariance

_PAST = 16  # frames before the window that are modelled
_MEMORY = 0.85  # the correlation of neighbouring frames out there
_SKEW = 1.0  # how far the log of their mean power lies above their mean log power
_JITTER = 0.4  # the variance that reflections of random phase add to a bin's log power
_TOGETHER, _FULL_TOGETHER = 512, 16  # windows that are worked on at once, so that they stay in the cache


@dataclass(frozen=True)
class Room:
    """`level` is the power of all that arrives in later frames over that of the direct sound, in dB.

    `time` is how long it takes to fall by 60 dB, in seconds.
    """

    level: float
    time: float

    def taps(self, lags: Tensor, front_end: FrontEnd) -> Tensor:
        """The power that arrives after each of `lags` frames."""
        decay = 10 ** (-6 * front_end.spec.frame_shift / 1000 / self.time)
        tail = 10 ** (self.level / 10) * (1 - decay) * decay ** (lags.clamp(min=1) - 1)
        return tail.where(lags > 0, (lags == 0).to(tail))


def _convolved(
    means: Tensor, average: Tensor, front_end: FrontEnd, room: Room
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """For windows with `means` (R, W, K): the powers (R, P + W, F) of the past and the window, the `taps` (W, P + W),
    the powers that are heard (R, W, F), and the `memory` (P, 1) that the past has of the window's first frame.

    Frames before the window fade from its first into the `average` spectrum (F,).
    """
    spectra = front_end.space.log_powers(means)
    times = torch.arange(-_PAST, front_end.width, device=means.device).to(means)
    memory = (_MEMORY ** -times[:_PAST])[:, None]
    past = average + memory * (spectra[:, :1] - average) + _SKEW * (1 - memory**2)
    powers = (torch.cat([past, spectra], 1) - spectra.amax(1, keepdim=True)).clamp(-40, 40).exp()
    taps = room.taps(times[_PAST:, None] - times, front_end)
    return powers, taps, matmul(taps, powers), memory


def _factor(gaussians: Gaussians, average: Tensor, front_end: FrontEnd, room: Room, rows: slice) -> Tensor:
    """That of some `rows` of the windows, linearised at their means."""
    space, part = front_end.space, gaussians[rows]
    assert part.window is not None
    factor, (powers, taps, heard, memory) = part.window.factor, _convolved(part.window.mean, average, front_end, room)
    direct = powers[:, _PAST:] / heard
    known, unknown = (
        taps[:, :_PAST] @ (share * powers[:, :_PAST]) / heard for share in (memory, (1 - memory**2).sqrt())
    )
    jitter = (_JITTER * (1 - direct.square())).clamp(min=1e-4)
    typical = front_end.tensor(typical_covariance(front_end.spec))

    if part.window.is_striped:  # each coefficient takes the bins' average Jacobian
        slopes = taps[:, _PAST:] * matmul(1 / heard, powers[:, _PAST:].mT) / space.num_bins
        slopes[:, :, 0] += known.mean(2)
        outside = unknown.mean(2)[:, None, :, None] * typical.diagonal().sqrt()[:, None, None]
        # Only the covariances of stripes are kept, so their factor may as well be wide.
        deviation = torch.diag_embed((jitter @ space.dct.square().T).mT.sqrt())
        is_pitch = space.is_pitch[:, None, None]
        return torch.cat([factor.where(is_pitch, matmul(slopes[:, None], factor)), outside * ~is_pitch, deviation], -1)
    slopes = taps[None, :, _PAST:, None] * powers[:, None, _PAST:] / heard[:, :, None]
    slopes[:, :, 0] += known
    jacobian = torch.einsum("kf,rwvf,fj->rwkvj", space.dct, slopes, space.inverse).flatten(3).flatten(1, 2)
    passing = space.is_pitch.repeat(front_end.width).to(jacobian)
    jacobian.diagonal(dim1=1, dim2=2).add_(passing)
    gain, hidden = matmul(jacobian, factor).tensor_split([part.dim], 2)
    outside = (space.dct * unknown[:, :, None] @ space.inverse @ torch.linalg.cholesky(typical)).flatten(1, 2)
    blocks = space.dct * jitter[:, :, None] @ space.dct.T
    added = torch.diag_embed(blocks.permute(0, 2, 3, 1)).permute(0, 3, 1, 4, 2).flatten(3).flatten(1, 2)
    added.diagonal(dim1=1, dim2=2).add_(1e-6 * passing)  # or it might be singular
    spread = torch.cat([hidden, outside], -1).double()
    return torch.cat([gain, torch.linalg.cholesky(matmul(spread, spread.mT.contiguous()) + added).to(gain)], -1)


def reverberate(gaussians: Gaussians, counts: Tensor, front_end: FrontEnd, room: Room) -> Gaussians:
    """The same Gaussians, with their windows as the room leaves them. The louder half keeps its average spectrum,
    so that a channel which was estimated without the room still holds."""
    assert gaussians.window is not None
    space, centre, shares = front_end.space, front_end.context[0], (counts / counts.sum()).to(gaussians.mean)
    spectra, mean = space.log_powers(gaussians.window.mean[:, centre]), gaussians.window.mean
    average, loud = shares @ spectra, shares * (spectra.mean(1) >= shares @ spectra.mean(1))
    parts = (_convolved(part, average, front_end, room) for part in mean.split(_TOGETHER))
    rise = torch.cat([(heard / powers[:, _PAST:]).log() for powers, _, heard, _ in parts])
    rise -= loud @ rise[:, centre] / loud.sum().clamp(min=1e-10)
    mean, make = mean + rise @ space.dct.T, partial(_factor, gaussians, average, front_end, room)
    if gaussians.window.is_striped:
        return replace(gaussians, window=LazyStripes(mean, make))
    factor = mean.new_empty(len(mean), mean[0].numel(), mean[0].numel() + gaussians.dim)
    for start in range(0, len(mean), _FULL_TOGETHER):
        factor[start : start + _FULL_TOGETHER] = make(slice(start, start + _FULL_TOGETHER))
    return replace(gaussians, window=Window(mean, factor))
