"""The commands and the Python interface, on the bundled example."""

import json
import os
import pty
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import yaml
from support import (
    CONF,
    DEMO,
    GMM,
    ROOT,
    SGMM,
    alignments,
    decode,
    demo_model,
    features,
    keep,
    read,
    read_noise,
    write,
    write_alignments,
)

import kaldi_jud
from kaldi_jud.errors import JudError
from kaldi_jud.formats.config_file import load_config
from kaldi_jud.formats.text import read_transcripts

PROGRAM = [sys.executable, "-m", "kaldi_jud"]


def test_the_demo_is_small():
    assert sum(path.stat().st_size for path in DEMO.rglob("*")) < 3e6


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (GMM, "--method ut"),
        (GMM, "--method=dpmc --samples=100 --classes=32 --random-phase --alpha=0"),
        (GMM, "--classes 16 --covariance full"),
        (GMM, "--noise_per speaker --fused false"),
        (SGMM, "--noise-per all"),
        (SGMM, f"--config {ROOT}/conf/jud-ut.yaml --sampled-covariances"),
    ],
)
def test_every_set_up_halves_the_errors(jud, noisy, tmp_path, model, options):
    baseline = decode(jud, model, noisy, tmp_path / "none", "--method", "none")
    assert decode(jud, model, noisy, tmp_path / "out", *options.split()) < baseline / 2


@pytest.mark.parametrize("options", [[], ["--noise-per=speaker"], ["--method=dpmc", "--samples=60", "--updates=1"]])
def test_results_do_not_depend_on_nj(jud, noisy, tmp_path, options):
    for nj in (1, 3):
        decode(jud, SGMM, noisy, tmp_path / str(nj), "--nj", nj, *options)
    for name in ("hyp.txt", "noise.ark", "wer.json"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "3" / name).read_bytes()


def test_decode_adapts_by_default_with_or_without_speakers(jud, noisy, tmp_path):
    """An utterance with no speaker is still decoded, and in its place. A named method stays as the papers have it."""
    (keep(noisy, 4) / "utt2spk").write_text("awbx-000 a\nawbx-001 b\nawbx-003 a\n")

    def adapted(*options):
        decode(jud, GMM, noisy, tmp_path / "out", *options)
        assert list(read_transcripts(tmp_path / "out/hyp.txt")) == list(features(noisy))
        return yaml.safe_load((tmp_path / "out/config.yaml").read_text())["adapt"]

    assert (adapted(), adapted("--method=vts"), adapted("--track=500")) == ("quick", "none", "none")
    (noisy / "utt2spk").unlink()
    assert adapted() == "quick"


def test_a_decode_directory_repeats_itself(jud, noisy, tmp_path):
    first, second, third = (tmp_path / name for name in "abc")
    decode(jud, GMM, noisy, first, "--alpha", 0.5, "--adapt=none")
    assert yaml.safe_load((first / "config.yaml").read_text())["alpha"] == 0.5
    decode(jud, GMM, noisy, second, "--config", first / "config.yaml")
    decode(jud, GMM, noisy, third, "--alpha=0.5", "--adapt=none", "--noise", f"ark:{first}/noise.ark", "--updates", 0)
    for other in (second, third):
        assert (other / "hyp.txt").read_bytes() == (first / "hyp.txt").read_bytes()
        assert (other / "noise.ark").read_bytes() == (first / "noise.ark").read_bytes()


def test_decoding_needs_no_text_and_finds_the_parent_model(jud, noisy, tmp_path):
    for name in ("final.mdl", "cmvn_opts"):
        (tmp_path / name).symlink_to(GMM / name)
    decode(jud, GMM, keep(noisy, 3), tmp_path / "out")
    scored = (tmp_path / "out/hyp.txt").read_text()
    (noisy / "text").unlink()
    jud("decode", GMM / "graph", noisy, tmp_path / "out")
    assert (tmp_path / "out/hyp.txt").read_text() == scored
    assert not (tmp_path / "out/wer.json").exists()


