"""Making the program start and end sooner. Much of a short run would go on parts of torch that it never uses."""

import atexit
import gc
import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from importlib import import_module, reload
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# What torch's own imports need of its parts changes between builds, so they are put off only in one that we test with.
_TESTED = re.compile(r"\b2\.13\.\d+\+cpu(?![\w.])")
_PARTS = """
    _higher_order_ops _library _lobpcg _logging _meta_registrations _native _strobelight _tensor_docs _vmap_internals
    accelerator ao autograd.profiler compiler cpu cuda distributed distributions export func fx hub jit library masked
    mps mtia nested nn optim package profiler quantization signal sparse testing utils._pytree utils.data xpu
"""
_UNUSED = ("torchgen.", *(f"torch.{part}." for part in _PARTS.split()))
# torch imports these classes to ask whether a value is one. None of ours is, so empty classes will do.
_ASKED_FOR = {"torch.fx.experimental.sym_node": "DynamicInt", "torch.nested._internal.nested_tensor": "NestedTensor"}


class _Leaving:
    """Finds and loads torch, which gets a stand-in for each of its `_UNUSED` parts."""

    def __init__(self) -> None:
        self._own_loader: Any = None
        self._stand_ins: list[str] = []

    def find_spec(self, name: str, path: Sequence[str] | None, _: object = None) -> ModuleSpec | None:
        if name == "torch" and (spec := PathFinder.find_spec(name, path)):
            self._own_loader, spec.loader = spec.loader, self  # type: ignore[assignment]
            return spec
        is_left = self._own_loader and f"{name}.".startswith(_UNUSED)
        return ModuleSpec(name, self, is_package=True) if is_left else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ != "torch":
            vars(module)["__getattr__"] = partial(self._member, module.__name__)
            self._stand_ins.append(module.__name__)
            if module.__name__ == "torch.jit":
                import_module("torch.jit._builtins")  # which torch reaches into without importing it
            return
        try:
            self._own_loader.exec_module(module)
        finally:
            sys.meta_path[sys.meta_path.index(self)] = _CatchingUp(self._stand_ins.copy())
            while self._stand_ins:
                del sys.modules[self._stand_ins.pop()]
        for place, name in _ASKED_FOR.items():
            setattr(sys.modules.setdefault(place, ModuleType(place)), name, type(name, (), {}))

    def _member(self, module: str, name: str) -> Any:
        """What torch takes from a stand-in does nothing while it is being imported. After that it is the real thing."""
        if name.startswith("__"):
            raise AttributeError(name)
        if not self._stand_ins:
            return getattr(import_module(module), name)
        return lambda *given, **named: None if self._stand_ins else self._member(module, name)(*given, **named)


class _CatchingUp:
    """torch's parts import each other in circles. So if more is ever wanted, all those that were `left` go first."""

    def __init__(self, left: list[str]) -> None:
        self._left = left

    def find_spec(self, name: str, path: Sequence[str] | None, _: object = None) -> ModuleSpec | None:
        is_part = name.startswith("torch.") and PathFinder.find_spec(name, path)
        return ModuleSpec(name, self) if is_part else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """An import gives whatever it finds in `sys.modules` afterwards."""
        sys.meta_path.remove(self)
        for name in (*_ASKED_FOR, module.__name__):
            del sys.modules[name]
        for parent, _, part in (name.rpartition(".") for name in self._left):
            if parent in sys.modules:
                vars(sys.modules[parent]).pop(part, None)
        reload(sys.modules["torch._jit_internal"])  # what it defines depends on the parts
        for name in (*self._left, module.__name__):
            import_module(name)


def _spare_what_is_loaded(*_: object) -> None:
    """For the start of the first collection."""
    gc.callbacks.remove(_spare_what_is_loaded)
    gc.freeze()


def prepare_process() -> None:
    """For before numpy and torch are imported, and not for a process that is shared."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # --nj 1 is to use one core
    # Importing torch makes many long-lived objects, which the collector need not keep visiting.
    gc.set_threshold(500_000)
    gc.callbacks.append(_spare_what_is_loaded)
    version = Path(((spec := find_spec("torch")) and spec.origin) or os.devnull).with_name("version.py")
    if version.is_file() and _TESTED.search(version.read_text()):
        os.environ.setdefault("TORCH_DEVICE_BACKEND_AUTOLOAD", "0")  # another maker's device would meet stand-ins
        sys.meta_path.insert(0, _Leaving())


def below_autograd() -> AbstractContextManager[Any]:
    """Spares each of torch's operations the question whether it needs a gradient. `Auxiliary` asks it again."""
    import torch

    return torch._C._AutoDispatchBelowAutograd() if _TESTED.match(torch.__version__) else nullcontext()


def with_roomy_stack(work: Callable[[], int]) -> int:
    """CPython keeps its frames in small chunks, and asks the system for one at every call across the edge of the last.
    Deep imports do that many thousand times. One huge frame gets a chunk with room for all the frames after it."""

    def call() -> int:
        return work()

    call.__code__ = call.__code__.replace(co_stacksize=1 << 15)
    return call()


def end_abruptly(status: Callable[[], int | None]) -> None:
    """Once all later exit handlers have run, skips taking the libraries apart, if there is a `status` by then."""
    atexit.register(lambda: None if (code := status()) is None else os._exit(code))
