"""The numbers of a model's phones, and the probabilities of pronunciations and pauses."""

import json
import math
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from support import CONF, DEMO, GMM, demo_model, keep, read

from kaldi_jud import JudError, load_model
from kaldi_jud.formats.kaldi.feature_config import read_feature_spec
from kaldi_jud.formats.kaldi.lang import model_phones
from kaldi_jud.formats.kaldi.posteriors import read_alignment
from kaldi_jud.formats.lexicons import LexiconFiles
from kaldi_jud.formats.text import read_symbols, read_transcripts

ENTRIES = [line.split(None, 1) for line in (DEMO / "lexicon.txt").read_text().splitlines()]


def placed(silences, phones):
    places = ["_B", "_E", "_I", "_S"]
    return [name + p for name in silences for p in ["", *places]], [name + p for name in phones for p in places]


def model_of(silences, phones):
    """A transition model, as far as phones go: silences have five states, and the others three."""
    entries = [0] * len(silences) + [1] * len(phones)
    return SimpleNamespace(entries=[[None] * 6, [None] * 4], entry_of_phone=dict(enumerate(entries, 1)))


def write_meta(folder, **meta):
    (folder / "meta.json").write_text(json.dumps({"features": {}, "phones": ["b", "a1", "a0"], **meta}))


@pytest.mark.parametrize(
    ("meta", "silences", "phones"),
    [
        ({"version": "1.0.0"}, *placed(["sil", "sp", "spn"], ["a0", "a1", "b"])),
        ({"version": "1.0.0"}, ["sil", "sp", "spn"], ["a0", "a1", "b"]),
        ({"version": "2.0.0rc1"}, *placed(["noi", "sil", "spn"], ["a0", "a1", "b"])),
        ({"version": "2.0.0b11"}, *placed(["noi", "sil", "spn"], ["a", "a0", "a1", "b"])),
        ({"version": "2.0.0"}, *placed(["sil", "spn"], ["a0", "a1", "b"])),
        ({"version": "2.2.17"}, ["sil", "spn"], ["a0", "a1", "b"]),
        ({"optional_silence_phone": "pau", "oov_phone": "junk"}, ["junk", "pau"], ["a0", "a1", "b"]),
        ({"phone_mapping": {"sil": 1, "spn": 2, "b": 3, "a1": 4, "a0": 5}}, ["sil", "spn"], ["b", "a1", "a0"]),
    ],
)
def test_each_layout_of_the_montreal_forced_aligner(tmp_path, meta, silences, phones):
    write_meta(tmp_path, **meta)
    assert model_phones(tmp_path, model_of(silences, phones)) == dict(enumerate([*silences, *phones], 1))
    # One phone fewer and one silence more would give the same count.
    write_meta(tmp_path, **{**meta, "phones": ["b", "c"], "phone_mapping": None})
    with pytest.raises(JudError, match="fit no numbering"):
        model_phones(tmp_path, model_of(silences, phones))


@pytest.mark.parametrize(("change", "problem"), [(slice(None, -9), "it names"), (slice(None, None, -1), "unlike HMMs")])
def test_a_table_of_other_phones_is_refused(tmp_path, change, problem):
    names = [name for number, name in read_symbols(GMM / "phones.txt").items() if number and name[0] != "#"]
    (tmp_path / "phones.txt").write_text("".join(f"{name} {n}\n" for n, name in enumerate(names[change], 1)))
    with pytest.raises(JudError, match=problem):
        model_phones(tmp_path, demo_model(GMM).transitions)


def test_a_model_may_lie_in_a_folder_named_acoustic(tmp_path):
    shutil.copytree(GMM, tmp_path / "acoustic")
    assert load_model(tmp_path, CONF).acoustic.num_pdfs == demo_model(GMM).acoustic.num_pdfs


def test_a_dictionarys_probabilities_of_pauses_are_used(jud, here, clean):
    def pauses(chance):
        (here / "dict").write_text("".join(f"{word} 1 {chance} 1 1 {phones}\n" for word, phones in ENTRIES))
        jud("align", "--method=none", "--model", GMM, "dict", keep(clean, 6), "out")
        return (here / "out/phones.ctm").read_text().count("SIL")

    assert pauses(1) > pauses(0.5) >= pauses(0.0001)


def entries_of(path, text):
    path.write_text(text)
    return LexiconFiles([path]).read(GMM, demo_model(GMM).transitions).entries


@pytest.mark.parametrize(
    "form",
    [
        "{word}\t1\t0.0\t0.0\t0.0\t{phones}",  # the Montreal Forced Aligner's "not given"
        "{word},{phones}",
        '"{word}", "{phones}"',
        "{word};{phones};;",
        "{word},{cells}",
        "{word},1,{phones}",
        "{word}  {phones}",
        "{word} 1.0\t{phones}",
    ],
)
def test_a_dictionary_means_the_same_in_each_form(tmp_path, form):
    lines = (form.format(word=word, phones=phones, cells=phones.replace(" ", ",")) for word, phones in ENTRIES)
    assert entries_of(tmp_path / "a", "\n".join(lines)) == entries_of(
        tmp_path / "b", (DEMO / "lexicon.txt").read_text()
    )


def test_a_heading_and_a_line_from_a_spreadsheet_among_others(tmp_path, capfd):
    assert list(entries_of(tmp_path / "a", "Word,Pronunciation\none,W AH N\n")) == ["one"]
    assert list(entries_of(tmp_path / "a", "one W AH N\ntwo T UW\nnone,N AH N\n")) == ["one", "two", "none"]
    assert not capfd.readouterr().err


