"""Compiling with numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from kaldi_jud.errors import log_once

_TESTED = "0.68."  # a release whose private parts `_QuickCache` is known to fit


class _KernelAlone(CompileResultCacheImpl):
    """numba would also store the modules of its own functions that a kernel calls, and import them to load it. Only
    code that prints or makes Python objects needs those."""

    def reduce(self, result: Any) -> tuple[Any, ...]:
        return *super().reduce(result)[:-1], ()


class _QuickCache(FunctionCache):
    """numba would load all that it can compile before it reads a kernel, which takes a quarter of a second."""

    _impl_class = _KernelAlone

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _Announcer(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].__module__.startswith("kaldi_jud."):
            log_once("Compiling code for this machine, which later runs keep. It takes up to half a minute", "LOG")

    def on_end(self, _: Any) -> None:
        return None


event.register("numba:compile", _Announcer())


def compiled(function: Callable[..., Any]) -> Any:
    kernel: Any = numba.njit(error_model="numpy")(function)
    with suppress(RuntimeError):  # there may be nowhere to write the cache
        if numba.__version__.startswith(_TESTED):
            kernel._cache = _QuickCache(function)
        else:
            kernel.enable_caching()
    return kernel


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
