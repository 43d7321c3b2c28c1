"""Extended VTS as fused CPU kernels, for classes with full windows. `vts.py` has the same maths in torch.

One class's matrices stay in the cache from its mismatch function to its result. Each is held transposed, with a row
of `ROW` lanes for the D noisy dimensions. The noise's window is never formed: it is K blocks of W × W.
"""

from typing import NamedTuple

import numpy as np

from kaldi_jud.compensation.mismatch import LARGEST_HALF
from kaldi_jud.jit import compiled, helper, prefetch
from kaldi_jud.models.products import add_band_product, add_product
from kaldi_jud.models.rows import by_class, scratch
from kaldi_jud.models.vectors import entry, exp, lane_sum, load_row, log, maximum, read_row, row_of, store, write_row

_TOGETHER = 32  # Gaussians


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
    stripes: np.ndarray  # (K·W, W): the covariance of the noise's window
    masked: np.ndarray  # (W·K + 1, D): ∂y/∂(window of noise), and a spare row
    passed: np.ndarray  # (W·K, D): ∂y/∂(window of speech)
    weighted: np.ndarray  # (W·K, D): `masked` times the covariance of the noise's window
    factor: np.ndarray  # (C, D): the gain, then the factor of the speech's residual
    result: np.ndarray  # (2, D): the noisy mean, and the residual's diagonal


@helper
def _work(problem: Problem) -> _Work:
    (_, width, size), columns = problem.means.shape, problem.factors.shape[2]
    stripes = np.zeros((size * width, width), np.float32)
    for k in range(size):
        for stream, basis in enumerate(problem.basis):
            for w in range(width):
                for v in range(width):
                    stripes[k * width + w, v] += problem.noise[2 + stream, k] * basis[w, v]
    frames = scratch(width), scratch(width), scratch(size + 1)
    windows = scratch(width * size + 1), scratch(width * size), scratch(width * size)
    return _Work(*frames, stripes, *windows, scratch(columns), scratch(2))


@helper
def _reach(problem: Problem, dim: int) -> int:
    """How far above its diagonal a factor may have anything but zeros: see `Window`."""
    _, rows, columns = problem.factors.shape
    return dim if columns == rows + dim else columns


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
        # The row after the frame's own takes what the noise adds to the mean.
        add_product(
            scaled, problem.from_bins[w * bins : (w + 1) * bins], masked[w * size : (w + 1) * size + 1], 0.0, dim
        )
        mean += load_row(masked, (w + 1) * size, 0)
    residual = row_of(0)
    for k in range(size):
        for w in range(width):
            weighted, slopes = row_of(0), load_row(masked, w * size + k, 0)
            for v in range(width):
                weighted += entry(work.stripes, k * width + w, v) * load_row(masked, v * size + k, 0)
            store(work.weighted, w * size + k, 0, weighted)
            store(work.passed, w * size + k, 0, load_row(problem.projection, w * size + k, 0) - slopes)
            residual += slopes * weighted
    add_band_product(problem.factors[r].T, work.passed, work.factor, 0.0, dim, _reach(problem, dim), width * size)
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
        add_product(spread.T, spread, full, 0.0, dim)
        add_product(work.masked.T, work.weighted, full, 1.0, dim)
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


class _Batch(NamedTuple):
    """Scratch space for those of a class's Gaussians that are taken together."""

    offsets: np.ndarray
    variances: np.ndarray
    of_means: np.ndarray  # what the gain makes of the `offsets`, then the derivatives by that
    of_variances: np.ndarray  # the same for the `variances`
    square: np.ndarray  # (D, D): of the gain
    by_square: np.ndarray


@helper
def _misfit(data: Data, members: np.ndarray, work: _Work, batch: _Batch, pulls: np.ndarray, order: int) -> float:
    """Σ count · (log variance + mean square error / variance) for the Gaussians `members`, which make up one class.

    From `order` 1 on, `pulls` (D + 4, D) gets the log-likelihood's derivatives by the gain, by the mean and by the
    residual, and then the information about those last two.
    """
    dim, total, gain = data.offsets.shape[1], 0.0, work.factor
    by_means = by_variances = about_means = about_variances = row_of(0)
    for j in range(dim):
        store(batch.square, j, 0, load_row(gain, j, 0) * load_row(gain, j, 0))
    beyond = read_row(data.offsets, 0, 1) - read_row(data.offsets, 0, 0)  # a variance of 1 keeps spare lanes finite
    for first in range(0, len(members), _TOGETHER):
        chosen = members[first : first + _TOGETHER]
        of_means, of_variances = batch.of_means[: len(chosen)], batch.of_variances[: len(chosen)]
        for p, u in enumerate(chosen):
            store(batch.offsets, p, 0, read_row(data.offsets, u, 0))
            store(batch.variances, p, 0, read_row(data.variances, u, 0))
        add_product(batch.offsets, gain[:dim], of_means, 0.0, dim)
        add_product(batch.variances, batch.square, of_variances, 0.0, dim)
        for p, u in enumerate(chosen):
            mean = load_row(work.result, 0, 0) + load_row(of_means, p, 0)
            variance = load_row(work.result, 1, 0) + beyond + load_row(of_variances, p, 0)
            error, precision, count = read_row(data.data_means, u, 0) - mean, 1 / variance, data.counts[u]
            ratio = (read_row(data.data_variances, u, 0) + error * error) * precision
            total += np.float64(count) * lane_sum(log(variance) + ratio)
            by_mean, by_variance = count * precision * error, 0.5 * count * precision * (ratio + beyond - 1)
            store(of_means, p, 0, by_mean)
            store(of_variances, p, 0, by_variance)
            by_means, by_variances = by_means + by_mean, by_variances + by_variance
            about_means = about_means + count * precision
            about_variances = about_variances + 0.5 * count * precision * precision
        if order:
            add_product(batch.offsets.T, of_means, pulls[:dim], np.float64(first > 0), dim)
            add_product(batch.variances.T, of_variances, batch.by_square, np.float64(first > 0), dim)
    for j in range(dim if order else 0):
        store(pulls, j, 0, load_row(pulls, j, 0) + 2 * load_row(gain, j, 0) * load_row(batch.by_square, j, 0))
    store(pulls, dim, 0, by_means)
    store(pulls, dim + 1, 0, by_variances)
    store(pulls, dim + 2, 0, about_means)
    store(pulls, dim + 3, 0, about_variances)
    return total