def test_a_comma_may_be_part_of_a_word(tmp_path):
    assert list(entries_of(tmp_path / "a", "1,000 W AH N\n, W AH N\n")) == ["1,000", ","]


@pytest.mark.parametrize("separator", ["\t", ",", "  "])
def test_an_entry_of_two_words_is_never_a_pronunciation_of_the_first(tmp_path, capfd, separator):
    phrase = f"ONE N{separator}W AH N\n"
    with pytest.raises(JudError, match="line 1: 'ONE N' is more than one word"):
        entries_of(tmp_path / "a", phrase)
    assert list(entries_of(tmp_path / "a", f"NONE{separator}N AH N\n{phrase}")) == ["NONE"]
    assert "line 2: 'ONE N'" in capfd.readouterr().err


@pytest.mark.parametrize(("version", "is_raw"), [("2.2.17", True), ("3.1.0", False)])
def test_the_aligners_third_release_trains_on_energy_after_the_window(tmp_path, version, is_raw):
    write_meta(tmp_path, version=version, features={"use_energy": True})
    assert read_feature_spec(tmp_path / "meta.json").raw_energy == is_raw


def prepare_lang(here, lexicon, rows, *options):
    """With the demo model's phones."""
    (folder := here / "dict").mkdir()
    (folder / lexicon).write_text("".join(f"{row}\n" for row in rows))
    phones = sorted({phone for _, spoken in ENTRIES for phone in spoken.split()})
    files = {"silence_phones": "SIL", "optional_silence": "SIL", "nonsilence_phones": "\n".join(phones)}
    if "silprob" in lexicon:
        files["silprob"] = "<s> 0.9\n</s>_s 2.0\n</s>_n 0.3\noverall 0.4"
        files["lexiconp"] = "\n".join(" ".join(row.split()[:2] + row.split()[5:]) for row in rows)
    for name, text in files.items():
        (folder / f"{name}.txt").write_text(text + "\n")
    (here / "path.sh").write_text("export PATH=$PATH:$PWD/utils LC_ALL=C\n")
    subprocess.run(["utils/prepare_lang.sh", *options, "dict", "ZERO", "tmp", "lang"], check=True, capture_output=True)
    return here / "lang"


def pronunciations(lang, word):
    return sorted(LexiconFiles([lang]).read(GMM, demo_model(GMM).transitions).words(word)[0].pronunciations)


def with_numbers(numbers):
    rows = [*ENTRIES, ("ZERO", "Z IY R OW"), ("SIX", "S IH K"), ("FOUR", "F OW R")]
    return sorted(f"{word} {numbers(n)} {phones}" for n, (word, phones) in enumerate(rows))


def test_a_lang_directory_has_the_costs_of_the_dictionary_that_made_it(recipe, here):
    rows = with_numbers(lambda n: f"{1 / (1 + n)} {(1 + n) / 15} {0.5 + n / 7} 1")
    lang = prepare_lang(here, "lexiconp_silprob.txt", rows)
    for word in ("ZERO", "SIX", "TWO"):
        found, expected = (pronunciations(source, word) for source in (lang, here / "dict/lexiconp_silprob.txt"))
        for ours, theirs in zip(found, expected, strict=True):
            assert ours[0] == theirs[0] and [ours[1], *ours[2]] == pytest.approx([theirs[1], *theirs[2]], abs=1e-4)
    edges = LexiconFiles([lang]).read(GMM, demo_model(GMM).transitions).edges
    assert [math.exp(-cost) for cost in edges] == pytest.approx([2.0, 0.3, 2 * 0.9, 2 * 0.1], abs=1e-4)


@pytest.mark.parametrize(
    ("lexicon", "numbers", "options"),
    [
        ("lexiconp.txt", lambda n: 1, ["--sil-prob", "0"]),
        ("lexiconp.txt", lambda n: 1e-9 if n in (5, 6, 9) else 1, ["--sil-prob", "0.9999"]),
        ("lexiconp_silprob.txt", lambda n: f"1 {(0.9999, 0.0001)[n % 2]} {(30, 0.01)[n % 3 > 0]} {1 + n}", []),
    ],
)
def test_the_path_is_kaldis_whatever_the_probabilities(recipe, jud, kaldi, here, clean, lexicon, numbers, options):
    lang = prepare_lang(here, lexicon, with_numbers(numbers), *options)
    ids = {word: str(number) for number, word in read_symbols(lang / "words.txt").items()}
    texts = read_transcripts(clean / "text")
    (here / "text").write_text("".join(" ".join([key, *map(ids.get, words)]) + "\n" for key, words in texts.items()))
    kaldi("compile-train-graphs", GMM / "tree", GMM / "final.mdl", lang / "L.fst", "ark:text", "ark:graphs")
    scales = "--transition-scale=1", "--acoustic-scale=0.1", "--self-loop-scale=0.1", "--beam=900"
    feats = f"ark:add-deltas scp:{clean}/feats.scp ark:- |"
    kaldi("gmm-align-compiled", *scales, GMM / "final.mdl", "ark:graphs", feats, "ark:theirs")

    def agreement():
        jud("align", "--method=none", "--beam=900", "--model", GMM, lang, clean, "out")
        ours, theirs = (read(f"ark:{name}", read_alignment) for name in ("out/ali.1.gz", "theirs"))
        return np.concatenate([ours[key] == ids for key, ids in theirs.items()]).mean()

    assert agreement() > 0.999
    (lang / "L.fst").unlink()
    assert agreement() < 0.99
