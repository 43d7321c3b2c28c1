"""How to score, and the two log-sum-exp products behind it: fused on a CPU, and in plain torch anywhere."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from kaldi_jud.models.statistics import segment_logsumexp
from kaldi_jud.models.tile import TILE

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
    return tensor.device.type == "cpu" and tensor.dtype == torch.float32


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


def product_logsumexp(
    rows: Tensor,
    sizes: Tensor,
    columns: Columns,
    fused: bool,
    table: Tensor | None = None,
    lookup: Tensor | None = None,
) -> Tensor:
    """(N, S): log Σ exp(rows[r] · column n + table[lookup[r], n]) over each segment of `sizes` (S,) rows."""
    count = len(columns.vectors)
    if table is None or lookup is None:
        table, lookup = rows.new_zeros(1, count), sizes.new_zeros(len(rows))
    if fused and can_fuse(rows):
        from kaldi_jud.models import kernels

        # The spare columns let `mixture_logsumexp` read whole tiles without a copy.
        out = rows.new_empty(count, len(sizes) + -len(sizes) % TILE)
        out[:, len(sizes) :] = 0
        arrays = (rows, sizes.cumsum(0), columns.tiles, pad_to_tiles(table), lookup, out)
        kernels.product_logsumexp(*(array.contiguous().numpy() for array in arrays))
        return out[:, : len(sizes)]
    segments = torch.repeat_interleave(sizes, output_size=len(rows))
    step = max(_PORTABLE_BLOCK // len(rows), 1)
    blocks = (
        torch.addmm(table[:, :count][lookup, left : left + step], rows, columns.vectors[left : left + step].T)
        for left in range(0, count, step)
    )
    return torch.cat([segment_logsumexp(block, segments, len(sizes)).T for block in blocks])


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
