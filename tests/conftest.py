import gc
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import pytest
import torch
from support import AN4, DEMO, GMM, ROOT, SGMM, alignments, demo_model, features, write_alignments

from kaldi_jud.cli.demo import make_data
from kaldi_jud.cli.main import run
from kaldi_jud.formats.kaldi.model_files import encode_model
from kaldi_jud.models.transforms import Transforms

gc.set_threshold(100_000)  # as in the program: the collector would keep visiting torch's and numba's objects


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def an4(monkeypatch):
    """The AN4 benchmark, whose scp files are relative to the project's root."""
    if not AN4.exists():
        pytest.skip("needs the AN4 benchmark in ../shared")
    monkeypatch.chdir(ROOT)
    return AN4


@pytest.fixture
def libri5k(monkeypatch):
    if not (AN4.parent / "libri5k").exists():
        pytest.skip("needs the libri5k benchmark in ../shared")
    monkeypatch.chdir(ROOT)
    return AN4.parent / "libri5k"


@pytest.fixture
def formats(an4):
    return an4.parent / "formats"


@pytest.fixture
def kaldi():
    """Runs a Kaldi program, and gives its standard output."""

    def call(*command):
        if shutil.which(command[0]) is None:
            pytest.skip(f"needs Kaldi's {command[0]} on PATH")
        done = subprocess.run([str(word) for word in command], capture_output=True, check=False)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode(errors="replace")

    return call


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def jud(capfd):
    """Runs kaldi-jud in this process. With `fails`, it must stop with one message that holds that text."""

    def call(*arguments, fails=None):
        capfd.readouterr()
        outcome = Outcome(run([str(word) for word in arguments]), *capfd.readouterr())
        if fails is None:
            assert outcome.status == 0, outcome.err
        else:
            errors = [line for line in outcome.err.splitlines() if line.upper().startswith("ERROR")]
            assert outcome.status != 0
            assert len(errors) == 1 and str(fails) in errors[0], outcome.err
        return outcome

    return call


@pytest.fixture(scope="session")
def demo_data(tmp_path_factory):
    root = tmp_path_factory.mktemp("demo")
    make_data(root / "clean", None)
    make_data(root / "noisy", 10.0)
    return root


def copy_data(source, target):
    shutil.copytree(source, target)
    (target / "feats.scp").write_text((source / "feats.scp").read_text().replace(str(source), str(target)))
    return target


@pytest.fixture
def noisy(demo_data, tmp_path) -> Path:
    """A data directory of noisy synthetic speech, which a test may change."""
    return copy_data(demo_data / "noisy", tmp_path / "noisy")


@pytest.fixture
def clean(demo_data, tmp_path) -> Path:
    return copy_data(demo_data / "clean", tmp_path / "clean")


@pytest.fixture(scope="session")
def trained(demo_data):
    """For each demo model: alignments of the example, and statistics of its clean and noisy copies."""
    files = {}
    for model in (GMM, SGMM):
        ali = write_alignments(demo_data / f"{model.name}.ali", alignments(model, demo_data / "clean"))
        stats = demo_data / f"{model.name}.stats"
        arguments = ["acc-stats", "--stereo", demo_data / "noisy", model, demo_data / "clean", ali, stats]
        assert run(list(map(str, arguments))) == 0
        files[model] = SimpleNamespace(ali=ali, stats=stats)
    return files


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Works in a recipe-like folder, which has conf/mfcc.conf."""
    shutil.copytree(DEMO / "conf", tmp_path / "conf")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def sat(here):
    """The demo GMM as final.alimdl. Its final.mdl expects each dimension scaled and shifted."""
    directory, model = shutil.copytree(GMM, here / "sat"), demo_model(GMM)
    shutil.copy(GMM / "final.mdl", directory / "final.alimdl")
    gain = torch.linspace(0.8, 1.25, 39).double()[None]
    moved = model.acoustic.transformed(Transforms(0 * gain, 0 * gain + 1, gain, 0 * gain))
    (directory / "final.mdl").write_bytes(encode_model(model.transitions, moved))
    return directory


@pytest.fixture
def recipe(here, noisy):
    """Runs the script in a recipe's folder, on three speakers."""
    program = shutil.which("latgen-faster-mapped")
    root = Path(os.environ.get("KALDI_ROOT") or Path(program or ".").resolve().parent.parent.parent)
    if program is None or not (root / "egs/wsj/s5/utils").is_dir():
        pytest.skip("needs Kaldi's programs on PATH, and its egs/wsj/s5/utils")
    for name in ("utils", "steps"):
        (here / name).symlink_to(root / "egs/wsj/s5" / name)
    (here / "local").mkdir()
    (here / "local/score.sh").symlink_to(ROOT / "egs/common/score.sh")
    keys = list(features(noisy))
    (noisy / "utt2spk").write_text("".join(f"{key} s{number // 4}\n" for number, key in enumerate(keys)))
    (noisy / "spk2utt").write_text("".join(f"s{n} {' '.join(keys[4 * n : 4 * n + 4])}\n" for n in range(3)))

    def run(model, *options):
        command = [ROOT / "scripts/decode_jud.sh", "--model", model, *options, model / "graph", "noisy", "lattices"]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    return run
