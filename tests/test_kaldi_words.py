"""Kaldi's scripts pair the nth word of an alignment's phones with the nth token of the text, and sclite needs order."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import DEMO, GMM, ROOT, read
from test_align import TEXT, align, ctm
from test_transcript_files import KEYS

from kaldi_jud import english, load_model
from kaldi_jud.demo import SENTENCES
from kaldi_jud.formats.kaldi.posteriors import read_alignment
from kaldi_jud.formats.text import read_map, read_symbols

FIRST, SECOND = sorted(SENTENCES.glob("*.flac"))[:2]
SAID = read_map(SENTENCES / "text")[FIRST.stem]
TEXTS = {
    "hyphen": SAID.replace(" ", "-", 2),
    "plain": SAID,
    "untold": SAID,
    "with-dash": SAID.replace(" ", " - ", 1),
    "with-unsaid": f"{SAID} THE OLD MAN WENT INTO THE HOUSE AND SAID NOTHING TO ANYBODY",
}


@pytest.fixture
def data(here):
    """`untold` starts with another sentence."""
    soundfile.write("untold.wav", np.concatenate([soundfile.read(path)[0] for path in (SECOND, FIRST)]), 16000)
    Path("data").mkdir()
    tables = {"text": TEXTS, "wav.scp": {key: "untold.wav" if key == "untold" else FIRST for key in TEXTS}}
    for name, rows in (tables | {name: {key: key for key in TEXTS} for name in ("utt2spk", "spk2utt")}).items():
        Path("data", name).write_text("".join(f"{key} {value}\n" for key, value in rows.items()))
    return "data"


def test_each_token_is_one_word_or_its_utterance_is_left_out(jud, here, data):
    assert "2 utterances, such as with-dash, are left out of ali" in jud("align", data, "out").err
    moves, names = load_model("english").transitions.moves, read_symbols(english.MODEL / "phones.txt")
    found = read("ark:out/ali.1.gz", read_alignment)
    counts = {
        key: sum(names[phone][-2:] in ("_E", "_S") for phone, _, to in moves[ids] if to < 0)
        for key, ids in found.items()
    }
    assert counts == {key: len(TEXTS[key].split()) for key in ("hyphen", "plain", "untold")}
    assert {key for key, _ in ctm(here / "out/ctm")[0]} == TEXTS.keys()


def test_kaldi_reads_the_times_that_we_wrote(libri5k, recipe, jud, here, data):
    Path("path.sh").write_text("export PATH=$PWD/utils:$PATH LC_ALL=C\n")
    align(jud, data, "out", model=libri5k / "exp/tri3", lang=libri5k / "lang")
    words, ours = ctm(here / "out/ctm")
    subprocess.run(["steps/get_train_ctm.sh", data, libri5k / "lang", "out", "kaldi"], check=True)
    their_words, theirs = ctm(here / "kaldi/ctm")
    for key, joined in (("plain", 1), ("untold", 1), ("hyphen", 3)):
        mine, other = (
            times[[word[0] == key for word in listed]] for times, listed in ((ours, words), (theirs, their_words))
        )
        np.testing.assert_allclose(other, [(mine[0, 0], mine[joined - 1, 1]), *mine[joined:]], atol=0.11)


def test_without_places_in_the_phones_a_token_that_kaldi_lacks_is_its_unknown_word(libri5k, jud, here, data):
    """Kaldi then has only the lexicon to find the words by."""
    for source, name in ((libri5k / "exp/tri1", "model"), (libri5k / "lang", "lang")):
        shutil.copytree(source, name, ignore=shutil.ignore_patterns("graph", "ali.*"), copy_function=shutil.copyfile)
        Path(name, "phones.txt").write_text((source / "phones.txt").read_text().replace("_", "~"))
    align(jud, data, "out", model="model", lang="lang")
    moves, names = load_model("model").transitions.moves, read_symbols("lang/phones.txt")
    plain, hyphen = (
        [names[phone] for phone, _, to in moves[read("ark:out/ali.1.gz", read_alignment)[key]] if to < 0]
        for key in ("plain", "hyphen")
    )
    assert plain[1] != "SPN~S" == hyphen[1] and hyphen[2:] == plain[2 - len(hyphen) :]


@pytest.mark.parametrize("command", [("align", "--model", GMM, DEMO / "lexicon.txt"), ("decode", GMM / "graph")])
def test_a_ctm_is_in_the_order_of_time(jud, here, command):
    parts = [soundfile.read(DEMO / f"speech/{key}.flac")[0] for key in KEYS[:3]]
    soundfile.write("talk.wav", np.concatenate(parts), 16000)
    ends, turns = np.cumsum([0, *map(len, parts)]) / 16000, {"a": 2, "b": 0, "c": 1}
    Path("data").mkdir()
    Path("data/wav.scp").write_text("talk talk.wav\n")
    Path("data/segments").write_text("".join(f"{key} talk {ends[n]} {ends[n + 1]}\n" for key, n in turns.items()))
    Path("data/text").write_text("".join(f"{key} {' '.join(TEXT[KEYS[n]])}\n" for key, n in turns.items()))
    jud(*command, "data", "out")
    assert [word for _, word in ctm(here / "out/ctm")[0]] == [word for key in KEYS[:3] for word in TEXT[key]]
    assert all((np.diff(ctm(path)[1][:, 0]) > 0).all() for path in here.glob("out/*ctm"))


def test_chain_training_takes_our_lattices(libri5k, recipe, here, data, kaldi):
    """One of the recordings has a held vowel, which our passes shorten."""
    Path("path.sh").write_text("export PATH=$PWD/utils:$PATH LC_ALL=C\n")
    samples = soundfile.read(FIRST)[0]
    loudest = int(np.abs(samples).argmax())
    held = np.tile(samples[loudest : loudest + 160], 120)
    soundfile.write("untold.wav", np.concatenate([samples[:loudest], held, samples[loudest:]]), 16000)
    model, lang, options = libri5k / "exp/tri3", libri5k / "lang", f"--mfcc-config={libri5k}/data/dev/conf/mfcc.conf"
    script = ROOT / "scripts/align_jud_lats.sh"
    subprocess.run([script, "--nj", "2", "--jud-opts", options, data, lang, model, "lats"], check=True)

    lattices, alignments = (f"ark:gunzip -c lats/{name}.*.gz |" for name in ("lat", "ali"))
    kaldi("lattice-best-path", "--acoustic-scale=0.1", lattices, "ark,t:words", "ark:best")
    best, ours, words = (
        read("ark:best", read_alignment),
        read(alignments, read_alignment),
        read_symbols(lang / "words.txt"),
    )
    assert {key: len(ids) for key, ids in best.items()} == {key: len(ids) for key, ids in ours.items()}
    phones = load_model(model, libri5k / "data/dev/conf/mfcc.conf").transitions.moves[:, 0]
    noises = [number for number, name in read_symbols(lang / "phones.txt").items() if name.startswith("SPN")]
    is_known = ~np.isin(phones[best["plain"]], noises)  # the alignment has a guess for the unknown word
    assert (phones[best["plain"]] == phones[ours["plain"]])[is_known].mean() > 0.85
    for key, numbers in read_map(Path("words")).items():
        known = [
            word if word in words.values() else (lang / "oov.txt").read_text().strip() for word in TEXTS[key].split()
        ]
        assert [words[int(number)] for number in numbers.split()] == known

    kaldi("lattice-align-phones", "--replace-output-symbols=true", "lats/final.mdl", lattices, "ark:phones")
    paths = kaldi("lattice-to-nbest", "--n=3", "ark:phones", "ark,t:-")
    assert "plain-3" in paths  # it has other pronunciations or pauses too
    kaldi(
        "chain-get-supervision", "--lattice-input=true", "lats/tree", "lats/final.mdl", "ark:phones", "ark,scp:sup,scp"
    )
    assert read_map(Path("scp")).keys() == ours.keys() == {"hyphen", "plain", "untold"}


def test_lattices_need_a_lang_directory(jud, data):
    jud("align", "--lattices", data, "out", fails="is no lang directory")
