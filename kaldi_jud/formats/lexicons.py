"""Lexicons: a Kaldi lang directory, or a pronunciation dictionary with a model's phones."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from kaldi_jud import english
from kaldi_jud.alignment.ipa import ONLY_IPA, is_arpabet
from kaldi_jud.alignment.letters import Letters
from kaldi_jud.alignment.lexicon import Lexicon
from kaldi_jud.alignment.numbers import language_code
from kaldi_jud.alignment.packed import Packed
from kaldi_jud.alignment.phones import NOISES, SILENCES, Phones, plain_names
from kaldi_jud.alignment.spelling import folded, trimmings
from kaldi_jud.alignment.training_lattices import LangWords
from kaldi_jud.alignment.words import EVEN, Entries, Pauses, Pronunciation
from kaldi_jud.caching.store import cached
from kaldi_jud.errors import JudError, log
from kaldi_jud.formats.dictionary_rows import parse_rows
from kaldi_jud.formats.kaldi.lang import LexiconCosts, Weighted, lang_phones, listed_phones, model_phones
from kaldi_jud.formats.kaldi.transitions import TransitionModel
from kaldi_jud.formats.mfa import find_meta, silence_names
from kaldi_jud.formats.phone_maps import read_phone_map
from kaldi_jud.formats.streams import read_bytes
from kaldi_jud.formats.text import ENCODING, decode_text, read_lines, read_symbols, read_text

_LEAST_PROBABILITY = 1e-6
_UNKNOWN_WORDS = ("<unk>", "<oov>", "<spoken_noise>", "[unk]")
IPA = Path("ipa")


def read_word_phones(path: Path) -> dict[int, list[tuple[int, ...]]]:
    """align_lexicon.int, by word. Word 0 is the optional silence."""
    entries: dict[int, list[tuple[int, ...]]] = {}
    for number, line in read_lines(path):
        if len(fields := line.split()) < 3 or not ((digits := "".join(fields)).isascii() and digits.isdigit()):
            raise JudError(f"{path}, line {number}: this is not a word twice and its phones. Run utils/prepare_lang.sh")
        entries.setdefault(int(fields[0]), []).append(tuple(map(int, fields[2:])))
    return entries


def _read_lang(
    lang: Path, model_dir: Path, transitions: TransitionModel, phones_of: Callable[[dict[int, str]], Phones]
) -> Lexicon:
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
    return Lexicon(entries, list(entries.get(unknown, [])), silence, phones_of(phones), costs.edges, is_lang=True)


def read_lang_words(lang: Path) -> LangWords:
    if not (lang / "oov.txt").is_file():
        raise JudError(f"lattices need Kaldi's numbers for the words, and {lang} is no lang directory. Give one")
    numbers = {word: number for number, word in read_symbols(lang / "words.txt").items()}
    if (unknown := read_text(lang / "oov.txt").strip()) not in numbers:
        raise JudError(f"{lang}: words.txt lacks the word of oov.txt. Run utils/validate_lang.pl")
    return LangWords(numbers, unknown)


def _unknown_word(entries: Entries) -> str:
    return next((word for word in entries if word[0] in "<[" and word.lower() in _UNKNOWN_WORDS), "")


def _cost(probability: float, most: float = 1.0) -> float:
    return -math.log(min(max(probability, _LEAST_PROBABILITY), most))


def _weights(values: list[float]) -> tuple[float, Pauses]:
    """From a pronunciation's probability, that of a pause after it, and factors for having one before it or none.

    The Montreal Forced Aligner writes 0 for any of the last three that it does not know.
    """
    pause, after_pause, after_word = (value or usual for value, usual in zip_longest(values[1:4], (0.5, 1.0, 1.0)))
    entering = _cost(after_pause, math.inf), _cost(after_word, math.inf)
    return _cost(values[0]), (*entering, _cost(pause) - math.log(2), _cost(1 - pause) - math.log(2))


class _Parsed(NamedTuple):
    """`labels` are the phones that it names, in the order in which they are learnt. They got those `numbers`."""

    entries: Entries
    letters: Letters | None
    unknown: str
    labels: list[str]
    numbers: dict[str, int]
    warnings: list[str]


def _learn(phones: Phones, labels: list[str]) -> None:
    in_arpabet = is_arpabet(labels)
    for label in labels:
        phones.learn(label, in_arpabet)


def _parsed(path: Path, data: bytes, phones: Phones, fix: str) -> _Parsed:
    rows, letters, warnings = parse_rows(path, decode_text(data, path), phones)
    entries, lacking = dict[str, list[Pronunciation]](), []
    _learn(phones, labels := sorted({name for row in rows for name in row.names}))
    for number, word, names, values in rows:
        if all(numbers := phones.numbered(names)):
            entries.setdefault(word, []).append((numbers, *_weights(values)) if values else (numbers, 0.0, EVEN))
        else:
            lacking.append(f"line {number}: the model has no phone '{names[numbers.index(0)]}'")
    listed = f". The model's phones are: {listed_phones(phones.model_names)}" * bool(lacking)
    if len(lacking) >= len(entries):
        raise JudError(f"{path}, {(lacking or ['is empty'])[0]}. {fix}{listed}")
    warnings += [f"{path}: {len(lacking)} pronunciations are left out, first {first}{listed}" for first in lacking[:1]]
    return _Parsed(Packed(entries), letters, _unknown_word(entries), labels, phones.numbers, warnings)


def _read_entries(path: Path, phones: Phones, fix: str) -> tuple[Entries, Letters | None, str]:
    data = read_bytes(path)
    key = "dictionary", str(path), data, ENCODING.get(), phones.numbers, phones.choices, phones.stand_ins
    parse = partial(_parsed, path, data, deepcopy(phones), fix)
    _learn(phones, (parsed := cached(parse, *key)).labels)
    if parsed.numbers != phones.numbers:  # another release of panphon may choose other stand-ins
        parsed = parse()
    for warning in parsed.warnings:
        log(warning, "WARNING")
    return parsed.entries, parsed.letters, parsed.unknown


def is_ipa(lang: Path) -> bool:
    """Whether it is the word that stands in place of a dictionary, for transcripts in the IPA."""
    return lang == IPA and not lang.exists()


def read_dictionary(path: Path, phones: Phones, own_names: tuple[str, str] = ("", "")) -> Lexicon:
    """`own_names` are those that the model gives its pause and its unknown sounds, if it does."""
    fix = "Write it in the IPA, in ARPAbet or in the model's phones, or say what its phones are with --phone-map"
    silences = (own_names[0], *SILENCES)
    silence = next(filter(None, map(phones.of_model.numbers.get, silences)), None)
    if silence is None:
        log(f"The model has no phone named {' or '.join(SILENCES)}, so pauses count as parts of words", "WARNING")
    names = (own_names[1], *NOISES, *silences)
    noises = [(numbers, 0.0, EVEN) for name in names if all(numbers := phones.numbered([name]))]
    entries, letters, unknown = ({}, Letters({}), "") if is_ipa(path) else _read_entries(path, phones, fix)
    return Lexicon(entries, list(entries.get(unknown, noises[:1])), silence, phones, letters=letters)


@dataclass(frozen=True)
class LexiconFiles:
    """The first of the `dictionaries` may be a lang directory. The others add words, or replace its pronunciations."""

    dictionaries: Sequence[Path]
    phone_map: Path | None = None
    language: str | None = None

    @property
    def paths(self) -> list[Path]:
        return [*self.dictionaries, *filter(None, [self.phone_map])]

    def for_texts(self, texts: Iterable[str]) -> "LexiconFiles":
        """In place of the English dictionary, texts that are plainly in the IPA are their own."""
        tokens = Counter(token for text in texts for token in text.split())
        if not any(map(ONLY_IPA.search, tokens)) or self.dictionaries[0] != english.dictionary():
            return self
        words = {line.split()[0] for _, line in read_lines(self.dictionaries[0])}
        foreign = sum(count for token, count in tokens.items() if words.isdisjoint(trimmings(folded(token))))
        return replace(self, dictionaries=(IPA, *self.dictionaries[1:])) if 3 * foreign > tokens.total() else self

    def check_language(self, lexicon: Lexicon, texts: Iterable[str]) -> None:
        """The English dictionary can be mapped to any model's phones, which would hide that another was meant."""
        if lexicon.phones.stand_ins and self.dictionaries[0] == english.dictionary():
            known = [word.is_known for text in texts for word in lexicon.without_guesses.words(text)]
            if 3 * sum(known) < 2 * len(known):
                raise JudError(
                    "over a third of the words are not English. Give the dictionary of their language, "
                    "as the first argument of the command or as `dictionary` in Python"
                )

    def phones(self, table: dict[int, str]) -> Phones:
        names = listed_phones(plain_names(table)).split()
        return Phones(table, read_phone_map(self.phone_map, names) if self.phone_map else None)

    def completed(self, lexicon: Lexicon) -> Lexicon:
        """From the first dictionary's."""
        for path in self.dictionaries[1:]:
            fix = "Write its words in the IPA or in the model's phones"
            lexicon = lexicon.updated(_read_entries(path, lexicon.phones, fix)[0])
        return replace(lexicon, language=self.language and language_code(self.language))

    def for_phones(self, table: dict[int, str]) -> Lexicon:
        """For a model that has the dictionary's own phones, and so needs no map."""
        return self.completed(read_dictionary(self.dictionaries[0], Phones(table)))

    def for_any_phones(self) -> Lexicon:
        """For no model."""
        bare = ["<eps>", SILENCES[0], NOISES[0]]
        rows = (
            row
            for path in self.dictionaries
            if not is_ipa(path)
            for row in parse_rows(path, read_text(path), Phones(dict(enumerate(bare))))[0]
        )
        return self.for_phones(dict(enumerate(dict.fromkeys([*bare, *(name for row in rows for name in row.names)]))))

    def read(self, model_dir: Path, transitions: TransitionModel) -> Lexicon:
        if (lang := self.dictionaries[0]).is_dir():
            return self.completed(_read_lang(lang, model_dir, transitions, self.phones))
        if not (lang.exists() or is_ipa(lang)):
            raise JudError(
                f"the lexicon {lang} does not exist. Give a pronunciation dictionary or a Kaldi lang directory"
            )
        if (table := model_phones(model_dir, transitions)) is None:
            raise JudError(f"a dictionary needs the model's phones.txt. Copy it from its lang directory to {model_dir}")
        return self.completed(read_dictionary(lang, self.phones(table), silence_names(find_meta(model_dir))))
