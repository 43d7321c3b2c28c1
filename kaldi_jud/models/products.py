"""Products of small matrices inside kernels. Much of a run's time is spent here, so no multiplication is wasted."""

from itertools import accumulate, product
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from kaldi_jud.jit import helper
from kaldi_jud.models.tile import IS_WIDE
from kaldi_jud.models.vectors import FLOAT, FUSING, address_of, spread

# Most models have up to 40 dimensions, and some processors take twice as long over 16 lanes as over 8.
_NARROW, _WHOLE = ((16, 16, 8), (16, 16, 16)) if IS_WIDE else ((8,) * 5,) * 2
_NARROW_LANES, _MANY, _FEW = sum(_NARROW), 4 if IS_WIDE else 2, 2  # so many rows of sums fit in the registers


def _block(rows: int, parts: tuple[int, ...]) -> Any:
    """For so many `rows` of a product from `first` on, in vectors with the lanes of `parts`. It sums the terms from
    `start` to `stop`. The last row stands in for any beyond it."""
    kinds, columns = [ir.VectorType(FLOAT, lanes) for lanes in parts], [*accumulate(parts, initial=0)]

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        keep, first, last, start, stop = values[3:]

        def place(matrix: int, row: Any, column: Any, kind: Any) -> Any:
            address = address_of(context, builder, signature.args[matrix], values[matrix], row, column)
            return builder.bitcast(address, kind.as_pointer())

        def load(matrix: int, row: Any, part: int) -> Any:
            return builder.load(place(matrix, row, row.type(columns[part]), kinds[part]), align=4, typ=kinds[part])

        numbers = [builder.add(first, first.type(row)) for row in range(rows)]
        numbers = [builder.select(builder.icmp_signed("<", number, last), number, last) for number in numbers]
        cells = [*product(range(rows), range(len(parts)))]
        sums = {cell: cgutils.alloca_once_value(builder, kinds[cell[1]](None)) for cell in cells}
        with builder.if_then(builder.fcmp_ordered("!=", keep, FLOAT(0))):
            for row, part in cells:
                kept = builder.fmul(spread(builder, keep, parts[part]), load(2, numbers[row], part))
                builder.store(kept, sums[row, part])
        with cgutils.for_range(builder, stop, start) as loop:
            rights = [load(1, loop.index, part) for part in range(len(parts))]
            for row, part in cells:
                left = builder.load(place(0, numbers[row], loop.index, FLOAT), typ=FLOAT)
                term = builder.fmul(spread(builder, left, parts[part]), rights[part], flags=FUSING)
                builder.store(builder.fadd(builder.load(sums[row, part]), term, flags=FUSING), sums[row, part])
        for row, part in cells:
            address = place(2, numbers[row], first.type(columns[part]), kinds[part])
            builder.store(builder.load(sums[row, part]), address, align=4)

    def typed(_: Any, left: Any, right: Any, out: Any, keep: Any, first: Any, last: Any, start: Any, stop: Any) -> Any:
        return types.void(left, right, out, types.float32, *[types.intp] * 4), code

    return intrinsic(typed)


_many_narrow, _few_narrow, _many_whole, _few_whole = (
    _block(rows, parts) for parts in (_NARROW, _WHOLE) for rows in (_MANY, _FEW)
)


@helper
def add_band_product(
    left: np.ndarray, right: np.ndarray, out: np.ndarray, keep: float, lanes: int, below: int, above: int
) -> None:
    """As `add_product`, if `left` holds only zeros further than so many places `below` and `above` its diagonal."""
    first, last, is_narrow = 0, len(out) - 1, lanes <= _NARROW_LANES
    while first <= last:
        rows = _MANY if first + _MANY - _FEW <= last else _FEW
        start, stop = max(first - below, 0), min(first + rows + above, len(right))
        if rows > _FEW and is_narrow:
            _many_narrow(left, right, out, keep, first, last, start, stop)
        elif rows > _FEW:
            _many_whole(left, right, out, keep, first, last, start, stop)
        elif is_narrow:
            _few_narrow(left, right, out, keep, first, last, start, stop)
        else:
            _few_whole(left, right, out, keep, first, last, start, stop)
        first += rows


@helper
def add_product(left: np.ndarray, right: np.ndarray, out: np.ndarray, keep: float, lanes: int) -> None:
    """out = keep · out + left @ right, in at least so many `lanes`.

    `left` may be a transpose, and may have more rows and columns than are used.
    """
    add_band_product(left, right, out, keep, lanes, len(out), len(right))
