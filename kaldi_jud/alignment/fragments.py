"""False starts, such as `t-` and `e[ven]-`: how much of a word its first letters stand for."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import takewhile

from kaldi_jud.alignment.phones import VOWEL

Sounds = tuple[str, ...]
# The letters that were said, and any that were not. Two hyphens are a dash, which follows a whole word.
FRAGMENT = re.compile(r"[\"'“‘(]*(([^\W\d_](?:[^\W\d_]|['’]){0,40})(?:\[([^][\s]{1,40})\])?[-‐‑])[.,;:!?\"'”’)]*")
_LEAST_SHARE = 0.15  # of the words that start with the same letters


def usual_beginnings(words: list[Sounds], letters: str) -> list[Sounds]:
    """The phones that many of the `words` start with, and so the ones that their first `letters` stand for."""
    counts = Counter(beginnings(words, letters))
    return [sounds for sounds, count in counts.most_common() if count >= _LEAST_SHARE * len(words)]


def beginnings(words: Iterable[Sounds], letters: str) -> list[Sounds]:
    """Those with no more phones than there are `letters`, and with no vowel if the letters have none."""
    if letters.isascii() and not VOWEL.search(letters.replace("y", "i")):
        words = (tuple(takewhile(lambda sound: not VOWEL.match(sound), sounds)) or sounds[:1] for sounds in words)
    return [sounds[:length] for sounds in words for length in range(1, min(len(sounds), len(letters)) + 1)]