def test_supervision_by_graph_alignments_and_posteriors(jud, here, noisy):
    feats, model = f"scp:{keep(noisy, 2)}/feats.scp", demo_model(GMM)
    compensator, graph = kaldi_jud.Compensator(model), kaldi_jud.load_graph(GMM / "graph", model)
    aligned = alignments(GMM, noisy)
    write_alignments("ali", aligned)
    (here / "post").write_text(
        "".join(key + "".join(f" [ {i} 0.25 {i} 0.75 ]" for i in ids) + "\n" for key, ids in aligned.items())
    )
    sources = {
        "ali": ["--ali=ark:ali"],
        "post": ["--post=ark:post"],
        "graph": ["--graph", GMM / "graph"],
        "ubm": [],
    }
    for name, options in sources.items():
        jud("est-noise", *options, GMM, feats, f"ark:{name}.ark")
    found = {name: read_noise(f"{name}.ark") for name in sources}
    for key, matrix in features(noisy).items():
        np.testing.assert_allclose(found["post"][key], found["ali"][key], rtol=0.02, atol=0.02)
        for name, options in (
            ("ali", {"alignment": aligned[key]}),
            ("graph", {"graph": graph}),
            ("ubm", {}),
        ):
            np.testing.assert_allclose(
                found[name][key], compensator.estimate_noise(matrix, **options).to_vector(), 1e-4
            )
        assert not np.allclose(found["ubm"][key], found["ali"][key], atol=0.1)
    jud("est-noise", "--ali=ark:ali", "--post=ark:post", GMM, feats, "ark:x", fails="only one")


@pytest.mark.parametrize(("per", "key"), [("speaker", "awbx"), ("all", "all")])
def test_shared_noise_models_are_found_again(jud, here, noisy, per, key):
    feats = f"scp:{keep(noisy, 3)}/feats.scp"
    jud("est-noise", "--noise-per", per, GMM, feats, "ark:noise")
    assert list(read_noise("noise")) == [key]
    jud("compute-likes", "--noise=ark:noise", GMM, feats, "ark:given")
    jud("compute-likes", "--noise-per", per, GMM, feats, "ark:direct")
    assert (here / "given").read_bytes() == (here / "direct").read_bytes()


def test_python_interface_matches_the_commands(jud, here, noisy):
    model = kaldi_jud.load_model(SGMM)
    compensator = kaldi_jud.Compensator(model, kaldi_jud.Config(method="ut", alpha=1))
    jud("compute-likes", "--method=ut", "--alpha=1", SGMM, f"scp:{keep(noisy, 2)}/feats.scp", "ark,t:likes")
    decode(jud, SGMM, noisy, here / "out", "--method=ut", "--alpha=1")
    graph = kaldi_jud.load_graph(SGMM / "graph", model)
    for key, matrix in features(noisy).items():
        np.testing.assert_allclose(compensator.log_likelihoods(matrix), read("ark:likes")[key], atol=1e-3)
        assert compensator.decode(matrix, graph) == read_transcripts(here / "out/hyp.txt")[key]
    assert all(getattr(kaldi_jud, name).__doc__ for name in kaldi_jud.__all__)


@pytest.mark.parametrize(
    ("model", "settings"),
    [(SGMM, {"adapt": "map+cmllr", "adapt_noise": True}), (GMM, {"adapt": "mllr", "noise_per": "speaker"})],
)
def test_python_adapts_to_a_speaker_as_the_commands_do(jud, here, noisy, model, settings):
    options = [f"--{name}={value}" for name, value in settings.items()]
    jud("compute-likes", *options, "--graph", model / "graph", model, f"scp:{keep(noisy, 3)}/feats.scp", "ark:likes")
    decode(jud, model, noisy, here / "out", *options)
    compensator, speaker = kaldi_jud.Compensator(demo_model(model), kaldi_jud.Config(**settings)), features(noisy)
    graph = kaldi_jud.load_graph(model / "graph", demo_model(model))
    found = compensator.speaker_log_likelihoods(list(speaker.values()), graph=graph)
    np.testing.assert_allclose(np.concatenate(found), np.concatenate(list(read("ark:likes").values())), atol=1e-2)
    words = compensator.decode_speaker(list(speaker.values()), graph)
    assert dict(zip(speaker, words, strict=True)) == read_transcripts(here / "out/hyp.txt")
    with pytest.raises(kaldi_jud.JudError, match="needs a hypothesis"):
        compensator.log_likelihoods(speaker["awbx-000"])


@pytest.mark.parametrize("preset", sorted((ROOT / "conf").glob("*.yaml")), ids=lambda path: path.stem)
def test_presets_load(preset):
    assert load_config(preset, {}) != kaldi_jud.Config()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alhpa: 1", "Did you mean 'alpha'"),
        ("alpha: 1\nalpha: 2", "line 2"),
        ("alpha: -1", "above -1"),
        ("alpha: .nan", "above -1"),
        ("updates: 1.5", "whole number"),
        ("classes: some", "ubm or all"),
        ("method: [vts]", "more than one value"),
        ("--beam=13", "not a YAML mapping"),
        ("a: b: c", "not valid YAML"),
    ],
)
def test_bad_configurations_are_refused(jud, here, text, message):
    (here / "bad.yaml").write_text(text)
    assert "bad.yaml" in jud("est-noise", "--config=bad.yaml", GMM, "ark:a", "ark:b", fails=message).err


