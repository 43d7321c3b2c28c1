"""Late reverberation as a noise that follows the preceding frames."""

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor, conv1d
from torch import constant_pad_nd as pad

from kaldi_jud.compensation.room import Room
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.models.classes import cluster
from kaldi_jud.models.noise import NoiseModel

_DELAY, _REACH = 5, 80  # in frames. What comes sooner is left to each Gaussian's window
_SHARE = 0.04  # of the room's tail. It is small because the phase factor magnifies a weak noise
_NOISE_MARGIN = 3.0  # power below this multiple of the noise's is not taken for speech
_GROUPS = 8
_JITTER = 0.3  # the variance of an echo's log power in a bin
_STREAM_SHARES = (1.0, 0.05, 0.01)


def echo_noises(
    statics: Tensor, start: int, stop: int, noise: NoiseModel, room: Room, front_end: FrontEnd
) -> Iterator[tuple[Tensor, NoiseModel]]:
    """Groups of the frames from `start` to `stop`, counted from `start`, each with the noise and echo in it."""
    space, first = front_end.space, max(start - _REACH, 0)
    floor = space.log_powers(noise.mean)
    speech = ((space.log_powers(statics[first:stop]) - floor).clamp(max=60).exp() - _NOISE_MARGIN).relu()
    taps = _SHARE * room.taps(torch.arange(_REACH, -1, -1, device=floor.device).to(floor) - _DELAY + 1, front_end)
    taps[-_DELAY:] = 0
    echo = conv1d(pad(speech.T[:, None], (_REACH, 0)), taps[None, None])[:, 0, start - first :].T.relu().log1p()
    members = cluster(echo, torch.ones_like(echo[:, 0]), _GROUPS)
    for group in members.unique():
        rise = echo[frames := (members == group).nonzero()[:, 0]]
        share = 1 - (-rise.mean(0)).exp().mean()
        spread = (rise @ space.dct.T).var(0, correction=0) + _JITTER * share * space.dct.square().sum(1)
        variances = noise.variances + spread.new_tensor(_STREAM_SHARES)[:, None] * spread
        yield frames, replace(noise, mean=noise.mean + space.dct @ rise.mean(0), variances=variances)
