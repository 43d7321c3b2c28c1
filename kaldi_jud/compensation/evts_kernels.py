"""Extended VTS as fused CPU kernels, for classes with full windows. `vts.py` has the same maths in torch.

One class's matrices stay in the cache from its mismatch function to its result. Each is held transposed, with a row
of `ROW` lanes for the D noisy dimensions. The noise's window is never formed: it is K blocks of W × W.
"""

from typing import NamedTuple

import numpy as np

from kaldi_jud.compensation.mismatch import LARGEST_HALF
from kaldi_jud.jit import compiled, helper, prefetch
from kaldi_jud.models.rows import add_product, by_class, scratch
from kaldi_jud.models.vectors import entry, exp, lane_sum, load_row, log, maximum, read_row, row_of, store, write_row


class Problem(NamedTuple):
    """The windows of R classes, a front end and a noise model. All but the windows are padded to rows."""

    means: np.ndarray  # (R, W, K)
    factors: np.ndarray  # (R, W·K, C)
    projection: np.ndarray  # (W·K, D)
    from_bins: np.ndarray  # (W·F, D): the features from a window of log powers
    to_bins: np.ndarray  # (K, F)
    offset: np.ndarray  # (1, D)
    basis: np.ndarray  # (3, W, W): see `window_basis`
    noise: np.ndarray  # (5, K): the mean, the channel and the variances
    alpha: float


class _Work(NamedTuple):
    slopes: np.ndarray  # (W, F): ∂y/∂n in each bin
    bends: np.ndarray  # (W, F): their own derivatives
    scaled: np.ndarray  # (K + 1, F)
    masked: np.ndarray  # (W·K, D): ∂y/∂(window of noise)
    passed: np.ndarray  # (W·K, D): ∂y/∂(window of speech)
    weighted: np.ndarray  # (W·K, D): `masked` times the covariance of the noise's window
    spreads: np.ndarray  # (3K, D): ∂(the noisy variance)/∂(the noise's variances)
    factor: np.ndarray  # (C, D): the gain, then the factor of the speech's residual
    result: np.ndarray  # (2, D): the noisy mean, and the residual's diagonal


@helper
def _work(problem: Problem) -> _Work:
    (_, width, size), columns = problem.means.shape, problem.factors.shape[2]
    frames = scratch(width), scratch(width), scratch(size + 1)
    windows = scratch(width * size), scratch(width * size), scratch(width * size)
    return _Work(*frames, *windows, scratch(3 * size), scratch(columns), scratch(2))


