"""A pronunciation lexicon, and how typed text is looked up in it."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cached_property

# Phones, and the cost of choosing them.
Pronunciation = tuple[tuple[int, ...], float]
Entries = dict[str, list[Pronunciation]]

_APOSTROPHES = str.maketrans(dict.fromkeys("’‘ʼ`´′", "'"))
_DASHES = re.compile(r"--+|\.\.+|[–—―…/]|(?<=[^\W\d_]{2})[,;:.!?]+(?=[^\W\d_])")
_HYPHENS = re.compile(r"[-‐‑_]")


def _folded(text: str) -> str:
    if text.isascii():
        return text.replace("`", "'").lower()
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

    entries: Entries
    unknown: list[Pronunciation]
    silence: int | None
    phone_names: dict[int, str]

    @cached_property
    def _by_folded(self) -> Entries:
        merged = Entries()
        for word, own in self.entries.items():
            earlier = merged.get(form := _folded(word), [])
            merged[form] = list(dict([*earlier, *own]).items()) if earlier or len(own) > 1 else own
        return merged

    def updated(self, entries: Entries) -> "Lexicon":
        """A word of `entries` loses its earlier pronunciations, whatever their case."""
        replaced = set(map(_folded, entries))
        kept = {word: own for word, own in self.entries.items() if _folded(word) not in replaced}
        return replace(self, entries=kept | entries)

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
