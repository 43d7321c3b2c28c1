"""A pronunciation lexicon, and how typed text is looked up in it."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

# Phones, and the cost of choosing them.
Pronunciation = tuple[tuple[int, ...], float]

_APOSTROPHES = str.maketrans(dict.fromkeys("’‘ʼ`´′", "'"))
_DASHES = re.compile(r"--+|\.\.+|[–—―…/]|(?<=[^\W\d_]{2})[,;:.!?]+(?=[^\W\d_])")
_HYPHENS = re.compile(r"[-‐‑_]")


def _folded(text: str) -> str:
    visible = "".join(character for character in text if unicodedata.category(character) != "Cf")
    return unicodedata.normalize("NFKC", visible.translate(_APOSTROPHES)).casefold()


def _is_spoken(character: str) -> bool:
    return unicodedata.category(character)[0] in "LNM" or character in "&%$£€"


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
    """`unknown` stands in for words that it lacks. `silence` is the phone that may come between words."""

    entries: dict[str, list[Pronunciation]]
    unknown: list[Pronunciation]
    silence: int | None
    phone_names: dict[int, str]

    @cached_property
    def _by_folded(self) -> dict[str, list[Pronunciation]]:
        merged: dict[str, list[Pronunciation]] = {}
        for word, pronunciations in self.entries.items():
            merged[_folded(word)] = list(dict([*merged.get(_folded(word), []), *pronunciations]).items())
        return merged

    def _known(self, token: str) -> Word | None:
        for form in [token, *_trimmings(token)]:
            if found := self.entries.get(form) or self._by_folded.get(_folded(form)):
                return Word(form, found, True)
        return None

    def _words_of(self, token: str) -> list[Word]:
        if not (forms := _trimmings(token)):
            return []
        if word := self._known(token):
            return [word]
        if len(parts := _DASHES.split(forms[-1])) > 1:
            return [word for part in parts for word in self._words_of(part)]
        is_tag = token.strip(".,;:!?")[:1] + token.strip(".,;:!?")[-1:] in ("[]", "<>")
        if not is_tag and len(parts := _HYPHENS.split(forms[-1])) > 1 and any(map(self._known, filter(None, parts))):
            return [word for part in parts for word in self._words_of(part)]
        return [Word(token.strip(".,;:!?") if is_tag else forms[-1], self.unknown, False)]

    def words(self, text: str) -> list[Word]:
        """Case, punctuation and the kind of quotes do not matter, unless the lexicon has the very spelling."""
        return [word for token in text.split() for word in self._words_of(token)]
