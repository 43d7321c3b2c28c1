"""Keeping what depends only on a model or a dictionary from one run to the next. Any fault here costs only time."""

import os
import pickle
import tempfile
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial, reduce
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch

from kaldi_jud.caching.digests import digest, program_digest
from kaldi_jud.caching.pickling import pickled

Value = TypeVar("Value")

_IS_KEPT = ContextVar("is_kept", default=True)
_MOST_BYTES = 500 << 20
_SHORTEST_WORK = 0.01  # in seconds


def _folder() -> Path:
    given = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (given if given.is_absolute() else Path.home() / ".cache") / "kaldi_jud"


def _check(parts: Iterable[bytes]) -> bytes:
    return reduce(lambda total, part: zlib.crc32(part, total), parts, 0).to_bytes(4, "little")


def _read(name: str) -> list[Any]:
    """The value, if there is one. A pickle can run code, so only this user's own is taken."""
    with suppress(OSError, RuntimeError), open(path := _folder() / name, "rb") as file:
        status = os.fstat(file.fileno())
        is_own = status.st_uid == os.getuid() and not status.st_mode & 0o022
        if is_own and file.read(4) == _check(iter(partial(file.read, 1 << 16), b"")):
            with suppress(OSError):
                os.utime(path)
            file.seek(4)
            return [pickle.load(file)]
    return []


def _write(name: str, data: bytes) -> None:
    """Makes room by deleting what has been unused for longest."""
    with suppress(OSError, RuntimeError):
        (folder := _folder()).mkdir(0o700, parents=True, exist_ok=True)
        room = _MOST_BYTES - len(data)
        for path in sorted(folder.glob("*.pickle*"), key=os.path.getmtime, reverse=True):
            if (room := room - path.stat().st_size) < 0:
                path.unlink()
        with tempfile.NamedTemporaryFile(dir=folder, prefix=name) as file:
            file.writelines([_check([data]), data])
            file.flush()
            (folder / name).unlink(missing_ok=True)
            os.link(file.name, folder / name)


@contextmanager
def keeping_nothing() -> Iterator[None]:
    """For models that no later run will meet."""
    token = _IS_KEPT.set(False)
    try:
        yield
    finally:
        _IS_KEPT.reset(token)


def cached(make: Callable[[], Value], *key: Any) -> Value:
    """What `make` gives, which must depend on nothing but the `key`. That is as `digest` takes it."""
    name = f"{digest(program_digest(), np.__version__, torch.__version__, key)}.pickle"
    for value in _read(name):
        return value
    started, value = time.process_time(), make()
    is_slow = time.process_time() - started > _SHORTEST_WORK
    data = pickled(value)
    if is_slow and _IS_KEPT.get() and len(data) < _MOST_BYTES // 2:
        _write(name, data)
    return pickle.loads(data)  # so that its arrays lie in memory as they will in a later run
