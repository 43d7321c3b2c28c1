"""The auxiliary function of Gaussians that pool many means, and its derivatives, as a fused CPU kernel.

With the gain B, the noisy covariance is V = BΣBᵀ + residual. S is the mean square of the frames about their noisy
means, and e their mean error. The term log|V| + tr(V⁻¹S) has the derivative G = V⁻¹ − V⁻¹SV⁻¹ by V.
"""

import numpy as np

from kaldi_jud.jit import compiled, helper
from kaldi_jud.models.products import add_product
from kaldi_jud.models.rows import scratch
from kaldi_jud.models.vectors import entry, lane_sum, load_row, read_row, row_of, store, write_row


@helper
def _invert(matrix: np.ndarray, units: np.ndarray) -> float:
    """Gauss-Jordan in place, with `units` the identity. Gives the log-determinant: NaN unless positive definite."""
    log_det = 0.0
    for k in range(len(matrix)):
        pivot, unit = entry(matrix, k, k), load_row(units, k, 0)
        others = 1 - unit
        row, log_det = (load_row(matrix, k, 0) * others + unit) / pivot, log_det + np.log(pivot)
        for i in range(len(matrix)):
            store(matrix, i, 0, load_row(matrix, i, 0) * others - entry(matrix, i, k) * row)
        store(matrix, k, 0, row)
    return log_det


@helper
def _load(matrix: np.ndarray, scale: float, out: np.ndarray) -> None:
    for i in range(len(out)):
        store(out, i, 0, scale * read_row(matrix, i, 0))


@helper
def _transpose(matrix: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            out[np.uintp(j), np.uintp(i)] = entry(matrix, i, j)


@compiled
def pooled_terms(
    gains: np.ndarray,
    residuals: np.ndarray,
    covs: np.ndarray,
    spreads: np.ndarray,
    errors: np.ndarray,
    offsets: np.ndarray,
    terms: np.ndarray,
    diagonals: np.ndarray,
    slopes: np.ndarray,
    pulls: np.ndarray,
) -> None:
    """Fills `terms` (U,), and `diagonals` (U, D) with those of V⁻¹. `spreads` are as in `PooledErrors`.

    The clean means lie `offsets` (U, D) from their class's, on average, and the `errors` are e. Unless they are empty,
    `slopes` (2, U, D, D) get the derivatives by the gain and by the residual, and `pulls` (U, D) those by e.
    """
    dim = errors.shape[1]
    units, gain, right, cross, precision = scratch(dim), scratch(dim), scratch(dim), scratch(dim), scratch(dim)
    half, square, slope = scratch(dim), scratch(dim), scratch(dim)
    for i in range(dim):
        units[i, i] = 1
    for u in range(len(gains)):
        of_unit = gains[u]
        _transpose(of_unit, gain)
        _load(covs[u], 1.0, right)
        add_product(of_unit, right, cross, 0.0, dim)
        _load(residuals[u], 1.0, precision)
        add_product(cross, gain, precision, 1.0, dim)
        log_det = _invert(precision, units)

        _load(spreads[u, 1], -1.0, right)
        _transpose(right, half)
        _load(spreads[u, 0], 1.0, square)
        add_product(of_unit, right, square, 1.0, dim)
        _load(spreads[u, 2], 1.0, right)
        add_product(of_unit, right, half, 1.0, dim)
        add_product(half, gain, square, 1.0, dim)
        error, total = read_row(errors, u, 0), row_of(0)
        for i in range(dim):
            row = load_row(square, i, 0) + entry(errors, u, i) * error
            store(square, i, 0, row)
            total += row * load_row(precision, i, 0)
            diagonals[u, i] = precision[i, i]
        terms[u] = log_det + lane_sum(total)
        if not len(pulls):
            continue

        add_product(square, precision, right, 0.0, dim)
        offset, total = read_row(offsets, u, 0), row_of(0)
        for i in range(dim):
            store(right, i, 0, load_row(units, i, 0) - load_row(right, i, 0))
            store(half, i, 0, load_row(half, i, 0) - entry(errors, u, i) * offset)
            total += entry(errors, u, i) * load_row(precision, i, 0)
        write_row(pulls, u, 2 * total)
        add_product(precision, right, square, 0.0, dim)
        add_product(square, cross, slope, 0.0, dim)
        add_product(precision, half, slope, 1.0, dim)
        by_gain, by_residual = slopes[0, u], slopes[1, u]
        for i in range(dim):
            write_row(by_gain, i, 2 * load_row(slope, i, 0))
            write_row(by_residual, i, load_row(square, i, 0))
