"""A model's phones by name."""

import re
from collections import defaultdict
from collections.abc import Sequence

_POSITION = re.compile(r"_[BIES]$")
_ARPABET_VOWEL = re.compile(r"[AEIOU][A-Z]")
VOWEL = re.compile(
    "[aeiouAEIOUæɐɑɒɔəɚɘɛɜɝɤɨɪɯɵøœʉʊʌʏ]"
)  # as a letter, or at the start of a phone in ARPAbet or the IPA


def plain_names(phones: dict[int, str]) -> dict[int, str]:
    return {number: _POSITION.sub("", name) for number, name in phones.items()}


class Phones:
    """`names` leave out a phone's place in its word, and `numbers` are by the whole name."""

    def __init__(self, phones: dict[int, str]) -> None:
        self.numbers = numbers = {name: number for number, name in phones.items()}
        self.names = plain_names(phones)
        self.vowels = [number for number, name in phones.items() if VOWEL.match(name)]
        self._ends = {number for number, name in phones.items() if name.endswith(("_E", "_S"))}
        plain = set(self.names.values())
        # An English dictionary may mark stress where the model does not.
        names = {vowel + stress: vowel for vowel in filter(_ARPABET_VOWEL.fullmatch, plain) for stress in "012"}
        names |= {name: name for name in (*plain, *numbers)}
        self._alone, self._first, self._inner, self._last = (
            defaultdict(
                int, {name: numbers.get(f"{base}_{place}") or numbers.get(base, 0) for name, base in names.items()}
            )
            for place in "SBIE"
        )

    def numbered(self, names: Sequence[str]) -> tuple[int, ...]:
        """As one word. A name that the model lacks gives 0."""
        if len(names) == 1:
            return (self._alone[names[0]],)
        return self._first[names[0]], *map(self._inner.__getitem__, names[1:-1]), self._last[names[-1]]

    def as_word(self, phones: Sequence[int]) -> tuple[int, ...]:
        """The same sounds, each in the form for its new place."""
        return self.numbered([self.names[phone] for phone in phones])

    @property
    def mark_words(self) -> bool:
        return bool(self._ends)

    def count_words(self, phones: Sequence[int]) -> int:
        """As Kaldi would, by the phones that end one."""
        return sum(phone in self._ends for phone in phones)
