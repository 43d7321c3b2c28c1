"""Fused CPU kernels for scoring: products, exponentials and sums in one pass through the cache.

numba does not keep a block of accumulators in registers by itself, so the kernels are written on
an explicit vector of floats, which LLVM maps to whatever the processor has. Its operations live
in this file because numba's cache notices changes only to the file of a compiled function.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from kaldi_jud.jit import compiled
from kaldi_jud.models.tile import TILE

_FLOATS = ir.VectorType(ir.FloatType(), TILE)
_INTEGERS = ir.VectorType(ir.IntType(32), TILE)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="KaldiJudVector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_VECTOR = _VectorType()


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * TILE)


def _integers(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * TILE)


def _multiply_add(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    return builder.fadd(builder.fmul(left, right, flags=["contract"]), addend, flags=["contract"])


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    result = _floats(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = _multiply_add(builder, result, x, _floats(coefficient))
    return result


def _add_exp_code(builder: Any, total: Any, value: Any, peak: Any) -> Any:
    """total + exp(value − peak), as 2ⁿ·2ᶠ with |f| ≤ 1/2, to a relative 4e-6."""
    power = builder.fmul(builder.fsub(value, peak), _floats(1 / math.log(2)))
    power = _larger(builder, _floats(-100.0), power)
    # Adding 1.5·2²³ rounds to an integer, which then stands in the low bits.
    shifted = builder.fadd(power, _floats(1.5 * 2**23 + 127))
    fraction = builder.fsub(power, builder.fsub(shifted, _floats(1.5 * 2**23 + 127)))
    scale = builder.bitcast(builder.shl(builder.bitcast(shifted, _INTEGERS), _integers(23)), _FLOATS)
    series = _polynomial(builder, fraction, [math.log(2) ** n / math.factorial(n) for n in range(6)])
    return _multiply_add(builder, series, scale, total)


def _add_log_code(builder: Any, peak: Any, total: Any) -> Any:
    """peak + log(total), from the exponent's bits and the artanh series of the mantissa."""
    bits = builder.bitcast(total, _INTEGERS)
    exponent = builder.sitofp(builder.sub(builder.ashr(bits, _integers(23)), _integers(127)), _FLOATS)
    mantissa = builder.bitcast(builder.or_(builder.and_(bits, _integers(2**23 - 1)), _integers(127 << 23)), _FLOATS)
    ratio = builder.fdiv(builder.fsub(mantissa, _floats(1.0)), builder.fadd(mantissa, _floats(1.0)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / n for n in range(1, 10, 2)])
    return _multiply_add(builder, ratio, series, _multiply_add(builder, exponent, _floats(math.log(2)), peak))


def _ternary(code: Callable[..., Any]) -> Any:
    def typed(_: Any, a: Any, b: Any, c: Any) -> Any:
        return _VECTOR(a, b, c), lambda context, builder, signature, values: code(builder, *values)

    return intrinsic(typed)


def _binary(code: Callable[..., Any]) -> Any:
    def typed(_: Any, a: Any, b: Any) -> Any:
        return _VECTOR(a, b), lambda context, builder, signature, values: code(builder, *values)

    return intrinsic(typed)


_fma, _add_exp = _ternary(_multiply_add), _ternary(_add_exp_code)
_max, _add_log = _binary(_larger), _binary(_add_log_code)
_add = _binary(lambda builder, left, right: builder.fadd(left, right))
_subtract = _binary(lambda builder, left, right: builder.fsub(left, right))
_multiply = _binary(lambda builder, left, right: builder.fmul(left, right))


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, column: Any) -> Any:
    pointer = cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, array), [row, column]
    )
    return builder.bitcast(pointer, _FLOATS.as_pointer())


@intrinsic
def _load(_: Any, array: Any, row: Any, column: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4, typ=_FLOATS)

    return _VECTOR(array, types.intp, types.intp), code


@intrinsic
def _store(_: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, array, *values[:3]), align=4)

    return types.void(array, types.intp, types.intp, vector), code


@intrinsic
def _splat(_: Any, value: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_floats(0.0), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _integers(0))

    return _VECTOR(types.float32), code


