"""A pronunciation dictionary, and what can be made of it for a word that it lacks."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from typing import TypeVar

from kaldi_jud.alignment.guessing import Guesser
from kaldi_jud.alignment.letters import Letters
from kaldi_jud.alignment.packed import Changed, Packed
from kaldi_jud.alignment.phones import Phones
from kaldi_jud.alignment.spelling import SENTENCE_MARKS, bare, folded, may_stand_for, trimmings
from kaldi_jud.alignment.words import EVEN, LONGEST_WORD, Entries, Pauses, Pronunciation, Word
from kaldi_jud.caching.digests import digest
from kaldi_jud.caching.store import cached

Self = TypeVar("Self", bound="Dictionary")

MOST_WAYS = 4  # of saying parts that each have several
_SHORTEST_PART = 4  # of a compound with no hyphen, in letters
_PARTS_COST = 1.0  # beside the best guess


def phones_of(ways: Iterable[Pronunciation]) -> list[tuple[int, ...]]:
    """Without their costs, which a lang directory is slow to find."""
    return getattr(ways, "phones", None) or [way[0] for way in ways]


def _by_folded_form(words: Iterable[str]) -> dict[str, list[str]]:
    spellings: dict[str, list[str]] = {}
    for word in words:
        spellings.setdefault(folded(word), []).append(word)
    return spellings


@dataclass(frozen=True, eq=False)
class Dictionary:
    """`unknown` stands in for noises, and for words that defy guessing. `silence` is the phone of a pause.

    `edges` are the costs of a transcript's end, and then of its start, as if they were one more word. `source` is the
    dictionary that this one adds words to, if any.
    """

    entries: Entries
    unknown: list[Pronunciation]
    silence: int | None
    phones: Phones
    edges: Pauses = EVEN
    source: "Dictionary | None" = None
    guesses: bool = True
    is_lang: bool = False  # whether Kaldi's scripts have it too
    language: str | None = None  # its code, if the user gave one
    letters: Letters | None = None  # reads the words that it lacks

    @property
    def base(self) -> "Dictionary":
        """What guesses are learnt from. A few added words then change only the recordings that have them."""
        return self.source if self.source and 2 * len(self.source.entries) > len(self.entries) else self

    @cached_property
    def digest(self) -> str:
        """Of its words and their phones."""
        if isinstance(self.entries, Packed):
            return self.entries.digest
        return digest(repr([(word, phones_of(ways)) for word, ways in self.entries.items()]))

    @cached_property
    def spellings(self) -> Mapping[str, list[str]]:
        """By their folded form."""
        if isinstance(self.entries, Packed):
            return cached(lambda: Packed(_by_folded_form(self.entries)), "spellings", self.digest)
        return _by_folded_form(self.entries)

    @cached_property
    def _by_bare_form(self) -> dict[str, list[str]]:
        """Folded words, but for those in ASCII."""
        words: dict[str, list[str]] = {}
        for word in (word for word in self.spellings if not word.isascii()):
            words.setdefault(bare(word), []).append(word)
        return words

    @cached_property
    def _in_order(self) -> list[str]:
        return sorted(self.spellings)

    def updated(self: Self, entries: Entries) -> Self:
        """A word of `entries` loses its earlier pronunciations, whatever their case."""
        added = _by_folded_form(entries)
        replaced = {form for form in added if form in self.spellings}
        dropped = {word for form in replaced for word in self.spellings[form]}
        changed = replace(self, entries=Changed(self.entries, dropped, entries), source=self.source or self)
        vars(changed)["spellings"] = Changed(self.spellings, replaced, added)
        return changed

    def cheapest(self, ways: Iterable[Pronunciation]) -> list[Pronunciation]:
        """The likeliest first. Of those that sound alike to the model, only that one stays."""
        by_sound: dict[tuple[int, ...], Pronunciation] = {}
        for way in sorted(ways, key=lambda way: way[1]):
            by_sound.setdefault(self.phones.heard(way[0]), way)
        return list(by_sound.values())

    def ways(self, *words: str) -> list[Pronunciation]:
        """Of folded `words`."""
        spelt = (spelling for word in words for spelling in self.spellings.get(word, []))
        return self.cheapest(way for spelling in spelt for way in self.entries[spelling])

    def starting_with(self, letters: str) -> list[str]:
        order = self._in_order
        return order[bisect_left(order, letters) : bisect_left(order, letters + "\U0010ffff")]

    def known(self, token: str) -> Word | None:
        """As it was typed; or else whatever its case and its punctuation; or else with accents that it left out."""
        forms = [token, token.rstrip(SENTENCE_MARKS), *trimmings(token)]
        for form in forms:
            lower = folded(form.replace("I", "ı") if self.language in ("tr", "az") else form)
            if ways := self.cheapest(self.entries[form]) if form in self.entries else self.ways(lower):
                return Word(form, ways, True)
        alike = self._by_bare_form.get(bare(folded(forms[-1])), [])
        ways = self.ways(*(word for word in alike if may_stand_for(forms[-1], word)))
        return Word(forms[-1], ways, True) if ways else self._read(token)

    def _read(self, token: str) -> Word | None:
        """From its letters. A colon or an apostrophe at its end may be one of them."""
        forms = trimmings(token.rstrip(SENTENCE_MARKS.replace(":", "")))
        for form in forms if self.letters and len(token) <= LONGEST_WORD else ():
            labels = self.letters.phones(form)  # type: ignore[union-attr]
            if labels and all(map(self.phones.learn, labels)):
                return Word(form, [(self.phones.numbered(labels), 0.0, EVEN)], True)
        return None

    def spelt_words(self) -> Iterator[tuple[str, tuple[int, ...]]]:
        """Folded words, each with the phones of one of its pronunciations."""
        for word in self._in_order:
            for ways in () if word.startswith(tuple("<[{(!")) else map(self.entries.__getitem__, self.spellings[word]):
                yield from ((word, phones) for phones in phones_of(ways))

    @cached_property
    def _guesser(self) -> Guesser:
        plain = {name: number for number, name in self.phones.names.items()}
        forms = {number: plain[name] for number, name in self.phones.names.items()}
        words = ((word, tuple(map(forms.__getitem__, phones))) for word, phones in self.base.spelt_words())
        return cached(lambda: Guesser(words), "guesser", self.base.digest, forms)

    def in_a_row(self, parts: Sequence[list[Pronunciation]]) -> list[tuple[int, ...]]:
        """The phones of several words, one after another."""
        return [sum((entry[0] for entry in way), ()) for way in islice(product(*parts), MOST_WAYS)]

    def _from_parts(self, word: str) -> Iterator[tuple[int, ...]]:
        """A clitic with its host, or the two parts of a compound."""
        for cut in range(1, len(word) if len(word) <= LONGEST_WORD else 0):
            if "'" in word[cut - 1 : cut + 1] or _SHORTEST_PART <= cut <= len(word) - _SHORTEST_PART:
                yield from self.in_a_row([self.ways(word[:cut]), self.ways(word[cut:])])

    @cached_property
    def _guesses(self) -> dict[str, list[Pronunciation]]:
        return {}

    def guessed(self, form: str) -> Word:
        if read := self._read(form):
            return read
        if (word := folded(form)) not in self._guesses:
            ways = [(phones, _PARTS_COST) for phones in islice(self._from_parts(word), MOST_WAYS)]
            ways += self._guesser(word, self.phones.heard) if self.guesses else []
            placed = ((self.phones.as_word(self.phones.one_stress(phones)), cost, EVEN) for phones, cost in ways)
            self._guesses[word] = self.cheapest(way for way in placed if all(way[0]))
        return Word(form, self._guesses[word] or self.unknown, False, not self._guesses[word])
