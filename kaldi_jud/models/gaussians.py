"""Batches of Gaussians, with diagonal or full covariances."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import torch
from torch import Tensor
from torch import constant_pad_nd as pad

from kaldi_jud.errors import SINGULAR, UtteranceError
from kaldi_jud.linalg import matmul
from kaldi_jud.models.tile import TILE

LOG_2PI = math.log(2 * math.pi)
_FEWEST_FUSED = 8
_PART = 512


def cholesky(cov: Tensor) -> Tensor:
    factor, failed = torch.linalg.cholesky_ex(cov)
    if not cov.is_meta and failed.any():
        raise UtteranceError(SINGULAR)
    return factor


def whiten(cov: Tensor) -> tuple[Tensor, Tensor]:
    """The inverse Cholesky factors (R, D, D) and log-determinants (R,) of full covariances."""
    if cov.is_cpu and cov.dtype == torch.float32 and len(cov) >= _FEWEST_FUSED and not cov.requires_grad:
        from kaldi_jud.models import kernels

        inverse = torch.zeros_like(cov, memory_format=torch.contiguous_format)
        kernels.inverse_cholesky(cov.contiguous().numpy(), inverse.numpy())
        log_det = -2 * inverse.diagonal(dim1=1, dim2=2).log().sum(1)
        if log_det.isfinite().all():
            return inverse, log_det
    factor = cholesky(cov)
    identity = torch.eye(cov.shape[-1], device=cov.device, dtype=cov.dtype)
    inverse = torch.linalg.solve_triangular(factor, identity, upper=False)
    return inverse, 2 * factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)


def invert(cov: Tensor) -> tuple[Tensor, Tensor]:
    """The precisions and log-determinants of covariances (R, D) or (R, D, D)."""
    if cov.ndim == 2:
        return 1 / cov, cov.log().sum(-1)
    inverse, log_det = whiten(cov)
    return matmul(inverse.mT, inverse.clone()), log_det


def as_full(cov: Tensor) -> Tensor:
    return torch.diag_embed(cov) if cov.ndim == 2 else cov


def as_diagonal(cov: Tensor) -> Tensor:
    return cov if cov.ndim == 2 else cov.diagonal(dim1=1, dim2=2)


def outer(left: Tensor, right: Tensor) -> Tensor:
    return left[..., :, None] * right[..., None, :]


def times(matrices: Tensor, vectors: Tensor) -> Tensor:
    """Each of `matrices`, (R, D) if diagonal or else (R, D, E), times its vector."""
    return matrices * vectors if matrices.ndim == 2 else matmul(matrices, vectors[..., None])[..., 0]


@cache
def _triangle(dim: int, device: torch.device, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    rows, columns = torch.tril_indices(dim, dim, device=device)
    return rows * dim + columns, 2 - (rows == columns).to(dtype)


def pack_form(matrices: Tensor) -> Tensor:
    """Symmetric A (R, D, D), packed so that `pack_form(A) @ pack_squares(x).T` is xᵀAx."""
    indices, multiplicity = _triangle(matrices.shape[-1], matrices.device, matrices.dtype)
    return matrices.flatten(1).gather(1, indices.expand(len(matrices), -1)) * multiplicity


def pack_symmetric(matrices: Tensor) -> Tensor:
    """(R, D, D) to their lower triangles (R, D(D + 1)/2)."""
    return matrices.flatten(1).index_select(1, _triangle(matrices.shape[-1], matrices.device, matrices.dtype)[0])


@cache
def packed_places(dim: int, device: torch.device) -> Tensor:
    """(D, D): where each entry of a symmetric matrix lies in its packed triangle."""
    indices = torch.arange(dim, device=device)
    high, low = torch.maximum(indices[:, None], indices), torch.minimum(indices[:, None], indices)
    return high * (high + 1) // 2 + low


def pack_squares(vectors: Tensor) -> Tensor:
    """(T, D) to (T, D(D + 1)/2): the lower triangle of each outer product."""
    dim = vectors.shape[-1]
    columns, packed = vectors.T.contiguous(), vectors.new_empty(dim * (dim + 1) // 2, len(vectors))
    for row in range(dim):
        torch.mul(columns[: row + 1], columns[row], out=packed[row * (row + 1) // 2 : (row + 1) * (row + 2) // 2])
    return packed.T


def _pick(tensor: Tensor, indices: Tensor | slice) -> Tensor:
    return tensor[indices] if isinstance(indices, slice) else tensor.index_select(0, indices)


def _slices(count: int) -> list[slice]:
    return [slice(start, start + _PART) for start in range(0, count, _PART)]


@dataclass(frozen=True)
class Window:
    """The W frames of K statics behind R Gaussians: e = `mean` (R, W, K) + `factor` [x − μx; z].

    x is the Gaussian's own feature vector, and z is standard normal: what x leaves open. `factor` is
    (R, W·K, W·K), or (R, K, W, W) if striped: then each coefficient has a window, an x and a z of its own.
    A room or a missing band gives z more dimensions. A full window then has W·K of them, and their part of `factor` is
    lower triangular, which the kernels rely on.
    """

    mean: Tensor
    factor: Tensor

    def __getitem__(self, indices: Tensor | slice) -> "Window":
        return Window(_pick(self.mean, indices), _pick(self.factor, indices))

    @property
    def is_striped(self) -> bool:
        return self.factor.ndim == 4

    def full_factor(self) -> Tensor:
        if not self.is_striped:
            return self.factor
        return torch.diag_embed(self.factor.permute(0, 2, 3, 1)).transpose(2, 3).flatten(3, 4).flatten(1, 2)


class LazyStripes(Window):
    """A striped window whose factor `make` gives for any slice. The whole is large, so it is made only if need be."""

    make: Callable[[slice], Tensor]
    is_striped = True

    def __init__(self, mean: Tensor, make: Callable[[slice], Tensor]) -> None:
        vars(self).update(mean=mean, make=make)

    @cached_property
    def factor(self) -> Tensor:
        return torch.cat([self.make(rows) for rows in _slices(len(self.mean))])

    def __getitem__(self, indices: Tensor | slice) -> Window:
        if isinstance(indices, slice) and "factor" not in vars(self):
            return Window(self.mean[indices], self.make(indices))
        return super().__getitem__(indices)


@dataclass(frozen=True)
class Gaussians:
    """`mean` (R, D); `cov` (R, D) or (R, D, D). `window` describes the statics behind the same Gaussians."""

    mean: Tensor
    cov: Tensor
    window: Window | None = None

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, indices: Tensor | slice) -> "Gaussians":
        return Gaussians(_pick(self.mean, indices), _pick(self.cov, indices), self.window and self.window[indices])

    @property
    def dim(self) -> int:
        return self.mean.shape[1]

    @property
    def is_diagonal(self) -> bool:
        return self.cov.ndim == 2

    @property
    def is_striped(self) -> bool:
        return self.window is not None and self.window.is_striped

    def to(self, device: torch.device, dtype: torch.dtype) -> "Gaussians":
        window = self.window and Window(self.window.mean.to(device, dtype), self.window.factor.to(device, dtype))
        return Gaussians(self.mean.to(device, dtype), self.cov.to(device, dtype), window)

    def diagonal(self) -> "Gaussians":
        return Gaussians(self.mean, as_diagonal(self.cov).contiguous(), self.window)

    def shifted(self, shifts: Tensor) -> "Gaussians":
        """With `shifts` (R, D) added to the means. A window, which must not be striped, follows."""
        window = self.window
        if window is not None:
            moved = times(window.factor[..., : self.dim], shifts).view_as(window.mean)
            window = Window(window.mean + moved, window.factor)
        return Gaussians(self.mean + shifts, self.cov, window)

    def inverse(self) -> tuple[Tensor, Tensor]:
        return invert(self.cov)

    def leading(self, size: int) -> "Gaussians":
        """The marginals of the first `size` dimensions."""
        return Gaussians(self.mean[:, :size], self.cov[:, :size] if self.is_diagonal else self.cov[:, :size, :size])

    @cached_property
    def parts(self) -> list["Gaussians"]:
        """Small enough for the work on each to stay in the cache. They are kept, with what they have computed."""
        return [self[rows] for rows in _slices(len(self))]

    @cached_property
    def window_stripes(self) -> Tensor:
        """(R, K, W, W): the covariances of a striped window."""
        assert self.window is not None
        factor = self.window.factor
        variances = self.cov.unflatten(1, (-1, factor.shape[1])).mT
        scales = pad(variances, (0, factor.shape[3] - variances.shape[2]), value=1.0)
        return matmul(factor * scales[:, :, None, :], factor.mT.contiguous())

    @cached_property
    def tiled_window(self) -> tuple[Tensor, Tensor]:
        """A striped window for the fused kernel: tiles of its means, and of its covariances' lower triangles."""
        assert self.window is not None
        _, width, size = self.window.mean.shape
        triangle = width * (width + 1) // 2
        means, stripes = (self.mean.new_zeros(-(-len(self) // TILE), size * n, TILE) for n in (width, triangle))
        for start in range(0, len(self), _PART):
            part = self[start : start + _PART]
            sources = self.window.mean[start : start + _PART], pack_symmetric(part.window_stripes.flatten(0, 1))
            for tiles, values in zip((means, stripes), sources, strict=True):
                padded = pad(values.reshape(len(part), -1), (0, 0, 0, -len(part) % TILE))
                tiles[start // TILE : (start + _PART) // TILE] = padded.unflatten(0, (-1, TILE)).mT
        return means, stripes

    def static_means(self, size: int) -> Tensor:
        """(R, K): the means of the `size` statics, which a linear transform may have hidden."""
        return self.mean[:, :size] if self.window is None else self.window.mean[:, self.window.mean.shape[1] // 2]
