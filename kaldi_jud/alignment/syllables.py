"""Dividing a word's phones into syllables. Each takes the longest onset that the dictionary's words start with."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, takewhile

from kaldi_jud.alignment.dictionary import Dictionary, phones_of
from kaldi_jud.alignment.outcome import Outcome
from kaldi_jud.caching.store import cached

_RARE = 3000  # a cluster that starts fewer than one word in so many is from foreign names
_NO_ONSETS = ("NG", "ng", "ŋ")


def _onsets(dictionary: Dictionary) -> set[tuple[str, ...]]:
    phones, starts = dictionary.phones, Counter(phones_of(ways)[0][:4] for ways in dictionary.entries.values())
    counts = Counter[tuple[str, ...]]()
    for start, count in starts.items():
        consonants = takewhile(lambda phone: phone not in phones.vowels, start)
        counts[tuple(phones.names[phone] for phone in consonants)] += count
    return {onset for onset, count in counts.items() if count * _RARE >= counts.total()}


class Syllables:
    def __init__(self, dictionary: Dictionary) -> None:
        phones, base = dictionary.phones, dictionary.base
        self._vowels = {phones.names[phone] for phone in phones.vowels}
        self._onsets = cached(lambda: _onsets(base), "onsets", base.digest, phones.names, sorted(phones.vowels))

    def _is_onset(self, cluster: Sequence[str]) -> bool:
        return not cluster or tuple(cluster) in self._onsets or (len(cluster) == 1 and cluster[0] not in _NO_ONSETS)

    def numbers(self, names: Sequence[str]) -> list[int]:
        """For each phone of a word, from 1. They are 0 if it has no vowel."""
        nuclei = [place for place, name in enumerate(names) if name in self._vowels]
        starts = [0] * bool(nuclei)
        for before, nucleus in pairwise(nuclei):
            starts.append(next(at for at in range(before + 1, nucleus + 1) if self._is_onset(names[at:nucleus])))
        return [sum(start <= place for start in starts) for place in range(len(names))]

    def of(self, outcome: Outcome) -> list[int]:
        """For each of its phones, with 0 for a pause."""
        return [number for _, phones in outcome.by_word() for number in self.numbers([span.label for span in phones])]
