"""Making the program start and end sooner. Much of a short run would go on parts of torch that it never uses."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_PUT_OFF = "_meta_registrations export"  # torch imports these for its compiler
# What torch's own imports need of these changes between releases, so they are put off only in one that we test with.
_TESTED = "2.13."
_ALSO_PUT_OFF = (
    "_native distributions masked nn.intrinsic nn.qat nn.quantizable nn.quantized "
    "optim profiler quantization utils.data"
)


class _PutOff(ModuleType):
    """Stands in for a module until something is wanted from it."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__path__":
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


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
    is_tested = version.is_file() and f"'{_TESTED}" in version.read_text()
    for name in f"{_PUT_OFF} {_ALSO_PUT_OFF * is_tested}".split():
        sys.modules.setdefault(f"torch.{name}", _PutOff(f"torch.{name}"))


def end_abruptly(status: Callable[[], int | None]) -> None:
    """Once all later exit handlers have run, skips taking the libraries apart, if there is a `status` by then."""
    atexit.register(lambda: None if (code := status()) is None else os._exit(code))
