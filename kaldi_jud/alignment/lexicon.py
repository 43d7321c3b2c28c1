"""A pronunciation lexicon, and how typed text is looked up in it."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product

from kaldi_jud.alignment.guessing import Guesser
from kaldi_jud.alignment.numbers import readings
from kaldi_jud.alignment.phones import Phones

# Costs, beside even odds of a pause: after a pause, straight after a word, before a pause, and straight before a word.
Pauses = tuple[float, float, float, float]
EVEN: Pauses = (0.0, 0.0, 0.0, 0.0)
# Phones, the cost of choosing them, and those of what is around them.
Pronunciation = tuple[tuple[int, ...], float, Pauses]
Entries = dict[str, Iterable[Pronunciation]]

_PUNCTUATION = ".,;:!?"
_APOSTROPHES = str.maketrans(dict.fromkeys("’‘ʼ`´′", "'"))
_DASHES = re.compile(r"--+|\.\.+|[–—―…/]|(?<=[^\W\d_]{2})[,;:.!?]+(?=[^\W\d_])")
_HYPHENS = re.compile(r"[-‐‑_]")
# Brackets that a letter follows, as in colo[u]r, are part of a word.
_ANNOTATION = re.compile(
    r"(\[[^][]{0,80}\]|\{[^{}]{0,80}\}|\(\([^()]{0,80}\)\)|<(?!\s)[^<>]{1,80}(?<!\s)>)(?![^\W\d_])"
)
_DIGITS, _TOKEN = re.compile(r"([0-9]+)"), re.compile(r"\S+")
_MOST_WAYS = 4  # of saying parts that each have several
_SHORTEST_PART = 4  # of a compound with no hyphen, in letters
_PARTS_COST = 1.0  # beside the best guess


def _folded(text: str) -> str:
    if text.isascii():
        return text.replace("`", "'").lower()
    visible = "".join(character for character in text if unicodedata.category(character) != "Cf")
    return unicodedata.normalize("NFKC", visible.translate(_APOSTROPHES)).casefold()


def _is_spoken(character: str) -> bool:
    return unicodedata.category(character)[0] in "LNM" or character in "&%$£€+#@="


def _is_punctuation(token: str) -> bool:
    """Unicode counts as punctuation some signs that people do say."""
    kinds = {unicodedata.category(character) for character in token}
    return all(kind[0] in "PC" for kind in kinds) and not set(token) & set("&%#@*§‰")


def _trimmings(token: str) -> list[str]:
    """`token` with ever less of the punctuation around it. The last has none."""
    spoken = [index for index, character in enumerate(token) if _is_spoken(character)]
    if not spoken:
        return []
    lefts, rights = (
        range(max(spoken[0] - 1, 0), spoken[0] + 1),
        range(spoken[-1] + 1, min(spoken[-1] + 2, len(token)) + 1),
    )
    forms = [token, *(token[left:right] for left in lefts for right in rights)]
    return sorted(dict.fromkeys(forms), key=len, reverse=True)


@dataclass(frozen=True)
class Word:
    """`text` is as it was typed, less the punctuation around it. One that `is_noise` may be any sound."""

    text: str
    pronunciations: list[Pronunciation]
    is_known: bool
    is_noise: bool = False

    @property
    def is_guessed(self) -> bool:
        return not (self.is_known or self.is_noise)


def _cheapest(pronunciations: Iterable[Pronunciation]) -> list[Pronunciation]:
    """With no phones twice, and the likeliest first."""
    by_phones: dict[tuple[int, ...], Pronunciation] = {}
    for own in sorted(pronunciations, key=lambda own: own[1]):
        by_phones.setdefault(own[0], own)
    return list(by_phones.values())


@dataclass(frozen=True, eq=False)
class Lexicon:
    """`unknown` stands in for noises, and for words that defy guessing. `silence` is the phone of a pause.

    `edges` are the costs of a transcript's end, and then of its start, as if they were one more word.
    """

    entries: Entries
    unknown: list[Pronunciation]
    silence: int | None
    phones: Phones
    edges: Pauses = EVEN

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        """By their folded form."""
        spellings: dict[str, list[str]] = {}
        for word in self.entries:
            spellings.setdefault(_folded(word), []).append(word)
        return spellings

    def updated(self, entries: Entries) -> "Lexicon":
        """A word of `entries` loses its earlier pronunciations, whatever their case."""
        replaced = set(map(_folded, entries))
        kept = {word: own for word, own in self.entries.items() if _folded(word) not in replaced}
        return replace(self, entries=kept | entries)

    def _known(self, token: str) -> Word | None:
        for form in [token, token.rstrip(_PUNCTUATION), *_trimmings(token)]:
            if spellings := [form] if form in self.entries else self._spellings.get(_folded(form)):
                by_phones = {own[0]: own for word in spellings for own in self.entries[word]}
                return Word(form, list(by_phones.values()), True)
        return None

    @cached_property
    def _guesser(self) -> Guesser:
        plain = {name: number for number, name in self.phones.names.items()}
        forms = {number: plain[name] for number, name in self.phones.names.items()}
        return Guesser(
            (folded, tuple(map(forms.__getitem__, phones)))
            for folded, spellings in sorted(self._spellings.items())
            if not folded.startswith(tuple("<[{(!"))
            for word in spellings
            # A lang directory's costs are slow to find, and not needed.
            for phones in getattr(self.entries[word], "phones", None) or (own[0] for own in self.entries[word])
        )

    def _in_a_row(self, parts: Sequence[str]) -> list[tuple[int, ...]]:
        """The phones of those words, one after another, if it has each just so."""
        if not all(spellings := [self._spellings.get(_folded(part), []) for part in parts]):
            return []
        each = [_cheapest(own for word in words for own in self.entries[word]) for words in spellings]
        return [sum((own[0] for own in way), ()) for way in islice(product(*each), _MOST_WAYS)]

    def _number(self, token: str) -> Word | None:
        """Letters beside the digits, as in MP3, are spelt out."""
        forms = [token.rstrip(_PUNCTUATION), *_trimmings(token)] if _DIGITS.search(token) else []
        form = next(filter(readings, forms), forms[-1] if forms else "")
        if not form or not {"two", "three", "four"} <= self._spellings.keys():  # it is not English
            return None
        if not (ways := readings(form)) and form.isalnum():
            parts = filter(None, _DIGITS.split(form))
            each = [readings(own) or [[own] if len(own) > 2 else list(own)] for own in parts]
            ways = [sum(way, []) for way in islice(product(*each), _MOST_WAYS)]  # noqa: RUF017
        found = _cheapest((phones, 0.0, EVEN) for way in ways for phones in self._in_a_row(way)[:2])
        return Word(form, found, True) if found else None

    def _from_parts(self, word: str) -> Iterator[tuple[int, ...]]:
        """A clitic with its host, or the two parts of a compound."""
        for cut in range(1, len(word)):
            if "'" in word[cut - 1 : cut + 1] or _SHORTEST_PART <= cut <= len(word) - _SHORTEST_PART:
                yield from self._in_a_row([word[:cut], word[cut:]])

    @cached_property
    def _guesses(self) -> dict[str, list[Pronunciation]]:
        return {}

    def _unknown(self, form: str) -> Word:
        if (word := _folded(form)) not in self._guesses:
            ways = [(phones, _PARTS_COST) for phones in islice(self._from_parts(word), _MOST_WAYS)]
            placed = ((self.phones.as_word(phones), cost, EVEN) for phones, cost in [*ways, *self._guesser(word)])
            self._guesses[word] = _cheapest(own for own in placed if all(own[0]))
        return Word(form, self._guesses[word] or self.unknown, False, not self._guesses[word])

    def _words_of(self, token: str) -> list[Word]:
        if word := self._known(token):
            if token.rstrip(_PUNCTUATION) == f"({word.text})":  # it may be an aside, or name a noise
                return [replace(word, pronunciations=_cheapest([*word.pronunciations, *self.unknown]))]
            return [word]
        if word := self._number(token):
            return [word]
        if not (forms := _trimmings(token)):
            return [] if _is_punctuation(token) else [Word(token.strip(_PUNCTUATION), self.unknown, False, True)]
        if len(parts := _DASHES.split(forms[-1])) > 1:
            return [word for part in parts for word in self._words_of(part)]
        if len(parts := _HYPHENS.split(forms[-1])) > 1 and any(self._known(own) or self._number(own) for own in parts):
            return [word for part in parts for word in self._words_of(part)]
        return [self._unknown(forms[-1])]

    def _annotation(self, text: str) -> Word:
        """The lexicon may have that very annotation, but never serves for the words inside it."""
        text = " ".join(text.split())
        own = [way for word in self._spellings.get(_folded(text), []) for way in self.entries[word]]
        return Word(text, _cheapest(own) or self.unknown, True, True)

    def words(self, text: str) -> list[Word]:
        """Case, punctuation and the kind of quotes do not matter, unless the lexicon has the very spelling."""
        words, start = list[Word](), 0
        for match in _ANNOTATION.finditer(text):
            before, after = re.split(r"\s", text[start : match.start()])[-1], _TOKEN.match(text, match.end())
            token = before + match[0] + (after[0] if after else "")
            if token == match[0] or token not in self.entries:  # a lexicon may have the likes of th[e]-
                words += [word for own in text[start : match.start()].split() for word in self._words_of(own)]
                words.append(self._annotation(match[0]))
                start = match.end()
        return words + [word for token in text[start:].split() for word in self._words_of(token)]
