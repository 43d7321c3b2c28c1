"""Scoring an SGMM in only some cells, each a frame and a pdf."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.models.scoring import Columns, arrays, can_fuse, quadratic_forms
from kaldi_jud.models.statistics import Posteriors, expand_ranges
from kaldi_jud.models.substates import Substates
from kaldi_jud.models.tile import SHORT, TILE

_TOGETHER = 1 << 12


@dataclass(frozen=True)
class Selection:
    """The Gaussians chosen for some frames, as pairs of a frame and a Gaussian in frame order.

    A pair's score for a substate is rows · [v − centre; 1] + the quadratic form forms[local] in v − centre.
    """

    sizes: Tensor  # (T,) pairs in each frame
    gaussians: Tensor  # (P,)
    local: Tensor  # (P,) indices into `forms`
    rows: Tensor  # (P, S + 1)
    forms: Tensor  # (U, S(S + 1)/2), for the U Gaussians in use

    @property
    def starts(self) -> Tensor:
        return self.sizes.cumsum(0) - self.sizes


@dataclass(frozen=True)
class CellScores:
    """Column `places[c]` + n stands for substate n of cell c's pdf, which is the model's number `firsts[c]` + n.

    `parts` (the most pairs of a frame, N) has its score with each of the frame's Gaussians, and then -inf. `totals`
    (N,) has their log-sum-exp. Neither includes the substate's weight.
    """

    places: Tensor
    firsts: Tensor
    totals: Tensor
    parts: Tensor


def _in_torch(selection: Selection, substates: Substates, frames: Tensor, numbers: Tensor) -> Tensor:
    """`parts`, for pairs of `frames` and substates' `numbers`."""
    active, column = numbers.unique(return_inverse=True)
    columns, starts = Columns(substates.columns.vectors.index_select(0, active)), selection.starts
    normalisers = quadratic_forms(selection.forms, columns, len(substates.centre), fused=False)
    parts = selection.rows.new_full((int(selection.sizes.max()), len(frames)), -torch.inf)
    for chunk in torch.arange(len(frames), device=frames.device).split(_TOGETHER):
        pairs, which = expand_ranges(starts[frames[chunk]], selection.sizes[frames[chunk]])
        entry = chunk[which]
        products = torch.linalg.vecdot(selection.rows[pairs], columns.vectors[column[entry]])
        constants = normalisers[column[entry] // TILE, selection.local[pairs], column[entry] % TILE]
        parts[pairs - starts[frames[entry]], entry] = products + constants
    return parts


def score_cells(selection: Selection, substates: Substates, cells: Posteriors, fused: bool, parts: bool) -> CellScores:
    """Without `parts`, those may be left out."""
    groups, ends = substates.group_of_pdf[cells.units], substates.group_sizes.cumsum(0)
    sizes = substates.group_sizes[groups]
    firsts = ends[groups] - sizes
    if not (fused and can_fuse(selection.rows)):
        numbers, owners = expand_ranges(firsts, sizes)
        table = _in_torch(selection, substates, cells.frames[owners], numbers)
        return CellScores(sizes.cumsum(0) - sizes, firsts, table.logsumexp(0), table)
    from kaldi_jud.models import sgmm_kernels

    sizes = sizes + -sizes % SHORT
    places, totals = sizes.cumsum(0) - sizes, selection.rows.new_empty(1, int(sizes.sum()))
    table = totals.new_full((int(selection.sizes.max()), totals.shape[1] * parts), -torch.inf)
    chosen = tuple(arrays(selection.sizes.cumsum(0), selection.local, selection.rows, selection.forms))
    inputs = arrays(substates.columns.vectors, ends, cells.frames, groups, places, totals, table)
    sgmm_kernels.score_cells(chosen, *inputs)
    return CellScores(places, firsts, totals[0], table)
