"""A record of finished work, from which a killed run resumes."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from kaldi_jud import __version__
from kaldi_jud.errors import log


def fingerprint(settings: object, files: Iterable[str | os.PathLike[str]]) -> str:
    """Changes with the settings, the program, and any file's size or time of modification."""
    digest = hashlib.sha256(f"{__version__} {settings!r}".encode())
    for name in files:
        with suppress(OSError, ValueError):
            if os.path.isfile(name):
                status = os.stat(name)
                digest.update(f"{name!r} {status.st_size} {status.st_mtime_ns}".encode())
    return digest.hexdigest()


class Journal:
    """Results by stage and key. Without a file, it remembers nothing."""

    def __init__(self, file: IO[bytes] | None = None, earlier: dict[tuple[str, str], Any] | None = None) -> None:
        self._file, self._earlier = file, earlier or {}

    def take(self, stage: str, key: str) -> Any:
        """An earlier run's result, or None."""
        return self._earlier.pop((stage, key), None)

    def add(self, stage: str, key: str, value: Any) -> None:
        if self._file is not None:
            self._file.write(json.dumps([stage, key, value]).encode() + b"\n")


@contextmanager
def open_journal(path: Path, identity: str) -> Iterator[Journal]:
    """Continues `path` if a run with the same `identity` left it. It is removed when the block succeeds."""
    earlier = {}
    header = identity.encode() + b"\n"
    with path.open("a+b", buffering=0) as file, path.open("rb") as lines:
        whole = len(header) if lines.readline() == header else 0
        with suppress(ValueError, TypeError):  # the kill may have cut the last line short
            while whole and (line := lines.readline()).endswith(b"\n"):
                stage, key, value = json.loads(line)
                earlier[stage, key] = value
                whole += len(line)
        file.truncate(whole)
        if not whole:
            file.write(header)
        if earlier:
            log(f"Resuming: {len(earlier)} results of an interrupted run are kept")
        yield Journal(file, earlier)
    path.unlink()
