"""Extended VTS as a fused CPU kernel, for a tile of Gaussians with striped windows at once."""

import numpy as np

from kaldi_jud.compensation.mismatch import LARGEST_HALF
from kaldi_jud.jit import compiled, helper
from kaldi_jud.models.rows import scratch, tile_product
from kaldi_jud.models.tile import TILE
from kaldi_jud.models.vectors import entry, exp, load_tile, log, maximum, store, tile_of


@helper
def _add_forms(form: np.ndarray, taps: np.ndarray, masked: np.ndarray, size: int, out: np.ndarray) -> None:
    """Adds mᵀ `form` m to each of the `size` rows of `out`. m is that row of `masked` (W·size) in the frames `taps`."""
    for a in range(0, size, 2):
        b, index = min(a + 1, size - 1), 0
        sum_a, sum_b = load_tile(out, a, 0), load_tile(out, b, 0)
        for place, w in enumerate(taps):
            inner_a = inner_b = tile_of(0)
            for other in range(place + 1):
                cov, row, index = load_tile(form, index, 0), taps[other] * size, index + 1
                inner_a = inner_a + cov * load_tile(masked, row + a, 0)
                inner_b = inner_b + cov * load_tile(masked, row + b, 0)
            sum_a += inner_a * load_tile(masked, w * size + a, 0)
            sum_b += inner_b * load_tile(masked, w * size + b, 0)
        store(out, a, 0, sum_a)
        store(out, b, 0, sum_b)


@helper
def _jacobian_column(weights: np.ndarray, places: np.ndarray, terms: np.ndarray, width: int, out: np.ndarray) -> None:
    """Row w·K + i of `out` is the sum of frame w's `terms` (W·F) at `places[i]`, with `weights[i]`, two at a time."""
    size, bins = len(weights), len(terms) // width
    for i in range(size):
        for n in range(0, weights.shape[1], 2):
            a, b, first, second = places[i, n], places[i, n + 1], weights[i, n], weights[i, n + 1]
            for w in range(width):
                pair = first * load_tile(terms, w * bins + a, 0) + second * load_tile(terms, w * bins + b, 0)
                if n:
                    pair += load_tile(out, w * size + i, 0)
                store(out, w * size + i, 0, pair)


@compiled
def noisy_gaussians(
    means: np.ndarray,
    stripes: np.ndarray,
    noise: np.ndarray,
    noise_stripes: np.ndarray,
    maps: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    places: np.ndarray,
    filters: np.ndarray,
    alpha: float,
    out: np.ndarray,
) -> None:
    """`out` (2, R, S·K) gets the noisy means and variances.

    Each tile has its `means` (W·K) and the lower triangles of its `stripes` (K·W(W + 1)/2). `noise` holds its mean and
    the channel. `maps` are C⁺ (F, K), C (K, F), and the basis and the weights of `evts_fused.sparse_jacobian`, whose
    `places` these are. They lead from the bins' slopes to Jn = ∂y/∂n.
    With J = I − Jn, speech and noise share a quadratic form in Jn, and the rest needs only Jn's diagonal.
    """
    (to_bins, from_bins, basis, weights), (size, width, _), dim = maps, noise_stripes.shape, out.shape[2]
    bins, triangle = len(to_bins), width * (width + 1) // 2
    slopes, terms = scratch(bins, TILE), scratch(width * bins, TILE)
    masked, form = scratch(width * size, TILE), scratch(triangle, TILE)
    statics, powers, results = scratch(size, TILE), scratch(bins, TILE), scratch(2 * dim, TILE)
    used = [np.flatnonzero(taps) for taps in filters]
    for tile in range(len(means)):
        own_means, own_stripes = means[tile], stripes[tile]
        results[:] = 0
        for w in range(width):
            for k in range(size):
                store(statics, k, 0, 0.5 * (noise[0, k] - noise[1, k] - load_tile(own_means, w * size + k, 0)))
            tile_product(to_bins, statics, powers)
            for f in range(bins):
                excess = maximum(load_tile(powers, f, 0) - LARGEST_HALF, tile_of(0))
                root = exp(maximum(load_tile(powers, f, 0) - excess, tile_of(-LARGEST_HALF)))
                total = (root + 2 * alpha) * root + 1
                store(slopes, f, 0, (root + alpha) * root / total)
                store(powers, f, 0, log(total) + 2 * excess)
            tile_product(basis, slopes, terms[w * bins :])
            tile_product(from_bins, powers, statics)
            for k in range(size):
                heard = load_tile(statics, k, 0) + load_tile(own_means, w * size + k, 0) + noise[1, k]
                for s in range(len(filters)):
                    store(results, s * size + k, 0, load_tile(results, s * size + k, 0) + filters[s, w] * heard)
        for k in range(size):
            _jacobian_column(weights[k], places[k], terms, width, masked)
            for s, taps in enumerate(used):
                index, rest = 0, load_tile(results, dim + s * size + k, 0)
                for place, w in enumerate(taps):
                    for v in taps[: place + 1]:
                        scale = filters[s, w] * filters[s, v] * (1 if v == w else 2)
                        speech = scale * load_tile(own_stripes, k * triangle + w * (w + 1) // 2 + v, 0)
                        store(form, index, 0, speech + scale * noise_stripes[k, w, v])
                        rest += speech * (1 - load_tile(masked, w * size + k, 0) - load_tile(masked, v * size + k, 0))
                        index += 1
                store(results, dim + s * size + k, 0, rest)
                _add_forms(form, taps, masked, size, results[dim + s * size :])
        for lane in range(min(TILE, out.shape[1] - tile * TILE)):
            for d in range(dim):
                out[0, tile * TILE + lane, d] = entry(results, d, lane)
                out[1, tile * TILE + lane, d] = entry(results, dim + d, lane)
