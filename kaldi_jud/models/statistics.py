"""Sparse posteriors, and the moments collected with them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians

POSTERIOR_BEAM = 3.5
_WEAK_SHARE = 0.3
_BUCKET = 16
Part = TypeVar("Part")


@dataclass(frozen=True)
class Posteriors:
    """Entry e says that frame `frames[e]` belongs to `units[e]` (a pdf or a Gaussian) with `weights[e]`."""

    frames: Tensor
    units: Tensor
    weights: Tensor

    @classmethod
    def from_alignment(cls, units: Tensor) -> "Posteriors":
        frames = torch.arange(len(units), device=units.device)
        return cls(frames, units, torch.ones(len(units), device=units.device))

    @classmethod
    def one_pdf(cls, frames: int, device: torch.device) -> "Posteriors":
        """For a model that is a single mixture."""
        return cls.from_alignment(torch.zeros(frames, dtype=torch.int64, device=device))

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, entries: Tensor) -> "Posteriors":
        return Posteriors(self.frames[entries], self.units[entries], self.weights[entries])

    def to(self, device: torch.device) -> "Posteriors":
        return Posteriors(self.frames.to(device), self.units.to(device), self.weights.to(device))

    def between(self, start: int, stop: int) -> "Posteriors":
        """The entries of frames `start` to `stop`, counted from `start`. Entries are in frame order."""
        if not start and len(self) and int(self.frames[-1]) < stop:  # as in most utterances
            return self
        first, last = torch.searchsorted(self.frames, self.frames.new_tensor([start, stop])).tolist()
        return Posteriors(self.frames[first:last] - start, self.units[first:last], self.weights[first:last])


@dataclass(frozen=True)
class Shares(Posteriors):
    """Posteriors over Gaussians. `substates` says whose mean each entry is measured from."""

    substates: Tensor

    @classmethod
    def joined(cls, parts: Iterable[tuple[int, "Shares"]]) -> "Shares":
        """For blocks in a row, each with the number of frames before it."""
        columns = ((shares.frames + start, shares.units, shares.weights, shares.substates) for start, shares in parts)
        return cls(*map(torch.cat, zip(*columns, strict=True)))

    def strongest(self) -> "Shares":
        """Without the entries far below their frame's largest. The others take over their weight."""
        before = torch.bincount(self.frames, self.weights)
        peaks = torch.zeros_like(before).scatter_reduce_(0, self.frames, self.weights, "amax")
        kept = (self.weights > _WEAK_SHARE * peaks.take(self.frames)).nonzero()[:, 0]
        frames, units, weights, substates = (column.take(kept) for column in vars(self).values())
        return Shares(frames, units, weights * (before / sum_by(frames, weights, len(before))).take(frames), substates)


@dataclass(frozen=True)
class Places:
    """Where the Gaussians (`units`) and the `substates` of a part of a model lie in the whole."""

    units: Tensor
    substates: Tensor

    def of(self, shares: Shares) -> Shares:
        return Shares(
            shares.frames, self.units.take(shares.units), shares.weights, self.substates.take(shares.substates)
        )


