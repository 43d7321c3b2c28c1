"""The defaults on real speech. Each ceiling lies between their errors and those with one part turned off.

The speakers are from `dev`, and were chosen because that part matters to them. On so few words, a harmless change
moves the rates by a point or so.
"""

import runpy

import numpy as np
import pytest
from support import AN4, decode

TIMIT = AN4.parent / "timit"
WITHOUT = {"noise": ["--updates=0"], "room": ["--room=none"], "adaptation": ["--adapt=none", "--room=quick"]}


def speakers_of(task, speakers, out):
    (out / "conf").mkdir(parents=True)
    (out / "conf/mfcc.conf").write_bytes((task / "data/dev/conf/mfcc.conf").read_bytes())
    for name in ("feats.scp", "text", "utt2spk"):
        lines = (task / "data/dev" / name).read_text().splitlines(keepends=True)
        (out / name).write_text("".join(line for line in lines if line.startswith(tuple(speakers.split()))))
    return out


@pytest.mark.parametrize(
    ("model", "part", "speakers", "ceiling"),
    [
        ("tri3", "noise", "1272c05 6241c13", 42),
        ("tri3", "room", "3170c08 6345c08", 30.5),
        ("tri3", "adaptation", "2035c01 3170c02", 35),
        ("tri1", "noise", "1272c05 6241c13", 56),
        ("tri1", "room", "6295c08 6345c08", 31.4),
        ("tri1", "adaptation", "1272c05 2035c01 6241c13", 44),
        ("sgmm2", "noise", "1272c05 6241c13", 55),
        ("sgmm2", "room", "1993c08 3170c08", 39),
        ("sgmm2", "adaptation", "1272c01 3170c02 6241c01", 35.5),
    ],
)
def test_word_errors(libri5k, jud, tmp_path, model, part, speakers, ceiling):
    data, directory = speakers_of(libri5k, speakers, tmp_path / "data"), libri5k / "exp" / model
    assert decode(jud, directory, data, tmp_path / "default", "--acwt=0.0833") < ceiling
    if model == "tri1":  # the quickest
        assert decode(jud, directory, data, tmp_path / "without", "--acwt=0.0833", *WITHOUT[part]) > ceiling


def sentence_times(ctm):
    """The start and the end of each word, by a sentence's name, which all its conditions share."""
    times = {}
    for key, _, start, duration, *_ in map(str.split, ctm.read_text().splitlines()):
        times.setdefault(key[:4] + key[7:-3], []).extend([float(start), float(start) + float(duration)])
    return times


def test_a_speaker_whom_the_first_model_fits_badly_is_still_aligned(libri5k, jud, tmp_path):
    """The reference is Kaldi's alignment of the clean copy, and the ceiling is on the mean error in ms."""
    data, truth = speakers_of(libri5k, "2035c11", tmp_path / "data"), sentence_times(libri5k / "data/dev/clean.ctm")
    assert "doubtful" not in jud("align", "--model", libri5k / "exp/tri3", libri5k / "lang", data, tmp_path / "out").err
    found = sentence_times(tmp_path / "out/ctm")
    assert len(found) == len((data / "text").read_text().splitlines())
    assert 1000 * np.abs(np.concatenate([np.subtract(found[name], truth[name]) for name in found])).mean() < 25


@pytest.mark.skipif(not TIMIT.exists(), reason="needs the TIMIT sample in ../shared")
def test_word_times_against_peoples(libri5k, jud, tmp_path):
    """No one part moves these times by much, so all compensation is turned off."""
    conditions = runpy.run_path(str(TIMIT / "conditions.py"))
    conditions["make"](TIMIT, tmp_path)

    def error(name, *options):
        model = ["--mfcc-config", libri5k / "data/dev/conf/mfcc.conf", "--model", libri5k / "exp/tri3"]
        out = tmp_path / "".join(["out-", name, *options])
        jud("align", *model, *options, TIMIT / "lexicon.txt", tmp_path / name, out)
        found = conditions["errors"](tmp_path / name, out / "ctm")
        assert options or not found["failed"]
        return found["mean"]

    for table in (tmp_path / "long" / name for name in ("wav.scp", "text", "utt2spk", "people.ctm")):
        table.write_text("".join(line for line in table.read_text().splitlines(True) if line.startswith(("fa", "ma"))))
    assert error("clean") < 15.2 and error("long") < 18.5 and error("both") < 21.5 < error("both", "--method=none")
