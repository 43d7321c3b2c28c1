"""Phones by name. The dictionary's label for one may say more than the model hears, such as a vowel's stress."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

_POSITION = re.compile(r"_[BIES]$")
_ARPABET_VOWEL = re.compile(r"([AEIOU][A-Z])([012]?)")
_VOWEL = re.compile("[ˈˌ]?(?:[aeiouAEIOUæɐɑɒɔəɚɘɛɜɝɞɤɨɪɯɵøœɶʉʊʌʏ@]|.\u0329)")  # in ARPAbet or the IPA


def plain_names(phones: dict[int, str]) -> dict[int, str]:
    return {number: _POSITION.sub("", name) for number, name in phones.items()}


def stress_of(label: str) -> str:
    """1 for primary, 2 for secondary and 0 for none; or nothing, if the label does not say."""
    return match[2] if (match := _ARPABET_VOWEL.fullmatch(label)) else {"ˈ": "1", "ˌ": "2"}.get(label[:1], "")


class Phones:
    """Made from the model's phones. Each label that the model lacks gets a number after theirs, and is `in_model` as
    one of them. `names` leave out a phone's place in its word, and `numbers` are by the whole name."""

    def __init__(self, phones: dict[int, str]) -> None:
        self.model_names = plain_names(phones)
        self.in_model = {number: number for number in phones}
        phones = dict(phones)
        plain = set(self.model_names.values())
        for number, name in self.model_names.items():
            for label in (name + stress for stress in "012" if _ARPABET_VOWEL.fullmatch(name + stress)):
                if label not in plain:
                    self.in_model[extra := max(phones) + 1] = number
                    phones[extra] = label + phones[number].removeprefix(name)
        self.numbers = numbers = {name: number for number, name in phones.items()}
        self.names = plain_names(phones)
        sounds = {number: unicodedata.normalize("NFD", name) for number, name in self.names.items()}
        has_y = "j" in plain  # in the IPA, y is a vowel
        self.vowels = {number for number, name in sounds.items() if _VOWEL.match(name) or (has_y and name[0] == "y")}
        self._ends = {number for number, name in phones.items() if name.endswith(("_E", "_S"))}
        names = {*self.names.values(), *numbers}
        self._alone, self._first, self._inner, self._last = (
            defaultdict(int, {name: numbers.get(f"{name}_{place}") or numbers.get(name, 0) for name in names})
            for place in "SBIE"
        )

    def numbered(self, names: Sequence[str]) -> tuple[int, ...]:
        """As one word. A name that the model lacks gives 0."""
        if len(names) == 1:
            return (self._alone[names[0]],)
        return self._first[names[0]], *map(self._inner.__getitem__, names[1:-1]), self._last[names[-1]]

    def heard(self, phones: Sequence[int]) -> tuple[int, ...]:
        return tuple(map(self.in_model.__getitem__, phones))

    def as_word(self, phones: Sequence[int]) -> tuple[int, ...]:
        """The same sounds, each in the form for its new place."""
        return self.numbered([self.names[phone] for phone in phones])

    def one_stress(self, phones: Sequence[int]) -> Sequence[int]:
        """With one primary stress, if they have ARPAbet's digits: the first, or else on the strongest vowel."""
        names = [self.names[phone] for phone in phones]
        if not (marked := [at for at, name in enumerate(names) if stress_of(name) and name[-1].isdigit()]):
            return phones
        main = min(marked, key=lambda at: ("120".index(names[at][-1]), names[at] == "AH0"))
        for at in marked:
            names[at] = names[at][:-1] + ("1" if at == main else names[at][-1].replace("1", "2"))
        return changed if all(changed := self.numbered(names)) else phones

    @property
    def mark_words(self) -> bool:
        return bool(self._ends)

    def count_words(self, phones: Sequence[int]) -> int:
        """As Kaldi would, by the phones that end one."""
        return sum(phone in self._ends for phone in phones)
