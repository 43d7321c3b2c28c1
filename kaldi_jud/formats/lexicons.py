"""Lexicons: a Kaldi lang directory, or a pronunciation dictionary with a model's phones."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path

from kaldi_jud.alignment.lexicon import Lexicon
from kaldi_jud.alignment.phones import Phones
from kaldi_jud.alignment.words import EVEN, Entries, Pauses, Pronunciation
from kaldi_jud.errors import JudError, log
from kaldi_jud.formats.kaldi.lang import LexiconCosts, Weighted, lang_phones, listed_phones, model_phones
from kaldi_jud.formats.kaldi.transitions import TransitionModel
from kaldi_jud.formats.mfa import find_meta, silence_names
from kaldi_jud.formats.text import read_lines, read_symbols, read_text

_LEAST_PROBABILITY = 1e-6
_PROBABILITY = re.compile(r"[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?")
_COMMENT, _VARIANT = re.compile(r"\s#\s.*"), re.compile(r"(?<=.)\([0-9]+\)$")
_HEADING = re.compile(r'"?words?"?[\t,;] ?"?(pron(unciations?)?|phone(me)?s|ipa|arpabet)"?[\t,;]*', re.IGNORECASE)
_SAMPLE = 200  # lines that show how a dictionary is laid out
_SILENCES, _NOISES = ("SIL", "sil", "SP", "sp"), ("SPN", "spn", "GARBAGE", "NSN")
_UNKNOWN_WORDS = ("<unk>", "<oov>", "<spoken_noise>", "[unk]")


def read_word_phones(path: Path) -> dict[int, list[tuple[int, ...]]]:
    """align_lexicon.int, by word. Word 0 is the optional silence."""
    entries: dict[int, list[tuple[int, ...]]] = {}
    for number, line in read_lines(path):
        if len(fields := line.split()) < 3 or not ((digits := "".join(fields)).isascii() and digits.isdigit()):
            raise JudError(f"{path}, line {number}: this is not a word twice and its phones. Run utils/prepare_lang.sh")
        entries.setdefault(int(fields[0]), []).append(tuple(map(int, fields[2:])))
    return entries


def _read_lang(lang: Path, model_dir: Path, transitions: TransitionModel) -> Lexicon:
    if not (lang / "phones/align_lexicon.int").exists():
        raise JudError(
            f"{lang} has no phones/align_lexicon.int. Give a folder from utils/prepare_lang.sh, or a dictionary"
        )
    phones, words = lang_phones(lang, model_dir, transitions), read_symbols(lang / "words.txt")
    by_number = read_word_phones(lang / "phones/align_lexicon.int")
    used = {phone for ways in by_number.values() for pronunciation in ways for phone in pronunciation}
    if by_number.keys() - words.keys() or used - phones.keys():
        raise JudError(f"{lang}: words.txt or phones.txt lacks what its lexicon uses. Run utils/validate_lang.pl")
    silence = by_number.pop(0)[0][0] if 0 in by_number else None
    costs = LexiconCosts(lang / "L.fst", silence)
    entries: Entries = {words[word]: Weighted(costs, word, ways) for word, ways in by_number.items()}
    unknown = read_text(lang / "oov.txt").strip() if (lang / "oov.txt").exists() else _unknown_word(entries)
    return Lexicon(entries, list(entries.get(unknown, [])), silence, Phones(phones), costs.edges, is_lang=True)


def _unknown_word(entries: Entries) -> str:
    return next((word for word in entries if word.lower() in _UNKNOWN_WORDS), "")


def _cost(probability: float, most: float = 1.0) -> float:
    return -math.log(min(max(probability, _LEAST_PROBABILITY), most))


def _weights(values: list[float]) -> tuple[float, Pauses]:
    """From a pronunciation's probability, that of a pause after it, and factors for having one before it or none.

    The Montreal Forced Aligner writes 0 for any of the last three that it does not know.
    """
    pause, after_pause, after_word = (value or usual for value, usual in zip_longest(values[1:4], (0.5, 1.0, 1.0)))
    entering = _cost(after_pause, math.inf), _cost(after_word, math.inf)
    return _cost(values[0]), (*entering, _cost(pause) - math.log(2), _cost(1 - pause) - math.log(2))


def _separates(separator: str, line: str, phones: Phones) -> bool:
    """Whether it stands between the line's word and its phones."""
    cells = (cell.strip('" ') for cell in line.split(separator)[1:])
    rest = next((cell.split() for cell in cells if cell and not _PROBABILITY.fullmatch(cell)), [])
    return bool(rest and phones.numbered(rest[:1])[0]) and not line.startswith(separator)


