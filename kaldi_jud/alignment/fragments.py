"""False starts, such as `t-` and `e[ven]-`: how much of a word its first letters stand for."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile

from kaldi_jud.alignment.dictionary import Dictionary
from kaldi_jud.alignment.phones import Phones
from kaldi_jud.alignment.spelling import folded
from kaldi_jud.alignment.words import EVEN, Pronunciation, Word

Sounds = tuple[int, ...]
# The letters that were said, and any that were not. Two hyphens are a dash, which follows a whole word.
FRAGMENT = re.compile(r"[\"'“‘(]*(([^\W\d_](?:[^\W\d_]|['’]){0,40})(?:\[([^][\s]{1,40})\])?[-‐‑])[.,;:!?\"'”’)]*")
_LEAST_SHARE = 0.15  # of the words that start with the same letters
_SAMPLED_WORDS, RESTART = 200, 4  # that show what a fragment stands for; and within which its word may come
_OTHER_START_COST = 2.0  # for a fragment that does not sound like that word


def _beginnings(phones: Phones, ways: Iterable[Pronunciation], letters: str) -> list[Sounds]:
    """Those with no more phones than there are `letters`, and with no vowel if the letters have none."""
    words: Iterable[Sounds] = (way[0] for way in ways)
    if letters.isascii() and not set(letters) & set("aeiouy"):
        words = (tuple(takewhile(lambda sound: sound not in phones.vowels, word)) or word[:1] for word in words)
    return [phones.as_word(word[:length]) for word in words for length in range(1, min(len(word), len(letters)) + 1)]


def _usual_beginnings(phones: Phones, ways: list[Pronunciation], letters: str) -> list[Sounds]:
    """The phones that many of those words start with, and so the ones that their first `letters` stand for."""
    labelled = Counter(found := _beginnings(phones, ways, letters))
    counts = Counter(map(phones.heard, found))
    return [sounds for sounds, _ in labelled.most_common() if counts[phones.heard(sounds)] >= _LEAST_SHARE * len(ways)]


def fragment(dictionary: Dictionary, match: re.Match[str], whole: Word | None = None) -> Word:
    """It starts the word in its brackets, or else the `whole` one that follows, or any that is spelt so."""
    text, letters, phones = match[1], folded(match[2]), dictionary.phones
    alike = dictionary.starting_with(letters)
    sample = [way for word in alike[:: 1 + len(alike) // _SAMPLED_WORDS] for way in dictionary.ways(word)[:1]]
    if not sample and (guessed := dictionary.guessed(letters)).is_noise:
        return replace(guessed, text=text)
    usual = _usual_beginnings(phones, sample or guessed.pronunciations, letters)
    # It may be a whole word, but not the name of its letters.
    usual += [way[0] for way in dictionary.ways(letters) if len(way[0]) <= len(letters)]
    usual = usual or _beginnings(phones, sample, letters[0])
    if match[3]:
        whole = dictionary.known(letters + match[3]) or whole
    meant = _beginnings(phones, whole.pronunciations, letters) if whole else []
    ways = [(sounds, 0.0, EVEN) for sounds in meant] + [
        (sounds, _OTHER_START_COST * bool(meant), EVEN) for sounds in usual
    ]
    return Word(text, dictionary.cheapest(ways), bool(sample))


def restarted(dictionary: Dictionary, word: Word, following: list[Word]) -> Word:
    """If it is a fragment, with the beginnings of the one among those `following` that it starts."""
    if not (match := FRAGMENT.fullmatch(word.text)) or folded(word.text) in dictionary.spellings:
        return word
    whole = (other for other in following if not (other.is_noise or FRAGMENT.fullmatch(other.text)))
    meant = next((other for other in whole if folded(other.text).startswith(folded(match[2]))), None)
    return word if meant is None else replace(fragment(dictionary, match, meant), token=word.token, aside=word.aside)
