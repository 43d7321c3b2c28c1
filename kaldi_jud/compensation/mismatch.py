"""The mismatch function: what additive noise does to static features."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import softplus

from kaldi_jud.spectrum import CepstralSpace

Phase = float | Tensor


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

    Lu et al. 2012, equation 7: y = x + C log(1 + eᵘ + 2α e^{u/2}) with u = C⁺(n − x). With
    p = sigmoid(u/2), the sum is (1 + e^{u/2})² (1 + 2(α − 1) p(1 − p)), which cannot overflow.
    """
    half = 0.5 * (space.log_powers(noise) - space.log_powers(speech))
    share = torch.sigmoid(half)
    rise = 2 * softplus(half, threshold=40)
    if isinstance(alpha, Tensor) or alpha != 1:
        cross = (alpha - 1) * (share - share * share)
        total = 1 + 2 * cross
        rise, share = rise + total.log(), (share + cross) / total
    return speech + rise @ space.dct.T, share


def linearise(
    space: CepstralSpace, speech: Tensor, noise: Tensor, slopes: Tensor, weights: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """∂y/∂x and ∂y/∂n (..., K, K) from the slopes of `corrupt`; with `weights`, averaged over points."""
    noise_jacobian = space.jacobian(slopes, noise, weights)
    masked = space.jacobian(slopes, speech, weights) if space.restores_level else noise_jacobian
    return (space.identity - masked.mT).mT, noise_jacobian
