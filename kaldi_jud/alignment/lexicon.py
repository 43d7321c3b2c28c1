"""A pronunciation lexicon, and how typed text is looked up in it."""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product

from kaldi_jud.alignment.fragments import FRAGMENT, Sounds, beginnings, usual_beginnings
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
_DIGITS, _TOKEN = re.compile(r"([0-9]+)"), re.compile(r"\S{1,100}")
_HESITATION = re.compile(r"[aäeöu]+h+m*|u+m+|[äe]+m{2,}|e+r+m+|e+u+h+|h+m+|m[hm]+", re.IGNORECASE)
_SAMPLED_WORDS, _RESTART = 200, 4  # that show what a fragment stands for; and within which its word may come
_OTHER_START_COST = 2.0  # for a fragment that does not sound like that word
_MOST_WAYS = 4  # of saying parts that each have several
_SHORTEST_PART = 4  # of a compound with no hyphen, in letters
_LONGEST_WORD = 100  # in letters. A longer token is neither taken apart nor read as a number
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
    lefts = range(max(spoken[0] - 1, 0), spoken[0] + 1)
    rights = range(spoken[-1] + 1, min(spoken[-1] + 2, len(token)) + 1)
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

    @property
    def is_hesitation(self) -> bool:
        return bool(_HESITATION.fullmatch(self.text[:_LONGEST_WORD]))

    @property
    def is_telling(self) -> bool:
        """Whether its fit says anything about the transcript. One that may be any sound always fits."""
        return not (self.is_noise or self.is_hesitation)


def _cheapest(pronunciations: Iterable[Pronunciation]) -> list[Pronunciation]:
    """With no phones twice, and the likeliest first."""
    by_phones: dict[tuple[int, ...], Pronunciation] = {}
    for way in sorted(pronunciations, key=lambda way: way[1]):
        by_phones.setdefault(way[0], way)
    return list(by_phones.values())


