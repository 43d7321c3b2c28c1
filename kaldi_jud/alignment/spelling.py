"""Case, punctuation and the breaks between words, in any script."""

import math
import re
import unicodedata
from collections.abc import Callable
from itertools import groupby

SENTENCE_MARKS = ".,;:!?"
_APOSTROPHES = str.maketrans(dict.fromkeys("’‘ʼ`´′", "'"))
_WITHIN_WORDS = "’‘′‐‑·׳״་"
_BREAKS = re.compile(r"--+|\.\.+|[/=|]|(?<=[^\s\d.,;:!?]{2})[,;.!?]+(?=[^\W\d_])")
_ACCENTS = re.compile("[\u0300-\u0305\u0307-\u036f]")  # not the breve, which makes a Cyrillic letter another
# Writers may leave these out or put them in: the points of Hebrew and Arabic, and a stroke that stretches a word.
_POINTS = re.compile("[\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u0640\u064b-\u0652\u0670]")
_LAST_LATIN = "\u02ff"
# Thai, Lao, Tibetan, Burmese, Khmer, kana and Han.
UNSPACED = "\u0e00-\u109f\u1780-\u17ff\u3005\u3041-\u30fa\u30fc-\u30ff"
UNSPACED += "\u3400-\u9fff\uf900-\ufaff\uff66-\uff9f\U00020000-\U0003134f"
_UNSPACED, _UNITS = re.compile(f"[{UNSPACED}]"), re.compile(f"[^{UNSPACED}]+|.")
_MOST_UNITS, _UNKNOWN_COST = 24, 3.0  # in a word; and of a letter that no word covers, beside a word


def folded(text: str) -> str:
    if text.isascii():
        return text.replace("`", "'").lower()
    visible = "".join(character for character in text if unicodedata.category(character) != "Cf")
    return unicodedata.normalize("NFKC", visible.translate(_APOSTROPHES)).casefold().replace("i\u0307", "i")


def bare(word: str) -> str:
    """A folded word without what a writer might leave out. The Turkish ı counts as i, since they share a capital."""
    apart = _POINTS.sub("", _ACCENTS.sub("", unicodedata.normalize("NFD", word)))
    return unicodedata.normalize("NFC", apart).replace("ı", "i")


def may_stand_for(typed: str, word: str) -> bool:
    """For two with one `bare` form. In the Latin script, only a capital may lack its accent."""
    pairs = zip(unicodedata.normalize("NFC", typed), unicodedata.normalize("NFC", word), strict=False)
    return all(ours.isupper() or ours > _LAST_LATIN or folded(ours) == theirs for ours, theirs in pairs)


def _is_spoken(character: str) -> bool:
    return unicodedata.category(character)[0] in "LNM" or character in "&%$£€+#@"


def is_punctuation(token: str) -> bool:
    """Unicode counts as punctuation some signs that people do say, and as symbols some marks of transcription."""
    is_mark = (unicodedata.category(sign)[0] in "PC" or sign in "=<>|~^°↑↓→←↗↘⇗⇘≈≋♪♫" for sign in token)
    return all(is_mark) and not set(token) & set("&%#@*§‰")


def trimmings(token: str) -> list[str]:
    """`token` with ever less of the punctuation around it. The last has none."""
    spoken = [index for index, character in enumerate(token) if _is_spoken(character)]
    if not spoken:
        return []
    lefts = range(max(spoken[0] - 1, 0), spoken[0] + 1)
    rights = range(spoken[-1] + 1, min(spoken[-1] + 2, len(token)) + 1)
    forms = [token, *(token[left:right] for left in lefts for right in rights)]
    return sorted(dict.fromkeys(forms), key=len, reverse=True)


def _parts_words(sign: str) -> bool:
    return (
        not sign.isascii() and sign not in _WITHIN_WORDS and (unicodedata.category(sign)[0] == "P" or sign == "\u200b")
    )


def at_punctuation(token: str) -> list[str]:
    """Its parts, where punctuation stands between two words with no space."""
    return _BREAKS.split("".join("/" if _parts_words(sign) else sign for sign in token))


def unspaced_words(token: str, is_word: Callable[[str], bool]) -> list[str]:
    """The fewest words that cover the most of it, if its script has no spaces. Letters left over stay together."""
    if not _UNSPACED.search(token):
        return [token]
    # A unit is a letter with its marks, or a run of another script.
    edges = [unit.start() for unit in _UNITS.finditer(token) if unicodedata.category(unit[0][0])[0] != "M"]
    edges = [0, *filter(None, edges), len(token)]
    best = [(0.0, 0, False)]  # at each edge: the least cost, where the last piece starts, and whether it is left over
    for stop in range(1, len(edges)):
        is_left = _UNSPACED.match(token, edges[stop - 1]) is not None and token[edges[stop - 1]].isalpha()
        choices = [(best[stop - 1][0] + _UNKNOWN_COST, stop - 1, is_left)]
        for start in range(max(stop - _MOST_UNITS, 0), stop):
            is_found = is_word(token[edges[start] : edges[stop]])
            choices.append((best[start][0] + 1 if is_found else math.inf, start, False))
        best.append(min(choices))
    pieces, stop = [], len(edges) - 1
    while stop:
        _, start, is_left = best[stop]
        pieces.append((is_left, token[edges[start] : edges[stop]]))
        stop = start
    runs = ((is_left, [text for _, text in run]) for is_left, run in groupby(pieces[::-1], lambda piece: piece[0]))
    return [word for is_left, texts in runs for word in (["".join(texts)] if is_left else texts)]
