"""Fitting a mixture of Gaussians to frames."""

import torch
from torch import Tensor

from kaldi_jud.errors import JudError
from kaldi_jud.models.classes import cluster
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.statistics import Moments, Posteriors, add_up

_BLOCK = 4096
_CLUSTERED_FRAMES = 30_000
_FRAMES_PER_GAUSSIAN = 20
_SMOOTHING = 0.05  # frames of all the data's variance, for each covariance parameter in a row


def mixture_moments(mixture: Gmm, frames: Tensor, values: Tensor, full: bool) -> Moments:
    """The moments of `values` (T, E) for each Gaussian, by the posteriors of `frames` (T, D)."""

    def collect(block: Tensor, rows: Tensor) -> Moments:
        shares = mixture.gaussian_posteriors(block, Posteriors.one_pdf(len(block), block.device))
        return mixture.moments(rows, shares, full)

    return add_up(map(collect, frames.split(_BLOCK), values.split(_BLOCK)))


def fit_mixture(frames: Tensor, count: int, full: bool, iterations: int) -> Gmm:
    """At most `count` Gaussians for `frames` (T, D): clusters, then EM."""
    if len(frames) < _FRAMES_PER_GAUSSIAN * count:
        raise JudError(f"{len(frames)} frames are too few for {count} Gaussians. Give more data, or ask for fewer")
    variance = frames.double().var(0) + 1e-6
    some = frames[:: len(frames) // _CLUSTERED_FRAMES + 1]
    ones = torch.ones_like(some[:, 0])
    moments = Moments.collect(cluster(some * variance.rsqrt().to(some.dtype), ones, count), ones, some, full)
    for remaining in reversed(range(iterations + 1)):
        fitted, counts = moments.gaussians(), moments.count.view(-1, *[1] * (moments.second.ndim - 1))
        prior = _SMOOTHING * (frames.shape[1] if full else 1)
        cov = (counts * fitted.cov + prior * (variance.diag() if full else variance)) / (counts + prior)
        mixture = Gmm.one_pdf(moments.count, Gaussians(fitted.mean, cov).to(frames.device, frames.dtype))
        if remaining:
            moments = mixture_moments(mixture, frames, frames, full)
    return mixture


class Reservoir:
    """Evenly spread frames from a stream of any length, in bounded memory."""

    def __init__(self, most: int = 200_000) -> None:
        self._most, self._stride, self._seen, self._size = most, 1, 0, 0
        self._parts: list[Tensor] = []

    def add(self, frames: Tensor) -> None:
        self._parts.append(frames[-self._seen % self._stride :: self._stride].clone())
        self._seen, self._size = self._seen + len(frames), self._size + len(self._parts[-1])
        while self._size > self._most:
            self._parts, self._stride = [self.frames()[::2].clone()], 2 * self._stride
            self._size = len(self._parts[0])

    def frames(self) -> Tensor:
        return torch.cat(self._parts)