def _usual_separator(lines: list[str], phones: Phones) -> str:
    counts = {mark: sum(_separates(mark, line, phones) for line in lines) for mark in ("\t", ",", ";", "  ")}
    return next((mark for mark, count in counts.items() if 2 * count >= len(lines)), "\t")


def _rows(path: Path, phones: Phones) -> Iterator[tuple[int, str, list[str]]]:
    """Each line's number, its word, which may turn out to be several, and its other fields."""
    lines = {number: line for number, line in read_lines(path) if not line.startswith(";;;")}
    usual, has_comments = _usual_separator(list(lines.values())[:_SAMPLE], phones), not all(phones.numbered(["#"]))
    for number, line in lines.items():
        line = _COMMENT.sub("", line) if has_comments and "#" in line else line
        if number == 1 and _HEADING.fullmatch(line):
            continue
        separator = "," if "," in line and "\t" not in line and _separates(",", line, phones) else usual
        if separator in ",;":
            head, *cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            rest = " ".join(cells)
        else:
            head, _, rest = line.partition(separator)
        words = head.split()
        is_phrase = len(words) > 1 and rest.strip() and not _PROBABILITY.fullmatch(words[1])
        if fields := [" ".join(words), *rest.split()] if is_phrase else words + rest.split():
            yield number, fields[0], fields[1:]


def _read_entries(path: Path, phones: Phones, fix: str) -> Entries:
    entries, lacking, phrases = dict[str, list[Pronunciation]](), [], []
    for number, word, names in _rows(path, phones):
        if " " in word:
            phrases.append(f"{path}, line {number}: '{word}' is more than one word. Give each word a line of its own")
            continue
        values = []
        while len(names) > 1 and _PROBABILITY.fullmatch(names[0]) and not all(phones.numbered(names[:1])):
            values.append(float(names.pop(0)))
        if not names:
            raise JudError(f"{path}, line {number}: '{word}' has no phones. Write a word and its phones on each line")
        if all(numbers := phones.numbered(names)):
            entry = (numbers, *_weights(values)) if values else (numbers, 0.0, EVEN)
            entries.setdefault(_VARIANT.sub("", word) if word[-1] == ")" else word, []).append(entry)
        else:
            lacking.append(f"line {number}: the model has no phone '{names[numbers.index(0)]}'")
    if len(phrases) > len(entries):
        raise JudError(phrases[0])
    if phrases:
        log(f"{phrases[0]}. {len(phrases)} such entries are left out", "WARNING")
    listed = f". The model's phones are: {listed_phones(phones.model_names)}" * bool(lacking)
    if len(lacking) >= len(entries):
        raise JudError(f"{path}, {(lacking or ['is empty'])[0]}. {fix}{listed}")
    if lacking:
        log(f"{path}: {len(lacking)} pronunciations are left out, first {lacking[0]}{listed}", "WARNING")
    return Entries(entries)


def _read_dictionary(path: Path, table: dict[int, str], own_names: tuple[str, str]) -> Lexicon:
    """`own_names` are those that the model gives its pause and its unknown sounds, if it does."""
    phones, silences = Phones(table), (own_names[0], *_SILENCES)
    entries = _read_entries(path, phones, "Give a dictionary in the phones of this model, as the first argument")
    silence = next((phones.numbers[name] for name in silences if name in phones.numbers), None)
    if silence is None:
        log(f"The model has no phone named {' or '.join(_SILENCES)}, so pauses count as parts of words", "WARNING")
    names = (own_names[1], *_NOISES, *silences)
    noises = [(numbers, 0.0, EVEN) for name in names if all(numbers := phones.numbered([name]))]
    return Lexicon(entries, list(entries.get(_unknown_word(entries), noises[:1])), silence, phones)


def read_lexicon(lang: Path, model_dir: Path, transitions: TransitionModel, more: Sequence[Path] = ()) -> Lexicon:
    """The dictionaries in `more` add words, and replace the pronunciations of those that it has."""
    if not lang.exists():
        raise JudError(f"the lexicon {lang} does not exist. Give a pronunciation dictionary or a Kaldi lang directory")
    if lang.is_dir():
        lexicon = _read_lang(lang, model_dir, transitions)
    elif (table := model_phones(model_dir, transitions)) is not None:
        lexicon = _read_dictionary(lang, table, silence_names(find_meta(model_dir)))
    else:
        raise JudError(f"a dictionary needs the model's phones.txt. Copy it from its lang directory to {model_dir}")
    for path in more:
        lexicon = lexicon.updated(_read_entries(path, lexicon.phones, "Write its words in the model's phones"))
    return lexicon