def significant(scores: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The rows, columns and posteriors of the log `scores` (T, N) that are near their row's best."""
    relative = scores - scores.amax(1, keepdim=True)
    rows, columns = (relative > -POSTERIOR_BEAM).nonzero(as_tuple=True)
    weights = relative[rows, columns].exp()
    return rows, columns, weights / sum_by(rows, weights, len(scores))[rows]


def expand_ranges(starts: Tensor, sizes: Tensor) -> tuple[Tensor, Tensor]:
    """Every index of the ranges [start, start + size), and the range that each came from."""
    owners = torch.repeat_interleave(sizes)
    shifts = starts - (sizes.cumsum(0) - sizes)
    return torch.arange(len(owners), device=sizes.device) + shifts.take(owners), owners


def segment_logsumexp(values: Tensor, segments: Tensor, count: int) -> Tensor:
    """(count, N): the log-sum-exp of the rows of `values` (R, N) that share a segment."""
    shape = (count, values.shape[1])
    peak = values.new_full(shape, -torch.inf).scatter_reduce_(0, segments[:, None].expand_as(values), values, "amax")
    total = values.new_zeros(shape).index_add_(0, segments, (values - peak[segments]).exp_())
    return total.log_() + peak


def sum_by(units: Tensor, values: Tensor, count: int) -> Tensor:
    return values.new_zeros((count, *values.shape[1:])).index_add_(0, units, values)


def distinct(units: Tensor) -> tuple[Tensor, Tensor]:
    """As `unique` with its inverse, for natural numbers that are not large. To count them is quicker than to sort."""
    seen = (counts := torch.bincount(units)).nonzero()[:, 0]
    return seen, counts.index_copy_(0, seen, torch.arange(len(seen), device=units.device)).index_select(0, units)


def batched(parts: Iterable[Part], size: int) -> Iterator[list[Part]]:
    """Blocks of frames in groups, since each call that collects statistics has a cost of its own."""
    rest = iter(parts)
    while batch := list(islice(rest, size)):
        yield batch


def add_up(parts: Iterable[Any]) -> Any:
    """The sum of statistics, or None if there are none."""
    total = None
    for part in parts:
        total = part if total is None else total + part
    return total


class Buckets:
    """Packs rows into equal buckets that each hold one unit's, so that ragged products become one bmm."""

    def __init__(self, units: Tensor) -> None:
        order = units.argsort(stable=True)
        counts = torch.bincount(units)
        buckets = (counts + _BUCKET - 1) // _BUCKET
        self.units = torch.repeat_interleave(buckets)
        self.slots = torch.empty_like(order)
        self.slots[order] = expand_ranges((buckets.cumsum(0) - buckets) * _BUCKET, counts)[0]

    def pack(self, rows: Tensor) -> Tensor:
        packed = rows.new_zeros(len(self.units) * _BUCKET, rows.shape[1])
        return packed.index_copy_(0, self.slots, rows).view(-1, _BUCKET, rows.shape[1])

    def unpack(self, packed: Tensor) -> Tensor:
        return packed.flatten(0, 1).index_select(0, self.slots)


def outer_sums(units: Tensor, weights: Tensor, left: Tensor, right: Tensor, count: int) -> Tensor:
    """(count, D, E): for each unit, the outer products of its rows of `left` (P, D) and `right` (P, E), summed
    with their `weights` (P,) and in the precision of those."""
    if not left.is_cpu:
        buckets = Buckets(units)
        left, right = buckets.pack(left * weights[:, None]), buckets.pack(right.to(weights.dtype))
        return sum_by(buckets.units, matmul(left.mT, right), count)
    order, ends = units.argsort(stable=True).numpy(), torch.bincount(units, minlength=count).cumsum(0).tolist()
    sums, scales = weights.new_empty(count, left.shape[1], right.shape[1]), weights.numpy()[:, None]
    lefts, rights = left.numpy(), right.numpy()
    for start, end, out in zip([0, *ends], ends, sums.numpy(), strict=False):
        rows = order[start:end]
        np.matmul((lefts[rows] * scales[rows]).T, rights[rows].astype(out.dtype, copy=False), out=out)
    return sums


@dataclass(frozen=True)
class Moments:
    """Weighted sums for the `units` (U,) that were seen, in double precision.

    `count` is (U,), `first` (U, D), and `second` (U, D) or (U, D, D).
    """

    units: Tensor
    count: Tensor
    first: Tensor
    second: Tensor

    @classmethod
    def collect(cls, units: Tensor, weights: Tensor, rows: Tensor, full: bool) -> "Moments":
        seen, local = units.unique(return_inverse=True)
        weights, size = weights.double(), len(seen)
        weighted = rows.to(weights.dtype, copy=True).mul_(weights[:, None])
        second = outer_sums(local, weights, rows, rows, size) if full else sum_by(local, weighted * rows, size)
        return cls(seen, sum_by(local, weights, size), sum_by(local, weighted, size), second)

    @classmethod
    def of(cls, gaussians: Gaussians, units: Tensor, counts: Tensor, full: bool) -> "Moments":
        """The moments of a mixture of `gaussians` for each unit."""
        spread = cls.collect(units, counts, gaussians.mean, full)
        local = torch.searchsorted(spread.units, units)
        cov = gaussians.cov.double()
        within = sum_by(local, cov * counts.view(-1, *[1] * (cov.ndim - 1)), len(spread.units))
        if full and gaussians.is_diagonal:
            within = torch.diag_embed(within)
        return cls(spread.units, spread.count, spread.first, spread.second + within)

    @classmethod
    def total(cls, parts: Sequence["Moments"]) -> "Moments":
        seen, local = torch.cat([part.units for part in parts]).unique(return_inverse=True)
        like = parts[0].count, parts[0].first, parts[0].second
        sums = [array.new_zeros(len(seen), *array.shape[1:]) for array in like]
        for part, rows in zip(parts, local.split([len(part.units) for part in parts]), strict=True):
            for total, addend in zip(sums, (part.count, part.first, part.second), strict=True):
                total.index_add_(0, rows, addend)
        return cls(seen, *sums)

    def __add__(self, other: "Moments") -> "Moments":
        return Moments.total([self, other])

    def __getitem__(self, rows: Tensor | slice) -> "Moments":
        return Moments(self.units[rows], self.count[rows], self.first[rows], self.second[rows])

    def gaussians(self) -> Gaussians:
        """The sample mean and covariance of each unit."""
        mean = self.first / self.count[:, None]
        if self.second.ndim == 2:
            return Gaussians(mean, self.second / self.count[:, None] - mean**2)
        cov = self.second / self.count[:, None, None]
        return Gaussians(mean, cov.addcmul_(mean[:, :, None], mean[:, None, :], value=-1))
