"""Unusual utterances, and faults in what goes with them."""

import json
import shutil

import numpy as np
import pytest
import torch
from support import (
    CONF,
    GMM,
    SGMM,
    compute_mfcc,
    decode,
    demo_model,
    features,
    keep,
    read,
    read_noise,
    some_noise,
    write,
)

from kaldi_jud.corpus.clip import Clip
from kaldi_jud.demo import DATA
from kaldi_jud.formats.kaldi.feature_config import read_feature_spec
from kaldi_jud.formats.text import read_transcripts
from kaldi_jud.noise import simulation


def change(data, function):
    write(data / "feats.ark", {key: function(matrix) for key, matrix in features(data).items()})
    return data


@pytest.mark.parametrize("model", [GMM, SGMM])
@pytest.mark.parametrize("frames", [1, 2, 39])
def test_short_utterances(jud, noisy, tmp_path, model, frames):
    decode(jud, model, change(keep(noisy, 3), lambda matrix: matrix[20 : 20 + frames]), tmp_path / "out")
    assert [np.isfinite(vector).all() for vector in read_noise(tmp_path / "out/noise.ark").values()] == [True] * 3


@pytest.mark.parametrize("per", ["utterance", "speaker"])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (np.zeros((0, 0)), "no frames"),
        (np.full((50, 13), np.nan), "NaN"),
        (np.full((50, 13), 1e30), "absurd"),
        (np.ones((50, 16)), "dimension 16"),
        (np.random.default_rng(0).normal(0, 9, (50, 39)), "dimension 39"),
    ],
)
def test_a_bad_utterance_is_skipped_and_counted(jud, noisy, tmp_path, bad, message, per):
    write(noisy / "feats.ark", {**features(keep(noisy, 3)), "awbx-001": bad})
    log = jud("decode", "--noise-per", per, "--model", GMM, GMM / "graph", noisy, tmp_path / "out").err
    assert "Skipping awbx-001" in log and message in log and "Done 2 utterances, failed for 1" in log
    result = json.loads((tmp_path / "out/wer.json").read_text())
    assert result["failed"] == 1 and result["deletions"] >= len(read_transcripts(noisy / "text")["awbx-001"])
    change(noisy, lambda _: bad)
    jud("decode", "--noise-per", per, "--model", GMM, GMM / "graph", noisy, tmp_path / "none", fails="nothing in")
    assert not (tmp_path / "none/hyp.txt").exists()


def test_features_that_already_have_deltas(jud, noisy, tmp_path):
    decode(jud, GMM, keep(noisy, 3), tmp_path / "statics")
    change(noisy, lambda matrix: demo_model(GMM).front_end.features(torch.tensor(matrix).double()))
    decode(jud, GMM, noisy, tmp_path / "deltas")
    assert (tmp_path / "deltas/noise.ark").read_bytes() == (tmp_path / "statics/noise.ark").read_bytes()


def test_speech_from_the_first_frame_to_the_last(jud, noisy, clean, tmp_path):
    whole = decode(jud, GMM, noisy, tmp_path / "whole")
    loud = {key: np.flatnonzero(matrix[:, 0] > matrix[:10, 0].mean() + 10) for key, matrix in features(clean).items()}
    write(noisy / "feats.ark", {key: matrix[loud[key][0] : loud[key][-1]] for key, matrix in features(noisy).items()})
    assert decode(jud, GMM, noisy, tmp_path / "cut") < whole + 8


