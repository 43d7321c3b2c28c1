"""The entries of a results folder's binary archives, each known by its digest."""

import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from kaldi_jud.caching.digests import digest
from kaldi_jud.errors import CHANGED, JudError
from kaldi_jud.formats.kaldi.codec import Reader
from kaldi_jud.formats.kaldi.speaker_tables import CLEAN, OBSERVED, numbered_files
from kaldi_jud.formats.kaldi.table_writer import encode
from kaldi_jud.formats.kaldi.tables import Rspecifier, read_table
from kaldi_jud.formats.streams import make_directory, write_bytes

ALIGNMENTS, LATTICES = "ali.{}.gz", "lat.{}.gz"  # each entry, with its key, is a gzip member of its own
BY_UTTERANCE, BY_SPEAKER = (ALIGNMENTS, LATTICES), (OBSERVED, CLEAN)
Place = bytes | tuple[Path, int, int]  # the entry itself, or its file, start and size


def _members(path: Path) -> Iterator[tuple[str, bytes, Place]]:
    with path.open("rb") as file:
        while file.peek(1):
            start, reader, packed, head = file.tell(), zlib.decompressobj(31), bytearray(), b""
            while not reader.eof and (chunk := file.read(1 << 14)):
                packed += chunk
                head = (head + reader.decompress(chunk))[:4096]
            size = len(packed) - len(reader.unused_data)
            file.seek(start + size)
            yield head.partition(b" ")[0].decode(errors="replace"), bytes(packed[:size]), (path, start, size)


def _matrices(path: Path) -> Iterator[tuple[str, bytes, Place]]:
    for key, matrix in read_table(Rspecifier(False, path), Reader.matrix).items():
        yield key, (data := encode(matrix)), data


def stored_entries(folder: Path) -> Iterator[tuple[str, str, str, Place]]:
    """Each one's kind of archive, key, digest and place. Whatever cannot be read is passed over."""
    for kind in (*BY_UTTERANCE, *BY_SPEAKER):
        for path in numbered_files(folder, kind):
            with suppress(JudError, OSError, zlib.error):
                for key, data, place in (_members if kind in BY_UTTERANCE else _matrices)(path):
                    yield kind, key, digest(data), place


class Archives:
    """New entries wait in files of their own, so that they outlive a kill. Earlier ones lie in the `folders`."""

    def __init__(self, waiting: Path, folders: Iterable[Path]) -> None:
        self.waiting, self._folders = waiting, list(folders)

    def __getstate__(self) -> dict[str, object]:
        return {"waiting": self.waiting}  # a worker only adds

    def add(self, data: bytes) -> str:
        make_directory(self.waiting)
        if not (path := self.waiting / (name := digest(data))).exists():
            write_bytes(draft := path.with_suffix(f".{os.getpid()}"), data)  # two workers may have the same to add
            draft.replace(path)
        return name

    @cached_property
    def _earlier(self) -> dict[str, Place]:
        return {name: place for folder in self._folders for _, _, name, place in stored_entries(folder)}

    def __contains__(self, name: str) -> bool:
        return (self.waiting / name).exists() or name in self._earlier

    def __getitem__(self, name: str) -> bytes:
        if (self.waiting / name).exists():
            return (self.waiting / name).read_bytes()
        if isinstance(place := self._earlier[name], bytes):
            return place
        with place[0].open("rb") as file:
            file.seek(place[1])
            if digest(data := file.read(place[2])) != name:
                raise JudError(f"{place[0]} {CHANGED}")
        return data
