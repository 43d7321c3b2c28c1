"""Passing weighted points through the mismatch function: what the UT and DPMC share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module

import torch
from torch import Tensor

from kaldi_jud.compensation.mismatch import Linearisation, Phase, corrupt, linearise
from kaldi_jud.compensation.predictor import Predictor
from kaldi_jud.features.spectrum import CepstralSpace
from kaldi_jud.models.gaussians import Gaussians, cholesky
from kaldi_jud.models.noise import NoiseModel

_BLOCK = 1 << 18  # values in one block of work: it should stay in the cache
_LARGEST_PHASE = 0.99


def _generator(seed: int) -> torch.Generator:
    import_module("torch._prims")  # it completes that class, and the program puts off the import that would bring it
    return torch.Generator().manual_seed(seed)


@lru_cache(maxsize=8)
def standard_samples(count: int, dim: int, seed: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    """(count, dim), rounded up to pairs ±z, with a mean of exactly 0 and a covariance of exactly I.

    Every Gaussian and utterance uses the same ones. So results do not depend on the order of
    work, a linear mismatch gives no sampling error, and the estimate is smooth in the noise model.
    """
    generator = _generator(seed)
    half = torch.randn((count + 1) // 2, dim, generator=generator, dtype=torch.float64, device="cpu")
    half = torch.linalg.solve_triangular(cholesky(half.T @ half / len(half)).T, half, upper=True, left=False)
    return torch.cat([half, -half]).to(device, dtype)


@dataclass(frozen=True)
class SamplingPredictor(Predictor):
    samples: int
    seed: int
    random_phase: bool

    def points(self, dim: int) -> Tensor:
        return standard_samples(self.samples, dim, self.seed, self.front_end.device, self.front_end.dtype)

    def phases(self, *shape: int) -> Phase:
        """α for each point and bin, (*shape, F): fixed, or with a truncated Gaussian deviation."""
        if not self.random_phase:
            return self.alpha
        space, generator = self.front_end.space, _generator(self.seed + 1)
        uniform = torch.rand(*shape, space.num_bins, generator=generator, dtype=torch.float64, device="cpu")
        deviation = space.phase_variance.sqrt()
        tail = torch.special.ndtr(-_LARGEST_PHASE / deviation)
        normal = torch.special.ndtri(tail + (1 - 2 * tail) * uniform.to(deviation.device)).to(deviation.dtype)
        return (self.alpha + deviation * normal).clamp(min=-_LARGEST_PHASE)


def in_blocks(work: Callable[[slice], list[Tensor]], count: int, values_each: int) -> list[Tensor]:
    """`work` on `count` Gaussians, a cache-sized block at a time."""
    step = max(_BLOCK // values_each, 1)
    blocks = [work(slice(start, start + step)) for start in range(0, count, step)]
    return [torch.cat(parts) for parts in zip(*blocks, strict=True)]


def from_points(
    space: CepstralSpace,
    statics: Gaussians,
    noise: NoiseModel,
    points: Tensor,
    weights: Tensor,
    alpha: Phase,
    covariances: bool,
) -> Linearisation:
    """Lu et al. 2012, equations 21–25, for standardised `points` (P, 2K) of speech and noise with `weights` (P,)."""
    speech_points, noise_points = points.chunk(2, 1)
    additive = noise.mean + noise_points * noise.variances[0].sqrt()

    def work(rows: slice) -> list[Tensor]:
        block = statics[rows]
        if block.is_diagonal:
            offsets = speech_points * block.cov.sqrt()[:, None, :]
        else:
            offsets = speech_points @ cholesky(block.cov).mT
        speech = (block.mean + noise.channel)[:, None, :] + offsets
        noisy, slopes = corrupt(space, speech, additive, alpha)
        mean = weights @ noisy
        results = [mean, *linearise(space, speech, additive, slopes, weights)]
        if covariances:
            centred = noisy - mean[:, None, :]
            weighted = (centred * weights[:, None]).mT
            results += [weighted @ centred, weighted @ offsets]
        return results

    return Linearisation(*in_blocks(work, len(statics), len(points) * space.num_bins))
