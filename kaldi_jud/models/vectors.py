"""An explicit vector of floats for compiled kernels, which LLVM maps to whatever the processor has.

numba does not keep a block of accumulators in registers by itself. A *tile* holds one value of many frames or
Gaussians, and a *row* all the dimensions of one. Both take +, -, * and /, with each other or with a number.

numba's cache notices changes only to a kernel's own file: after a change here, delete the `*.nbi` files.
"""

import math
import operator
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from kaldi_jud.models.tile import IS_WIDE, ROW, SHORT, TILE

# A vector is an array of these. LLVM would take one whose length is no power of two apart in every step of a loop.
_LANES = 16 if IS_WIDE else 8
FLOAT, _WORD = ir.FloatType(), ir.IntType(32)
_FLOATS, _WORDS = ir.VectorType(FLOAT, _LANES), ir.VectorType(_WORD, _LANES)
FUSING = ["contract"]


class _Vector(types.Type):
    def __init__(self, length: int) -> None:
        self.parts = length // _LANES
        super().__init__(name=f"KaldiJudVector{length}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.ArrayType(_FLOATS, kind.parts))


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * _LANES)


def _words(value: int) -> Any:
    return ir.Constant(_WORDS, [value] * _LANES)


def spread(builder: Any, value: Any, lanes: int = _LANES) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, _WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_WORD, lanes)(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments, **flags)


def _lane_by_lane(result: _Vector, code: Callable[..., Any]) -> Callable[..., Any]:
    """`code` takes the builder and one part of each argument. A number stands for a vector that is full of it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            cgutils.unpack_tuple(builder, argument, result.parts)
            if kind == result
            else [spread(builder, context.cast(builder, argument, kind, types.float32))] * result.parts
            for argument, kind in zip(values, signature.args, strict=True)
        ]
        return cgutils.pack_array(builder, [code(builder, *parts) for parts in zip(*operands, strict=True)])

    return generate


def _binary(code: Callable[..., Any]) -> Any:
    def typed(_: Any, left: Any, right: Any) -> Any:
        result = left if isinstance(left, _Vector) else right
        return result(left, right), _lane_by_lane(result, code)

    return intrinsic(typed)


def _unary(code: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, vector: (vector(vector), _lane_by_lane(vector, code)))


def _arithmetic(name: str, instruction: str) -> None:
    operate = _binary(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=FUSING))

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the signature of what it returns
        if isinstance(left, _Vector) or isinstance(right, _Vector):
            return lambda left, right: operate(left, right)
        return None

    for function in (getattr(operator, name), getattr(operator, "i" + name)):
        overload(function)(choose)


for _names in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(*_names)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    result = _floats(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = builder.fadd(builder.fmul(result, x, flags=FUSING), _floats(coefficient), flags=FUSING)
    return result


def _exp(builder: Any, x: Any) -> Any:
    """As 2ⁿ·2ᶠ with |f| ≤ 1/2, to a relative 4e-6. It does not fall below 2⁻¹⁰⁰."""
    power = _larger(builder, _floats(-100.0), builder.fmul(x, _floats(1 / math.log(2))))
    # Adding 1.5·2²³ rounds to an integer, which then stands in the low bits.
    shifted = builder.fadd(power, _floats(1.5 * 2**23 + 127))
    fraction = builder.fsub(power, builder.fsub(shifted, _floats(1.5 * 2**23 + 127)))
    scale = builder.bitcast(builder.shl(builder.bitcast(shifted, _WORDS), _words(23)), _FLOATS)
    series = _polynomial(builder, fraction, [math.log(2) ** n / math.factorial(n) for n in range(6)])
    return builder.fmul(series, scale, flags=FUSING)


def _log(builder: Any, x: Any) -> Any:
    """Of positive numbers, from the exponent's bits and the artanh series of the mantissa."""
    bits = builder.bitcast(x, _WORDS)
    exponent = builder.sitofp(builder.sub(builder.ashr(bits, _words(23)), _words(127)), _FLOATS)
    mantissa = builder.bitcast(builder.or_(builder.and_(bits, _words(2**23 - 1)), _words(127 << 23)), _FLOATS)
    ratio = builder.fdiv(builder.fsub(mantissa, _floats(1.0)), builder.fadd(mantissa, _floats(1.0)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / n for n in range(1, 10, 2)])
    whole = builder.fmul(exponent, _floats(math.log(2)))
    return builder.fadd(builder.fmul(ratio, series, flags=FUSING), whole, flags=FUSING)


