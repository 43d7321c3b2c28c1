"""The mismatch function: what additive noise does to static features."""

from dataclasses import dataclass

from torch import Tensor

from kaldi_jud.features.spectrum import CepstralSpace
from kaldi_jud.linalg import matmul

Phase = float | Tensor
LARGEST_HALF = 18.0


@dataclass(frozen=True)
class Linearisation:
    """Noisy statics as a linear function: their `mean` (..., K) and two Jacobians (..., K, K).

    A sampling predictor adds the sampled covariances (..., K, K) of y with itself and with x.
    """

    mean: Tensor
    speech_jacobian: Tensor
    noise_jacobian: Tensor
    noisy_cov: Tensor | None = None
    cross_cov: Tensor | None = None


def corrupt(space: CepstralSpace, speech: Tensor, noise: Tensor, alpha: Phase) -> tuple[Tensor, Tensor]:
    """Noisy statics (..., K), and ∂y/∂n in each bin (..., F). `speech` includes the channel.

    Lu et al. 2012, equation 7: y = x + C log(1 + eᵘ + 2α e^{u/2}) with u = C⁺(n − x). Where
    the noise is so much louder that eᵘ would overflow, the logarithm is u itself.
    """
    half = 0.5 * space.log_powers(noise) - 0.5 * space.log_powers(speech)
    bounded = half.clamp(-LARGEST_HALF, LARGEST_HALF)
    root = bounded.exp()
    lifted = root + alpha
    total = (lifted + alpha).mul(root).add(1)
    rise = total.log().add((half - bounded).relu(), alpha=2)
    shift = matmul(rise.reshape(-1, space.num_bins), space.dct.T).view(*rise.shape[:-1], -1)
    return speech + shift, lifted * root / total


def linearise(
    space: CepstralSpace, speech: Tensor, noise: Tensor, slopes: Tensor, weights: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """∂y/∂x and ∂y/∂n (..., K, K) from the slopes of `corrupt`; with `weights`, averaged over points."""
    noise_jacobian = space.jacobian(slopes, noise, weights)
    masked = space.jacobian(slopes, speech, weights) if space.restores_level else noise_jacobian
    return (space.identity - masked.mT).mT, noise_jacobian