@helper
def _spreads(problem: Problem, masked: np.ndarray, out: np.ndarray) -> None:
    """(3K, D): ∂(the noisy variance)/∂(the noise's variances). Each basis is symmetric, so half of it is read."""
    (_, width, size), first, second, third = problem.means.shape, problem.basis[0], problem.basis[1], problem.basis[2]
    for k in range(size):
        a = b = c = row_of(0)
        for w in range(width):
            slopes = load_row(masked, w * size + k, 0)
            for v in range(w + 1):
                pair = (slopes + slopes if v < w else slopes) * load_row(masked, v * size + k, 0)
                a, b, c = a + entry(first, w, v) * pair, b + entry(second, w, v) * pair, c + entry(third, w, v) * pair
        store(out, k, 0, a)
        store(out, size + k, 0, b)
        store(out, 2 * size + k, 0, c)


@helper
def _add_gradient(
    problem: Problem, r: int, work: _Work, pulls: np.ndarray, spreads: np.ndarray, sums: np.ndarray
) -> None:
    """Carries `pulls` back to `sums` (F + 3K + 1, D): by each bin's noise, by the variances, and by the noisy mean."""
    (_, width, size), dim = problem.means.shape, len(pulls) - 4
    bins, factor, by_masked = len(problem.from_bins) // width, work.factor, work.passed
    by_mean, by_residual = load_row(pulls, dim, 0), load_row(pulls, dim + 1, 0)
    for column in range(len(factor)):
        pull = load_row(pulls, column, 0) if column < dim else 2 * by_residual * load_row(factor, column, 0)
        store(factor, column, 0, pull)
    for index in range(len(by_masked)):
        store(by_masked, index, 0, 2 * by_residual * load_row(work.weighted, index, 0))
    # This leaves it with the wrong sign.
    add_band_product(problem.factors[r], factor, by_masked, -1.0, dim, len(by_masked), _reach(problem, dim))
    by_slopes = work.weighted[:bins] if bins <= len(work.weighted) else scratch(bins)
    for w in range(width):
        add_product(problem.to_bins.T, by_masked[w * size : (w + 1) * size], by_slopes, 0.0, dim)
        for f in range(bins):
            pull = entry(work.slopes, w, f) * by_mean - entry(work.bends, w, f) * load_row(by_slopes, f, 0)
            store(sums, f, 0, load_row(sums, f, 0) + pull * load_row(problem.from_bins, w * bins + f, 0))
    for index in range(3 * size):
        store(sums, bins + index, 0, load_row(sums, bins + index, 0) + by_residual * load_row(spreads, index, 0))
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
    some = scratch(_TOGETHER), scratch(_TOGETHER), scratch(_TOGETHER), scratch(_TOGETHER)
    batch, spreads = _Batch(*some, scratch(dim), scratch(dim)), scratch(3 * size)
    gaussians, starts = by_class(data.members, count)
    for r in range(count):
        if starts[r] == starts[r + 1]:
            continue
        _linearise(problem, r, dim, work)
        total += _misfit(data, gaussians[starts[r] : starts[r + 1]], work, batch, pulls, order)
        if order > 0:
            _spreads(problem, work.masked, spreads)
        if order > 1:
            for k in range(size):
                by_noise = by_channel = row_of(0)
                for index in range(k, width * size, size):
                    by_noise = by_noise + load_row(work.masked, index, 0)
                    by_channel = by_channel + load_row(work.passed, index, 0)
                store(moves, k, 0, by_noise)
                store(moves, size + k, 0, by_channel)
            _add_gram(moves, pulls, dim + 2, of_means)
            _add_gram(spreads, pulls, dim + 3, of_variances)
        if order > 0:
            _add_gradient(problem, r, work, pulls, spreads, sums)
    return total, sums, of_means, of_variances
