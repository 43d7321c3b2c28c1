"""Phones that the model lacks: the IPA, tables of letters, and the map that a user can correct."""

import gzip
import random
import shutil
import unicodedata

import numpy as np
import pytest
from support import read
from test_english import KEY, ctm

import kaldi_jud
from kaldi_jud import english
from kaldi_jud.alignment.ipa import ARPABET, phones_in, readings
from kaldi_jud.alignment.letters import Letters
from kaldi_jud.alignment.stand_ins import StandIns
from kaldi_jud.demo import SENTENCES
from kaldi_jud.errors import JudError
from kaldi_jud.formats.kaldi.posteriors import read_alignment
from kaldi_jud.formats.lexicons import LexiconFiles

WORDS = ["and", "say", "his", "prayers", "in", "the", "mosques"]
IPA = ["æ n d", "s eɪ˥˩", "h ɪ z", "pʰ ɹ ɛː ɹ z", "ɪ̃ n", "ð ə", "m ɑ s k͡s"]
CMU = [name for name in ARPABET if name not in ("AX", "AXR", "DX", "EL", "EM", "EN", "IX", "UX")]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    shutil.copyfile(SENTENCES / f"{KEY}.flac", tmp_path / "in/one.flac")
    (tmp_path / "in/one.txt").write_text(" ".join(WORDS))
    (tmp_path / "ipa.dict").write_text("".join(f"{word}\t{way}\n" for word, way in zip(WORDS, IPA, strict=True)))
    return tmp_path


@pytest.fixture(scope="module")
def transitions():
    return kaldi_jud.load_model("english").transitions


def labels(folder):
    return [label for label, _, _ in ctm(folder / "phones.ctm") if label != "SIL"]


def said(lexicon, text):
    return [
        " ".join(lexicon.phones.names[phone] for phone in word.pronunciations[0][0]) for word in lexicon.words(text)
    ]


@pytest.mark.parametrize(
    ("label", "nearest", "rival"),
    [
        ("aː", "AA", None),
        ("á", "AA", None),
        ("i˧˥", "IY", None),
        ("u55", "UW", None),
        ("ˈɔ̃", "AO", None),
        ("t͡ʃ", "CH", None),
        ("ʤ", "JH", None),
        ("ts", "CH", "T S"),
        ("k'ʷː", "K", "K W"),
        ("ŋ͡m", "M", "NG"),
        ("ⁿd", "N D", None),
        ("ai̯", "AY", None),
        ("g", "G", "NG G"),
        ("n̥", "N", "HH N"),
        ("ʔ", "HH", "SIL"),
    ],
)
def test_each_kind_of_phone_has_a_plain_stand_in(label, nearest, rival):
    for form in ("NFC", "NFD"):
        found = [" ".join(way) for way in StandIns(CMU, "SIL").of(unicodedata.normalize(form, label), False)]
        assert found[0] == nearest and (rival is None or rival in found)


def test_every_letter_of_the_chart_has_one_of_its_own_kind():
    vowels, consonants = "iyɨʉɯuɪʏʊeøɘɵɤoəɛœɜɞʌɔæɐaɶɑɒɚɝ", "pbtdʈɖcɟkɡqɢʔmɱnɳɲŋɴʙrʀⱱɾɽɸβfvθðszʃʒʂʐçʝxɣχʁħʕhɦɬɮʋɹɻjɰlɭʎʟ"
    stand_ins = StandIns(CMU, "SIL")
    for letter in vowels + consonants + "ʘǀǃǂǁɓɗʄɠʛʍwɥʜʢʡɕʑɺɧɫ":
        assert (stand_ins.of(letter, False)[0][0][0] in "AEIOU") == (letter in vowels), letter
    assert not any(stand_ins.of(label, False) for label in ("QQ", "@", "5", "", "abcd"))


def test_arpabet_finds_its_way_back_through_the_ipa():
    stand_ins = StandIns([ARPABET[name][0] for name in CMU], None)
    assert [stand_ins.of(name, True)[0] for name in CMU] == [(ARPABET[name][0],) for name in CMU]


def test_a_word_is_divided_into_the_phones_that_it_was_made_of():
    rng, parts = random.Random(0), ["t͡ʃʰ", "aː", "kʷ'", "ə̃˥˩", "m", "ɡ͡b", "i", "n̩", "ᵑɡ", "u3"]
    for _ in range(200):
        phones = [unicodedata.normalize("NFC", part) for part in rng.choices(parts, k=rng.randint(1, 6))]
        assert phones_in(rng.choice(["", ".", "-"]).join(phones)) == phones and all(map(readings, phones))
    assert phones_in("/baˈnaː.na/") == ["b", "a", "n", "ˈaː", "n", "a"]


def test_a_table_takes_the_longest_letters_and_leaves_the_rest_to_the_ipa():
    letters = Letters({"n": ["n"], "ng": ["ŋ"], "ngg": ["ŋ", "ɡ"], "x": ["k", "s"], "h": [], "'": ["ʔ"], "e": ["ə"]})
    assert letters.phones("’Nggéxhangt") == ["ʔ", "ŋ", "ɡ", "ə́", "k", "s", "a", "ŋ", "t"]


