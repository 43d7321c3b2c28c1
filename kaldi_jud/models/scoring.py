"""How to score, and the two log-sum-exp products behind it: fused on a CPU, and in plain torch anywhere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch import constant_pad_nd as pad

from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import pack_squares
from kaldi_jud.models.statistics import segment_logsumexp
from kaldi_jud.models.tile import ROW, TILE

EXACT_BEAM = 100.0
_PORTABLE_BLOCK = 1 << 21


@dataclass(frozen=True)
class Scoring:
    """How to score. An SGMM keeps a frame's `gselect` best UBM Gaussians that lie within `beam` of the best.

    A `beam` below `EXACT_BEAM` also drops the Gaussians that a short utterance uses least.
    """

    gselect: int = 15
    beam: float = float("inf")
    fused: bool = True


def can_fuse(tensor: Tensor) -> bool:
    return tensor.is_cpu and tensor.dtype == torch.float32


def fits_rows(*tensors: Tensor) -> bool:
    """Whether the kernels that work on rows can take these. They give no gradients."""
    return all(can_fuse(tensor) and tensor.shape[-1] <= ROW and not tensor.requires_grad for tensor in tensors)


def arrays(*tensors: Tensor) -> list[np.ndarray]:
    """For a kernel. One that it writes to must be contiguous already."""
    return [tensor.contiguous().numpy() for tensor in tensors]


def pad_to_tiles(matrix: Tensor) -> Tensor:
    """Zero columns up to a whole number of tiles."""
    return pad(matrix, (0, -matrix.shape[1] % TILE)) if matrix.shape[1] % TILE else matrix


class Columns:
    """N vectors of length Q, given as (N, Q), with the layout that the fused kernel reads."""

    def __init__(self, vectors: Tensor) -> None:
        self.vectors = vectors

    @cached_property
    def tiles(self) -> Tensor:
        return pad_to_tiles(self.vectors.T).unflatten(1, (-1, TILE)).transpose(0, 1).contiguous()


def quadratic_forms(forms: Tensor, columns: Columns, size: int, fused: bool) -> Tensor:
    """(N/TILE, U, TILE): vᵀAv for each of `forms` (U, ·) from `pack_form`, and each column's first `size` entries v."""
    if fused and can_fuse(forms) and not forms.requires_grad:
        from kaldi_jud.models import kernels

        out = forms.new_empty(len(columns.tiles), len(forms), TILE)
        kernels.quadratic_forms(*arrays(forms, columns.tiles), size, out.numpy())
        return out
    squares = pack_squares(columns.tiles[:, :size].mT.flatten(0, 1))
    return matmul(forms, squares.T).unflatten(1, (-1, TILE)).transpose(0, 1)


def product_logsumexp(
    rows: Tensor,
    sizes: Tensor,
    columns: Columns,
    fused: bool,
    table: Tensor | None = None,
    lookup: Tensor | None = None,
) -> Tensor:
    """(N, S): log Σ exp(rows[r] · column n + its entry in row `lookup[r]` of `table`) over each segment of rows.

    The segments have `sizes` (S,). `table` comes from `quadratic_forms`.
    """
    count = len(columns.vectors)
    if fused and can_fuse(rows):
        from kaldi_jud.models import kernels

        if table is None or lookup is None:
            table, lookup = rows.new_zeros(1, 1, TILE), sizes.new_zeros(len(rows))
        # The spare columns let `mixture_logsumexp` read whole tiles without a copy.
        out = rows.new_empty(count, len(sizes) + -len(sizes) % TILE)
        out[:, len(sizes) :] = 0
        kernels.product_logsumexp(*arrays(rows, sizes.cumsum(0), columns.tiles, table, lookup, out))
        return out[:, : len(sizes)]
    segments, step = torch.repeat_interleave(sizes, output_size=len(rows)), max(_PORTABLE_BLOCK // len(rows), 1)
    biases, parts = None if table is None else table.transpose(0, 1).flatten(1)[:, :count], []
    for left in range(0, count, step):
        block = rows @ columns.vectors[left : left + step].T
        if biases is not None:
            block += biases[lookup, left : left + step]
        parts.append(segment_logsumexp(block, segments, len(sizes)).T)
    return torch.cat(parts)


def mixture_logsumexp(values: Tensor, lookup: Tensor, log_weights: Tensor, sizes: Tensor, fused: bool) -> Tensor:
    """(T, S): log Σ exp(values[lookup[e], t] + log_weights[e]) over each segment of `sizes` (S,) entries.

    `values` (N, T) comes from `product_logsumexp`.
    """
    if fused and can_fuse(values):
        from kaldi_jud.models import kernels

        out = values.new_empty(values.shape[1], len(sizes))
        padded = values.as_strided((len(values), values.stride(0)), values.stride())
        kernels.mixture_logsumexp(*(array.numpy() for array in (padded, lookup, log_weights, sizes.cumsum(0), out)))
        return out
    segments = torch.repeat_interleave(sizes, output_size=len(lookup))
    return segment_logsumexp(values[lookup] + log_weights[:, None], segments, len(sizes)).T
