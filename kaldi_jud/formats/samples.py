"""A recording's samples. A long one waits in a temporary file, so that it takes no memory."""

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


@dataclass(frozen=True)
class Samples:
    """Those of `places` in `data`, which holds a float for each channel. Slicing reads their sum under `weights`."""

    data: Bytes
    places: range
    weights: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, blocks: Iterable[np.ndarray]) -> "Samples":
        """The first channel, from blocks (samples, channels). A file that was joined from two may change its number."""
        first = next(rest := iter(blocks), np.zeros((0, 1)))
        columns = np.arange(first.shape[1])
        data = _kept(block[:, columns % block.shape[1]].astype(np.float32).tobytes() for block in chain([first], rest))
        return cls(data, range(len(data) // (4 * len(columns))), tuple((columns == 0).astype(float).tolist()))

    def __len__(self) -> int:
        return len(self.places)

    def channels(self, part: slice) -> np.ndarray:
        """(samples, channels)."""
        places, count = self.places[part], len(self.weights)
        data = self.data[4 * count * places.start : 4 * count * places.stop]
        if isinstance(self.data, mmap.mmap):  # its pages would stay resident once they were read
            self.data.madvise(mmap.MADV_DONTNEED)
        return np.frombuffer(data, np.float32).reshape(-1, count)

    def __getitem__(self, part: slice) -> np.ndarray:
        if self.weights == (1,):
            return self.channels(part)[:, 0].copy()
        used = np.flatnonzero(self.weights)
        return (self.channels(part)[:, used] * np.array(self.weights, np.float32)[used]).sum(1)

    def blocks(self) -> Iterator[np.ndarray]:
        return (self[start : start + _BLOCK] for start in range(0, len(self), _BLOCK))

    def between(self, start: int, stop: int | None) -> "Samples":
        return replace(self, places=self.places[start:stop])


def _kept(parts: Iterable[bytes]) -> Bytes:
    try:
        with tempfile.SpooledTemporaryFile(LARGE, prefix="kaldi-jud-") as file:
            size = sum(map(file.write, parts))
            file.seek(0)
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if size > LARGE else file.read()
    except OSError as error:
        raise JudError(
            f"a long recording cannot be kept in {tempfile.gettempdir()}: {error.strerror}. Make room, or set TMPDIR"
        ) from None
