"""Text as people save it."""

import re
import shutil

import pytest
from support import GMM, decode, keep
from test_align import TEXT, align
from test_transcript_files import KEYS, record

from kaldi_jud import JudError
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.formats.kaldi.feature_config import read_feature_spec
from kaldi_jud.formats.text import read_pairs, read_text
from kaldi_jud.formats.textgrid import Tier, encode_textgrid

FORMS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-32": lambda text: text.encode("utf-32"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "  \n \t\n")).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_file_gives_the_clean_files_result(jud, noisy, tmp_path, form):
    model = shutil.copytree(GMM, tmp_path / "model")
    (tmp_path / "c.yaml").write_text("noise_per: speaker\nupdates: 0\nalpha: 0.5\n")
    tables = [keep(noisy, 3) / name for name in ("feats.scp", "text", "utt2spk")]
    for path in tables:
        path.write_text(path.read_text().replace("awbx-", "spräch-語"))
    decode(jud, model, noisy, tmp_path / "clean", "--config", tmp_path / "c.yaml")
    for path in (
        *tables,
        noisy / "conf/mfcc.conf",
        model / "cmvn_opts",
        model / "graph/words.txt",
        tmp_path / "c.yaml",
    ):
        path.write_bytes(FORMS[form](path.read_text()))
    decode(jud, model, noisy, tmp_path / "saved", "--config", tmp_path / "c.yaml")
    for name in ("hyp.txt", "noise.ark", "wer.json", "config.yaml"):
        assert (tmp_path / "saved" / name).read_bytes() == (tmp_path / "clean" / name).read_bytes()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a x\né y\n".encode("latin-1"), "line 2: its encoding is not UTF-8.*--encoding"),
        ("a x".encode("utf-16-le"), "binary data, or text in an encoding such as utf-16-le"),
        (b"a x\na y\n", "line 2: the key 'a' appears twice"),
        (b"a x\nb\n", "line 2: 'b' has no value"),
        (b"a x y\n", "more than two fields"),
        ("a\u00a0x\n".encode(), "unusual space"),
    ],
)
def test_ambiguous_text_is_refused(tmp_path, content, message):
    (tmp_path / "utt2spk").write_bytes(content)
    with pytest.raises(JudError, match=message):
        read_pairs(tmp_path / "utt2spk")


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("mfcc.conf", "", FeatureSpec(use_energy=True)),
        ("mfcc.conf", "# a comment\n--use_energy=F # C0\n--htk-compat", FeatureSpec(htk_compat=True)),
        ("mfcc.conf", "--use-energy=t --num-ceps=20\n--use-energy=0", FeatureSpec(num_ceps=20)),
        ("mfcc.conf", "--use-energy=1\n--high-freq=-400", FeatureSpec(use_energy=True, high_freq=-400)),
        ("fbank.conf", "--num-mel-bins=40", FeatureSpec(40, None, 0)),
        ("other.conf", "--use-log-fbank", FeatureSpec(23, None, 0)),
    ],
)
def test_option_files(tmp_path, name, text, expected):
    (tmp_path / name).write_text(text)
    assert read_feature_spec(tmp_path / name) == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("mfcc.conf", "--use-energy=maybe", "true or false"),
        ("mfcc.conf", "--num-ceps 13", "--name=value"),
        ("mfcc.conf", "--numceps=13", "not an option"),
        ("mfcc.conf", "--num-ceps=30", "--num-ceps from 1"),
        ("mfcc.conf", "--lpc-order=12", "PLP features cannot"),
        ("plp.conf", "", "Train on MFCCs"),
        ("fbank.conf", "--use-log-fbank=false", "spectrum is lost"),
    ],
)
def test_bad_option_files(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(JudError, match=f"{name}.*{message}"):
        read_feature_spec(tmp_path / name)


@pytest.mark.parametrize(("encoding", "word"), [("cp1251", "Анна"), ("shift_jis", "花子"), ("utf-16-le", "Zoë")])
def test_an_encoding_is_named_and_never_guessed(jud, here, encoding, word):
    """Files that are UTF-8, such as the dictionary here, stay that."""
    for name in ("theirs", "plain"):
        record(f"audio/{name}.flac", KEYS[0], text=False)
    grid = encode_textgrid([Tier(word, [(" ".join([word, *TEXT[KEYS[0]][1:]]), 0, 9)])], 9)
    (here / "audio/theirs.TextGrid").write_bytes(grid.decode().encode(encoding))
    (here / "audio/plain.TextGrid").write_bytes(grid)
    (here / "words").write_text(f"{word} W AH N\n", "utf-8")
    assert re.search("theirs.TextGrid.*encoding", align(jud, "audio", "out", "--method=none", "--add-words=words").err)
    assert not (here / "out/textgrids/theirs.TextGrid").exists()
    align(jud, "audio", "out", "--method=none", "--add-words=words", "--encoding", encoding)
    assert (here / "out/textgrids/theirs.TextGrid").read_bytes() == (here / "out/textgrids/plain.TextGrid").read_bytes()
    assert not (here / "out/unknown_words.txt").read_text()
    align(jud, "audio", "out", "--encoding=hex", fails="is no encoding")
    with pytest.raises(JudError, match="--encoding"):  # the option ends with its command
        read_text(here / "audio/theirs.TextGrid")
