"""A large table of words that loads quickly, because each value stays as bytes until it is wanted."""

import marshal
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from kaldi_jud.caching.digests import digest

Value = TypeVar("Value")
_PLAIN = 2  # the form in which equal values have equal bytes


class Packed(Mapping[str, Value]):
    """Of a `table` whose values are made of numbers, strings, lists and tuples. No word has a newline."""

    def __init__(self, table: Mapping[str, Value]) -> None:
        parts = [marshal.dumps(value, _PLAIN) for value in table.values()]  # type: ignore[arg-type]
        words, data = "\n".join(table), b"".join(parts)
        self.__setstate__((words, data, np.cumsum([0, *map(len, parts)]), digest(words.encode(), data)))

    def __getstate__(self) -> tuple[Any, ...]:
        return "\n".join(self._numbers), self._data, self._starts, self.digest

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        words, self._data, self._starts, self.digest = state
        self._numbers = dict(zip(words.split("\n"), range(len(self._starts) - 1), strict=False))

    def __getitem__(self, word: str) -> Value:
        number = self._numbers[word]
        return marshal.loads(self._data[self._starts[number] : self._starts[number + 1]])

    def __contains__(self, word: object) -> bool:
        return word in self._numbers

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)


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