@pytest.mark.parametrize("model", [GMM, SGMM])
@pytest.mark.parametrize("dither", [0, 1])
def test_digital_silence(jud, noisy, tmp_path, model, dither):
    plain = decode(jud, model, noisy, tmp_path / "plain")
    spec, matrices, random = read_feature_spec(CONF), {}, np.random.default_rng(0)
    for key in features(noisy):
        samples, rate = Clip(DATA / f"speech/{key}.flac").read()
        noise = simulation.coloured_noise("pink", len(samples), rate, simulation.generator(0, key))
        padded = np.pad(simulation.mix(samples, noise, 10), rate // 2)
        matrices[key] = compute_mfcc(padded + dither * random.standard_normal(len(padded)), spec)
    write(noisy / "feats.ark", {**matrices, "silence": compute_mfcc(dither * random.standard_normal(16000), spec)})
    assert decode(jud, model, noisy, tmp_path / "padded") < plain + 6
    assert read_transcripts(tmp_path / "padded/hyp.txt")["silence"] == []


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_a_long_utterance_is_the_same_in_blocks(jud, here, noisy, model, monkeypatch):
    write(noisy / "feats.ark", {"long": np.concatenate(list(features(noisy).values()))})
    for name, size in (("whole", 10**6), ("blocks", 300)):
        monkeypatch.setattr("kaldi_jud.models.utterance.BLOCK_FRAMES", size)
        jud("decode", "--model", model, model / "graph", noisy, name)
    assert len(read_transcripts(here / "whole/hyp.txt")["long"]) > 40
    assert (here / "blocks/hyp.txt").read_text() == (here / "whole/hyp.txt").read_text()


def test_missing_and_unusable_noise_models(jud, here, noisy):
    good = some_noise().to_vector()
    noise = write("noise.ark", {"awbx-000": good, "awbx-001": np.ones(60), "awbx-002": -good, "awbx-003": good[:7]})
    log = jud("compute-likes", "--noise", noise, GMM, f"scp:{keep(noisy, 5)}/feats.scp", "ark:likes").err
    assert all(part in log for part in ("for 12 static", "negative variance", "5 numbers", "no entry 'awbx-004'"))
    assert list(read("ark:likes")) == ["awbx-000"]


def test_supervision_that_does_not_fit(jud, here, noisy):
    frames = len(features(keep(noisy, 3))["awbx-001"])
    (here / "ali").write_text("awbx-000 1 2 3\nawbx-001" + " 999999" * frames + "\n")
    log = jud("est-noise", "--ali=ark:ali", GMM, f"scp:{noisy}/feats.scp", "ark:noise", fails="nothing in").err
    assert all(part in log for part in ("supervision has 3", "transition-ids", "no entry 'awbx-002'"))


@pytest.mark.parametrize(("model", "other"), [(GMM, SGMM), (SGMM, GMM)])
def test_a_graph_from_another_model(jud, here, noisy, model, other):
    shutil.copytree(other / "graph", "graph")
    jud("decode", "--model", model, "graph", noisy, "out", fails="made for another model")
    (here / "graph/num_pdfs").unlink()
    jud("decode", "--model", model, "graph", noisy, "out", fails="made for another model")


def test_damaged_graphs(jud, here, noisy):
    graph = shutil.copytree(GMM / "graph", here / "graph")
    (graph / "words.txt").write_text("<eps> 0\n")
    jud("decode", "--model", GMM, graph, noisy, "out", fails="has no word")
    (graph / "HCLG.fst").write_bytes((GMM / "graph/HCLG.fst").read_bytes()[:-9])
    jud("decode", "--model", GMM, graph, noisy, "out", fails="truncated")


def test_a_vector_graph_gives_the_const_graphs_words(jud, here, noisy):
    import kaldifst

    graph = shutil.copytree(GMM / "graph", here / "graph")
    kaldifst.StdVectorFst(kaldifst.StdConstFst.read(str(graph / "HCLG.fst"))).write(str(graph / "HCLG.fst"))
    assert b"vector" in (graph / "HCLG.fst").read_bytes()[:20]
    decode(jud, GMM, keep(noisy, 4), here / "const")
    jud("decode", "--model", GMM, graph, noisy, "vector")
    assert (here / "vector/hyp.txt").read_text() == (here / "const/hyp.txt").read_text()
