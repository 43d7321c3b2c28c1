"""Digests by content, which say whether a result that is stored still holds."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

import kaldi_jud


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, torch.Tensor):
        value = value.cpu().numpy()
    if isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8)
    elif isinstance(value, bytes):
        yield from (b"%d:" % len(value), value)
    elif is_dataclass(value):
        yield from _parts([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, list | tuple):
        yield b"%d[" % len(value)
        for item in value:
            yield from _parts(item)
    elif isinstance(value, str | int | float | dict | torch.device | torch.dtype | None):
        yield ascii(value).encode() + b","
    else:
        raise TypeError(f"{type(value).__name__} has no digest")


def digest(*values: Any) -> str:
    """Of arrays, plain values, and lists or dataclasses of those. A dict must hold only plain values."""
    total = hashlib.sha256()
    for part in _parts(values):
        total.update(part)
    return total.hexdigest()[:32]


@cache
def program_digest() -> str:
    """The version would not do: it stays the same between the commits that users install."""
    return digest([path.read_bytes() for path in sorted(Path(kaldi_jud.__file__).parent.rglob("*.py"))])


def file_digest(path: Path) -> str:
    """The SHA-256 of its content, or nothing if it cannot be read."""
    total = hashlib.sha256()
    with suppress(OSError), path.open("rb") as file:
        while chunk := file.read(1 << 22):
            total.update(chunk)
        return total.hexdigest()
    return ""
