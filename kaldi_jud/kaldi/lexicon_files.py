"""Lexicons: a Kaldi lang directory, or a pronunciation dictionary with a model's phones."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from kaldi_jud.alignment.lexicon import Entries, Lexicon
from kaldi_jud.errors import JudError, log
from kaldi_jud.kaldi.aligner_models import find_meta, phone_table
from kaldi_jud.kaldi.text import read_lines, read_symbols, read_text

_POSITION = re.compile(r"_[BIES]$")
_PROBABILITY = re.compile(r"[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?")
_COMMENT, _VARIANT = re.compile(r"\s#\s.*"), re.compile(r"(?<=.)\([0-9]+\)$")
_VOWEL = re.compile(r"[AEIOU][A-Z]")  # of ARPAbet
_SILENCES, _NOISES = ("SIL", "sil", "SP", "sp"), ("SPN", "spn", "GARBAGE", "NSN")
_UNKNOWN_WORDS = ("<unk>", "<oov>", "<spoken_noise>", "[unk]")


def _model_phones(model_dir: Path) -> dict[int, str] | None:
    if (model_dir / "phones.txt").exists():
        return read_symbols(model_dir / "phones.txt")
    return phone_table(meta) if (meta := find_meta(model_dir)) else None


def _plain_names(phones: dict[int, str]) -> dict[int, str]:
    return {number: _POSITION.sub("", name) for number, name in phones.items()}


def read_word_phones(path: Path) -> dict[int, list[tuple[int, ...]]]:
    """align_lexicon.int, by word. Word 0 is the optional silence."""
    entries: dict[int, list[tuple[int, ...]]] = {}
    for number, line in read_lines(path):
        if len(fields := line.split()) < 3 or not all(field.isascii() and field.isdigit() for field in fields):
            raise JudError(f"{path}, line {number}: this is not a word twice and its phones. Run utils/prepare_lang.sh")
        entries.setdefault(int(fields[0]), []).append(tuple(map(int, fields[2:])))
    return entries


def _read_lang(lang: Path, model_dir: Path) -> Lexicon:
    if not (lang / "phones/align_lexicon.int").exists():
        raise JudError(
            f"{lang} has no phones/align_lexicon.int. Give a folder from utils/prepare_lang.sh, or a dictionary"
        )
    phones, words = read_symbols(lang / "phones.txt"), read_symbols(lang / "words.txt")
    for number, name in (_model_phones(model_dir) or {}).items():
        if not name.startswith("#") and phones.get(number) != name:
            raise JudError(
                f"phone {number} is '{name}' to the model, but not in {lang / 'phones.txt'}. Give the model's lang"
            )
    by_number = read_word_phones(lang / "phones/align_lexicon.int")
    used = {phone for own in by_number.values() for pronunciation in own for phone in pronunciation}
    if by_number.keys() - words.keys() or used - phones.keys():
        raise JudError(f"{lang}: words.txt or phones.txt lacks what its lexicon uses. Run utils/validate_lang.pl")
    entries = {words[word]: [(own, 0.0) for own in all_own] for word, all_own in by_number.items() if word}
    unknown = read_text(lang / "oov.txt").strip() if (lang / "oov.txt").exists() else _unknown_word(entries)
    return Lexicon(
        entries, entries.get(unknown, []), by_number[0][0][0] if 0 in by_number else None, _plain_names(phones)
    )


def _unknown_word(entries: Entries) -> str:
    return next((word for word in entries if word.lower() in _UNKNOWN_WORDS), "")


class _Phones:
    """A model's phones by name, for each place in a word. A name that it lacks gives 0."""

    def __init__(self, phones: dict[int, str]) -> None:
        self.numbers = numbers = {name: number for number, name in phones.items()}
        plain = set(_plain_names(phones).values())
        # An English dictionary may mark stress where the model does not.
        names = {vowel + stress: vowel for vowel in filter(_VOWEL.fullmatch, plain) for stress in "012"}
        names |= {name: name for name in (*plain, *numbers)}
        self._alone, self._first, self._inner, self._last = (
            defaultdict(
                int, {name: numbers.get(f"{own}_{place}") or numbers.get(own, 0) for name, own in names.items()}
            )
            for place in "SBIE"
        )

    def numbered(self, names: list[str]) -> tuple[int, ...]:
        if len(names) == 1:
            return (self._alone[names[0]],)
        return self._first[names[0]], *map(self._inner.__getitem__, names[1:-1]), self._last[names[-1]]


def _read_entries(path: Path, phones: _Phones, fix: str) -> Entries:
    entries, lacking = Entries(), []
    for number, line in read_lines(path):
        if line.startswith(";;;"):
            continue
        word, *names = (_COMMENT.sub("", line) if "#" in line else line).split()
        values = []  # a probability, and perhaps those of the silences around it
        while len(names) > 1 and _PROBABILITY.fullmatch(names[0]) and not all(phones.numbered(names[:1])):
            values.append(float(names.pop(0)))
        if not names:
            raise JudError(f"{path}, line {number}: '{word}' has no phones. Write a word and its phones on each line")
        if all(own := phones.numbered(names)):
            cost = -math.log(min(max(values[0], 1e-6), 1)) if values else 0.0
            entries.setdefault(_VARIANT.sub("", word) if word[-1] == ")" else word, []).append((own, cost))
        else:
            lacking.append(f"line {number}: the model has no phone '{names[own.index(0)]}'")
    if len(lacking) >= len(entries):
        raise JudError(f"{path}, {(lacking or ['is empty'])[0]}. {fix}")
    if lacking:
        log(f"{path}: {len(lacking)} pronunciations are left out, first {lacking[0]}", "WARNING")
    return entries


def _read_dictionary(path: Path, model_dir: Path) -> Lexicon:
    if (table := _model_phones(model_dir)) is None:
        raise JudError(f"a dictionary needs the model's phones.txt. Copy it from its lang directory to {model_dir}")
    phones = _Phones(table)
    entries = _read_entries(path, phones, "Give a dictionary in the phones of this model, as the first argument")
    silence = next((phones.numbers[name] for name in _SILENCES if name in phones.numbers), None)
    if silence is None:
        log(f"The model has no phone named {' or '.join(_SILENCES)}, so pauses count as parts of words", "WARNING")
    noises = [(own, 0.0) for name in (*_NOISES, *_SILENCES) if all(own := phones.numbered([name]))]
    return Lexicon(entries, entries.get(_unknown_word(entries), noises[:1]), silence, _plain_names(table))


def read_lexicon(lang: Path, model_dir: Path, more: Sequence[Path] = ()) -> Lexicon:
    """The dictionaries in `more` add words, and replace the pronunciations of those that it has."""
    lexicon = _read_lang(lang, model_dir) if lang.is_dir() else _read_dictionary(lang, model_dir)
    for path in more:
        table = read_symbols(lang / "phones.txt") if lang.is_dir() else _model_phones(model_dir)
        lexicon = lexicon.updated(_read_entries(path, _Phones(table or {}), "Write its words in the model's phones"))
    return lexicon
