"""From static features to what a model sees: an affine map of a window of frames."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.features.spectrum import CepstralSpace, FeatureSpec
from kaldi_jud.linalg import matmul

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
    places = (frames[:, None] + offsets).clamp_(0, len(statics) - 1)
    return statics.index_select(0, places.flatten()).unflatten(0, places.shape)


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """Filters each static coefficient over time, by deltas or by a `splice` of left and right context.

    A `transform` (D, S·K + 1), such as final.mat or a speaker's fMLLR, may then mix the S streams.
    """

    spec: FeatureSpec
    delta_order: int = 2
    delta_window: int = 2
    splice: tuple[int, int] | None = None
    transform: np.ndarray | None = None
    norm_means: bool = False
    norm_vars: bool = False
    device: torch.device = torch.device("cpu")  # noqa: RUF009
    dtype: torch.dtype = torch.float64

    def to(self, device: torch.device, dtype: torch.dtype) -> "FrontEnd":
        return replace(self, device=device, dtype=dtype)

    def tensor(self, array: np.ndarray | Tensor) -> Tensor:
        if isinstance(array, Tensor):
            return array.to(self.device, self.dtype)
        return torch.from_numpy(np.array(array, order="C", ndmin=1)).to(self.device, self.dtype)

    @cached_property
    def space(self) -> CepstralSpace:
        return CepstralSpace(self.spec, self.device, self.dtype)

    def followed_by(self, matrix: np.ndarray) -> "FrontEnd":
        """With the affine map `matrix` (E, D + 1) applied to its features."""
        if self.transform is not None:
            matrix = matrix @ np.vstack([self.transform, np.eye(self.transform.shape[1])[-1]])
        return replace(self, transform=matrix)

    def in_raw_units(self, scale: Tensor) -> tuple["FrontEnd", Tensor | None]:
        """For statics not divided by `scale` (K,). Also gives the factor (D,) by which its features grow, if any."""
        raw, tiled = replace(self, norm_vars=False), scale.repeat(len(self.filters))
        if self.transform is None:
            return raw, tiled
        return replace(raw, transform=self.transform / np.append(tiled.cpu().numpy(), 1)), None

    @property
    def has_streams(self) -> bool:
        """Whether the features are the statics, then filtered copies of them."""
        return self.transform is None and self.splice is None

    @property
    def dim(self) -> int:
        return self.spec.dim * len(self.filters) if self.transform is None else len(self.transform)

    @property
    def block(self) -> int:
        """The size of the groups of dimensions that belong together."""
        return self.spec.dim if self.has_streams else self.dim

    @property
    def description(self) -> str:
        if self.splice is None:
            return f"deltas of order {self.delta_order}, window {self.delta_window}"
        return f"LDA+MLLT (final.mat) over {self.width} spliced frames"

    @property
    def context(self) -> tuple[int, int]:
        return self.splice or (self.delta_order * self.delta_window,) * 2

    @property
    def width(self) -> int:
        return sum(self.context) + 1

    @cached_property
    def filters(self) -> Tensor:
        """(S, W): one filter for each stream."""
        return self.tensor(np.eye(self.width) if self.splice else delta_filters(self.delta_order, self.delta_window))

    @cached_property
    def projection(self) -> Tensor:
        """(D, W·K): the model's features from a window of statics, apart from `offset`."""
        streams = torch.kron(self.filters, self.space.identity)
        return streams if self.transform is None else self.tensor(self.transform[:, :-1]) @ streams

    @cached_property
    def offset(self) -> Tensor:
        return self.tensor(np.zeros(self.dim) if self.transform is None else self.transform[:, -1])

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
        (start, stop, _), (left, right) = slice(start, stop).indices(len(statics)), self.context
        frames = torch.arange(start - left, max(stop, start + 1) + right, device=self.device)
        window = statics.index_select(0, frames.clamp_(0, len(statics) - 1)).unfold(0, self.width, 1).mT[: stop - start]
        if self.transform is None:
            return (self.filters @ window).flatten(1)
        return matmul(window.flatten(1).contiguous(), self.projection.T).add_(self.offset)

    @cached_property
    def noise_filters(self) -> Tensor:
        """(3, V): the filters of a noise model's streams, whatever the model uses."""
        return self.tensor(delta_filters(NOISE_STREAMS - 1, self.delta_window))

    def noise_streams(self, statics: Tensor, frames: Tensor) -> Tensor:
        """(T, 3, K): the statics, deltas and delta-deltas of `frames`."""
        reach = self.noise_filters.shape[1] // 2
        return self.noise_filters @ _gather(statics, frames, reach, reach)
