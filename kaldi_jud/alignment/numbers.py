"""The ways in which a number is read aloud. The audio chooses among them.

Libraries give one way for English, where people have several, and know no prices or times. Other languages follow
Unicode's rules for spelling numbers out.
"""

import re
import unicodedata
from contextlib import suppress
from functools import cache
from typing import Any

from kaldi_jud.alignment.spelling import UNSPACED
from kaldi_jud.errors import JudError

_SMALL = "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen"
_ONES = [*_SMALL.split(), "seventeen", "eighteen", "nineteen"]
_TENS = dict(enumerate(("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"), 2))
_POWERS = {10**12: "trillion", 10**9: "billion", 10**6: "million", 1000: "thousand", 100: "hundred"}
_ORDINALS = {"one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth", "nine": "ninth"}
_ORDINALS |= {"twelve": "twelfth"}
_MONEY = {"$": ("dollar", "cents"), "£": ("pound", "pence"), "€": ("euro", "cents")}
_NUMBER = re.compile(
    r"(?P<sign>[-−]?)(?P<money>[$£€]?)(?P<whole>[0-9]{1,3}(?:,[0-9]{3})+|[0-9]+|(?=\.[0-9]))"
    r"(?:(?P<mark>[.:])(?P<part>[0-9]+))?(?P<ending>st|nd|rd|th|'?s|%)?"
)
_FOREIGN = re.compile(rf"(\d{{1,3}}(?:[.,'’٬]\d{{3}})+|\d+)(?:[.,٫](\d{{1,6}}))?([-:]?[^\W\d{UNSPACED}]{{1,4}})?")
_MOST_FORMS, _MOST_DIGITS = 24, 15


def _cardinal(number: int, link: str = "") -> str:
    """`link` comes before the tens and units."""
    if number < len(_ONES):
        return _ONES[number]
    if number < 100:
        return _TENS[number // 10] + f" {_ONES[number % 10]}" * (number % 10 > 0)
    power = next(power for power in _POWERS if number >= power)
    count, rest = divmod(number, power)
    return f"{_cardinal(count, link)} {_POWERS[power]}" + f" {link * (rest < 100)} {_cardinal(rest, link)}" * (rest > 0)


def _digits(digits: str) -> list[str]:
    return [" ".join(_ONES[int(digit)] if digit != "0" else zero for digit in digits) for zero in ("zero", "oh")]


def _pair(number: int) -> str:
    """The end of a year, or the minutes of a time."""
    return f"{'oh ' * (number < 10)}{_cardinal(number)}"


def _whole(written: str) -> list[str]:
    digits = written.replace(",", "")
    if len(digits) > 15 or (len(digits) > 1 and digits[0] == "0"):
        return _digits(digits)
    number = int(digits)
    ways = [_cardinal(number), _cardinal(number, "and")]
    ways += [f"a {way[4:]}" for way in ways if way.startswith("one ")]
    if 100 < number < 10_000 and number % 1000:
        ways.append(f"{_cardinal(number // 100)} {_pair(number % 100) if number % 100 else 'hundred'}")
    return ways + (_digits(digits) if digits == written and (number == 0 or number > 100) else [])


def _with_ending(way: str, ending: str) -> str:
    *first, last = way.split()
    stem = last[:-1] + "ie" if last.endswith("y") else last
    last = f"{stem}{'e' * (last == 'six')}s" if ending.lstrip("'") == "s" else _ORDINALS.get(last, f"{stem}th")
    return " ".join([*first, last])


def _amounts(whole: str, mark: str | None, part: str) -> list[str]:
    if mark == ":":
        minutes = [_pair(int(part[:15]))] if part.strip("0") else ["o'clock", ""]
        return [f"{_cardinal(int(whole[:15] or 0))} {minute}" for minute in minutes]
    ways = _whole(whole) if whole else [""]
    return ways if mark is None else [f"{way} point {fraction}" for way in ways[:3] for fraction in _digits(part)]


def readings(token: str) -> list[list[str]]:
    """Each is a list of words. There are none unless `token` is a number, a time, a price or a percentage."""
    if not (match := _NUMBER.fullmatch(token.lower())):
        return []
    sign, money, whole, mark, part, ending = match.groups()
    ways = _amounts(whole, mark, part)
    if money:
        unit, cents = _MONEY[money][0] + "s" * (whole != "1"), _MONEY[money][1]
        ways = [f"{way} {unit}" for way in ways]
        if mark == "." and len(part) == 2 and whole:
            units, rest = _whole(whole)[0], _cardinal(int(part))
            ways += [f"{units} {unit}", f"{units} {rest}"]
            ways += [f"{units} {unit} {rest}", f"{units} {unit} and {rest} {cents}"]
    elif ending:
        ways = [f"{way} percent" if ending == "%" else _with_ending(way, ending) for way in ways]
    return [list(words) for words in dict.fromkeys(tuple(f"{'minus ' * len(sign)}{way}".split()) for way in ways)]


def language_code(name: str) -> str:
    """As Unicode's rules have it. A region that has no rules of its own is left out."""
    from unicode_rbnf import RbnfEngine

    codes = {code.lower(): code for code in RbnfEngine.get_supported_languages()}
    wanted = name.lower().replace("-", "_")
    if (code := codes.get(wanted) or codes.get(wanted.partition("_")[0])) is None:
        known = " ".join(codes.values())
        raise JudError(f"--language {name} is not one whose numbers can be read. Drop it, or give one of: {known}")
    return code


@cache
def _engine(language: str) -> Any:
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.for_language(language)


def foreign_readings(token: str, language: str, has_stop: bool) -> list[list[str]]:
    """In every gender and case. Letters after it may make it an ordinal, and so may a full stop, if it `has_stop`."""
    from unicode_rbnf.engine import FormatOptions, FormatPurpose, RbnfError

    if not (match := _FOREIGN.fullmatch(token)) or sum(map(str.isdigit, match[1])) > _MOST_DIGITS:
        return []
    whole, part = (
        "".join(str(unicodedata.digit(sign)) for sign in text or "" if sign.isdigit()) for text in match.group(1, 2)
    )
    kinds = ["ORDINAL"] if match[3] else ["CARDINAL", *["ORDINAL"] * has_stop, *["YEAR"] * (len(match[1]) == 4)]

    def forms(number: str, kind: str) -> list[str]:
        with suppress(RbnfError, ValueError):  # the language has no such rules
            options = FormatOptions.PRESERVE_SOFT_HYPENS
            found = _engine(language).format_number(number, FormatPurpose[kind], options=options)
            return [found.text, *found.text_by_ruleset.values()][:_MOST_FORMS]
        return []

    number = f"{whole}.{part}" if part else whole
    ways = [way for kind in kinds for way in forms(number, kind)]
    ways += [f"{way} {match[3].lstrip('-:')}" for way in forms(number, "CARDINAL")[:2]] if match[3] else []
    if len(whole) > 2 and match[0].isdigit():
        ways.append(" ".join(word for digit in whole for word in forms(digit, "CARDINAL")[:1]))
    return [way.split() for way in dict.fromkeys(ways) if way]