@helper
def _linearise(problem: Problem, r: int, dim: int, work: _Work) -> None:
    means, (_, width, size), noise, alpha = problem.means[r], problem.means.shape, problem.noise, problem.alpha
    bins = len(problem.from_bins) // width
    mean = load_row(problem.offset, 0, 0)
    scaled = work.scaled
    masked = work.masked
    # The product at the end reads the factor by columns, which the processor does not foresee.
    lines = problem.factors[r].reshape(-1)[: problem.factors[r].size // 16 * 16].reshape(-1, 16)
    for w in range(width):
        for line in range(w * len(lines) // width, (w + 1) * len(lines) // width):
            prefetch(lines, line)
        half = row_of(0)
        for k in range(size):
            speech = entry(means, w, k) + entry(noise, 1, k)
            half += 0.5 * (entry(noise, 0, k) - speech) * load_row(problem.to_bins, k, 0)
            mean += speech * load_row(problem.projection, w * size + k, 0)
        excess = maximum(half - LARGEST_HALF, row_of(0))
        root = exp(maximum(half - excess, row_of(-LARGEST_HALF)))
        total = (root + 2 * alpha) * root + 1
        slope = (root + alpha) * root / total
        store(work.slopes, w, 0, slope)
        store(work.bends, w, 0, (root + alpha / 2) * root / total - slope * slope)
        store(scaled, size, 0, log(total) + 2 * excess)
        for k in range(size):
            store(scaled, k, 0, slope * load_row(problem.to_bins, k, 0))
        add_product(scaled, problem.from_bins[w * bins : (w + 1) * bins], masked[w * size : (w + 1) * size], 0.0)
        for f in range(bins):
            mean += entry(scaled, size, f) * load_row(problem.from_bins, w * bins + f, 0)
    residual, (first, second, third) = row_of(0), (problem.basis[0], problem.basis[1], problem.basis[2])
    for k in range(size):
        spread_a = spread_b = spread_c = row_of(0)
        for w in range(width):
            a = b = c = row_of(0)
            for v in range(width):
                other = load_row(masked, v * size + k, 0)
                a = a + entry(first, w, v) * other
                b = b + entry(second, w, v) * other
                c = c + entry(third, w, v) * other
            slopes, weighted = load_row(masked, w * size + k, 0), entry(noise, 2, k) * a + entry(noise, 3, k) * b
            weighted = weighted + entry(noise, 4, k) * c
            store(work.weighted, w * size + k, 0, weighted)
            store(work.passed, w * size + k, 0, load_row(problem.projection, w * size + k, 0) - slopes)
            spread_a, spread_b, spread_c = spread_a + slopes * a, spread_b + slopes * b, spread_c + slopes * c
            residual += slopes * weighted
        store(work.spreads, k, 0, spread_a)
        store(work.spreads, size + k, 0, spread_b)
        store(work.spreads, 2 * size + k, 0, spread_c)
    add_product(problem.factors[r].T, work.passed, work.factor, 0.0)
    for column in range(dim, len(work.factor)):
        residual += load_row(work.factor, column, 0) * load_row(work.factor, column, 0)
    store(work.result, 0, 0, mean)
    store(work.result, 1, 0, residual)


@compiled
def predict(problem: Problem, means: np.ndarray, gains: np.ndarray, residuals: np.ndarray) -> None:
    """Fills `means` (R, D), the transposed `gains` (R, D, D), and `residuals`: (R, D, D), or diagonals (R, 1, D)."""
    dim, work = means.shape[1], _work(problem)
    full, spread = scratch(dim), work.factor[dim:]
    for r in range(len(means)):
        _linearise(problem, r, dim, work)
        write_row(means, r, load_row(work.result, 0, 0))
        gain, residual = gains[r], residuals[r]
        for j in range(dim):
            write_row(gain, j, load_row(work.factor, j, 0))
        if len(residual) == 1:
            write_row(residual, 0, load_row(work.result, 1, 0))
            continue
        add_product(spread.T, spread, full, 0.0)
        add_product(work.masked.T, work.weighted, full, 1.0)
        for j in range(dim):
            write_row(residual, j, load_row(full, j, 0))


class Data(NamedTuple):
    """U diagonal Gaussians, and the moments of their frames. All but the first two are (U, D)."""

    members: np.ndarray
    counts: np.ndarray
    offsets: np.ndarray  # of their clean means from their class's
    variances: np.ndarray
    data_means: np.ndarray
    data_variances: np.ndarray


@helper
def _misfit(data: Data, members: np.ndarray, work: _Work, pulls: np.ndarray) -> float:
    """Σ count · (log variance + mean square error / variance) for the Gaussians `members`, which make up one class.

    `pulls` (D + 4, D) gets the log-likelihood's derivatives by the gain, by the mean and by the residual, and then the
    information about those last two.
    """
    dim, total, gain = data.offsets.shape[1], 0.0, work.factor
    by_means = by_variances = about_means = about_variances = row_of(0)
    for j in range(dim):
        store(pulls, j, 0, row_of(0))
    beyond = read_row(data.offsets, 0, 1) - read_row(data.offsets, 0, 0)  # a variance of 1 keeps spare lanes finite
    for u in members:
        mean, variance = load_row(work.result, 0, 0), load_row(work.result, 1, 0) + beyond
        for j in range(dim):
            row = load_row(gain, j, 0)
            mean, variance = mean + entry(data.offsets, u, j) * row, variance + entry(data.variances, u, j) * row * row
        error, precision, count = read_row(data.data_means, u, 0) - mean, 1 / variance, data.counts[u]
        ratio = (read_row(data.data_variances, u, 0) + error * error) * precision
        total += np.float64(count) * lane_sum(log(variance) + ratio)
        by_mean, by_variance = count * precision * error, 0.5 * count * precision * (ratio + beyond - 1)
        for j in range(dim):
            of_variance = 2 * entry(data.variances, u, j) * by_variance
            change = entry(data.offsets, u, j) * by_mean + of_variance * load_row(gain, j, 0)
            store(pulls, j, 0, load_row(pulls, j, 0) + change)
        by_means, by_variances = by_means + by_mean, by_variances + by_variance
        about_means = about_means + count * precision
        about_variances = about_variances + 0.5 * count * precision * precision
    store(pulls, dim, 0, by_means)
    store(pulls, dim + 1, 0, by_variances)
    store(pulls, dim + 2, 0, about_means)
    store(pulls, dim + 3, 0, about_variances)
    return total


@helper
def _add_gradient(problem: Problem, r: int, dim: int, work: _Work, pulls: np.ndarray, sums: np.ndarray) -> None:
    """Carries `pulls` back to `sums` (F + 3K + 1, D): by each bin's noise, by the variances, and by the noisy mean."""
    _, width, size = problem.means.shape
    bins, factor, by_masked = len(problem.from_bins) // width, work.factor, work.passed
    by_mean, by_residual = load_row(pulls, dim, 0), load_row(pulls, dim + 1, 0)
    for column in range(len(factor)):
        pull = load_row(pulls, column, 0) if column < dim else 2 * by_residual * load_row(factor, column, 0)
        store(factor, column, 0, pull)
    for index in range(len(by_masked)):
        store(by_masked, index, 0, 2 * by_residual * load_row(work.weighted, index, 0))
    add_product(problem.factors[r], factor, by_masked, -1.0)  # so it has the wrong sign
    by_slopes = work.weighted[:bins] if bins <= len(work.weighted) else scratch(bins)
    for w in range(width):
        add_product(problem.to_bins.T, by_masked[w * size : (w + 1) * size], by_slopes, 0.0)
        for f in range(bins):
            pull = entry(work.slopes, w, f) * by_mean - entry(work.bends, w, f) * load_row(by_slopes, f, 0)
            store(sums, f, 0, load_row(sums, f, 0) + pull * load_row(problem.from_bins, w * bins + f, 0))
    for index in range(3 * size):
        store(sums, bins + index, 0, load_row(sums, bins + index, 0) + by_residual * load_row(work.spreads, index, 0))
    store(sums, bins + 3 * size, 0, load_row(sums, bins + 3 * size, 0) + by_mean)


@helper
def _add_gram(slopes: np.ndarray, weights: np.ndarray, which: int, sums: np.ndarray) -> None:
    """Adds the lower triangle of the products of `slopes`, lane by lane, under the row `which` of `weights`."""
    index = 0
    for i in range(len(slopes)):
        weighted = load_row(weights, which, 0) * load_row(slopes, i, 0)
        for j in range(i + 1):
            store(sums, index, 0, load_row(sums, index, 0) + weighted * load_row(slopes, j, 0))
            index += 1


@compiled
def auxiliary(problem: Problem, data: Data, order: int) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """`_misfit` over all classes. From `order` 1 on, also the sums of `_add_gradient`; at 2, the lower triangles of
    the Fisher information of the means (2K) and of the variances (3K). Those are still to be summed over lanes."""
    (count, width, size), dim, work, total = problem.means.shape, data.offsets.shape[1], _work(problem), 0.0
    pulls, moves, sums = scratch(dim + 4), scratch(2 * size), scratch(len(problem.from_bins) // width + 3 * size + 1)
    of_means, of_variances = scratch(size * (2 * size + 1)), scratch(3 * size * (3 * size + 1) // 2)
    gaussians, starts = by_class(data.members, count)
    for r in range(count):
        if starts[r] == starts[r + 1]:
            continue
        _linearise(problem, r, dim, work)
        total += _misfit(data, gaussians[starts[r] : starts[r + 1]], work, pulls)
        if order > 1:
            for k in range(size):
                by_noise = by_channel = row_of(0)
                for index in range(k, width * size, size):
                    by_noise = by_noise + load_row(work.masked, index, 0)
                    by_channel = by_channel + load_row(work.passed, index, 0)
                store(moves, k, 0, by_noise)
                store(moves, size + k, 0, by_channel)
            _add_gram(moves, pulls, dim + 2, of_means)
            _add_gram(work.spreads, pulls, dim + 3, of_variances)
        if order > 0:
            _add_gradient(problem, r, dim, work, pulls, sums)
    return total, sums, of_means, of_variances
