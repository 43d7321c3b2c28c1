"""Running one function over many inputs in worker processes, in order and in bounded memory."""

import ctypes
import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any, TypeVar

import torch

from kaldi_jud.caching.pickling import pickled
from kaldi_jud.errors import JudError

_MALLOC_SETTINGS = ((-3, 1 << 24), (-1, 1 << 27))  # glibc's M_MMAP_THRESHOLD and M_TRIM_THRESHOLD. Others have none
Input = TypeVar("Input")
Output = TypeVar("Output")

_AHEAD = 8  # inputs in flight for each worker: enough to cover for one slow utterance
_CAN_FORK = sys.platform == "linux"
_function: Callable[[Any], Any]


def keep_freed_memory() -> None:
    """glibc would hand each large tensor back to the system, and fault its pages in again for the next."""
    with suppress(OSError, AttributeError, TypeError):
        for parameter, size in _MALLOC_SETTINGS:
            ctypes.CDLL(None).mallopt(parameter, size)


def release_freed_memory() -> None:
    """For when work of another shape follows, which would not fit the gaps that the last has left."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def use_one_core() -> None:
    """One thread makes the arithmetic, and so the results, the same for any number of workers."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    keep_freed_memory()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _start(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    gc.freeze()  # to free an audio decoder of the parent's would wait for threads that a fork does not copy
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    use_one_core()


def _call(value: Any) -> bytes:
    return pickled(_function(value))


def can_fork(device: str) -> bool:
    """Forked workers share the model's memory and skip the imports, but CUDA does not survive a fork."""
    return _CAN_FORK and device == "cpu"


def parallel_map(
    function: Callable[[Input], Output], inputs: Iterable[Input], workers: int, device: str = "cpu"
) -> Generator[Output, None, None]:
    """`map`, with `function` sent to each worker once."""
    use_one_core()
    release_freed_memory()  # what building the models left
    if workers == 1:
        yield from map(function, inputs)
        return
    context = multiprocessing.get_context("fork" if can_fork(device) else "spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, context, _start, (function,))
    pending: deque[Future[bytes]] = deque()
    try:
        for value in inputs:
            pending.append(pool.submit(_call, value))
            while len(pending) >= _AHEAD * workers:
                yield pickle.loads(pending.popleft().result())
        while pending:
            yield pickle.loads(pending.popleft().result())
    except BrokenProcessPool:
        raise JudError("a worker process died, perhaps for lack of memory. Run again, with a lower --nj") from None
    except BaseException:
        for child in set(multiprocessing.active_children()) - others:
            child.kill()
        raise
    finally:
        # After a failure, the pool's threads may be waiting for half a message from a dead worker.
        pool.shutdown(wait=not pending)
