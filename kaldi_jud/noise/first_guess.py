"""First guesses of the noise, from frames that probably hold no speech."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import torch
from torch import Tensor

from kaldi_jud.errors import UtteranceError
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.models.noise import MIN_VARIANCE, NoiseModel
from kaldi_jud.models.utterance import Utterance

_QUIET_SHARE = 0.1
_FEWEST_QUIET = 5
_LOUD_SHARE = 0.3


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


def speech_margin(utterance: Utterance, noise: NoiseModel) -> float:
    """In dB: how far the mean log power of its loud frames lies above that of `noise`."""
    level, frames = utterance.front_end.space.level, torch.arange(len(utterance), device=noise.mean.device)
    levels = level(utterance.statics)
    return 10 / math.log(10) * float(levels[loud_frames(frames, levels)].mean() - level(noise.mean))


def guess_noise(streams: Iterable[Tensor]) -> NoiseModel:
    """The moments of noise frames, which come in parts (T, 3, K), with no channel."""
    count = 0
    first = second = torch.zeros((), device="cpu")  # a CPU scalar adds to a tensor on any device
    for part in streams:
        dtype = part.dtype
        count, first, second = count + len(part), first + part.double().sum(0), second + part.double().square().sum(0)
    mean = first / count
    variances = (second / count - mean**2).clamp(min=MIN_VARIANCE)
    return NoiseModel(mean[0], torch.zeros_like(mean[0]), variances).to(mean.device, dtype)


def guess_from(group: Iterable[Utterance], choose: Callable[[Utterance, Tensor], Tensor]) -> NoiseModel:
    """From the frames that `choose` takes of each utterance's informative ones."""

    def streams() -> Iterator[Tensor]:
        heard, utterance = False, None
        for utterance in group:
            frames = utterance.informative.nonzero()[:, 0]
            if len(frames):
                heard = True
                yield utterance.front_end.noise_streams(utterance.statics, choose(utterance, frames))
        if utterance is None:
            raise UtteranceError("no utterance that shares its noise model could be read")
        if not heard:
            yield utterance.front_end.noise_streams(utterance.statics, frames.new_zeros(1))

    return guess_noise(streams())


def guess_from_edges(group: Iterable[Utterance], count: int) -> NoiseModel:
    """From the first and last `count` frames of each utterance."""
    return guess_from(
        group, lambda _, frames: frames if len(frames) <= 2 * count else torch.cat([frames[:count], frames[-count:]])
    )


def measure_noise(front_end: FrontEnd, statics: Tensor, channel: Tensor) -> NoiseModel:
    """The noise model of a recording of noise alone, `statics` (T, K), with the full covariance of its windows."""
    needed = 2 * front_end.width * front_end.spec.dim
    if len(statics) < needed:
        raise UtteranceError(f"its noise recording has {len(statics)} frames. Give one of at least {needed}")
    frames = torch.arange(len(statics), device=statics.device)
    noise = guess_noise([front_end.noise_streams(statics, frames)])
    cov = torch.cov(front_end.windows(statics, frames).flatten(1).T, correction=0)
    return replace(noise, channel=channel, window=cov + torch.diag(torch.full_like(cov[0], MIN_VARIANCE)))
