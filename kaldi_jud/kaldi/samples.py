"""One channel of a recording. A long one waits in a temporary file, so that it takes no memory."""

import mmap
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from kaldi_jud.errors import JudError

Bytes = bytes | mmap.mmap
LARGE = 1 << 25  # bytes
_BLOCK = 1 << 20  # samples


def take(data: Bytes, start: int, stop: int) -> bytes:
    """Pages of a mapped file would stay resident once they were read."""
    part = data[start:stop]
    if isinstance(data, mmap.mmap) and hasattr(data, "madvise"):
        data.madvise(mmap.MADV_DONTNEED)
    return part


@dataclass(frozen=True)
class Samples:
    """Those of `places` in `data`, which holds floats. Slicing reads them."""

    data: Bytes
    places: range

    @classmethod
    def of(cls, blocks: Iterable[np.ndarray]) -> "Samples":
        parts, kept = (block.astype(np.float32).tobytes() for block in blocks), bytearray()
        for part in parts:
            kept += part
            if len(kept) > LARGE:
                return cls(data := _mapped(chain([bytes(kept)], parts)), range(len(data) // 4))
        return cls(bytes(kept), range(len(kept) // 4))

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, part: slice) -> np.ndarray:
        places = self.places[part]
        return np.frombuffer(take(self.data, 4 * places.start, 4 * places.stop), np.float32).copy()

    def blocks(self) -> Iterator[np.ndarray]:
        return (self[start : start + _BLOCK] for start in range(0, len(self), _BLOCK))

    def between(self, start: int, stop: int | None) -> "Samples":
        return replace(self, places=self.places[start:stop])


def _mapped(parts: Iterable[bytes]) -> mmap.mmap:
    try:
        with tempfile.TemporaryFile(prefix="kaldi-jud-") as file:
            file.writelines(parts)
            file.flush()
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError as error:
        raise JudError(
            f"a long recording cannot be kept in {tempfile.gettempdir()}: {error.strerror}. Make room, or set TMPDIR"
        ) from None
