"""Reverberation, as a convolution of each mel bin's power over time (after Gales and Wang 2011).

A room changes only the window of statics behind each Gaussian, so every method that reads windows can follow it.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from kaldi_jud.frontend import FrontEnd
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, Window
from kaldi_jud.models.window_prior import typical_covariance

_PAST = 16  # frames before the window that are modelled
_MEMORY = 0.85  # the correlation of neighbouring frames out there
_SKEW = 1.0  # how far the log of their mean power lies above their mean log power
_JITTER = 0.4  # the variance that reflections of random phase add to a bin's log power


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


def _reverberant(part: Gaussians, average: Tensor, front_end: FrontEnd, room: Room) -> tuple[Tensor, Tensor]:
    """The rise in log power (R, W, F), and the factor of the window linearised there.

    Frames before the window fade from its first into the `average` spectrum (F,).
    """
    assert part.window is not None
    space, width, factor = front_end.space, front_end.width, part.window.factor
    spectra, times = space.log_powers(part.window.mean), front_end.tensor(torch.arange(-_PAST, width))
    memory = (_MEMORY ** -times[:_PAST])[:, None]
    past = average + memory * (spectra[:, :1] - average) + _SKEW * (1 - memory**2)
    powers = (torch.cat([past, spectra], 1) - spectra.amax(1, keepdim=True)).clamp(-40, 40).exp()
    taps = room.taps(times[_PAST:, None] - times, front_end)
    heard = taps @ powers
    direct = powers[:, _PAST:] / heard
    known, unknown = (
        taps[:, :_PAST] @ (share * powers[:, :_PAST]) / heard for share in (memory, (1 - memory**2).sqrt())
    )
    jitter = (_JITTER * (1 - direct.square())).clamp(min=1e-4)
    typical = front_end.tensor(typical_covariance(front_end.spec))

    if part.window.is_striped:  # each coefficient takes the bins' average Jacobian
        slopes = taps[:, _PAST:] * matmul(1 / heard, powers[:, _PAST:].mT) / space.num_bins
        slopes[:, :, 0] += known.mean(2)
        gain, hidden = (slopes[:, None] @ factor).tensor_split([len(front_end.filters)], 3)
        outside = unknown.mean(2)[:, None, :, None] * typical.diagonal().sqrt()[:, None, None]
        added = torch.diag_embed((jitter @ space.dct.square().T).mT)
    else:
        slopes = taps[None, :, _PAST:, None] * powers[:, None, _PAST:] / heard[:, :, None]
        slopes[:, :, 0] += known
        jacobian = torch.einsum("kf,rwvf,fj->rwkvj", space.dct, slopes, space.inverse).flatten(3).flatten(1, 2)
        gain, hidden = matmul(jacobian, factor).tensor_split([part.dim], 2)
        outside = (space.dct * unknown[:, :, None] @ space.inverse @ torch.linalg.cholesky(typical)).flatten(1, 2)
        blocks = space.dct * jitter[:, :, None] @ space.dct.T
        added = torch.diag_embed(blocks.permute(0, 2, 3, 1)).permute(0, 3, 1, 4, 2).flatten(3).flatten(1, 2)
    spread = torch.cat([hidden, outside], -1).double()
    return -direct.log(), torch.cat([gain, torch.linalg.cholesky(spread @ spread.mT + added).to(gain)], -1)


def reverberate(gaussians: Gaussians, counts: Tensor, front_end: FrontEnd, room: Room) -> Gaussians:
    """The same Gaussians, with their windows as the room leaves them. The louder half keeps its average spectrum,
    so that a channel which was estimated without the room still holds."""
    assert gaussians.window is not None
    space, centre, shares = front_end.space, front_end.context[0], (counts / counts.sum()).to(gaussians.mean)
    spectra, mean = space.log_powers(gaussians.window.mean[:, centre]), gaussians.window.mean
    old = gaussians.window.factor
    columns = old.shape[-2] + (len(front_end.filters) if gaussians.window.is_striped else gaussians.dim)
    rise, factor = mean.new_empty(*mean.shape[:2], space.num_bins), pad(old[..., :0], (0, columns))
    step = 512 if gaussians.window.is_striped else 64
    for rows in (slice(start, start + step) for start in range(0, len(gaussians), step)):
        rise[rows], factor[rows] = _reverberant(gaussians[rows], shares @ spectra, front_end, room)
    loud = shares * (spectra.mean(1) >= shares @ spectra.mean(1))
    rise -= loud @ rise[:, centre] / loud.sum().clamp(min=1e-10)
    return replace(gaussians, window=Window(mean + rise @ space.dct.T, factor))
