"""The recipe steps as stand-ins for Kaldi's scripts."""

import re
import shutil
import subprocess

import pytest
from support import DEMO, GMM, ROOT, features

STAND_INS = {"decode_jud.sh": ("decode", "decode_fmllr", "decode_sgmm2"), "align_jud.sh": ("align_si", "align_fmllr")}
ALIGN = ("--jud-opts", "--method none", "noisy", DEMO / "lexicon.txt", GMM)
DECODE = ("--method", "none", "--skip-scoring", "true", GMM / "graph", "noisy")


def step(name, *arguments, fails=None):
    done = subprocess.run([ROOT / "scripts" / name, *arguments], capture_output=True, text=True, check=False)
    assert (done.returncode == 0) if fails is None else (done.returncode != 0 and fails in done.stderr), done.stderr
    return done.stdout


def options(path):
    """The variables that a script sets before it parses its options."""
    head = path.read_text().partition(". parse_options.sh")[0]
    return {*re.findall(r"^([a-z_]+)=", head, re.MULTILINE), *"".join(re.findall(r"refused=\((.*)\)", head)).split()}


@pytest.mark.parametrize("ours", STAND_INS)
def test_every_option_of_kaldis_scripts_is_known(recipe, here, ours):
    theirs = set().union(*(options(here / f"steps/{name}.sh") for name in STAND_INS[ours]))
    assert "nj" in theirs and theirs <= options(ROOT / "scripts" / ours)


def test_an_option_that_cannot_be_honoured_is_refused_by_name(recipe, here):
    step("decode_jud.sh", "--decode-extra-opts", "--x", *DECODE, "out", fails="--decode-extra-opts")
    step("align_jud.sh", "--fmllr-update-type", "offset", *ALIGN, "out", fails="--fmllr-update-type offset")
    step("decode_jud.sh", "--stage", "5", *DECODE, "out", fails="no such file out/lat.1.gz")
    step("decode_jud.sh", "--si-dir", "x", *DECODE, "out", fails="--si-dir would have no effect")
    step("align_jud.sh", "--boost-silence", "1.25", *ALIGN, "out", fails="--boost-silence would have no effect")
    (here / "decode.config").write_text("first_beam=8\n")  # such a file also serves Kaldi's scripts
    step("decode_jud.sh", "--nj", "1", "--iter", "", "--config", "decode.config", *DECODE, "out")
    step("decode_jud.sh", "--stage", "5", GMM / "graph", "noisy", "out")
    assert (here / "out/wer_10").exists()


def test_the_three_models_of_decode_fmllr_may_lie_in_other_folders(recipe, here, sat):
    mmi = shutil.copytree(sat, here / "mmi", ignore=shutil.ignore_patterns("final.alimdl"))
    runs = {
        "sat/usual": [],
        "sat/final": ["--final-model", mmi / "final.mdl"],
        "mmi/both": ["--alignment-model", sat / "final.alimdl", "--adapt-model", sat / "final.mdl"],
    }
    for out, more in runs.items():
        step("decode_jud.sh", "--nj", "1", "--skip-scoring", "true", *more, sat / "graph", "noisy", out)
    for name in ("trans.1", "lat.1.gz"):
        assert len({(here / out / name).read_bytes() for out in runs}) == 1


def test_an_alignment_does_not_depend_on_nj(recipe, here, noisy):
    """Three speakers share a recording, and all that the last one says fails."""
    keys = list(features(noisy))
    (noisy / "segments").write_text("".join(f"{key} talk {n * 9} {n * 9 + 8}\n" for n, key in enumerate(keys)))
    (noisy / "reco2file_and_channel").write_text("talk call B\n")
    lines = (noisy / "text").read_text().splitlines()
    lines = [f"{line} {'SEVEN ' * 99 * (n > 7)}{'zyxwvutsrqpo'[n]}\n" for n, line in enumerate(lines)]
    (noisy / "text").write_text("".join(lines))
    for nj in "13":
        step("align_jud.sh", "--nj", nj, *ALIGN, nj)
    assert [path.name for path in here.glob("3/textgrids/*")] == ["talk.TextGrid"]
    for name in ("textgrids/talk.TextGrid", "ctm", "utterances.csv", "unknown_words.txt", "noise.ark"):
        assert (here / "1" / name).read_bytes() == (here / "3" / name).read_bytes()
    assert (here / "3/ctm").read_text().startswith("call B ")
    subprocess.run(["gunzip", "--test", "3/ali.3.gz"], check=True)
    (noisy / "text").write_text("".join(lines[8:]))
    step("align_jud.sh", "--nj", "1", *ALIGN, "none", fails="nothing in noisy")


def test_a_noise_model_for_all_is_from_all(recipe, jud, here):
    shared = ["--noise-per", "all", "--updates=0", "--adapt=none"]
    assert "so --nj is 1" in recipe(GMM, "--nj", "3", "--jud-opts", " ".join(shared)).stdout
    jud("decode", *shared, "--model", GMM, GMM / "graph", "noisy", "direct")
    assert (here / "lattices/noise.ark").read_bytes() == (here / "direct/noise.ark").read_bytes()


@pytest.mark.parametrize(
    ("name", "arguments", "archive"), [("align_jud.sh", ALIGN, "ali"), ("decode_jud.sh", DECODE, "lat")]
)
def test_a_step_replaces_what_kaldis_script_would_and_no_more(recipe, here, name, arguments, archive):
    (out := here / "out").mkdir()
    for file in (f"{archive}.1.gz", f"{archive}.3.gz", "trans.3"):
        (out / file).write_text("Kaldi's")
    step(name, "--nj", "2", *arguments, "out", fails="is not on record")
    (out / "num_jobs").write_text("3\n")
    (out / "final.mdl").write_text("trained here")
    (out / "graph").mkdir()
    step(name, "--nj", "2", *arguments, "out", fails="--overwrite")
    assert not (out / "log").exists()
    (out / "final.mdl").unlink()
    (out / "graph").rmdir()
    step(name, "--nj", "2", *arguments, "out")
    assert not list(out.glob("*.3*"))
    step(name, "--nj", "1", *arguments, "out")
    assert not list(out.glob("*.2*"))
    (out / "ctm").write_text("corrected")
    step(name, "--nj", "1", *arguments, "out", fails="ctm has been changed")
    step(name, "--nj", "1", "--overwrite", "true", *arguments, "out")