maximum, exp, log = _binary(_larger), _unary(_exp), _unary(_log)


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = reduce(builder.fadd, cgutils.unpack_tuple(builder, values[0], vector.parts))
        return _call(builder, f"llvm.vector.reduce.fadd.v{_LANES}f32", FLOAT, FLOAT(0), total, fastmath=("reassoc",))

    return types.float32(vector), code


def address_of(context: Any, builder: Any, kind: Any, array: Any, row: Any, column: Any) -> Any:
    """No index counts from the end here, which saves a test in every step."""
    view = context.make_array(kind)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, kind, view, [row, column])


def _places(builder: Any, address: Any, vector: _Vector) -> list[Any]:
    steps = (builder.gep(address, [_WORD(part * _LANES)], source_etype=FLOAT) for part in range(vector.parts))
    return [builder.bitcast(step, _FLOATS.as_pointer()) for step in steps]


def _loader(vector: _Vector) -> Any:
    def load(_: Any, array: Any, row: Any, column: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            places = _places(builder, address_of(context, builder, array, *values), vector)
            return cgutils.pack_array(builder, [builder.load(place, align=4, typ=_FLOATS) for place in places])

        return vector(array, types.intp, types.intp), code

    return intrinsic(load)


def _filler(vector: _Vector) -> Any:
    return intrinsic(lambda _, value: (vector(types.float32), _lane_by_lane(vector, lambda _, part: part)))


_TILE, _ROW, _SHORT = _Vector(TILE), _Vector(ROW), _Vector(SHORT)
load_tile, tile_of = _loader(_TILE), _filler(_TILE)
load_row, row_of = _loader(_ROW), _filler(_ROW)
load_short, short_of = _loader(_SHORT), _filler(_SHORT)


@intrinsic
def entry(_: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column]`."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address_of(context, builder, array, *values), typ=FLOAT)

    return types.float32(array, types.intp, types.intp), code


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for part, place in enumerate(_places(builder, address_of(context, builder, array, *values[:3]), vector)):
            builder.store(builder.extract_value(values[3], part), place, align=4)

    return types.void(array, types.intp, types.intp, vector), code


def _masked(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Iterator[tuple[Any, Any, Any]]:
    """For each part of a row of `array`: its address, its alignment, and the lanes that lie inside the array."""
    width = builder.extract_value(context.make_array(kind)(context, builder, array).shape, 1)
    for part, place in enumerate(_places(builder, address_of(context, builder, kind, array, row, row.type(0)), _ROW)):
        lanes = ir.Constant(_WORDS, list(range(part * _LANES, (part + 1) * _LANES)))
        yield place, _WORD(4), builder.icmp_signed("<", lanes, spread(builder, builder.trunc(width, _WORD)))


@intrinsic
def read_row(_: Any, array: Any, row: Any, beyond: Any) -> Any:
    """A row of an array that may be narrower than `ROW`. The other lanes are `beyond`."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name, rest = f"llvm.masked.load.v{_LANES}f32.p0", spread(builder, values[2])
        masked = _masked(context, builder, array, *values[:2])
        parts = [_call(builder, name, _FLOATS, *operands, rest) for operands in masked]
        return cgutils.pack_array(builder, parts)

    return _ROW(array, types.intp, types.float32), code


@intrinsic
def write_row(_: Any, array: Any, row: Any, vector: Any) -> Any:
    """As many lanes as the array has columns."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        name = f"llvm.masked.store.v{_LANES}f32.p0"
        for part, operands in enumerate(_masked(context, builder, array, *values[:2])):
            _call(builder, name, ir.VoidType(), builder.extract_value(values[2], part), *operands)

    return types.void(array, types.intp, vector), code
