"""This package's own files: a kind, a format version and named matrices, in Kaldi's binary encoding."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.kaldi.codec import Reader, Writer
from kaldi_jud.kaldi.streams import Name, open_input, write_bytes


def write_container(name: Name, kind: str, arrays: Mapping[str, Tensor], version: int = 1) -> None:
    writer = Writer()
    writer.token(f"<{kind}>")
    writer.integer(version, len(arrays))
    for label, array in arrays.items():
        writer.token(label)
        writer.integers(np.array(array.shape))
        writer.array(array.cpu().numpy().ravel(), double=array.dtype != torch.float32)
    write_bytes(name, writer.getvalue())


class Container:
    """A file's arrays. `command` is what makes such files."""

    def __init__(self, path: Path, kind: str, command: str, newest: int = 1) -> None:
        self._arrays = {}
        with open_input(path) as source:
            reader = Reader(source)
            self.damaged = reader.error(f"this is not a whole file from {command}. Make it again")
            if not reader.binary or reader.token() != f"<{kind}>":
                raise self.damaged
            if not 1 <= (version := reader.integer()) <= newest:
                raise reader.error(f"has format version {version}, which is newer than this release. Upgrade kaldi-jud")
            for _ in range(reader.count()):
                label, shape, values = reader.token(), reader.integers(), reader.vector()
                if (shape < 0).any() or np.prod(shape, dtype=float) != len(values) or not np.isfinite(values).all():
                    raise self.damaged
                self._arrays[label] = torch.from_numpy(values.reshape(shape))

    @property
    def labels(self) -> list[str]:
        return list(self._arrays)

    def get(self, label: str, *shape: int) -> Tensor:
        """An array of `shape`, in which -1 stands for any size. Without `shape`, any array."""
        array = self._arrays.get(label)
        if array is None or (shape and array.ndim != len(shape)):
            raise self.damaged
        if any(wanted not in (-1, found) for wanted, found in zip(shape, array.shape, strict=False)):
            raise self.damaged
        return array
