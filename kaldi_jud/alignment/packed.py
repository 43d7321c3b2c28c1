"""A large table of words that loads quickly, because its words and values stay as bytes until they are wanted."""

import marshal
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from kaldi_jud.caching.digests import digest

Value = TypeVar("Value")
_PLAIN = 2  # the form in which equal values have equal bytes
_BUCKET = 32  # words that are unpacked together


def _code(word: str) -> int:
    """Python's own hash differs from run to run."""
    return zlib.crc32(word.encode(errors="replace"))


class Packed(Mapping[str, Value]):
    """Of a `table` whose values are made of numbers, strings, lists and tuples. No word has a newline."""

    def __init__(self, table: Mapping[str, Value]) -> None:
        buckets = [dict[str, bytes]() for _ in range(1 + len(table) // _BUCKET)]
        for word, value in table.items():
            buckets[_code(word) % len(buckets)][word] = marshal.dumps(value, _PLAIN)  # type: ignore[arg-type]
        self._buckets: list[Any] = [zlib.compress(marshal.dumps(bucket, _PLAIN), 1) for bucket in buckets]
        self._words, self._size = "\n".join(table), len(table)
        self.digest = digest(self._words.encode(), b"".join(self._buckets))

    def _bucket(self, word: str) -> dict[str, bytes]:
        if isinstance(self._buckets[place := _code(word) % len(self._buckets)], bytes):
            self._buckets[place] = marshal.loads(zlib.decompress(self._buckets[place]))
        return self._buckets[place]

    def __getitem__(self, word: str) -> Value:
        return marshal.loads(self._bucket(word)[word])

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and word in self._bucket(word)

    def __iter__(self) -> Iterator[str]:
        return iter(self._words.split("\n")[: self._size])

    def __len__(self) -> int:
        return self._size


class Changed(Mapping[str, Value]):
    """A `table` less some of its words, and with others `added`."""

    def __init__(self, table: Mapping[str, Value], dropped: set[str], added: Mapping[str, Value]) -> None:
        self._table, self._dropped, self._added = table, dropped, added

    def __getitem__(self, word: str) -> Value:
        return self._added[word] if word in self._added or word in self._dropped else self._table[word]

    def __iter__(self) -> Iterator[str]:
        yield from (word for word in self._table if word not in self._dropped)
        yield from self._added

    def __len__(self) -> int:
        return len(self._table) - len(self._dropped) + len(self._added)
