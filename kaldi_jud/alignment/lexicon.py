"""A pronunciation lexicon, and how typed text is looked up in it."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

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
    """`text` is as it was typed, less the punctuation around it."""

    text: str
    pronunciations: list[Pronunciation]
    is_known: bool


@dataclass(frozen=True, eq=False)
class Lexicon:
    """`unknown` stands in for words that it lacks. `silence` is the phone that may come between words.

    `edges` are the costs of a transcript's end, and then of its start, as if they were one more word.
    """

    entries: Entries
    unknown: list[Pronunciation]
    silence: int | None
    phone_names: dict[int, str]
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

    def _words_of(self, token: str) -> list[Word]:
        if word := self._known(token):
            return [word]
        if not (forms := _trimmings(token)):
            return [] if _is_punctuation(token) else [Word(token.strip(_PUNCTUATION), self.unknown, False)]
        if len(parts := _DASHES.split(forms[-1])) > 1:
            return [word for part in parts for word in self._words_of(part)]
        bare = token.strip(_PUNCTUATION)
        is_tag = bare[:1] + bare[-1:] in ("[]", "<>")
        if not is_tag and len(parts := _HYPHENS.split(forms[-1])) > 1 and any(map(self._known, filter(None, parts))):
            return [word for part in parts for word in self._words_of(part)]
        return [Word(bare if is_tag else forms[-1], self.unknown, False)]

    def words(self, text: str) -> list[Word]:
        """Case, punctuation and the kind of quotes do not matter, unless the lexicon has the very spelling."""
        return [word for token in text.split() for word in self._words_of(token)]
