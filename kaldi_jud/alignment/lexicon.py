"""The tokeniser, which makes words of any transcript's text."""

import re
from bisect import bisect
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice, product

from kaldi_jud.alignment.dictionary import MOST_WAYS, Dictionary
from kaldi_jud.alignment.fragments import FRAGMENT, RESTART, fragment, restarted
from kaldi_jud.alignment.marks import ON_WORDS, REMARK, UNCLEAR, is_annotation, runs_on
from kaldi_jud.alignment.numbers import foreign_readings, readings
from kaldi_jud.alignment.spelling import (
    SENTENCE_MARKS,
    at_punctuation,
    folded,
    is_punctuation,
    trimmings,
    unspaced_words,
)
from kaldi_jud.alignment.words import EVEN, LONGEST_WORD, Aside, Pronunciation, Word

Placed = tuple[int, Word]  # with its offset in the text

_HYPHENS, _IN_NUMERAL = re.compile(r"[-‐‑_]|(?<=\w)\+(?=\w)"), re.compile("[-\xad\u200b]")
_DIGITS, _TOKEN = re.compile(r"(\d+)"), re.compile(r"\S+")
_REMARK_COST = 5.0  # for each word of an aside that is taken not to be said


class Lexicon(Dictionary):
    """A dictionary in which typed text can be looked up."""

    @cached_property
    def without_guesses(self) -> "Lexicon":
        """It finds the same words, and is quick."""
        quick = replace(self, guesses=False)
        vars(quick)["spellings"] = self.spellings
        return quick

    @property
    def is_english(self) -> bool:
        if self.language:
            return self.language.startswith("en")
        return all(word in self.spellings for word in ("two", "three", "four"))

    def _numeral(self, word: str) -> list[Pronunciation]:
        """A language may write a number as one long word, of which the dictionary has only the parts."""
        if ways := self.ways(folded(word)):
            return ways
        parts = [piece for part in filter(None, _IN_NUMERAL.split(word)) for piece in self._unspaced(part)]
        said = [self.known(part) or self.guessed(part) for part in parts]
        each = [[] if part.is_noise else part.pronunciations[:2] for part in said]
        return [(phones, 0.0, EVEN) for phones in self.in_a_row(each)]

    def _english_readings(self, form: str) -> list[list[str]]:
        """Letters beside the digits, as in MP3, are spelt out."""
        if (ways := readings(form)) or not form.isalnum():
            return ways
        parts = filter(None, _DIGITS.split(form))
        each = [readings(part) or [[part] if len(part) > 2 else list(part)] for part in parts]
        return [sum(way, []) for way in islice(product(*each), MOST_WAYS)]  # noqa: RUF017

    def _number(self, token: str) -> Word | None:
        if len(token) > LONGEST_WORD or not _DIGITS.search(token):
            return None
        form = trimmings(token)[-1]
        if self.is_english:
            form = next(filter(readings, [token.rstrip(SENTENCE_MARKS), *trimmings(token)]), form)
            ways = [[self.ways(folded(word)) for word in way] for way in self._english_readings(form)]
        else:
            spelt = foreign_readings(form, self.language, f"{form}." in token) if self.language else []
            ways = [list(map(self._numeral, way)) for way in spelt]
        found = self.cheapest((phones, 0.0, EVEN) for way in ways for phones in self.in_a_row(way)[:2])
        return Word(form, found, True) if found else None

    def _unspaced(self, token: str) -> list[str]:
        return unspaced_words(token, lambda word: folded(word) in self.spellings)

    def _whole(self, token: str) -> Word | None:
        if (match := FRAGMENT.fullmatch(token)) and folded(match[1]) not in self.spellings:
            return fragment(self, match)
        return self.known(token) or self._number(token)

    def _parts(self, form: str) -> list[str]:
        """The words in it, if it is plainly several. A colon may be a letter, so it takes known words on both sides."""
        if len(parts := at_punctuation(form)) > 1 or len(parts := self._unspaced(form)) > 1:
            return parts
        if len(parts := form.split(":")) > 1 and all(len(part) > 1 and self._whole(part) for part in parts):
            return parts
        parts = _HYPHENS.split(form)
        if len(parts) > 1 and any(self._whole(ON_WORDS.sub("", part)) for part in parts):
            return parts
        parts = re.split("([%$£€])", form)  # a number's sign, in a language whose word for it is not known
        return parts if len(parts) > 1 and any(map(self._number, parts)) else [form]

    def _look_up(self, token: str) -> list[Word]:
        if word := self._whole(token):
            return [word]
        if not (forms := trimmings(token)):
            return [] if is_punctuation(token) else [Word(token.strip(SENTENCE_MARKS), self.unknown, False, True)]
        if UNCLEAR.fullmatch(forms[-1]):
            return [Word(forms[-1], self.unknown, True, True)]
        if (unmarked := ON_WORDS.sub("", token)) != token and (word := self._whole(unmarked)):
            return [word]
        if len(parts := self._parts(forms[-1])) > 1:
            return [word for part in parts for word in self._words_of(part)]
        # One colon, or a sign of length, may be part of its spelling.
        plain = ON_WORDS.sub(lambda mark: mark[0] * (mark[0] in ":ː"), re.sub("::+", "", forms[-1]))
        return [self.guessed(plain if re.fullmatch(r"[\w'’:-]+", plain) else forms[-1])]

    @cached_property
    def _looked_up(self) -> dict[str, list[Word]]:
        return {}

    def _words_of(self, token: str) -> list[Word]:
        if token not in self._looked_up:
            self._looked_up[token] = self._look_up(token)
        return self._looked_up[token]

    def _is_in_word(self, before: str, remark: str, after: str) -> bool:
        """Whether those brackets belong to the token around them."""
        if not (before or after) or runs_on(remark, after):
            return bool(after)
        joined = before + ON_WORDS.sub("", remark).partition(" ")[0]
        is_split = before[-1:].isalpha() and joined != before and self.known(joined) is not None
        return is_split or (token := before + remark + after) in self.entries or bool(FRAGMENT.fullmatch(token))

    def _remark(self, match: re.Match[str]) -> Iterator[Placed]:
        """The lexicon may have that very annotation. Otherwise any words in it may have been said."""
        text, offset = " ".join(match[0].split()), match.start()
        noise = Word(text, self.ways(folded(text)) or self.unknown, True, True)
        if match["name"]:
            inner, is_sound = list(self._plain(match.string, offset, match.end())), False
        else:
            depth = 1 + text.startswith("((")
            is_plain = folded(text) in self.spellings or is_annotation(text)
            inner = [] if is_plain else list(self._placed(match.string, offset + depth, match.end() - depth))
            is_sound = not text[1:-1].isdigit()  # such a number may be a pause's length
        if not any(word.pronunciations and not word.is_noise for _, word in inner) and is_sound:
            yield offset, noise
            return
        sounds = [way[0] for way in self.unknown[:1] * is_sound] + ([] if self.silence is None else [(self.silence,)])
        aside = Aside(offset, tuple((phones, _REMARK_COST, EVEN) for phones in sounds), noise if is_sound else None)
        yield from ((place, replace(word, aside=aside)) for place, word in inner)

    def _plain(self, text: str, start: int, stop: int) -> Iterator[Placed]:
        return (
            (token.start(), word) for token in _TOKEN.finditer(text, start, stop) for word in self._words_of(token[0])
        )

    def _placed(self, text: str, start: int, stop: int) -> Iterator[Placed]:
        for match in REMARK.finditer(text, start, stop):
            before = re.split(r"\s", text[max(start, match.start() - LONGEST_WORD) : match.start()])[-1]
            after = re.split(r"\s", text[match.end() : min(match.end() + LONGEST_WORD, stop)])[0]
            if match["silent"] or not self._is_in_word(before, match[0], after):
                yield from self._plain(text, start, match.start())
                yield from () if match["silent"] else self._remark(match)
                start = match.end()
        yield from self._plain(text, start, stop)

    def words(self, text: str) -> list[Word]:
        """Case, punctuation and the kind of quotes do not matter, unless the lexicon has the very spelling."""
        ends = [token.end() for token in _TOKEN.finditer(text)]
        words = [replace(word, token=bisect(ends, offset)) for offset, word in self._placed(text, 0, len(text))]
        return [restarted(self, word, words[at : at + RESTART]) for at, word in enumerate(words, 1)]
