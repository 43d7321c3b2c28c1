"""Subspace distribution clustering: in each stream, all of a GMM's Gaussians share a few codewords."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.models import Gaussians, Moments
from kaldi_jud.models.classes import cluster

_REFINEMENTS = 3
_BLOCK = 256


def bhattacharyya(left: Gaussians, right: Gaussians) -> Tensor:
    """(L, R): the distance between each pair of diagonal Gaussians."""
    cov = 0.5 * (left.cov.T[:, :, None] + right.cov.T[:, None, :])
    gaps = left.mean.T[:, :, None] - right.mean.T[:, None, :]
    own = left.cov.log().sum(1)[:, None] + right.cov.log().sum(1)
    return (0.125 * gaps**2 / cov + 0.5 * cov.log()).sum(0) - 0.25 * own


@dataclass(frozen=True)
class Codebook:
    """Dimension d lies in stream `streams[d]`. Gaussian m has codeword `codes[m, d]` there."""

    streams: Tensor
    codes: Tensor
    gaussians: Gaussians  # made of their codewords


def _quantise(gaussians: Gaussians, counts: Tensor, size: int) -> tuple[Gaussians, Tensor]:
    # For close Gaussians, the distance is the Euclidean one between these points, which gives a good start.
    points = torch.cat([gaussians.mean * gaussians.cov.mean(0).rsqrt(), 0.5**0.5 * gaussians.cov.log()], 1)
    codes = cluster(points, counts, size)
    for remaining in reversed(range(_REFINEMENTS + 1)):
        words = Moments.of(gaussians, codes, counts, full=False).gaussians().to(points.device, points.dtype)
        if remaining:
            starts = range(0, len(gaussians), _BLOCK)
            nearest = torch.cat([bhattacharyya(gaussians[start : start + _BLOCK], words).argmin(1) for start in starts])
            codes = nearest.unique(return_inverse=True)[1]
    return words, codes


def make_codebook(gaussians: Gaussians, counts: Tensor, num_streams: int, size: int) -> Codebook:
    """Dimensions are dealt to the streams in turn: with a stream for each static, it holds that one's deltas too."""
    streams = torch.arange(gaussians.dim, device=counts.device) % num_streams
    mean, cov, codes = (
        gaussians.mean.clone(),
        gaussians.cov.clone(),
        torch.empty_like(gaussians.mean, dtype=torch.int64),
    )
    for stream in range(min(num_streams, gaussians.dim)):
        own = slice(stream, None, num_streams)
        if size >= len(gaussians):
            codes[:, own] = torch.arange(len(gaussians), device=counts.device)[:, None]
            continue
        words, chosen = _quantise(Gaussians(mean[:, own], cov[:, own]), counts, size)
        mean[:, own], cov[:, own], codes[:, own] = words.mean[chosen], words.cov[chosen], chosen[:, None]
    return Codebook(streams, codes, Gaussians(mean, cov))