@pytest.mark.parametrize(
    "text",
    [
        "bana\tb a ŋ aː\nshi\tʃ i\n",
        "bana b a ŋ a ː\nshi ʃ i\n",
        "word,IPA\nbana,baŋaː\nshi,ʃi\n",
        'IPA,Gloss,Word\nb a ŋ aː,"dog, hound",bana\n,to ask,kulu\nʃ i,tea,shi\n',
        "bana;/ba.ŋaː/\nshi;/ʃi/\n",
        "n ŋ\nsh ʃ\nna ŋ aː\nh -\n",
    ],
)
def test_a_word_list_as_people_keep_it(tmp_path, transitions, text):
    (tmp_path / "words").write_text(text)
    assert said(LexiconFiles([tmp_path / "words"]).read(english.MODEL, transitions), "Bana, shi!") == [
        "b a ŋ aː",
        "ʃ i",
    ]


def test_a_book_on_one_line_is_no_dictionary(tmp_path, transitions):
    (tmp_path / "words").write_text("x" * 200_000)
    with pytest.raises(JudError, match="line 1"):
        LexiconFiles([tmp_path / "words"]).read(english.MODEL, transitions)


def test_arpabet_in_lower_case_is_not_taken_for_the_ipa(tmp_path, transitions):
    (tmp_path / "words").write_text("she sh iy1\nyou y uw1\n")
    phones = (lexicon := LexiconFiles([tmp_path / "words"]).read(english.MODEL, transitions)).phones
    heard = [phones.heard(word.pronunciations[0][0]) for word in lexicon.words("she you")]
    assert [[phones.names[phone] for phone in word] for word in heard] == [["SH", "IY"], ["Y", "UW"]]


def test_an_arpabet_dictionary_fits_a_model_in_the_ipa(tmp_path):
    (tmp_path / "words").write_text("shy SH AY1\n<unk> SPN\n")
    table = dict(enumerate(["<eps>", "sil", "spn", "ʃ", "s", "aj", "a", "m"]))
    lexicon = LexiconFiles([tmp_path / "words"]).for_phones(table)
    assert said(lexicon, "shy <unk>") == ["SH AY1", "SPN"]
    assert [lexicon.phones.stand_ins[label][0] for label in ("SH", "AY1")] == [("ʃ",), ("aj",)]


def test_the_ipa_gives_the_times_of_the_models_own_phones(jud, folder, transitions):
    jud("align", "in", "own")
    jud("align", "ipa.dict", "in", "out")
    assert labels(folder / "out") == " ".join(IPA).split()
    ours, theirs = ([times for _, *times in ctm(folder / name / "ctm")] for name in ("out", "own"))
    assert np.abs(np.subtract(ours, theirs)).max() < 0.03

    (folder / "ali").write_bytes(gzip.decompress((folder / "out/ali.1.gz").read_bytes()))
    phones, _, targets = transitions.moves[read("ark:ali", read_alignment)["one"]].T
    names = dict(line.split()[::-1] for line in (english.MODEL / "phones.txt").open())
    heard = [names[str(phone)] for phone in phones[targets < 0]]
    assert sum(name.endswith("_E") for name in heard) == len(WORDS)
    assert heard[-3:] == ["K_I", "S_E", "SIL"]  # the audio chose both halves of the last phone


def test_another_models_name_for_a_noise_is_taken(jud, folder):
    (folder / "ipa.dict").write_text((folder / "ipa.dict").read_text() + "<unk>\tspn\n")
    (folder / "in/one.txt").write_text("and say his {cough} in the mosques")
    assert "WARNING" not in jud("align", "ipa.dict", "in", "out").err
    assert labels(folder / "out")[8] == "spn" and gzip.decompress((folder / "out/ali.1.gz").read_bytes())


def test_the_map_can_be_corrected_in_place(jud, folder):
    jud("align", "ipa.dict", "in", "out")
    before, written = (folder / "out/phones.ctm").read_text(), (path := folder / "out/phone_map.txt").read_text()
    jud("align", "--phone-map", path, "ipa.dict", "in", "again")
    assert (folder / "again/phones.ctm").read_text() == before and "\nh\tHH\n" in written

    path.write_text(corrected := written.replace("\nh\tHH\n", "\nh\tSH SH SH SH\n"))
    jud("align", "--phone-map", path, "ipa.dict", "in", "out")
    assert path.read_text() == corrected
    assert next(end - start for label, start, end in ctm(folder / "out/phones.ctm") if label == "h") > 0.1

    path.write_text("h\tQ\n")
    with pytest.raises(JudError, match=r"phone_map.txt, line 1: the model has no phone 'Q'. Use one of these: AA "):
        kaldi_jud.align("in/one.flac", "his", dictionary="ipa.dict", phone_map=path)


def test_a_transcript_in_the_ipa_needs_no_dictionary(jud, folder):
    (folder / "in/one.txt").write_text("ænd seɪ hɪz pʰɹɛːɹz, ɪn ðə mɑsks.")
    jud("align", "in", "out")
    assert " ".join(labels(folder / "out")) == "æ n d s e ɪ h ɪ z pʰ ɹ ɛː ɹ z ɪ n ð ə m ɑ s k s"
    assert not (folder / "out/unknown_words.txt").read_text()
    phones = kaldi_jud.align("in/one.flac", "and se his prers in de mosks", dictionary="ipa").phones
    assert "".join(phone[0] for phone in phones if phone[0] != "SIL") == "andsehisprersindemosks"


def test_english_that_quotes_the_ipa_is_still_english():
    files = LexiconFiles([english.dictionary()])
    assert files.for_texts(["The vowel ə is short."]) == files != files.for_texts(["ðə vaʊəl ɪz ʃɔɹt"])
