"""Scoring an SGMM in a few cells, each a frame and a pdf, as a fused CPU kernel. The lanes are a group's substates."""

import numpy as np

from kaldi_jud.jit import compiled, helper
from kaldi_jud.models.rows import by_class, scratch
from kaldi_jud.models.tile import SHORT
from kaldi_jud.models.vectors import entry, exp, load_short, log, maximum, short_of, store


@helper
def _product(left: np.ndarray, row: int, right: np.ndarray, out: np.ndarray, place: int) -> None:
    """out[place] = left[row] @ right, in four sums that need not wait for each other."""
    a = b = c = d = short_of(0)
    whole = len(right) - len(right) % 4
    for k in range(0, whole, 4):
        a += entry(left, row, k) * load_short(right, k, 0)
        b += entry(left, row, k + 1) * load_short(right, k + 1, 0)
        c += entry(left, row, k + 2) * load_short(right, k + 2, 0)
        d += entry(left, row, k + 3) * load_short(right, k + 3, 0)
    for k in range(whole, len(right)):
        a += entry(left, row, k) * load_short(right, k, 0)
    store(out, place, 0, (a + b) + (c + d))


@compiled
def score_cells(
    selection: tuple[np.ndarray, ...],
    vectors: np.ndarray,
    group_ends: np.ndarray,
    frames: np.ndarray,
    groups: np.ndarray,
    places: np.ndarray,
    totals: np.ndarray,
    parts: np.ndarray,
) -> None:
    """Fills the tables of `CellScores`. `selection` holds each frame's last pair, and the local, rows and forms."""
    (ends, local, rows, forms), (order, starts) = selection, by_class(groups, len(group_ends))
    size, is_known = vectors.shape[1], np.zeros(len(forms), np.bool_)
    columns, squares = scratch(size, SHORT), scratch(forms.shape[1], SHORT)
    normalisers, scores = scratch(len(forms), SHORT), scratch(len(parts), SHORT)
    for group in range(len(group_ends)):
        first, last = group_ends[group - 1] if group else 0, group_ends[group]
        for left in range(0, (last - first) * (starts[group + 1] > starts[group]), SHORT):
            for lane in range(SHORT):
                for i in range(size):
                    columns[i, lane] = entry(vectors, min(first + left + lane, last - 1), i)
            for i in range(size - 1):
                for j in range(i + 1):
                    store(squares, i * (i + 1) // 2 + j, 0, load_short(columns, i, 0) * load_short(columns, j, 0))
            is_known[:] = False
            for cell in order[starts[group] : starts[group + 1]]:
                frame, peak, total = frames[cell], short_of(-np.inf), short_of(0)
                start, column = ends[frame - 1] if frame else 0, places[cell] + left
                for rank in range(ends[frame] - start):
                    if not is_known[local[start + rank]]:
                        _product(forms, local[start + rank], squares, normalisers, local[start + rank])
                        is_known[local[start + rank]] = True
                    _product(rows, start + rank, columns, scores, rank)
                    score = load_short(scores, rank, 0) + load_short(normalisers, local[start + rank], 0)
                    store(scores, rank, 0, score)
                    peak = maximum(peak, score)
                for rank in range(ends[frame] - start):
                    total += exp(load_short(scores, rank, 0) - peak)
                    if parts.size:
                        store(parts, rank, column, load_short(scores, rank, 0))
                store(totals, 0, column, peak + log(total))