@compiled
def product_logsumexp(
    rows: np.ndarray, ends: np.ndarray, tiles: np.ndarray, table: np.ndarray, lookup: np.ndarray, out: np.ndarray
) -> None:
    """out[n, s] = log Σ exp(rows[r] · column n + table[lookup[r], n]) over the rows r of segment s.

    `rows` is (R, Q) and `ends` (S,) ends each segment. `tiles` (N/TILE, Q, TILE) holds the columns.
    """
    last = len(rows) - 1
    longest = ends[0]
    for segment in range(1, len(ends)):
        longest = max(longest, ends[segment] - ends[segment - 1])
    scores = np.empty((longest + 4, TILE), np.float32)
    results = np.empty((16, TILE), np.float32)
    for tile in range(len(tiles)):
        columns = tiles[tile]
        left = tile * TILE
        start = ready = 0
        for segment in range(len(ends)):
            size = ends[segment] - start
            # Four rows at a time; those past the segment's end are kept for the next one.
            while ready < size:
                a = start + ready
                b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
                sum_a, sum_b = _load(table, lookup[a], left), _load(table, lookup[b], left)
                sum_c, sum_d = _load(table, lookup[c], left), _load(table, lookup[d], left)
                for q in range(len(columns)):
                    column = _load(columns, q, 0)
                    sum_a = _fma(_splat(rows[np.uintp(a), q]), column, sum_a)
                    sum_b = _fma(_splat(rows[np.uintp(b), q]), column, sum_b)
                    sum_c = _fma(_splat(rows[np.uintp(c), q]), column, sum_c)
                    sum_d = _fma(_splat(rows[np.uintp(d), q]), column, sum_d)
                _store(scores, ready, 0, sum_a)
                _store(scores, ready + 1, 0, sum_b)
                _store(scores, ready + 2, 0, sum_c)
                _store(scores, ready + 3, 0, sum_d)
                ready += 4
            peak = _load(scores, 0, 0)
            for row in range(1, size):
                peak = _max(peak, _load(scores, row, 0))
            total = _splat(0.0)
            for row in range(size):
                total = _add_exp(total, _load(scores, row, 0), peak)
            _store(results, segment % 16, 0, _add_log(peak, total))
            _flush(results, segment, len(ends), left, out)
            ready -= size
            for row in range(ready):
                _store(scores, row, 0, _load(scores, size + row, 0))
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
    results = np.empty((16, TILE), np.float32)
    for left in range(0, len(out), TILE):
        start = 0
        for segment in range(len(ends)):
            peak = _splat(-np.inf)
            for entry in range(start, ends[segment]):
                peak = _max(peak, _add(_load(values, lookup[entry], left), _splat(log_weights[entry])))
            total = _splat(0.0)
            for entry in range(start, ends[segment]):
                total = _add_exp(total, _add(_load(values, lookup[entry], left), _splat(log_weights[entry])), peak)
            _store(results, segment % 16, 0, _add_log(peak, total))
            _flush(results, segment, len(ends), left, out)
            start = ends[segment]


@compiled
def inverse_cholesky(matrices: np.ndarray, out: np.ndarray) -> None:
    """The lower triangle of each matrix's inverse Cholesky factor, for a tile of matrices at once.

    A matrix that is not positive definite gets NaN on its diagonal.
    """
    count, dim = matrices.shape[:2]
    factor = np.empty((dim * (dim + 1) // 2, TILE), np.float32)  # rows of the lower triangle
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
                total = _splat(0.0)
                for k in range(j):
                    total = _fma(_load(factor, row + k, 0), _load(factor, other + k, 0), total)
                rest = _subtract(_load(factor, row + j, 0), total)
                _store(factor, row + j, 0, rest if i == j else _multiply(rest, _load(factor, other + j, 0)))
            for lane in range(TILE):  # the diagonal is kept as its reciprocal
                factor[row + i, lane] = np.float32(1) / np.sqrt(factor[row + i, lane])
        for i in range(dim):
            row = i * (i + 1) // 2
            scale = _subtract(_splat(0.0), _load(factor, row + i, 0))
            for j in range(i):
                total = _splat(0.0)
                for k in range(j, i):
                    total = _fma(_load(factor, row + k, 0), _load(factor, k * (k + 1) // 2 + j, 0), total)
                _store(factor, row + j, 0, _multiply(scale, total))
        for lane in range(min(TILE, count - first)):
            matrix = out[first + lane]
            for i in range(dim):
                for j in range(i + 1):
                    matrix[i, j] = factor[np.uintp(i * (i + 1) // 2 + j), lane]


@compiled
def striped_variances(
    slopes: np.ndarray, outer: np.ndarray, speech: np.ndarray, noise: np.ndarray, filters: np.ndarray, out: np.ndarray
) -> None:
    """Extended VTS's diagonal variances `out` (S·K, R), for a tile of Gaussians at once.

    `slopes` (W·F, R) and `outer` (F, input·K + output) give each frame's ∂y/∂n. `speech` (K·W·W, R)
    and `noise` (K, W, W) are covariances over time. R is padded to whole tiles.
    """
    (size, width, _), bins = noise.shape, len(outer)
    masked, passed = np.empty((width, TILE), np.float32), np.empty((width, TILE), np.float32)
    own_slopes, own_speech = np.empty((len(slopes), TILE), np.float32), np.empty((width * width, TILE), np.float32)
    for left in range(0, out.shape[1], TILE):
        for row in range(len(slopes)):
            _store(own_slopes, row, 0, _load(slopes, row, left))
        for k in range(size):
            for row in range(width * width):
                _store(own_speech, row, 0, _load(speech, k * width * width + row, left))
            for i in range(size):
                for w in range(width):
                    total = _splat(0.0)
                    for f in range(bins):
                        total = _fma(_splat(outer[f, k * size + i]), _load(own_slopes, w * bins + f, 0), total)
                    _store(masked, w, 0, total)
                    _store(passed, w, 0, _subtract(_splat(1.0 if i == k else 0.0), total))
                for s in range(len(filters)):
                    total = _load(out, s * size + i, left)
                    for w in range(width):
                        if filters[s, w] == 0:
                            continue
                        from_speech = from_noise = _splat(0.0)
                        for v in range(w + 1):
                            taps = filters[s, w] * filters[s, v] * np.float32(1 if v == w else 2)
                            if taps != 0:
                                scaled = _multiply(_splat(taps), _load(own_speech, w * width + v, 0))
                                from_speech = _fma(scaled, _load(passed, v, 0), from_speech)
                                from_noise = _fma(_splat(taps * noise[k, w, v]), _load(masked, v, 0), from_noise)
                        total = _fma(from_speech, _load(passed, w, 0), _fma(from_noise, _load(masked, w, 0), total))
                    _store(out, s * size + i, left, total)
