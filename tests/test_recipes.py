"""The data preparation of egs/libri5k, which needs no Kaldi."""

import gzip
import subprocess
import sys

import pytest
from support import ROOT

from kaldi_jud.formats.text import read_map

SENTENCES = ["THE CAT SAT", "THE GNU SAT", "THE ZZZ SAT", "THE GNU GNU"]


@pytest.fixture
def prepare(tmp_path):
    for part, speakers in (("train-clean-5", [19, 198, 32]), ("dev-clean-2", [1, 2, 3])):
        for speaker in speakers:
            folder = tmp_path / "the corpus" / part / str(speaker) / "7"
            folder.mkdir(parents=True)
            lines = {f"{speaker}-7-{number:04}": words for number, words in enumerate(SENTENCES)}
            (folder / f"{speaker}-7.trans.txt").write_text("".join(f"{key} {words}\n" for key, words in lines.items()))
            for key in lines:
                (folder / f"{key}.flac").touch()
    (tmp_path / "lexicon").write_text(
        ";;; a comment\n<UNK> SPN\nthe DH AH0\nthe(2) DH AH1\nthe(3) DH IY0 # stressed\n"
        "CAT K AE1 T\nSAT S AE1 T\nGNU N UW1\nDOG D AO1 G\nRAN R AE1 N\n"
    )
    (tmp_path / "text.gz").write_bytes(gzip.compress(b"The cat sat.\n" * 4 + b"The dog sat, the odd dog ran.\n"))

    def call(*options):
        command = [
            sys.executable,
            ROOT / "egs/libri5k/local/prepare_data.py",
            "--corpus=the corpus",
            "--lexicon=lexicon",
        ]
        command += ["--words=5", "--lm-sentences=9", "--speakers=1", "--dev-sentences=1"]
        command += ["--test-sentences=2", *options, "out"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    return call


def test_the_sets_share_no_speaker_and_prefer_common_words(prepare, tmp_path):
    assert prepare("--held-out=dev-clean-2", "--lm-text=text.gz").returncode == 0
    speakers = [set(read_map(tmp_path / "out" / name / "utt2spk").values()) for name in ("train", "dev", "test")]
    assert speakers == [{"19", "198", "32", "3"}, {"2"}, {"1"}]
    assert list(read_map(tmp_path / "out/test/text").values()) == SENTENCES[:2]
    assert (tmp_path / "out/lexicon.txt").read_text().splitlines()[-2:] == ["THE DH AH", "THE DH IY"]


def read_bigram(folder):
    """The chance of the second word after the first, by ARPA's rule, and the words."""
    text = gzip.decompress((folder / "out/bigram.arpa.gz").read_bytes()).decode()
    rows = [line.split("\t") for line in text.split("\n")]
    listed = {row[1]: 10 ** float(row[0]) for row in rows if len(row) > 1}
    back_off = {row[1]: 10 ** float(row[2]) for row in rows if len(row) > 2}
    return lambda first, second: listed.get(f"{first} {second}", back_off[first] * listed[second]), back_off.keys()


def test_by_default_the_bigram_knows_english_and_the_training_speakers_but_no_others(prepare, tmp_path):
    def chances(speaker):
        transcript = tmp_path / f"the corpus/train-clean-5/{speaker}/7/{speaker}-7.trans.txt"
        before = transcript.read_text()
        transcript.write_text(before.replace("THE GNU GNU", "SAT CAT SAT CAT"))
        assert prepare("--words=6", "--test-sentences=4", "--dev-sentences=3").returncode == 0
        transcript.write_text(before)
        return read_bigram(tmp_path)[0]

    for transcript in tmp_path.glob("the corpus/*/*/7/*.txt"):
        transcript.write_text(transcript.read_text().replace("THE ZZZ SAT", "DOG RAN"))
    held_out, trained = chances(19), chances(32)
    assert set(read_map(tmp_path / "out/train/utt2spk").values()) == {"32"}
    assert trained("SAT", "CAT") > 5 * held_out("SAT", "CAT")
    # The transcripts have neither pair, and both words equally often.
    assert trained("THE", "DOG") > 1.5 * trained("THE", "RAN")


@pytest.mark.parametrize("options", [["--lm-text=text.gz"], []])
def test_the_bigram_is_closed_and_sums_to_one(prepare, tmp_path, options):
    assert prepare(*options).returncode == 0
    chance, words = read_bigram(tmp_path)
    assert words == {"<s>", "</s>", "THE", "CAT", "SAT", "GNU", *(["DOG"] if options else [])}
    assert chance("THE", "CAT") > 2 * chance("SAT", "CAT")
    for first in words:
        assert sum(chance(first, second) for second in words) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--corpus=.", "no transcripts"),
        ("--lexicon=absent", "cannot read"),
        ("--speakers=2", "none for training"),
        ("--speakers=3", "Lower --speakers"),
        ("--words=2", "Raise --words"),
    ],
)
def test_bad_input_gets_one_message(prepare, tmp_path, option, message):
    done = prepare(option)
    assert done.returncode == 1 and message in done.stderr and len(done.stderr.splitlines()) == 1
    assert not (tmp_path / "out").exists()
