"""Fused CPU kernels for scoring: products, exponentials and sums in one pass through the cache."""

import numba
import numpy as np

from kaldi_jud.jit import compiled
from kaldi_jud.models.rows import scratch, tile_product
from kaldi_jud.models.tile import TILE
from kaldi_jud.models.vectors import entry, exp, load_tile, log, maximum, store, tile_of


@compiled
def quadratic_forms(forms: np.ndarray, tiles: np.ndarray, size: int, out: np.ndarray) -> None:
    """out[tile, u] is vᵀAv for the packed form A = `forms[u]`, and the first `size` entries v of the tile's columns."""
    squares = scratch(forms.shape[1], TILE)
    for tile in range(len(tiles)):
        columns = tiles[tile]
        for i in range(size):
            for j in range(i + 1):
                store(squares, i * (i + 1) // 2 + j, 0, load_tile(columns, i, 0) * load_tile(columns, j, 0))
        tile_product(forms, squares, out[tile])


@compiled
def product_logsumexp(
    rows: np.ndarray, ends: np.ndarray, tiles: np.ndarray, table: np.ndarray, lookup: np.ndarray, out: np.ndarray
) -> None:
    """out[n, s] = log Σ exp(rows[r] · column n + table[n // TILE, lookup[r], n % TILE]) over the rows r of segment s.

    `rows` is (R, Q) and `ends` (S,) ends each segment. `tiles` (N/TILE, Q, TILE) holds the columns. One tile of
    `table` may stand for all.
    """
    last = len(rows) - 1
    longest = ends[0]
    for segment in range(1, len(ends)):
        longest = max(longest, ends[segment] - ends[segment - 1])
    scores = scratch(longest + 4, TILE)
    results = scratch(16, TILE)
    for tile in range(len(tiles)):
        columns, biases = tiles[tile], table[min(tile, len(table) - 1)]
        left = tile * TILE
        start = ready = 0
        for segment in range(len(ends)):
            size = ends[segment] - start
            # Four rows at a time; those past the segment's end are kept for the next one.
            while ready < size:
                a = start + ready
                b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
                sum_a, sum_b = load_tile(biases, lookup[a], 0), load_tile(biases, lookup[b], 0)
                sum_c, sum_d = load_tile(biases, lookup[c], 0), load_tile(biases, lookup[d], 0)
                for q in range(len(columns)):
                    column = load_tile(columns, q, 0)
                    sum_a += entry(rows, a, q) * column
                    sum_b += entry(rows, b, q) * column
                    sum_c += entry(rows, c, q) * column
                    sum_d += entry(rows, d, q) * column
                store(scores, ready, 0, sum_a)
                store(scores, ready + 1, 0, sum_b)
                store(scores, ready + 2, 0, sum_c)
                store(scores, ready + 3, 0, sum_d)
                ready += 4
            peak = load_tile(scores, 0, 0)
            for row in range(1, size):
                peak = maximum(peak, load_tile(scores, row, 0))
            total = tile_of(0.0)
            for row in range(size):
                total += exp(load_tile(scores, row, 0) - peak)
            store(results, segment % 16, 0, peak + log(total))
            _flush(results, segment, len(ends), left, out)
            ready -= size
            for row in range(ready):
                store(scores, row, 0, load_tile(scores, size + row, 0))
            start = ends[segment]


@numba.njit(inline="always")
def _flush(results: np.ndarray, segment: int, count: int, left: int, out: np.ndarray) -> None:
    """Transposes sixteen segments' results at a time, so that each cache line of `out` is written once."""
    if segment % 16 == 15 or segment == count - 1:
        first = segment - segment % 16
        for lane in range(min(TILE, len(out) - left)):
            for done in range(segment - first + 1):
                out[np.uintp(left + lane), np.uintp(first + done)] = results[done, lane]


@compiled
def mixture_logsumexp(
    values: np.ndarray, lookup: np.ndarray, log_weights: np.ndarray, ends: np.ndarray, out: np.ndarray
) -> None:
    """out[t, s] = log Σ exp(values[lookup[e], t] + log_weights[e]) over the entries e of segment s.

    The rows of `values` are padded to whole tiles.
    """
    results = scratch(16, TILE)
    for left in range(0, len(out), TILE):
        start = 0
        for segment in range(len(ends)):
            peak = tile_of(-np.inf)
            for index in range(start, ends[segment]):
                peak = maximum(peak, load_tile(values, lookup[index], left) + log_weights[index])
            total = tile_of(0.0)
            for index in range(start, ends[segment]):
                total += exp(load_tile(values, lookup[index], left) + log_weights[index] - peak)
            store(results, segment % 16, 0, peak + log(total))
            _flush(results, segment, len(ends), left, out)
            start = ends[segment]


@compiled
def inverse_cholesky(matrices: np.ndarray, out: np.ndarray) -> None:
    """The lower triangle of each matrix's inverse Cholesky factor, for a tile of matrices at once.

    A matrix that is not positive definite gets NaN on its diagonal.
    """
    count, dim = matrices.shape[:2]
    factor = scratch(dim * (dim + 1) // 2, TILE)  # rows of the lower triangle
    for first in range(0, count, TILE):
        for lane in range(TILE):
            matrix = matrices[min(first + lane, count - 1)]
            for i in range(dim):
                for j in range(i + 1):
                    factor[np.uintp(i * (i + 1) // 2 + j), lane] = matrix[i, j]
        for i in range(dim):
            row = i * (i + 1) // 2
            for j in range(i + 1):
                other = j * (j + 1) // 2
                total = tile_of(0.0)
                for k in range(j):
                    total += load_tile(factor, row + k, 0) * load_tile(factor, other + k, 0)
                rest = load_tile(factor, row + j, 0) - total
                store(factor, row + j, 0, rest if i == j else rest * load_tile(factor, other + j, 0))
            for lane in range(TILE):  # the diagonal is kept as its reciprocal
                factor[row + i, lane] = np.float32(1) / np.sqrt(factor[row + i, lane])
        for i in range(dim):
            row = i * (i + 1) // 2
            scale = 0 - load_tile(factor, row + i, 0)
            for j in range(i):
                total = tile_of(0.0)
                for k in range(j, i):
                    total += load_tile(factor, row + k, 0) * load_tile(factor, k * (k + 1) // 2 + j, 0)
                store(factor, row + j, 0, scale * total)
        for lane in range(min(TILE, count - first)):
            matrix = out[first + lane]
            for i in range(dim):
                for j in range(i + 1):
                    matrix[i, j] = factor[np.uintp(i * (i + 1) // 2 + j), lane]
