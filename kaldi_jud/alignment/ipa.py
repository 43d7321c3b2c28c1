"""The International Phonetic Alphabet: dividing a word into phones, and what each of them is made of.

The articulatory features are PanPhon's (Mortensen et al. 2016). Only its tables are read, since its code loads pandas.
"""

import csv
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import yaml

from kaldi_jud.errors import JudError

Sound = dict[str, int]  # each feature: 1, -1, or 0 if it does not apply
Reading = tuple[Sound, ...]  # the sounds of one phone, in order

# Look-alikes, ligatures, and letters of other traditions, in PanPhon's spelling.
_OTHERS = "g ɡ|' ʼ|’ ʼ|: ː|ʧ tʃ|ʤ dʒ|ʦ ts|ʣ dz|ʨ tɕ|ʥ dʑ|ɚ ə˞|ɝ ɜ˞|ǝ ə|ε ɛ|α ɑ|γ ɣ|φ ɸ|ɩ ɪ|ɷ ʊ|ᵻ ɨ|ᵿ ʉ|ɿ ɨ|ʅ ɨ|ȵ ɲ|"
_OTHERS += "ȶ c|ȡ ɟ|ʡ ʔ|ʜ ħ|ʢ ʕ|ⱱ ʋ|ʻ ʔ|ł ɬ|ƛ tɬ|š ʃ|ž ʒ|č tʃ|ǰ dʒ|ñ ɲ|ç ç"
_USUAL = dict(pair.split() for pair in _OTHERS.split("|"))
_GLIDES, _OFFGLIDES = {"ʷ": "w", "ʲ": "j", "ᶣ": "ɥ"}, {"j": "ɪ", "w": "ʊ"}
_PRENASAL, _TIES, STRESSES = {"ⁿ": "n", "ᵐ": "m", "ᵑ": "ŋ", "ᶮ": "ɲ", "ᶬ": "ɱ"}, "\u0361\u035c", "ˈˌ"
_BREAKS = ".-‿=|‖+/[]"  # between syllables, morphemes and the like
_TONES = "0123456789⁰¹²³⁴⁵⁶⁷⁸⁹₀₁₂₃₄₅↗↘↑↓ꜛꜜ"
# Letters that sound like others, though their features differ much; and the murmur before each voiced stop.
_LIKENESSES = {"xχ\u00e7ħɧɸ": "h", "ɣʁʕʀɰ": "ɡɹh", "ɾɽɺr": "dɹ", "ʔcɟ": "t", "ʋβ": "vw", "ɻ": "ɹ", "ɲ": "n"}
_MURMURS = {"bɓ": "m", "dɗɖ": "n", "ɡɠɟʄɢʛ": "ŋ"}
_SONORANTS, _VOICELESS = "mnŋɲɳɴɱlɭʎɹɻrɾjwʍ", "\u0325\u030aʍ"
_MOST_LETTERS = 3  # in one phone
ONLY_IPA = re.compile("[\u0250-\u02b8\u02c8\u02cc\u02d0\u02e0-\u02e9\u0361ŋðθβχħ]")

_ARPABET = (
    "AA ɑ a|AE æ|AH ʌ ə ɐ|AO ɔ|AW aʊ|AX ə|AXR ɚ|AY aɪ|B b|CH tʃ|D d|DH ð|DX ɾ|EH ɛ|EL l̩|EM m̩|EN n̩|ER ɝ ɚ|EY eɪ e|F f|"
    "G ɡ|HH h|IH ɪ|IX ɨ|IY i|JH dʒ|K k kʰ|L l|M m|N n|NG ŋ|OW oʊ o|OY ɔɪ|P p pʰ|R ɹ|S s|SH ʃ|T t tʰ|TH θ|UH ʊ|UW u|"
    "UX ʉ|V v|W w|Y j|Z z|ZH ʒ"
)
ARPABET = {name: ways for name, *ways in map(str.split, _ARPABET.split("|"))}


@cache
def _tables() -> tuple[dict[str, Sound], dict[str, Sound]]:
    """The features of each letter, and those that each diacritic sets."""
    if not (spec := find_spec("panphon")) or not spec.origin:
        raise JudError("the features of phones come with the panphon package. Run 'pip install panphon'")
    data, signs = Path(spec.origin).with_name("data"), {"+": 1, "-": -1, "0": 0}
    rows = csv.DictReader((data / "ipa_bases.csv").read_text("utf-8").splitlines())
    letters = {row.pop("ipa"): {name: signs[value] for name, value in row.items()} for row in rows}
    marks = yaml.safe_load((data / "diacritic_definitions.yml").read_text("utf-8"))["diacritics"]
    changes = {mark["marker"]: {name: signs[value] for name, value in mark["content"].items()} for mark in marks}
    letters = {unicodedata.normalize("NFC", letter): sound for letter, sound in letters.items()}
    letters = {letter: sound for letter, sound in letters.items() if len(letter) == 1 and letter.isalpha()}
    return letters, changes


