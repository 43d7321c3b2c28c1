"""Marks of transcription, other scripts, numbers in other languages, stress and syllables."""

from dataclasses import replace

import pytest
from test_unknown_words import lexicon, ways  # noqa: F401

from kaldi_jud.alignment.numbers import language_code
from kaldi_jud.alignment.syllables import Syllables
from kaldi_jud.errors import JudError


def spelt(english, words, language=None):
    """A lexicon of only those `words`, each of which has one phone of its own."""
    phones = ["B", "D", "F", "G", "K", "L", "M", "N", "P"]
    pairs = zip(words.split(), phones, strict=False)
    entries = {word: [(english.phones.numbered([phone]), 0.0, (0, 0, 0, 0))] for word, phone in pairs}
    return replace(english, entries=entries, language=language)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("on= =his (0.2) he::re (.) sca:lp", "on his here scalp"),
        ("us(1.5)his °so° ↑yes↓ £fun£ do(h)n't (2 s) = no=no", "us his so yes fun don't no no"),
        ("to[day] ye[ah >very fast< [I know] (I think)", "today yeah very fast I know I think"),
        ("<b>said:hello</b> Kal::di ice+cream", "said hello Kaldi ice cream"),
    ],
)
def test_marks_are_not_speech_and_cost_no_word(lexicon, text, wanted):  # noqa: F811
    words = lexicon.words(text)
    assert [word.text for word in words] == wanted.split() and not any(word.is_noise for word in words)


@pytest.mark.parametrize("text", ["xxx", "/unintelligible/", "(xxx)", "(   )", "*laughs*", ".hhh", "[clears throat]"])
def test_what_could_not_be_made_out_is_any_sound(lexicon, text):  # noqa: F811
    (word,) = lexicon.words(text)
    assert word.is_noise and word.is_known and ways(lexicon, word) == ["SPN"]


@pytest.mark.parametrize(
    ("words", "text", "wanted"),
    [
        ("我 我们 们 喜欢 卡拉ok 研究 研究生 生命", "我们喜欢卡拉OK，研究生命。", "我们 喜欢 卡拉OK 研究 生命"),
        ("จับ นี้ มือ", "จับนี้\u200bมือ", "จับ นี้ มือ"),
        ("हिंदी भाषा ሰላም ነው", "हिंदी,भाषा। ሰላም፡ነው።", "हिंदी भाषा ሰላም ነው"),
        ("iyi ılık άλλος école straße", "İYİ ILIK ΑΛΛΟΣ «Ecole» STRASSE", "İYİ ILIK ΑΛΛΟΣ Ecole STRASSE"),
        ("كتب ещё", "كَتَبَ، еще", "كَتَبَ еще"),
    ],
)
def test_words_are_found_in_any_script(lexicon, words, text, wanted):  # noqa: F811
    found = spelt(lexicon, words).words(text)
    assert [word.text for word in found] == wanted.split() and all(word.is_known for word in found)


def test_what_the_dictionary_lacks_is_not_forced_into_its_words(lexicon):  # noqa: F811
    found = spelt(lexicon, "我 pâte").words("我鳄鱼我 pate")
    assert [(word.text, word.is_known) for word in found] == [
        ("我", True),
        ("鳄鱼", False),
        ("我", True),
        ("pate", False),
    ]


@pytest.mark.parametrize(
    ("language", "words", "token", "phones"),
    [
        ("fr-CA", "quatre vingt un une", "81,", "B D G"),
        ("fr", "premier première", "1re", "D"),
        ("de", "ein und zwanzig tausend", "21.000", "B D F G"),
        ("fr", "cinq km cinquième", "5km", "B D"),
        ("es", "tres coma cinco", "3,5", "B D F"),
        ("zh", "二十 一", "２１", "B D"),
    ],
)
def test_numbers_are_read_in_the_language(lexicon, language, words, token, phones):  # noqa: F811
    (word,) = spelt(lexicon, words, language_code(language)).words(token)
    assert phones in ways(lexicon, word)
    with pytest.raises(JudError, match=" fr "):
        language_code("French")


def test_labels_keep_a_stress_that_the_model_does_not_hear(lexicon):  # noqa: F811
    cut, about, the, guessed = lexicon.words("cut about the blanterous")
    assert ways(lexicon, cut) == ["K AH1 T"] and ways(lexicon, about) == ["AH0 B AW1 T"]
    assert ways(lexicon, the) == ["DH AH0", "DH IY0"]
    assert ways(lexicon, guessed)[0] == "B L AE1 N T ER0 AH0 S"
    assert {way.count("1") for way in ways(lexicon, guessed)} == {1}


@pytest.mark.parametrize(
    ("phones", "numbers"),
    [
        ("EH1 K S T R AH0", "112222"),
        ("S IH1 NG ER0", "1112"),
        ("AE1 T L AH0 S", "11222"),
        ("K EY1 AA0 S", "1122"),
        ("SH", "0"),
    ],
)
def test_a_syllable_takes_the_longest_onset_that_words_have(lexicon, phones, numbers):  # noqa: F811
    assert Syllables(lexicon).numbers(phones.split()) == list(map(int, numbers))
