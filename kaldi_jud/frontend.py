"""From static features to what a model sees: deltas, or splicing and a linear transform."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.spectrum import CepstralSpace, FeatureSpec

NOISE_STREAMS = 3  # a noise model has static, delta and delta-delta variances


def delta_filters(order: int, window: int) -> np.ndarray:
    """(order + 1, 2·order·window + 1): the filters of add-deltas, the identity first."""
    ramp = np.arange(-window, window + 1.0)
    filters = [np.ones(1)]
    for _ in range(order):
        filters.append(np.convolve(filters[-1], ramp / (ramp**2).sum()))
    return np.stack([np.pad(taps, order * window - len(taps) // 2) for taps in filters])


def _gather(statics: Tensor, frames: Tensor, left: int, right: int) -> Tensor:
    """(T, left + 1 + right, K): the context of `frames`. Edge frames repeat, as in Kaldi."""
    offsets = torch.arange(-left, right + 1, device=statics.device)
    return statics[(frames[:, None] + offsets).clamp(0, len(statics) - 1)]


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """`lda` (D, W·K + 1) is final.mat with its offset, over `splice` frames of left and right context."""

    spec: FeatureSpec
    delta_order: int = 2
    delta_window: int = 2
    lda: np.ndarray | None = None
    splice: tuple[int, int] = (0, 0)
    norm_means: bool = False
    norm_vars: bool = False
    device: torch.device = torch.device("cpu")  # noqa: RUF009
    dtype: torch.dtype = torch.float64

    def to(self, device: torch.device, dtype: torch.dtype) -> "FrontEnd":
        return replace(self, device=device, dtype=dtype)

    def tensor(self, array: np.ndarray | Tensor) -> Tensor:
        if isinstance(array, Tensor):
            return array.to(self.device, self.dtype)
        return torch.tensor(np.ascontiguousarray(array), device=self.device, dtype=self.dtype)

    @cached_property
    def space(self) -> CepstralSpace:
        return CepstralSpace(self.spec, self.device, self.dtype)

    @property
    def dim(self) -> int:
        return self.spec.dim * (self.delta_order + 1) if self.lda is None else len(self.lda)

    @property
    def context(self) -> tuple[int, int]:
        reach = self.delta_order * self.delta_window
        return (reach, reach) if self.lda is None else self.splice

    @property
    def width(self) -> int:
        return sum(self.context) + 1

    @cached_property
    def filters(self) -> Tensor:
        """(S, W): one filter for each stream of a delta front end."""
        return self.tensor(delta_filters(self.delta_order, self.delta_window))

    @cached_property
    def projection(self) -> Tensor:
        """(D, W·K): the model's features from a window of statics, apart from `offset`."""
        if self.lda is not None:
            return self.tensor(self.lda[:, :-1])
        return torch.kron(self.filters, self.space.identity)

    @cached_property
    def offset(self) -> Tensor:
        return self.tensor(np.zeros(self.dim) if self.lda is None else self.lda[:, -1])

    @cached_property
    def stream_mixer(self) -> Tensor:
        """(S, 3): each stream's noise variance from a noise model's. Past the third, it falls as in white noise."""
        power = (delta_filters(self.delta_order, self.delta_window) ** 2).sum(1)
        source = np.minimum(np.arange(len(power)), NOISE_STREAMS - 1)
        return self.tensor(np.eye(NOISE_STREAMS)[source] * (power / power[source])[:, None])

    def windows(self, statics: Tensor, frames: Tensor) -> Tensor:
        """(T, W, K): the statics behind the features of `frames`."""
        return _gather(statics, frames, *self.context)

    def features(self, statics: Tensor, start: int = 0, stop: int | None = None) -> Tensor:
        """(T, D): the model's features for frames `start` to `stop`."""
        window = self.windows(statics, torch.arange(*slice(start, stop).indices(len(statics)), device=self.device))
        if self.lda is None:
            return (self.filters @ window).flatten(1)
        return window.flatten(1) @ self.projection.T + self.offset

    @cached_property
    def noise_filters(self) -> Tensor:
        """(3, V): the filters of a noise model's streams, whatever the model uses."""
        return self.tensor(delta_filters(NOISE_STREAMS - 1, self.delta_window))

    def noise_streams(self, statics: Tensor, frames: Tensor) -> Tensor:
        """(T, 3, K): the statics, deltas and delta-deltas of `frames`."""
        reach = self.noise_filters.shape[1] // 2
        return self.noise_filters @ _gather(statics, frames, reach, reach)
