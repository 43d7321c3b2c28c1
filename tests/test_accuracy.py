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
    data, model = speakers_of(libri5k, speakers, tmp_path / "data"), libri5k / "exp" / model
    default, without = (
        decode(jud, model, data, tmp_path / str(len(options)), "--acwt=0.0833", *options)
        for options in ([], WITHOUT[part])
    )
    assert default < ceiling < without


def sentence_times(ctm):
    """The start and the end of each word, by a sentence's name, which all its conditions share."""
    times = {}
    for key, _, start, duration, *_ in map(str.split, ctm.read_text().splitlines()):
        times.setdefault(key[:4] + key[7:-3], []).extend([float(start), float(start) + float(duration)])
    return times


@pytest.mark.parametrize(
    ("part", "speakers", "ceiling"),
    [
        ("noise", "3170c02 6295c12 6345c02", 15.8),
        ("adaptation", "1272c05 2035c11 6345c02", 17.2),
    ],
)
def test_word_times_against_kaldis_on_the_clean_copy(libri5k, jud, tmp_path, part, speakers, ceiling):
    """The ceiling is on the mean error in ms. The room moves word times too little to be seen."""
    data, truth = speakers_of(libri5k, speakers, tmp_path / "data"), sentence_times(libri5k / "data/dev/clean.ctm")

    def error(out, *options):
        jud("align", "--model", libri5k / "exp/tri3", *options, libri5k / "lang", data, out)
        found = sentence_times(out / "ctm")
        assert len(found) == len((data / "text").read_text().splitlines())
        return 1000 * np.abs(np.concatenate([np.subtract(found[name], truth[name]) for name in found])).mean()

    assert error(tmp_path / "default") < ceiling < error(tmp_path / "without", *WITHOUT[part])


@pytest.mark.skipif(not TIMIT.exists(), reason="needs the TIMIT sample in ../shared")
def test_word_times_against_peoples(libri5k, jud, tmp_path):
    """The room and the speaker move these times too little to be seen, so only the noise is turned off."""
    conditions = runpy.run_path(str(TIMIT / "conditions.py"))
    conditions["make"](TIMIT, tmp_path)

    def error(name, *options):
        model = ["--mfcc-config", libri5k / "data/dev/conf/mfcc.conf", "--model", libri5k / "exp/tri3"]
        jud("align", *model, *options, TIMIT / "lexicon.txt", tmp_path / name, tmp_path / "out")
        found = conditions["errors"](tmp_path / name, tmp_path / "out/ctm")
        assert not found["failed"]
        return found["mean"]

    assert error("clean") < 21 and error("both") < 26.8
    assert error("noise") < 23.8 < error("noise", *WITHOUT["noise"])
