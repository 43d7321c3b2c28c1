"""Guessing how a word is said from how others are spelt: an n-gram model of graphones (Bisani and Ney 2008).

The libraries that do this, Phonetisaurus, Sequitur and Pynini, need a compiler on some systems.
"""

import unicodedata
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

import numpy as np

_ORDER, _DISCOUNT = 5, 0.85
_ITERATIONS, _EM_WORDS = 6, 6000
_LONGEST, _FEWEST_WORDS = 40, 200
_BEAM = 60
_MOST_GUESSES, _WORST_GUESS = 8, 6.0  # the latter as a cost beside the best's
_EDGE = 0  # the graphone between words


def _letters(word: str) -> str:
    """Taken apart, so that accents and the jamo of Hangul are letters of their own."""
    return unicodedata.normalize("NFD", word)


@dataclass(frozen=True)
class _Level:
    """The n-grams of one length. A key is the number of its context, times that of the graphones, plus its graphone."""

    keys: np.ndarray
    shares: np.ndarray  # discounted
    rest: np.ndarray  # by context: the share that goes by the shorter n-grams


def _graphones(entries: list[tuple[str, tuple[int, ...]]]) -> tuple[np.ndarray, np.ndarray]:
    """The kinds, as rows of a letter and its phones with zeros after them; and the kind of each letter of each word."""
    from kaldi_jud.alignment.spelling_kernels import TABLE, share_phones

    lengths = np.array([(len(word), len(phones)) for word, phones in entries])
    most = 2 if lengths[:, 1].sum() < 1.4 * lengths[:, 0].sum() else 5  # a letter may stand for a syllable
    entries = [entry for entry in entries if len(entry[1]) <= most * len(entry[0])]
    starts = np.vstack([(0, 0), lengths[lengths[:, 1] <= most * lengths[:, 0]]]).cumsum(0)
    letters = np.frombuffer("".join(word for word, _ in entries).encode("utf-32-le"), np.int32).astype(np.int64)
    phones = np.array([phone for _, spoken in entries for phone in spoken] + [0] * most)
    table, priors = np.ones(TABLE), np.array([0.5, 1.0, 0.1] if most == 2 else [0.1, *[1.0] * most])
    for done in range(_ITERATIONS + 1):
        step = 1 if done == _ITERATIONS else max(len(entries) // _EM_WORDS, 1)
        counts, sizes = share_phones(letters, phones, starts, step, priors, table)
        table = (counts + 1e-3) / len(letters)
    places = np.arange(most)
    chunks = phones[(sizes.cumsum() - sizes)[:, None] + places] * (places < sizes[:, None])
    codes = letters
    for column in chunks.T:
        _, firsts, codes = np.unique(codes * (phones.max() + 1) + column, return_index=True, return_inverse=True)
    kinds = np.vstack([np.zeros(most + 1, np.int64), np.column_stack([letters, chunks])[firsts]])
    return kinds, np.insert(codes + 1, starts[:, 0], _EDGE)


def _levels(tokens: np.ndarray, size: int) -> list[_Level]:
    """Kneser and Ney's smoothing. Context 0 is a word's start, and the others follow the keys of the level below."""
    found, contexts, starts_word = [], np.zeros(len(tokens) - 1, np.int64), tokens[:-1] == _EDGE
    for _ in range(_ORDER):
        keys, firsts, numbers = np.unique(contexts * size + tokens[1:], return_index=True, return_inverse=True)
        found.append((keys, firsts, numbers))
        contexts = np.where(starts_word, 0, np.roll(numbers, 1) + 1)
    levels = []
    for order, (keys, _, numbers) in enumerate(found):
        counts = np.bincount(numbers if order == _ORDER - 1 else numbers[found[order + 1][1]])
        totals, kinds = (np.bincount(keys // size, weights, len(found[order - 1][0]) + 2) for weights in (counts, None))
        rest = np.where(totals > 0, _DISCOUNT * kinds / np.maximum(totals, 1), 1)
        levels.append(_Level(keys, (counts - _DISCOUNT) / totals[keys // size], rest))
    return levels


class Guesser:
    """Learns from `entries`: folded words, each with the positive numbers of its phones."""

    def __init__(self, entries: Iterable[tuple[str, tuple[int, ...]]]) -> None:
        spelt = ((_letters(word), phones) for word, phones in entries)
        usable = [(word, phones) for word, phones in spelt if 0 < len(word) <= _LONGEST >= len(phones)]
        self._kinds, self._levels = np.zeros((0, 1), np.int64), []
        if sum(len(phones) <= 2 * len(word) + 3 for word, phones in usable) >= _FEWEST_WORDS:
            self._kinds, tokens = _graphones(usable)
            self._levels = _levels(tokens, len(self._kinds))

    def _step(self, contexts: np.ndarray, tokens: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost (H, C) of each token after each history's `contexts` (H, order), and the contexts after that.

        A context that was never seen is -1.
        """
        chances, onward = np.full((len(contexts), len(tokens)), 1 / len(self._kinds)), []
        for context, level in zip(contexts.T, self._levels, strict=True):
            keys = context[:, None] * len(self._kinds) + tokens
            places = np.searchsorted(level.keys, keys).clip(max=len(level.keys) - 1)
            is_seen = level.keys[places] == keys
            chances = chances * level.rest[context, None] + level.shares[places] * is_seen
            onward.append(np.where(is_seen, places + 1, -1))
        return -np.log(chances), np.stack([np.zeros_like(onward[0]), *onward[:-1]], 2)

    def __call__(
        self, word: str, heard: Callable[[tuple[int, ...]], Hashable] = tuple
    ) -> list[tuple[tuple[int, ...], float]]:
        """Pronunciations with their costs, the best first. There are none if it has a letter that no word has.

        Guesses count as one if they are `heard` alike.
        """
        contexts, costs, said = np.zeros((1, _ORDER), np.int64), np.zeros(1), [tuple[int, ...]()]
        if not self._levels or len(word) > _LONGEST:
            return []
        for letter in _letters(word):
            if not len(tokens := np.flatnonzero(self._kinds[:, 0] == ord(letter))):
                if unicodedata.category(letter)[0] in "MP":  # an accent or a hyphen changes little
                    continue
                return []
            steps, onward = self._step(contexts, tokens)
            totals = costs[:, None] + steps
            rows, columns = np.unravel_index(totals.argsort(None, kind="stable")[:_BEAM], totals.shape)
            contexts, costs = onward[rows, columns], totals[rows, columns]
            chunks = self._kinds[tokens[columns], 1:].tolist()
            said = [(*said[row], *filter(None, chunk)) for row, chunk in zip(rows, chunks, strict=True)]
        found, likeliest = dict[tuple[int, ...], float](), dict[Hashable, tuple[int, ...]]()
        for cost, labels in sorted(zip(costs + self._step(contexts, np.array([_EDGE]))[0][:, 0], said, strict=True)):
            phones = likeliest.setdefault(heard(labels), labels)
            found[phones] = -float(np.logaddexp(-found.get(phones, np.inf), -cost))
        ranked = sorted((pair for pair in found.items() if pair[0]), key=lambda pair: pair[1])[:_MOST_GUESSES]
        return [(phones, cost - ranked[0][1]) for phones, cost in ranked if cost - ranked[0][1] < _WORST_GUESS]