def is_mark(sign: str) -> bool:
    """Whether it has no sound of its own, as with a diacritic, a length or a tone."""
    return sign in _TONES or sign in "':’" or (unicodedata.category(sign) in ("Mn", "Lm", "Sk") and sign != "ʻ")


def _plain(label: str) -> str:
    signs = unicodedata.normalize("NFC", label)
    return "".join(_USUAL.get(sign) or unicodedata.normalize("NFD", sign).replace("g", "ɡ") for sign in signs)


def _letters(label: str) -> list[str] | None:
    """Each with its marks. None if that is not the IPA."""
    letters: list[str] = []
    for sign in _plain(label):
        if sign in _tables()[0] or (sign in _PRENASAL and not letters):
            letters.append(_PRENASAL.get(sign, sign))
        elif not is_mark(sign):
            return None
        elif letters:
            letters[-1] += sign
    return letters or None


def _sound(letter: str) -> Sound:
    sounds, changes = _tables()
    sound = dict(sounds[letter[0]])
    for mark in letter[1:]:
        sound |= {} if mark in _GLIDES else changes.get(mark.replace("\u030a", "\u0325"), {})
    return sound


@cache
def readings(label: str, is_arpabet: bool = False) -> list[Reading]:
    """The ways to hear a phone. There are none if it is not in that alphabet."""
    if is_arpabet:
        name = "AX" if label.upper() == "AH0" else label.upper().rstrip("012")
        return [reading for way in ARPABET.get(name, ()) for reading in readings(way)]
    if not (letters := _letters(label)) or len(letters) > _MOST_LETTERS:
        return []
    if _sound(letters[0])["syl"] > 0:
        letters[1:] = (_OFFGLIDES.get(letter[0], letter.replace("\u032f", "")) for letter in letters[1:])
    glides = [_GLIDES[mark] for mark in letters[-1] if mark in _GLIDES][:1]
    return [tuple(map(_sound, way)) for way in [letters, letters + glides][: 1 + len(glides)]]


def other_hearings(label: str) -> list[Reading]:
    """How a phone may sound to a model that does not know it. An English stop, for one, is seldom fully voiced."""
    first, *rest = _letters(label) or [" "]
    ways = [[other, *rest] for kinds, others in _LIKENESSES.items() if first[0] in kinds for other in others]
    ways += [[nasal, first] for kinds, nasal in _MURMURS.items() if first[0] in kinds]
    if first[0] in _SONORANTS and {*first} & {*_VOICELESS}:
        ways.append(["h", first[0].replace("ʍ", "w")])
    return [tuple(map(_sound, way)) for way in ways]


def is_arpabet(labels: Iterable[str]) -> bool:
    """In lower case, its names would also pass for the IPA. But it has no vowel of one letter."""
    names = {label.rstrip("012") for label in labels}
    known = [name for name in names if name.upper() in ARPABET]
    has_own = any(len(name) > 1 or name.isupper() for name in known)
    return has_own and 2 * len(known) > len(names) and names.isdisjoint("aeiou")


def with_marks_attached(fields: Iterable[str]) -> list[str]:
    """A tone or a length that stands alone joins the phone before it, and a stress the next vowel."""
    phones, stress = list[str](), ""
    for field in fields:
        if field in STRESSES:
            stress = field
        elif phones and all(map(is_mark, field)):
            phones[-1] += field
        elif field not in _BREAKS:
            is_vowel = any(way[0]["syl"] > 0 for way in readings(field))
            phones.append(stress * is_vowel + field)
            stress *= not is_vowel
    return phones


def phones_in(word: str) -> list[str]:
    """Of a word with no spaces, as they were typed. A tie makes one phone of two letters."""
    fields, joins = list[str](), False
    for sign, following in pairwise(unicodedata.normalize("NFC", word) + " "):
        is_prenasal = sign in _PRENASAL and any(way[0]["son"] < 0 for way in readings(following))
        if fields and sign not in STRESSES and (joins or (is_mark(sign) and not is_prenasal)):
            fields[-1] += sign
        elif sign in STRESSES or is_prenasal or not is_mark(sign):
            fields.append(sign)
        joins = sign in _TIES or is_prenasal
    return with_marks_attached(fields)
