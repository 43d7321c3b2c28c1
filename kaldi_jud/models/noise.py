"""The noise model: Gaussian additive noise and a constant channel."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.errors import UtteranceError
from kaldi_jud.features.frontend import FrontEnd

MIN_VARIANCE = 1e-3


@dataclass(frozen=True)
class NoiseModel:
    """For K static features: the additive noise's `mean` (K,), the `channel`'s mean (K,), and the
    additive noise's static, delta and delta-delta `variances` (3, K)."""

    mean: Tensor
    channel: Tensor
    variances: Tensor
    window: Tensor | None = None  # (W·K, W·K), where it was measured; tables do not store it

    @classmethod
    def from_vector(cls, vector: np.ndarray | Tensor) -> "NoiseModel":
        """From the 5K numbers that a noise table stores."""
        values = vector if isinstance(vector, Tensor) else torch.tensor(np.ascontiguousarray(vector))
        if values.ndim != 1 or len(values) == 0 or len(values) % 5:
            raise UtteranceError(
                f"a noise model is a vector of 5 numbers per static feature, not of shape {tuple(values.shape)}. "
                "Make it with est-noise"
            )
        rows = values.view(5, -1)
        if not rows.isfinite().all() or (rows[2:] < 0).any():
            raise UtteranceError("the noise model has a negative variance or is not finite. Estimate it again")
        return cls(rows[0], rows[1], rows[2:])

    def to_vector(self) -> np.ndarray:
        """The 5K numbers that a noise table stores."""
        return torch.cat([self.mean, self.channel, self.variances.flatten()]).detach().float().cpu().numpy()

    def to(self, device: torch.device, dtype: torch.dtype) -> "NoiseModel":
        mean, channel, variances = (tensor.to(device, dtype) for tensor in (self.mean, self.channel, self.variances))
        return NoiseModel(mean, channel, variances, None if self.window is None else self.window.to(device, dtype))


def check_noise(noise: NoiseModel, front_end: FrontEnd) -> NoiseModel:
    """`noise`, on the front end's device and in its precision."""
    size = front_end.spec.dim
    if (noise.mean.shape, noise.channel.shape, noise.variances.shape) != ((size,), (size,), (3, size)):
        raise UtteranceError(
            f"its noise model is for {len(noise.mean)} static features, not {size}. Estimate it with this model"
        )
    return noise.to(front_end.device, front_end.dtype)
