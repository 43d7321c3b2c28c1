"""First guesses of the noise, from frames that probably hold no speech."""

from collections.abc import Iterable

import torch
from torch import Tensor

from kaldi_jud.noise.model import MIN_VARIANCE, NoiseModel

_QUIET_SHARE = 0.1
_FEWEST_QUIET = 5
_LOUD_SHARE = 0.3


def edge_frames(frames: Tensor, count: int) -> Tensor:
    """The first and last `count` of `frames`."""
    return frames if len(frames) <= 2 * count else torch.cat([frames[:count], frames[-count:]])


def quiet_frames(frames: Tensor, levels: Tensor) -> Tensor:
    """Those of `frames` that have the lowest `levels`."""
    return frames[levels.argsort(stable=True)[: max(int(_QUIET_SHARE * len(frames)), _FEWEST_QUIET)]]


def loud_frames(frames: Tensor, levels: Tensor) -> Tensor:
    """Those of `frames` that have the highest `levels`."""
    return frames[levels.argsort(descending=True, stable=True)[: max(int(_LOUD_SHARE * len(frames)), 1)]]


def loud_mean(means: Tensor, levels: Tensor, counts: Tensor) -> Tensor:
    """(K,): what `loud_frames` would average to, for classes with static `means` (R, K)."""
    order = levels.argsort(descending=True, stable=True)
    reached = (counts[order].cumsum(0) / counts.sum()).clamp(max=_LOUD_SHARE)
    return (reached.diff(prepend=reached.new_zeros(1)) / _LOUD_SHARE).to(means.dtype) @ means[order]


def guess_noise(streams: Iterable[Tensor]) -> NoiseModel:
    """The moments of noise frames, which come in parts (T, 3, K), with no channel."""
    count = 0
    first = second = torch.zeros((), device="cpu")  # a CPU scalar adds to a tensor on any device
    for part in streams:
        count, first, second = count + len(part), first + part.double().sum(0), second + part.double().square().sum(0)
    mean = first / count
    return NoiseModel(mean[0], torch.zeros_like(mean[0]), (second / count - mean**2).clamp(min=MIN_VARIANCE))
