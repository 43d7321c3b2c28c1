"""The posterior of clean features as a fused CPU kernel, for diagonal Gaussians. See `estimate_clean`."""

import numpy as np

from kaldi_jud.jit import compiled, helper
from kaldi_jud.models.products import add_product
from kaldi_jud.models.rows import by_class, scratch
from kaldi_jud.models.vectors import entry, load_row, read_row, store, write_row


@helper
def _whiten(cov: np.ndarray, right: np.ndarray) -> None:
    """With `cov` = UᵀU, turns `cov` into U, whose lower triangle is not to be read, and `right` into U⁻ᵀ `right`."""
    for i in range(len(cov)):
        row, other = load_row(cov, i, 0), load_row(right, i, 0)
        for k in range(i):
            row, other = row - entry(cov, k, i) * load_row(cov, k, 0), other - entry(cov, k, i) * load_row(right, k, 0)
        store(cov, i, 0, row)
        scale = 1 / np.sqrt(entry(cov, i, i))
        store(cov, i, 0, scale * row)
        store(right, i, 0, scale * other)


@compiled
def clean_estimates(
    gains: np.ndarray,
    residuals: np.ndarray,
    priors: np.ndarray,
    classes: np.ndarray,
    errors: np.ndarray,
    offsets: np.ndarray,
    posteriors: np.ndarray,
) -> None:
    """For classes with transposed `gains` (R, D, D), and diagonal `residuals` and `priors`, fills `posteriors`.

    Entry p has a frame that lies `errors[p]` from its class's noisy mean, and a Gaussian that lies `offsets[p]` from
    its clean one. `errors[p]` becomes the amount by which the frame moves that Gaussian's mean.
    """
    dim, (order, starts) = errors.shape[1], by_class(classes, len(gains))
    gain = scratch(dim)
    scaled = scratch(dim)
    cov = scratch(dim)
    cross = scratch(dim)
    known = scratch(dim)
    error = scratch(1)
    for r in range(len(gains)):
        of_class, posterior = gains[r], posteriors[r]
        for j in range(dim):
            row = read_row(of_class, j, 0)
            store(gain, j, 0, row)
            store(scaled, j, 0, priors[r, j] * row)
        add_product(scaled.T, gain, cov, 0.0, dim)
        for i in range(dim):
            cov[i, i] += residuals[r, i]
            for j in range(dim):
                cross[i, j] = entry(scaled, j, i)
        _whiten(cov, cross)
        add_product(cross.T, cross, known, 0.0, dim)
        for i in range(dim):
            write_row(posterior, i, 0 - load_row(known, i, 0))
            posterior[i, i] += priors[r, i]
        for i in range(dim - 1, -1, -1):  # `cross` becomes the regression
            row = load_row(cross, i, 0)
            for k in range(i + 1, dim):
                row -= entry(cov, i, k) * load_row(cross, k, 0)
            store(cross, i, 0, row / entry(cov, i, i))
        for p in order[starts[r] : starts[r + 1]]:
            row = read_row(errors, p, 0)
            for j in range(dim):
                row -= entry(offsets, p, j) * load_row(gain, j, 0)
            store(error, 0, 0, row)
            row = 0 * row
            for i in range(dim):
                row += entry(error, 0, i) * load_row(cross, i, 0)
            write_row(errors, p, row)
