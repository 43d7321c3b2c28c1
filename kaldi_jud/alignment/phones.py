"""Phones by name. The dictionary's label for one may say more than the model hears, such as a vowel's stress."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

from kaldi_jud.alignment.stand_ins import StandIn, StandIns

SILENCES = ("SIL", "sil", "SP", "sp")
NOISES = ("SPN", "spn", "GARBAGE", "NSN")
_PLACES = "SBIE"  # alone, first, inside and last
_NO_SPEECH = re.compile(r"sil|sp|spn|nsn|garbage|[<#\[+].+", re.IGNORECASE)
_POSITION = re.compile(r"_[BIES]$")
_ARPABET_VOWEL = re.compile(r"([AEIOU][A-Z])([012]?)")
_VOWEL = re.compile("[ˈˌ]?(?:[aeiouAEIOUæɐɑɒɔəɚɘɛɜɝɞɤɨɪɯɵøœɶʉʊʌʏ@]|.\u0329)")  # in ARPAbet or the IPA


def plain_names(phones: dict[int, str]) -> dict[int, str]:
    return {number: _POSITION.sub("", name) for number, name in phones.items()}


def stress_of(label: str) -> str:
    """1 for primary, 2 for secondary and 0 for none; or nothing, if the label does not say."""
    return match[2] if (match := _ARPABET_VOWEL.fullmatch(label)) else {"ˈ": "1", "ˌ": "2"}.get(label[:1], "")


def _is_vowel(name: str, has_y: bool) -> bool:
    return bool(_VOWEL.match(sound := unicodedata.normalize("NFD", name))) or (has_y and sound[0] == "y")


def is_pause_or_noise(name: str) -> bool:
    return bool(_NO_SPEECH.fullmatch(name))


class Phones:
    """Made from the model's phones. Each label that the model lacks gets a number after theirs, for each place in a
    word. `names` leave out that place, and `numbers` are by the whole name.

    `choices` has the ways in which the model may hear each number, as some of its own phones in a row. For a label of
    another language they come from `stand_ins`, which start as those that are `given`.
    """

    def __init__(self, phones: dict[int, str], given: Mapping[str, list[StandIn]] | None = None) -> None:
        self.model_names, self._table = plain_names(phones), phones
        self.names, self.numbers = dict(self.model_names), {name: number for number, name in phones.items()}
        self.choices: dict[int, tuple[tuple[int, ...], ...]] = {number: ((number,),) for number in (0, *phones)}
        self.stand_ins: dict[str, list[StandIn]] = {}
        plain = set(self.model_names.values())
        self.pause = next(filter(plain.__contains__, SILENCES), None)
        self._noise = next(filter(plain.__contains__, NOISES), self.pause)
        self._nearest = StandIns([name for name in plain if not is_pause_or_noise(name)], self.pause)
        has_y = "j" in plain  # in the IPA, y is a vowel
        self.vowels = {number for number, name in self.names.items() if _is_vowel(name, has_y)}
        self._ends = {number for number, name in phones.items() if name.endswith(("_E", "_S"))}
        self._own = {
            place: {name: self.numbers.get(f"{name}_{place}") or self.numbers.get(name, 0) for name in plain}
            for place in _PLACES
        }
        self._places = [defaultdict(int, self.numbers | self._own[place]) for place in _PLACES]
        self._alone, self._first, self._inner, self._last = self._places
        for name in sorted(plain):
            for label in (name + stress for stress in "012" if _ARPABET_VOWEL.fullmatch(name + stress)):
                if label not in plain:
                    self._add(label, [(name,)], True)
        for label, stand_ins in (given or {}).items():
            self._map(label, stand_ins)

    @cached_property
    def of_model(self) -> "Phones":
        """Without the stand-ins, which may have taken the names of its phones."""
        return Phones(self._table) if self.stand_ins else self

    def _placed(self, stand_in: StandIn, place: str) -> tuple[int, ...]:
        places = ["I"] * len(stand_in)
        places[0], places[-1] = "B" if place in "SB" else "I", "E" if place in "SE" else "I"
        return tuple(self._own[at][name] for at, name in zip(places if places[1:] else place, stand_in, strict=True))

    def _add(self, label: str, stand_ins: list[StandIn], is_vowel: bool) -> None:
        numbers: dict[tuple[tuple[int, ...], ...], int] = {}
        for place, by_name in zip(_PLACES, self._places, strict=True):
            # At a word's edge, a silent closure could not be told from the pause beside it.
            edges = [0] * (place in "SB") + [-1] * (place in "SE")
            kept = [way for way in stand_ins if all(way[edge] != self.pause for edge in edges)] or stand_ins
            if all(map(all, choices := tuple(self._placed(stand_in, place) for stand_in in kept))):
                by_name[label] = number = numbers.setdefault(choices, max(self.names) + 1)
                self.names[number], self.choices[number] = label, choices
                self.numbers[f"{label}_{place}" if self._ends else label] = number
                self.vowels |= {number} if is_vowel else set()

    def _map(self, label: str, stand_ins: list[StandIn]) -> None:
        self.stand_ins[label] = stand_ins
        self._add(label, stand_ins, self._own["I"][stand_ins[0][0]] in self.vowels)

    def learn(self, label: str, in_arpabet: bool = False) -> bool:
        """Gives numbers to a label that has none, if the model has anything like it. Says whether it now has them."""
        if self._alone[label] or self._inner[label]:
            return True
        forms = [unicodedata.normalize(form, label) for form in ("NFC", "NFD")] + [label.upper()] * in_arpabet
        if same := next(filter(self._inner.__getitem__, forms), None):
            choices = self.choices[self._inner[same]]
            stand_ins = [tuple(map(self.model_names.__getitem__, choice)) for choice in choices]
            self._add(label, stand_ins, self._inner[same] in self.vowels)
        elif is_pause_or_noise(label) and self.pause:
            self._add(label, [(self.pause if label.upper() in SILENCES else self._noise or self.pause,)], False)
        elif stand_ins := self._nearest.of(label, in_arpabet):
            self._map(label, stand_ins)
        return bool(self._inner[label])

    def place(self, phone: int) -> str:
        """In its word, as a letter of Kaldi's; or nothing, for a pause between words and in a model without places."""
        name = self.names[phone]
        return next((place for place in _PLACES if self.numbers.get(f"{name}_{place}") == phone), "")

    def placed(self, label: str, place: str) -> int:
        self.learn(label)
        if place:
            return self._places[_PLACES.index(place)][label]
        return self.numbers.get(label) or self._inner[label]

    def numbered(self, names: Sequence[str]) -> tuple[int, ...]:
        """As one word. A name that the model lacks gives 0."""
        if len(names) == 1:
            return (self._alone[names[0]],)
        return self._first[names[0]], *map(self._inner.__getitem__, names[1:-1]), self._last[names[-1]]

    def heard(self, phones: Sequence[int]) -> tuple[int, ...]:
        """As the model's phones, by the first choice for each."""
        return tuple(sound for phone in phones for sound in self.choices[phone][0])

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
