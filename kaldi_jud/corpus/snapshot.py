"""Reading a run's audio and tables once, at its start, so that what happens to them later changes nothing."""

import hashlib
import os
import shutil
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_jud.caching.digests import digest
from kaldi_jud.corpus.record import Corpus
from kaldi_jud.errors import CHANGED, JudError, UtteranceError
from kaldi_jud.formats.kaldi.codec import Reader
from kaldi_jud.formats.kaldi.table_writer import encode
from kaldi_jud.formats.kaldi.tables import Loader, Location, Table, Unreadable
from kaldi_jud.formats.streams import make_directory, open_input

MOST_BYTES = 2 << 30


@dataclass(frozen=True)
class _Unchanged:
    """An entry that is read again when it is wanted."""

    load: Loader
    digest: str

    def __call__(self) -> np.ndarray:
        if digest(value := self.load()) != self.digest:
            raise UtteranceError(f"its entry {CHANGED}")
        return value


class Snapshot:
    """Keeps copies in `folder`, up to `room` bytes. Of the rest it keeps digests, so that a change is noticed."""

    def __init__(self, folder: Path, room: int, threads: int) -> None:
        make_directory(folder)
        self._folder, self._numbers, self._threads = folder.absolute(), count(), threads
        self._room = min(room, shutil.disk_usage(folder).free // 4)

    def _audio(self, name: str | Path) -> dict[str, Any]:
        total, copy = hashlib.sha256(), self._folder / str(next(self._numbers))
        try:
            with open_input(name) as source:
                fits = (source.size or 1) <= self._room
                with open(copy if fits else os.devnull, "wb") as file:
                    while chunk := source.stream.read(1 << 20):
                        total.update(chunk)
                        self._room -= fits * file.write(chunk)
        except JudError as error:
            return {"fault": str(error)}
        return {"copy": copy if fits else None, "digest": total.hexdigest()}

    def hold_corpus(self, corpus: Corpus, keys: Collection[str], with_audio: bool) -> tuple[Corpus, dict[str, object]]:
        """The corpus with those utterances' copies, and what each one's sound is. Stored features may need no audio."""
        items = [corpus.items[key] for key in keys if key in corpus.items]
        features = {} if corpus.table is None else self.hold_table(corpus.table, keys)
        clips = (item.clip for item in items if with_audio or corpus.table is None)
        names = list(dict.fromkeys(clip.name for clip in clips if clip.name and not clip.fault))
        with ThreadPoolExecutor(self._threads) as pool:
            changes = dict(zip(names, pool.map(self._audio, names), strict=True))
        held, sounds = [], dict[str, object]()
        for item in items:
            clip = replace(item.clip, **changes.get(item.clip.name, {}))
            held.append(replace(item, clip=clip, stored=corpus.table.entries[item.key] if corpus.table else None))
            sounds[item.key] = features.get(item.key), clip.digest, clip.fault, clip.channel, clip.start, clip.end
        return corpus.with_items(held), sounds

    def hold_table(self, table: Table, keys: Iterable[str]) -> dict[str, str]:
        """Points those entries of a table of arrays at their copies, and gives their digests."""
        digests, copy = {}, self._folder / str(next(self._numbers))
        with copy.open("wb") as file:
            for key in (key for key in keys if key in table.entries):
                try:
                    digests[key] = digest(value := table.entries[key]())
                except UtteranceError as error:
                    digests[key], table.entries[key] = str(error), Unreadable(str(error))
                    continue
                if value.nbytes > self._room:
                    table.entries[key] = _Unchanged(table.entries[key], digests[key])
                    continue
                parse = Reader.matrix if value.ndim > 1 else Reader.vector
                table.entries[key] = Location(f"{copy}:{file.tell()}", parse)
                self._room -= file.write(encode(value, double=value.dtype == np.float64))
        return digests
