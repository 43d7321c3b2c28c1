"""CMLLR's row updates, compiled: they are thousands of tiny steps."""

import numpy as np

from kaldi_jud.jit import compiled, helper


@helper
def _add_combination(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(weights)):
        weight, row = weights[i], rows[i]
        for j in range(len(out)):
            out[j] += weight * row[j]


@compiled
def update_rows(
    matrix: np.ndarray,
    reverse: np.ndarray,
    count: float,
    inverse: np.ndarray,
    optimum: np.ndarray,
    coupling: np.ndarray,
) -> None:
    """Updates each row of `matrix` (D, D + 1) once. `reverse` is the inverse of its square part, and is kept so.

    For each row, `inverse` is that of its quadratic term, and `optimum` its best value if there were no determinant and
    no `coupling` between the rows. That is empty, or has a matrix for each pair of rows, as a packed triangle.
    """
    dim = len(matrix)
    for row in range(dim):
        best, cofactors, direction = optimum[row].copy(), reverse[:, row].copy(), np.zeros(dim + 1)
        if len(coupling):
            pull = np.zeros(dim + 1)
            for other in range(dim):
                if other != row:
                    high, low = max(row, other), min(row, other)
                    _add_combination(matrix[other], coupling[high * (high + 1) // 2 + low], pull)
            _add_combination(-pull, inverse[row], best)
        _add_combination(cofactors, inverse[row], direction)
        a = b = 0.0
        for j in range(dim):
            a, b = a + cofactors[j] * direction[j], b + cofactors[j] * best[j]
        # The better root of a·t² + b·t = count, in a form that holds for a = 0.
        step, pulled = 2 * count / (b + np.copysign(np.sqrt(b * b + 4 * a * count), b)), np.zeros(dim)
        for j in range(dim + 1):
            direction[j] = best[j] + step * direction[j] - matrix[row, j]
            matrix[row, j] += direction[j]
        _add_combination(direction[:dim], reverse, pulled)
        for i in range(dim):
            scale = cofactors[i] / (1 + pulled[row])
            for j in range(dim):
                reverse[i, j] -= scale * pulled[j]
