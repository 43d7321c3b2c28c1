"""What a dictionary lacks: numbers, annotations, clitics, compounds, and words to guess."""

import numpy as np
import pytest
from test_english import WORDS, ctm, recordings  # noqa: F401

import kaldi_jud
from kaldi_jud import english
from kaldi_jud.alignment.guessing import Guesser
from kaldi_jud.alignment.lexicon import Lexicon
from kaldi_jud.alignment.numbers import readings
from kaldi_jud.alignment.phones import Phones
from kaldi_jud.alignment.words import EVEN
from kaldi_jud.formats.lexicons import LexiconFiles


@pytest.fixture(scope="module")
def lexicon():
    return LexiconFiles([english.dictionary()]).read(english.MODEL, kaldi_jud.load_model("english").transitions)


def ways(lexicon, word):
    return [" ".join(lexicon.phones.names[phone] for phone in way[0]) for way in word.pronunciations]


@pytest.mark.parametrize(
    ("token", "reading"),
    [
        ("0", "oh"),
        ("40", "forty"),
        ("112", "a hundred and twelve"),
        ("1984", "nineteen eighty four"),
        ("1905", "nineteen oh five"),
        ("1900", "nineteen hundred"),
        ("2,000,301", "two million three hundred one"),
        ("007", "oh oh seven"),
        ("-3.14", "minus three point one four"),
        ("22nd", "twenty second"),
        ("30th", "thirtieth"),
        ("1960s", "nineteen sixties"),
        ("$1", "one dollar"),
        ("£5.20", "five pounds twenty"),
        ("9:00", "nine o'clock"),
        ("5%", "five percent"),
        ("9" * 5000, " ".join(["nine"] * 5000)),
    ],
    ids=lambda key: key[:12],
)
def test_numbers_are_read_as_people_read_them(token, reading):
    assert reading.split() in readings(token)


def test_a_number_stays_one_word_as_it_was_typed(lexicon):
    words = lexicon.words("“42,” 5-year B52.")
    assert [word.text for word in words] == ["42", "5", "year", "B52"] and all(word.is_known for word in words)
    assert "F AO1 R T IY0 T UW1" in ways(lexicon, words[0]) and "B IY1 F IH1 F T IY0 T UW1" in ways(lexicon, words[3])


def test_annotations_that_name_a_sound_are_noise(lexicon):
    words = lexicon.words("so[laughter], <noise>and (be)cause {cough} [loud\nnoise] (( )) (laughs) a < b and c > d")
    noises = [word for word in words if word.is_noise and word.is_known]
    assert [noise.text for noise in noises] == [
        "[laughter]",
        "<noise>",
        "{cough}",
        "[loud noise]",
        "(( ))",
        "(laughs)",
    ]
    assert all(ways(lexicon, word) == ["SPN"] for word in noises) and {"so", "because", "and"} < {
        word.text for word in words
    }


def test_clitics_and_compounds_are_made_of_their_parts():
    phones = Phones(dict(enumerate((f"{name}_{place}" for name in "lomptR" for place in "BIES"), 1)))
    spelt = {"l'": "l", "homme": "om", "porte": "poRt", "mots": "mo"}
    lexicon = Lexicon(
        {word: [(phones.numbered(spoken), 0.0, EVEN)] for word, spoken in spelt.items()}, [], None, phones
    )
    found = [[way[0] for way in word.pronunciations] for word in lexicon.words("L’homme portemots l'eau")]
    assert found == [[phones.numbered("lom")], [phones.numbered("poRtmo")], []]


def test_the_guesser_recovers_the_rules_of_a_made_up_script():
    """One letter has two phones, one pair has one, one depends on the next letter, and a last one is silent."""
    random, sounds = np.random.default_rng(0), {letter: (n,) for n, letter in enumerate("аеиокстмх", 1)} | {"ц": (7, 6)}

    def said(word):
        word = word.removesuffix("е").replace("сх", "м").replace("ки", "си")
        return tuple(phone for letter in word for phone in sounds[letter])

    syllables = [start + vowel for start in (*"кстмхц", "сх") for vowel in "аеио"]
    words = list(dict.fromkeys("".join(random.choice(syllables, random.integers(2, 5))) for _ in range(900)))
    guesser = Guesser((word, said(word)) for word in words[100:])
    assert np.mean([guesser(word)[0][0] == said(word) for word in words[:100]]) > 0.95
    assert guesser("каq") == [] and Guesser((word, said(word)) for word in words[:20])(words[0]) == []


def test_guesses_can_be_corrected_and_given_back(jud, recordings, tmp_path):  # noqa: F811
    jud("align", "recordings", "known")
    (recordings / "one.txt").write_text(WORDS.replace("mosques", "mosks").replace("prayers", "prairs"))
    jud("align", "recordings", "out")
    guesses = tmp_path / "out/guessed_words.txt"
    assert guesses.read_text().replace("AO", "AA") == "mosks M AA1 S K S\nprairs P R EH1 R Z\n"
    known, guessed = (np.array([row[1:] for row in ctm(tmp_path / name / "ctm")]) for name in ("known", "out"))
    assert np.abs(known - guessed).max() < 0.021

    guesses.write_text("mosks M OW S K S\n")
    jud("align", "--add-words", guesses, "recordings", "out")
    assert "M OW S K S" in " ".join(phone for phone, _, _ in ctm(tmp_path / "out/phones.ctm"))
    assert guesses.read_text() == "mosks M OW S K S\n"
    assert (tmp_path / "out/more_guessed_words.txt").read_text() == "prairs P R EH1 R Z\n"
