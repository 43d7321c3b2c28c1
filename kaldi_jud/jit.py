"""Compiling with numba."""

import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_BLAS = "scipy.linalg.cython_blas"

# Where scipy is installed, numba loads its linear algebra only to see if it may speed up np.convolve. No kernel
# needs that, and it takes a quarter of a second and 35 MB.
if _BLAS not in sys.modules:
    sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError):
            import_module("numba.np.arraymath")
    finally:
        del sys.modules[_BLAS]


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(error_model="numpy")(function)


def helper(function: Callable[..., Any]) -> Any:
    """For a function that only kernels call. It is cached as a part of them."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **options)(function)


@intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Asks for the start of a row of a matrix, without waiting for it. The row need not exist."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        view, word = context.make_array(array)(context, builder, values[0]), ir.IntType(32)
        pointer = cgutils.get_item_pointer(context, builder, array, view, [values[1], values[1].type(0)])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), word(0), word(3), word(1)])

    return types.void(array, types.intp), code
