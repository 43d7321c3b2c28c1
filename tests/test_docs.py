"""The tutorials work as they are written, and the reference is that of today's code."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from praatio import textgrid
from support import GMM, ROOT, SGMM

import kaldi_jud


def follow(page, leave_out="$^", cut="$^", **environment):
    """Runs its shell blocks in one shell, and saves each Python block under the name in its first line."""
    script = f'set -eo pipefail; PATH="{Path(sys.executable).parent}:{ROOT}/scripts:$PATH"\n'
    for language, block in re.findall(
        r"^```(\w+)\n(.*?)^```", (ROOT / "docs/tutorials" / page).read_text(), re.M | re.S
    ):
        if language == "python":
            Path(block.split()[1]).write_text(block)
        elif not re.search(leave_out, block):
            script += re.sub(cut, "", block)
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wer(folder):
    return json.loads(Path(folder, "wer.json").read_text())["wer"]


def test_from_a_recording_to_a_textgrid(tmp_path, monkeypatch):
    """`make test-install` has it start from pip install, in a copy of the files that git tracks."""
    monkeypatch.chdir(tmp_path)
    if os.environ.get("KALDI_JUD_TEST_INSTALL"):
        subprocess.run(["git", "-C", ROOT, "checkout-index", "--all", f"--prefix={tmp_path}/"], check=True)
        # uv ignores pip's local wheels, and would download PyTorch again.
        follow("align.md", "new-fave", "pip install uv .*\n", HOME=str(tmp_path), PIP_CONSTRAINT="constraints.txt")
        assert Path(".venv/bin/kaldi-jud").exists()
    else:
        follow("align.md", "pip install")
    grid = textgrid.openTextgrid("aligned/textgrids/reader/first.TextGrid", includeEmptyIntervals=False)
    words, phones = (" ".join(entry.label for entry in grid.getTier(name).entries) for name in ("words", "phones"))
    assert words.rstrip(".") == "And say his prayers in the mosques" and "P R EY1 ER0 Z" in phones


def test_from_a_word_list_to_textgrids(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("field.md")
    first_words = {
        "aligned": "æ n d s eɪ",
        "aligned_again": "æ n d s eɪ",
        "by_letters": "a n d s eɪ",
        "by_ipa": "æ n d s e",
    }
    for folder, expected in first_words.items():
        grid = textgrid.openTextgrid(f"{folder}/textgrids/reader/first.TextGrid", includeEmptyIntervals=False)
        assert " ".join(entry.label for entry in grid.getTier("phones").entries[:5]) == expected


@pytest.fixture
def kaldi_recipe(here, sat, noisy):
    for folder, source in (("exp/tri3", sat), ("data/test", noisy)):
        shutil.copytree(source, folder)


def test_from_kaldi_without_its_programs(kaldi_recipe):
    out = follow("kaldi.md", "steps/")
    assert "decode's passes" in out and "decode_best" in out
    assert max(wer("exp/tri3/decode_default"), wer("exp/tri3/decode_best")) < 20


def test_from_kaldi_with_its_scripts(recipe, kaldi_recipe, here):
    Path("path.sh").write_text('export PATH="$PWD/utils:$PATH" LC_ALL=C\n')
    Path("exp/tri3/graph/phones/silence.csl").write_text("1\n")
    subprocess.run("utils/fix_data_dir.sh data/test && steps/compute_cmvn_stats.sh data/test", shell=True, check=True)
    out = follow("kaldi.md", "--config best", PATH=f"{here}/utils:{os.environ['PATH']}")
    theirs, ours = (float(re.search(rf"%WER (\S+) .*decode_{name}/wer_", out)[1]) for name in ("kaldi", "jud"))
    assert ours < theirs


def test_from_a_paper_to_a_new_method(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("kaldi_jud", "egs"):
        Path(name).symlink_to(ROOT / name)
    assert "--config jud-ut" in follow("papers.md")
    assert max(map(wer, ("exp/jud_vts", "exp/jud_ut", "exp/log_max"))) < wer("exp/none") / 2

    def run(*arguments):
        return subprocess.check_output([sys.executable, "log_max.py", *arguments], text=True)

    for model in (GMM, SGMM):
        assert re.search(r"^methods: .*log-max", run("info", model), re.M)
    for method in ("none", "log-max"):
        run("decode", "--method", method, GMM / "graph", "exp/noisy", f"exp/gmm_{method}")
    assert wer("exp/gmm_log-max") < wer("exp/gmm_none") / 2


def test_the_reference_is_not_stale():
    page = subprocess.run([sys.executable, ROOT / "tools/reference.py"], capture_output=True, check=True).stdout
    assert page == (ROOT / "docs/commands.md").read_bytes(), "run: make reference"


def test_the_citation_is_of_this_version_and_of_the_papers():
    citation, page = yaml.safe_load((ROOT / "CITATION.cff").read_text()), (ROOT / "docs/maths.md").read_text()
    assert citation["version"] == kaldi_jud.__version__
    assert sum(paper["title"] in page for paper in citation["references"]) == 5
