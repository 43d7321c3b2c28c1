"""Fused CPU kernels for diagonal Gaussians: transforming them, scoring a few, and their statistics."""

import numpy as np

from kaldi_jud.jit import compiled
from kaldi_jud.models.gaussians import LOG_2PI
from kaldi_jud.models.products import add_product
from kaldi_jud.models.rows import by_class, scratch
from kaldi_jud.models.vectors import entry, lane_sum, load_row, log, read_row, row_of, store, write_row

_TOGETHER, _POINTS_TOGETHER = 16, 64


@compiled
def apply_shared(
    means: np.ndarray,
    variances: np.ndarray,
    members: np.ndarray,
    clean_means: np.ndarray,
    noisy_means: np.ndarray,
    gains: np.ndarray,
    residuals: np.ndarray,
    out: np.ndarray,
) -> None:
    """`out` (2, M, D) gets the noisy means and variances. `gains` (R, D, D) are the classes' transposed gains."""
    dim, (order, starts) = means.shape[1], by_class(members, len(gains))
    gain, square, out_means, out_variances = scratch(dim), scratch(dim), out[0], out[1]
    offsets, spreads, moved, widened = scratch(_TOGETHER), scratch(_TOGETHER), scratch(_TOGETHER), scratch(_TOGETHER)
    for r in range(len(gains)):
        of_class = gains[r]
        for j in range(dim if starts[r] < starts[r + 1] else 0):
            row = read_row(of_class, j, 0)
            store(gain, j, 0, row)
            store(square, j, 0, row * row)
        for first in range(starts[r], starts[r + 1], _TOGETHER):
            chosen = order[first : min(first + _TOGETHER, starts[r + 1])]
            for p, m in enumerate(chosen):
                store(offsets, p, 0, read_row(means, m, 0) - read_row(clean_means, r, 0))
                store(spreads, p, 0, read_row(variances, m, 0))
            add_product(offsets, gain, moved[: len(chosen)], 0.0, dim)
            add_product(spreads, square, widened[: len(chosen)], 0.0, dim)
            for p, m in enumerate(chosen):
                write_row(out_means, m, load_row(moved, p, 0) + read_row(noisy_means, r, 0))
                write_row(out_variances, m, load_row(widened, p, 0) + read_row(residuals, r, 0))


@compiled
def natural_parameters(
    log_weights: np.ndarray, means: np.ndarray, variances: np.ndarray, centre: np.ndarray, out: np.ndarray
) -> None:
    """What `Gmm._natural` describes: a `centre` (1, D), and the coefficients `out` (M, 1 + 2D)."""
    dim, pulled, pull = means.shape[1], row_of(0), row_of(0)
    for m in range(len(means)):
        precision = 1 / read_row(variances, m, 1)
        pulled, pull = pulled + precision * read_row(means, m, 0), pull + precision
    middle = pulled / pull
    write_row(centre, 0, middle)
    linear, quadratic = out[:, 1 : 1 + dim], out[:, 1 + dim :]
    for m in range(len(means)):
        variance, mean = read_row(variances, m, 1), read_row(means, m, 0) - middle
        precision = 1 / variance
        out[m, 0] = log_weights[m] - 0.5 * (lane_sum(log(variance) + precision * mean * mean) + dim * LOG_2PI)
        write_row(linear, m, precision * mean)
        write_row(quadratic, m, -0.5 * precision)


@compiled
def score_cells(
    centred: np.ndarray,
    coefficients: np.ndarray,
    frames: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    beam: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Cell c scores the frame `centred[frames[c]]` with the `sizes[c]` Gaussians from `starts[c]` on.

    Gives each cell's log-likelihood, and for each Gaussian within `beam` of its cell's best: the cell, the Gaussian,
    and its share among those.
    """
    dim, room, used = centred.shape[1], sizes.sum() if beam else 0, 0
    linear, quadratic = coefficients[:, 1 : 1 + dim], coefficients[:, 1 + dim :]
    totals, scores = np.empty(len(frames), np.float32), np.empty(sizes.max(), np.float32)
    cells, gaussians, shares = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room, np.float32)
    for cell in range(len(frames)):
        frame, peak, first = read_row(centred, frames[cell], 0), np.float32(-np.inf), used
        for rank in range(sizes[cell]):
            m = starts[cell] + rank
            slope = read_row(linear, m, 0) + frame * read_row(quadratic, m, 0)
            scores[rank] = score = entry(coefficients, m, 0) + lane_sum(frame * slope)
            peak = max(peak, score)
        total = kept = np.float32(0)
        for rank in range(sizes[cell]):
            gap = scores[rank] - peak
            if not gap < -12:
                share = np.exp(gap)
                total += share
                if beam and gap > -beam:
                    cells[used], gaussians[used], shares[used] = cell, starts[cell] + rank, share
                    used, kept = used + 1, kept + share
        for index in range(first, used):
            shares[index] /= kept
        totals[cell] = peak + np.log(total)
    return totals, cells[:used], gaussians[:used], shares[:used]


@compiled
def add_moments(
    features: np.ndarray,
    frames: np.ndarray,
    units: np.ndarray,
    weights: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    for share in range(len(units)):
        row, sums, squares, weight = features[frames[share]], first[units[share]], second[units[share]], weights[share]
        for d in range(len(row)):
            sums[d] += weight * row[d]
            squares[d] += weight * row[d] * row[d]


@compiled
def add_pulls(
    means: np.ndarray,
    variances: np.ndarray,
    units: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray,
    precisions: np.ndarray,
    pulls: np.ndarray,
) -> None:
    """Each group's row of `precisions` gains its Gaussians' weighted precisions, and that of `pulls` those times their
    means."""
    for share, group in enumerate(groups):
        precision = weights[share] / read_row(variances, units[share], 1)
        write_row(precisions, group, read_row(precisions, group, 0) + precision)
        write_row(pulls, group, read_row(pulls, group, 0) + precision * read_row(means, units[share], 0))


@compiled
def weighted_squares(points: np.ndarray, weights: np.ndarray, centre: np.ndarray, out: np.ndarray) -> None:
    """`out[d]` (E, E) gets Σ weights[p, d] x xᵀ, where x is `points[p]` + `centre` · its last entry, which is 1."""
    size = points.shape[1]
    scaled, sums = scratch(_POINTS_TOGETHER), scratch(size * size)
    for first in range(0, len(points), _POINTS_TOGETHER):
        block = points[first : first + _POINTS_TOGETHER]
        for i in range(size):
            for p in range(len(block)):
                store(scaled, p, 0, entry(block, p, i) * read_row(weights, first + p, 0))
            add_product(block.T, scaled[: len(block)], sums[i * size : i * size + i + 1], 1.0, len(out))
    ones = (size - 1) * size
    for d in range(len(out)):
        for i in range(size):
            moved = sums[ones + i, d] + centre[i] * sums[ones + size - 1, d]
            for j in range(i + 1):
                out[d, i, j] = out[d, j, i] = sums[i * size + j, d] + centre[i] * sums[ones + j, d] + centre[j] * moved
