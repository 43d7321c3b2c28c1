"""decode_jud.sh, with Kaldi's programs and scripts."""

import gzip
import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support import GMM, ROOT, SGMM, decode

from kaldi_jud.formats.text import read_transcripts


@pytest.mark.parametrize(
    ("model", "settings"), [(GMM, "alpha: 1"), (SGMM, "alpha: 1"), (SGMM, (ROOT / "conf/best.yaml").read_text())]
)
def test_it_scores_as_decode_does(recipe, jud, here, noisy, model, settings):
    (here / "c.yaml").write_text(settings)
    done = recipe(model, "--nj", "2", "--config", "c.yaml")
    assert done.returncode == 0, done.stderr
    wer = decode(jud, model, noisy, here / "direct", "--config=c.yaml")
    assert read_transcripts(here / "lattices/hyp.txt") == read_transcripts(here / "direct/hyp.txt")
    assert (here / f"lattices/wer_{12 if model == GMM else 10}").read_text().startswith(f"%WER {wer:.2f}")
    assert (here / "lattices/num_jobs").read_text() == "2\n"


def test_each_job_finds_its_part_of_a_denoised_copy(recipe, jud, here, noisy, clean):
    done = recipe(GMM, "--nj", "2", "--denoised", clean)
    assert done.returncode == 0, done.stderr
    decode(jud, GMM, noisy, here / "both", "--denoised", clean)
    decode(jud, GMM, noisy, here / "alone")
    found, both, alone = (read_transcripts(here / name / "hyp.txt") for name in ("lattices", "both", "alone"))
    assert found == both != alone


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_train_jat_matches_one_machine_and_resumes(recipe, jud, here, trained, model):
    (here / "ali").mkdir()
    (here / "ali/ali.1.gz").write_bytes(gzip.compress(Path(trained[model].ali[4:]).read_bytes()))
    (here / "flaky.sh").write_text('[[ $* == *acc.1.* && ! -e lost ]] && touch lost && exit 1\nrun.pl "$@"\n')
    options = ["--nj", "2", "--num-iters", "1", "--cmd", "bash flaky.sh"]
    command = [ROOT / "scripts/train_jat.sh", *options, model, "noisy", "ali", "spread"]
    assert subprocess.run(command, capture_output=True, check=False).returncode != 0
    finished = {path: path.stat().st_mtime_ns for path in here.glob("spread/log/*")}
    subprocess.run(command, check=True)
    assert len(finished) == 3 and finished == {path: path.stat().st_mtime_ns for path in finished}
    jud("train-adaptive", "--iterations=1", model, "noisy", "ali", "single")
    found, expected = (np.loadtxt(f"{name}/likelihoods.txt") for name in ("spread", "single"))
    np.testing.assert_allclose(found, expected, atol=1e-3)
    assert found[1, 1] > found[0, 1]


def test_only_unfinished_jobs_run_again(recipe, here, noisy):
    (here / "decode.config").write_text("updates=0\nskip_scoring=true\n")
    # This runner loses the last job of the first range of lattice jobs that it is given.
    (here / "flaky.sh").write_text(
        'if [[ $* == *make_lattices* && ! -e lost ]]; then touch lost; run.pl "${@/JOB=1:3/JOB=1:2}"; exit 1; fi\n'
        'run.pl "$@"\n'
    )
    options = ["--nj", "3", "--config", "decode.config", "--cmd", "bash flaky.sh"]

    def decoded():
        return ["Resuming" not in path.read_text() for path in sorted(here.glob("lattices/log/make_lattices.*.log"))]

    assert recipe(GMM, *options).returncode != 0
    assert not (here / "lattices/hyp.txt").exists()
    assert recipe(GMM, *options).returncode == 0
    assert decoded() == [False, False, True]
    resumed = (here / "lattices").rename(here / "resumed")
    assert recipe(GMM, *options).returncode == 0
    for name in ("hyp.txt", "lat.1.gz", "lat.3.gz"):
        assert (resumed / name).read_bytes() == (here / "lattices" / name).read_bytes()

    assert recipe(GMM, *options).returncode == 0
    assert decoded() == [False] * 3
    (noisy / "conf/mfcc.conf").write_text((noisy / "conf/mfcc.conf").read_text() + "--dither=0\n")
    assert recipe(GMM, *options).returncode == 0
    assert decoded() == [True] * 3


def test_the_script_follows_pythons_rules(recipe, jud, here, noisy):
    (here / "c.yaml").write_text("beam: 30\nacwt: 0.05\nupdates: 0\n")
    assert recipe(GMM, "--nj", "2", "--config", "c.yaml", "--skip-scoring", "true").returncode == 0
    assert {"beam: 30.0", "acwt: 0.05"} <= set((here / "lattices/config.yaml").read_text().splitlines())
    wer = json.loads((here / "lattices/wer.json").read_text())
    assert wer["utterances"] == 12 and f"all,{wer['wer']:.2f}" in jud("report", "--format=csv", "lattices").out
    (noisy / "conf/mfcc.conf").unlink()
    (noisy / "conf/fbank.conf").write_text("--use-log-fbank=false")
    assert recipe(GMM, "--nj", "1", "--config", "fast").returncode != 0
    assert "fbank.conf" in (here / "lattices/log/make_lattices.1.log").read_text()


def test_ctrl_c_stops_the_jobs(recipe, here):
    (here / "slow.sh").write_text("echo $$ >pid; : >ready; exec sleep 60\n")  # bash may lose a signal to a child
    command = [ROOT / "scripts/decode_jud.sh", "--nj", "1", "--cmd", "bash slow.sh", GMM / "graph", "noisy", "out"]
    script = subprocess.Popen(
        command,
        start_new_session=True,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while script.poll() is None and not (here / "ready").exists():
        time.sleep(0.1)
    os.killpg(script.pid, signal.SIGINT)
    assert b"The same command resumes" in script.communicate(timeout=30)[1]
    with pytest.raises(ProcessLookupError):
        os.kill(int((here / "pid").read_text()), 0)