def test_the_feature_configuration_is_never_guessed(jud, noisy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (noisy / "conf/mfcc.conf").unlink()
    jud("decode", "--model", GMM, GMM / "graph", noisy, "out", fails="--mfcc-config")
    assert not (tmp_path / "out").exists()


def test_info(jud, noisy):
    assert "16 UBM Gaussians" in jud("info", SGMM).out
    assert "13 MFCCs with C0, from 23 mel bins" in jud("info", "--mfcc-config", CONF, GMM / "final.mdl").out
    assert f"{sum(map(len, features(noisy).values()))}" in jud("info", noisy).out


def test_help_does_not_import_the_maths():
    code = "import sys; from kaldi_jud.cli.main import run; "
    code += "run(['decode', '--help']); print(*sys.modules, file=sys.stderr)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stderr.split()
    assert "click" in modules and not {"torch", "numpy", "numba"} & set(modules)


def test_a_terminal_gets_a_bar_and_a_log_does_not(noisy, tmp_path):
    command = [*PROGRAM, "est-noise", "--updates=0", GMM, f"scp:{noisy}/feats.scp", f"ark:{tmp_path}/noise"]
    leader, follower = pty.openpty()
    subprocess.run(command, stderr=follower, check=True, env={**os.environ, "TERM": "xterm"})
    assert b"\x1b[" in os.read(leader, 1 << 16)
    log = subprocess.run(command, capture_output=True, check=True).stderr
    assert b"\x1b" not in log and b"Done 12 utterances, failed for 0" in log


def test_a_killed_decode_resumes_with_the_same_output(jud, noisy, tmp_path):
    write(
        noisy / "feats.ark",
        {f"{key}-{n}": matrix for key, matrix in features(noisy).items() for n in range(4)},
    )
    (noisy / "text").unlink()
    command = ["decode", "--model", GMM, GMM / "graph", noisy]
    journal = tmp_path / "killed/.journal"
    with subprocess.Popen([*PROGRAM, *command, "--nj=2", journal.parent]) as process:
        while process.poll() is None and not (journal.exists() and journal.read_bytes().count(b"\n") > 5):
            time.sleep(0.005)
        process.send_signal(signal.SIGKILL)
    assert not (journal.parent / "hyp.txt").exists()
    # A changed first result shows that it was not computed again.
    identity, first, rest = journal.read_text().split("\n", 2)
    stage, key, signature, result, _ = json.loads(first)
    changed = json.dumps([stage, key, signature, {**result, "words": ["KEPT"]}, None])
    journal.write_text("\n".join([identity, changed, rest + '["cut sho']))
    assert "Resuming" in jud(*command, journal.parent).err
    jud(*command, tmp_path / "whole")
    expected = {**read_transcripts(tmp_path / "whole/hyp.txt"), key: ["KEPT"]}
    assert read_transcripts(journal.parent / "hyp.txt") == expected
    assert (journal.parent / "noise.ark").read_bytes() == (tmp_path / "whole/noise.ark").read_bytes()
    assert sorted(os.listdir(journal.parent)) == sorted(os.listdir(tmp_path / "whole"))


@pytest.mark.parametrize(
    ("change", "resumes"),
    [
        ("--nj=2", True),
        ("--verbose", True),
        ("--alpha=0.5", False),
        ("--beam=12", False),
        ("--adapt=none", False),
        ("--lattices", False),
    ],
)
def test_other_settings_do_not_resume(jud, noisy, tmp_path, monkeypatch, change, resumes):
    def interrupt(*_):
        raise JudError("interrupted")

    with monkeypatch.context() as patch:
        patch.setattr("kaldi_jud.output.results_dir.dump_config", interrupt)
        jud("decode", "--model", GMM, GMM / "graph", keep(noisy, 1), tmp_path / "out", fails="interrupted")
    journal, word = tmp_path / "out/.journal", read_transcripts(noisy / "text")["awbx-000"][0]
    journal.write_text(journal.read_text().replace(f'"{word}"', '"KEPT"'))
    log = jud("decode", "--model", GMM, change, GMM / "graph", noisy, tmp_path / "out").err
    assert ("Resuming" in log) == ("KEPT" in (tmp_path / "out/hyp.txt").read_text()) == resumes
