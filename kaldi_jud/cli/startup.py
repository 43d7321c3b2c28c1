"""What makes the program start sooner. The Python interface does none of it, since it shares its process."""

import gc
import os
import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# torch imports these for its compiler, which no command uses. They take a third of its time to load.
_PUT_OFF = ("torch._meta_registrations", "torch.export")


class _PutOff(ModuleType):
    """Stands in for a module until something is wanted from it."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__path__":
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def prepare_process() -> None:
    """For before numpy and torch are imported."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # --nj 1 is to use one core
    # Importing torch makes many long-lived objects, which the collector need not keep visiting.
    gc.set_threshold(100_000)
    for name in _PUT_OFF:
        sys.modules.setdefault(name, _PutOff(name))
