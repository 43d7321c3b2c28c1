"""The architecture: imports go one way, and --device reaches every tensor."""

import ast
import re
import subprocess
import sys
from dataclasses import replace

import pytest
import torch
from support import CONF, GMM, ROOT, SGMM, decode, demo_model, features, keep, recogniser, some_noise

from kaldi_jud import Compensator, Config, load_graph
from kaldi_jud.methods import METHODS

PACKAGE = ROOT / "kaldi_jud"


def layers():
    """From the table in the architecture page, lowest first."""
    rows = re.findall(r"^\| (\d+) \| (.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    return {name: int(level) for level, names in rows for name in re.findall(r"`(\w+)", names)}


def test_imports_go_down_the_documented_layers():
    levels = layers()
    files = [path for path in PACKAGE.rglob("*.py") if not (path.parent == PACKAGE and path.stem.startswith("__"))]
    assert {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in files} == set(levels)
    for path in files:
        home = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("kaldi_jud"):
                for other in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert other in (home, "__version__") or levels[other] < levels[home], f"{path} imports {other}"


def test_only_the_table_names_methods_and_only_the_models_ask_their_type():
    for path in PACKAGE.rglob("*.py"):
        text, package = path.read_text(), path.relative_to(PACKAGE).parts[0]
        assert package == "methods.py" or not re.search(r'"(e?vts|ut|e?dpmc|noisy-model)"', text), path
        assert package in ("models", "formats") or not re.search(r"isinstance\(.*\b(Gmm|Sgmm)\b", text), path


def test_only_one_module_imports_kaldiio():
    users = [
        path.name for path in PACKAGE.rglob("*.py") if re.search(r"^\s*(from|import) kaldiio", path.read_text(), re.M)
    ]
    assert users == ["arrays.py"]


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (GMM, {"method": "ut", "classes": 8, "covariance": "block"}),
        (GMM, {"method": "dpmc", "samples": 60, "random_phase": True, "classes": 8}),
        (GMM, {"output": "pcmllr", "base_classes": 2, "warm_start": 1}),
        (GMM, {"method": "evts", "track": 100}),
        (SGMM, {"early_substates": 50}),
    ],
)
def test_no_tensor_is_made_on_the_default_device(noisy, model, settings):
    """With 'meta' as the default, a tensor that ignores --device cannot be mixed with the others."""
    loaded, statics = demo_model(model), features(noisy)["awbx-000"]
    graph = load_graph(model / "graph", loaded)
    expected = Compensator(loaded, Config(fused=False, **settings)).decode(statics, graph)
    with torch.device("meta"):
        assert Compensator(loaded, Config(fused=False, **settings)).decode(statics, graph) == expected


@pytest.mark.parametrize("method", ["vts", "ut", "dpmc"])
def test_prediction_stays_on_another_device(method):
    device = torch.device("meta")
    model = demo_model(SGMM).to(device, torch.float32)
    predictor = replace(recogniser(SGMM, method=method).clean.predictor, front_end=model.front_end)
    joint = predictor(model.mixture.gaussians, some_noise().to(device, torch.float32))
    assert all(tensor.device == device for tensor in (joint.noisy_mean, *joint.conditional()))


def test_spawned_workers_as_a_gpu_needs(jud, noisy, tmp_path, monkeypatch):
    decode(jud, SGMM, keep(noisy, 2), tmp_path / "forked", "--nj=2")
    monkeypatch.setattr("kaldi_jud.run.workers._CAN_FORK", False)
    decode(jud, SGMM, noisy, tmp_path / "spawned", "--nj=2")
    assert (tmp_path / "spawned/hyp.txt").read_bytes() == (tmp_path / "forked/hyp.txt").read_bytes()


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine with no GPU")
def test_a_missing_gpu_is_named(jud):
    jud("est-noise", "--device=cuda", "--mfcc-config", CONF, GMM, "ark:/dev/null", "ark:b", fails="no such GPU")


def test_what_the_program_puts_off_still_loads_when_it_is_wanted():
    lines = [
        "from kaldi_jud.cli.startup import prepare_process; prepare_process()",
        "import sys, torch; assert 'torch.export' not in sys.modules or not torch.__version__.endswith('+cpu')",
        "from torch._meta_registrations import activate_meta; assert torch.export.ExportedProgram",
        "assert torch.nn.Linear(2, 3)(torch.ones(2)).shape == (3,)",
        "assert 'tensor([1.' in repr(torch.func.grad(torch.sum)(torch.zeros(2)))",
    ]
    subprocess.run([sys.executable, "-c", "\n".join(lines)], check=True)


def test_every_method_works_in_a_process_that_put_those_off(noisy, tmp_path):
    """The other tests share a process in which torch is loaded whole. Once any part is wanted, they all are."""
    methods = [name for name, method in METHODS.items() if not (method.stereo or method.corrector or method.adapter)]
    plain, sampled = ([name for name in methods if METHODS[name].samples == draws] for draws in (False, True))
    (tmp_path / "c.yaml").write_text("samples: 600\nclasses: 2\nupdates: 1\n")
    rest = [f"--config={tmp_path}/c.yaml", str(GMM), str(keep(noisy, 1)), f"ark:{tmp_path}/likes"]
    each = "assert not any(run(['compute-likes', '--method', name, *sys.argv[1:]]) for name in {})"
    lines = [
        "from kaldi_jud.cli.startup import prepare_process; prepare_process()",
        "import sys, torch; from kaldi_jud.cli.main import run",
        each.format(plain),
        f"assert not run(['decode', {str(SGMM / 'graph')!r}, sys.argv[-2], '--model', {str(SGMM)!r}, 'decoded'])",
        "assert not run(['demo'])",
        "from kaldi_jud.run.workers import parallel_map",
        "assert [*map(len, parallel_map(torch.ones, [1, 2], 2))] == [1, 2]",
        "assert 'torch.export' not in sys.modules or not torch.__version__.endswith('+cpu')",
        each.format(sampled),
    ]
    subprocess.run([sys.executable, "-c", "\n".join(lines), *rest], check=True, cwd=tmp_path)