@dataclass(frozen=True, eq=False)
class Lexicon:
    """`unknown` stands in for noises, and for words that defy guessing. `silence` is the phone of a pause.

    `edges` are the costs of a transcript's end, and then of its start, as if they were one more word. `source` is the
    lexicon that this one adds words to, if any.
    """

    entries: Entries
    unknown: list[Pronunciation]
    silence: int | None
    phones: Phones
    edges: Pauses = EVEN
    source: "Lexicon | None" = None
    guesses: bool = True
    is_lang: bool = False  # whether Kaldi's scripts have it too

    @property
    def base(self) -> "Lexicon":
        """What guesses are learnt from. A few added words then change only the recordings that have them."""
        return self.source if self.source and 2 * len(self.source.entries) > len(self.entries) else self

    @cached_property
    def without_guesses(self) -> "Lexicon":
        """It finds the same words, and is quick."""
        quick = replace(self, guesses=False)
        vars(quick)["_spellings"] = self._spellings
        return quick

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
        kept = {word: ways for word, ways in self.entries.items() if _folded(word) not in replaced}
        return replace(self, entries=kept | entries, source=self.source or self)

    def _known(self, token: str) -> Word | None:
        for form in [token, token.rstrip(_PUNCTUATION), *_trimmings(token)]:
            if spellings := [form] if form in self.entries else self._spellings.get(_folded(form)):
                by_phones = {way[0]: way for word in spellings for way in self.entries[word]}
                return Word(form, list(by_phones.values()), True)
        return None

    def spelt_words(self) -> Iterator[tuple[str, tuple[int, ...]]]:
        """Folded words, each with the phones of one of its pronunciations."""
        for folded, spellings in sorted(self._spellings.items()):
            for ways in () if folded.startswith(tuple("<[{(!")) else map(self.entries.__getitem__, spellings):
                # A lang directory's costs are slow to find, and not needed.
                yield from ((folded, phones) for phones in getattr(ways, "phones", None) or (way[0] for way in ways))

    @cached_property
    def _guesser(self) -> Guesser:
        plain = {name: number for number, name in self.phones.names.items()}
        forms = {number: plain[name] for number, name in self.phones.names.items()}
        return Guesser((word, tuple(map(forms.__getitem__, phones))) for word, phones in self.base.spelt_words())

    def _in_a_row(self, parts: Sequence[str]) -> list[tuple[int, ...]]:
        """The phones of those words, one after another, if it has each just so."""
        each = [_cheapest(self._ways(_folded(part))) for part in parts]
        return [sum((entry[0] for entry in way), ()) for way in islice(product(*each), _MOST_WAYS)]

    def _number(self, token: str) -> Word | None:
        """Letters beside the digits, as in MP3, are spelt out."""
        is_short = len(token) <= _LONGEST_WORD
        forms = [token.rstrip(_PUNCTUATION), *_trimmings(token)] if is_short and _DIGITS.search(token) else []
        form = next(filter(readings, forms), forms[-1] if forms else "")
        if not form or not {"two", "three", "four"} <= self._spellings.keys():  # it is not English
            return None
        if not (ways := readings(form)) and form.isalnum():
            parts = filter(None, _DIGITS.split(form))
            each = [readings(part) or [[part] if len(part) > 2 else list(part)] for part in parts]
            ways = [sum(way, []) for way in islice(product(*each), _MOST_WAYS)]  # noqa: RUF017
        found = _cheapest((phones, 0.0, EVEN) for way in ways for phones in self._in_a_row(way)[:2])
        return Word(form, found, True) if found else None

    def _from_parts(self, word: str) -> Iterator[tuple[int, ...]]:
        """A clitic with its host, or the two parts of a compound."""
        for cut in range(1, len(word) if len(word) <= _LONGEST_WORD else 0):
            if "'" in word[cut - 1 : cut + 1] or _SHORTEST_PART <= cut <= len(word) - _SHORTEST_PART:
                yield from self._in_a_row([word[:cut], word[cut:]])

    @cached_property
    def _guesses(self) -> dict[str, list[Pronunciation]]:
        return {}

    def _unknown(self, form: str) -> Word:
        if (word := _folded(form)) not in self._guesses:
            ways = [(phones, _PARTS_COST) for phones in islice(self._from_parts(word), _MOST_WAYS)]
            ways += self._guesser(word) if self.guesses else []
            placed = ((self.phones.as_word(phones), cost, EVEN) for phones, cost in ways)
            self._guesses[word] = _cheapest(way for way in placed if all(way[0]))
        return Word(form, self._guesses[word] or self.unknown, False, not self._guesses[word])

    @cached_property
    def _in_order(self) -> list[str]:
        return sorted(self._spellings)

    def _sounds(self, ways: Iterable[Pronunciation]) -> list[Sounds]:
        return [tuple(map(self.phones.names.__getitem__, way[0])) for way in ways]

    def _ways(self, folded: str) -> list[Pronunciation]:
        return [way for word in self._spellings.get(folded, []) for way in self.entries[word]]

    def _fragment(self, match: re.Match[str], whole: Word | None = None) -> Word:
        """It starts the word in its brackets, or else the `whole` one that follows, or any that is spelt so."""
        text, letters, order = match[1], _folded(match[2]), self._in_order
        alike = order[bisect_left(order, letters) : bisect_left(order, letters + "\U0010ffff")]
        sample = [way for word in alike[:: 1 + len(alike) // _SAMPLED_WORDS] for way in self._ways(word)[:1]]
        if not sample and (guessed := self._unknown(letters)).is_noise:
            return replace(guessed, text=text)
        usual = usual_beginnings(self._sounds(sample or guessed.pronunciations), letters)
        # It may be a whole word, but not the name of its letters.
        usual += [sounds for sounds in self._sounds(self._ways(letters)) if len(sounds) <= len(letters)]
        usual = usual or beginnings(self._sounds(sample), letters[0])
        if match[3]:
            whole = self._known(letters + match[3]) or whole
        meant = beginnings(self._sounds(whole.pronunciations), letters) if whole else []
        ways = [(sounds, 0.0) for sounds in meant] + [(sounds, _OTHER_START_COST * bool(meant)) for sounds in usual]
        return Word(text, _cheapest((self.phones.numbered(sounds), cost, EVEN) for sounds, cost in ways), bool(sample))

    def _restarted(self, word: Word, following: list[Word]) -> Word:
        if _folded(word.text) in self._spellings or not (match := FRAGMENT.fullmatch(word.text)):
            return word
        whole = (other for other in following if not (other.is_noise or FRAGMENT.fullmatch(other.text)))
        meant = next((other for other in whole if _folded(other.text).startswith(_folded(match[2]))), None)
        return word if meant is None else self._fragment(match, meant)

    @cached_property
    def _looked_up(self) -> dict[str, list[Word]]:
        return {}

    def _words_of(self, token: str) -> list[Word]:
        if token not in self._looked_up:
            self._looked_up[token] = self._look_up(token)
        return self._looked_up[token]

    def _look_up(self, token: str) -> list[Word]:
        if (match := FRAGMENT.fullmatch(token)) and _folded(match[1]) not in self._spellings:
            return [self._fragment(match)]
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
        parts = _HYPHENS.split(forms[-1])
        if len(parts) > 1 and any(self._known(part) or self._number(part) for part in parts):
            return [word for part in parts for word in self._words_of(part)]
        return [self._unknown(forms[-1])]

    def _annotation(self, text: str) -> Word:
        """The lexicon may have that very annotation, but never serves for the words inside it."""
        text = " ".join(text.split())
        return Word(text, _cheapest(self._ways(_folded(text))) or self.unknown, True, True)

    def words(self, text: str) -> list[Word]:
        """Case, punctuation and the kind of quotes do not matter, unless the lexicon has the very spelling."""
        words, start = list[Word](), 0
        for match in _ANNOTATION.finditer(text):
            before, after = re.split(r"\s", text[start : match.start()])[-1], _TOKEN.match(text, match.end())
            token = before + match[0] + (after[0] if after else "")
            if token == match[0] or not (token in self.entries or FRAGMENT.fullmatch(token)):
                words += [word for token in text[start : match.start()].split() for word in self._words_of(token)]
                words.append(self._annotation(match[0]))
                start = match.end()
        words += [word for token in text[start:].split() for word in self._words_of(token)]
        return [self._restarted(word, words[at : at + _RESTART]) for at, word in enumerate(words, 1)]
