"""We replace or remove only what we wrote and nobody has changed since, and never an input."""

import json
import os
import shutil

import pytest
from support import DEMO, GMM, SGMM, keep

from kaldi_jud import JudError
from kaldi_jud.formats.written_record import WRITTEN
from kaldi_jud.output.output_dir import OutputDir, write_folder

ALIGN = ("align", "--method=none", "--model", GMM, DEMO / "lexicon.txt")
DECODE = ("decode", "--method=none", "--model", GMM, GMM / "graph")
GRID = "textgrids/awbx-000.TextGrid"


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(path, text="mine\n"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def correct(grid):
    grid.write_text(grid.read_text().replace('text = ""', 'text = "breath"', 1))


@pytest.fixture
def data(here, clean):
    return keep(clean, 2)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(
            (ALIGN, name)
            for name in ("config.yaml", "utterances.csv", GRID, "trans.3", "ali.2.gz", "final.mat", "tree")
        ),
        *((DECODE, name) for name in ("hyp.txt", "ref.txt", "ctm", "noise.ark")),
        ((*ALIGN, "--plot=awbx-000"), "awbx-000.png"),
        ((*DECODE, "--lattices"), "lat.7.gz"),
        ((*DECODE, "--adapt=fmllr"), "trans.2"),
        (("train-ubm", "--gaussians=2"), "cmvn_opts"),
    ],
)
def test_a_users_file_is_kept_unless_they_say_otherwise(jud, here, data, command, name):
    put(here / "out" / name)
    put(here / "out/notes.txt")
    before = contents(here / "out")
    refusal = jud(*command, data, "out", fails=f"out/{name} is not on record").err
    assert "--overwrite" in refusal and "Done" not in refusal and contents(here / "out") == before
    jud(*command, "--overwrite", data, "out")
    assert [path.name for path, content in contents(here / "out").items() if content == b"mine\n"] == ["notes.txt"]


def test_a_rerun_removes_only_what_is_out_of_date(jud, here, data):
    jud(*ALIGN, "--plot=awbx-000", "--plot=awbx-001", data, "out")
    jud(*ALIGN, "--beam=20", keep(data, 1), "out")
    assert {path.name for path in here.glob("out/**/awbx*")} == {
        "awbx-000.TextGrid",
        "awbx-001.TextGrid",
        "awbx-001.png",
    }
    put(here / "out/utterances.csv")
    before = contents(here / "out")
    jud(*ALIGN, data, "out", fails="utterances.csv has been changed")
    assert contents(here / "out") == before


def test_a_decode_leaves_no_stale_results(jud, here, data):
    jud(*DECODE, "--lattices", data, "out")
    (data / "text").unlink()
    jud(*DECODE, data, "out")
    assert set(os.listdir("out")) & {"lat.1.gz", "wer.json", "ref.txt", "hyp.txt"} == {"hyp.txt"}


def test_a_link_is_replaced_and_not_what_it_points_to(jud, here, data):
    put(here / "precious")
    (here / "out").mkdir()
    (here / "out/hyp.txt").symlink_to("../precious")
    jud(*DECODE, "--overwrite", data, "out")
    assert (here / "precious").read_text() == "mine\n" and not (here / "out/hyp.txt").is_symlink()


def test_a_folder_with_no_record_is_the_users(jud, here, data):
    jud(*ALIGN, data, "out")
    (here / "out" / WRITTEN).unlink()
    before = contents(here / "out")
    jud(*ALIGN, "--beam=1", data, "out", fails="is not on record")
    assert contents(here / "out") == before
    jud(*ALIGN, "--overwrite", data, "out")


def test_a_trained_model_is_not_replaced_by_accident(jud, here, data, trained):
    command = "train-adaptive", "--iterations=1", GMM, data, trained[GMM].ali, "out"
    put(here / "out/final.alimdl")
    jud(*command, fails="final.alimdl is not on record")
    jud(*command, "--overwrite")
    assert not (here / "out/final.alimdl").exists()
    jud("align", "--model", SGMM, DEMO / "lexicon.txt", data, "out", fails="is from train-adaptive")


def test_an_input_is_never_replaced(jud, here, data):
    model = shutil.copytree(GMM, here / "model")
    jud(*DECODE, data, "out")
    (here / "link").symlink_to("out/noise.ark")
    before = contents(here)
    for arguments in (
        (*DECODE, "--overwrite", "--noise=ark:link", data, "out"),
        ("est-noise", "--noise=ark:out/noise.ark", model, data, "ark,t:link"),
        ("est-noise", "--noise=ark:cat link |", model, data, "ark:link"),
        ("enhance", model, data, f"ark:{data}/feats.ark"),
        ("enhance", model, f"scp:{data}/feats.scp", f"ark,scp:new.ark,{data}/feats.scp"),
        ("enhance", model, f"ark:{data}/feats.ark", "ark:new.ark", f"--variances=ark:{data}/feats.ark"),
        ("compute-likes", model, data, f"ark:{data}/text"),
        ("compensate-model", "--key=awbx-000", model, "ark:link", "model/final.mdl"),
        ("acc-stats", model, data, "model/tree"),
        ("sum-adaptive", "link", "link"),
    ):
        jud(*arguments, fails="is an input")
    assert contents(here) == before
    for _ in range(2):  # a file that the command line names is replaced, as in Kaldi
        jud("est-noise", "--updates=0", model, data, "ark:noise")


def test_a_file_that_is_edited_during_the_work_is_kept(tmp_path):
    write_folder(tmp_path, "align", {"a": b"1", "b": b"1"}, overwrite=False)
    with pytest.raises(JudError, match="b has been changed"), OutputDir(tmp_path, "align", "ab").writing() as draft:
        for path in (draft / "a", draft / "b"):
            put(path, "2")
        put(tmp_path / "b")
    assert [(tmp_path / name).read_text() for name in "ab"] == ["1", "mine\n"]


def test_a_kill_among_the_moves_does_not_bar_the_next_run(tmp_path, monkeypatch):
    write_folder(tmp_path, "align", {"a": b"1", "b": b"1", "c": b"1"}, overwrite=False)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(shutil, "move", lambda old, new: 1 / (new.name == "a") and old.rename(new))
        write_folder(tmp_path, "align", {"a": b"2", "b": b"2", "c": b"2"}, overwrite=False)
    write_folder(tmp_path, "align", {"a": b"3", "c": b"3"}, overwrite=False)
    assert (tmp_path / "a").read_text() == (tmp_path / "c").read_text() == "3"


def test_a_record_is_not_trusted_blindly(tmp_path):
    out = tmp_path / "out"
    write_folder(out, "align", {"a": b"1"}, overwrite=False)
    record = json.loads((out / WRITTEN).read_text())
    put(tmp_path / "outside", "1")
    put(out / WRITTEN, json.dumps({**record, "files": {"../outside": record["files"]["a"]}}))
    write_folder(out, "align", {"b": b"1"}, overwrite=False)
    assert (tmp_path / "outside").exists()
    for text, message in (("{", "not on record"), (json.dumps({**record, "version": 2}), "newer release")):
        put(out / WRITTEN, text)
        with pytest.raises(JudError, match=message):
            write_folder(out, "align", {"b": b"2"}, overwrite=False)


def test_the_demo_keeps_a_users_files(jud, here):
    put(here / "mine/clean/text")
    jud("demo", "mine", fails="clean/text is not on record")
