"""Decoding with a denoised copy of the data."""

import shutil

import numpy as np
import pytest
import soundfile
import torch
from support import DEMO, GMM, SGMM, decode, features, keep, read, recogniser, write

from kaldi_jud.formats.text import read_transcripts
from kaldi_jud.run.passes.denoised import lined_up
from kaldi_jud.search.graph import Graph


@pytest.mark.parametrize("delay", [-7, 0, 1, 12])
def test_a_delay_is_undone(clean, noisy, delay):
    system = recogniser(GMM)
    for original, copy in zip(features(noisy).values(), features(clean).values(), strict=True):
        late = np.concatenate([copy[: max(delay, 0)][::-1], copy[max(-delay, 0) :]])
        found = lined_up(system.utterance(late), system.utterance(original)).statics
        np.testing.assert_allclose(found[7:], copy[7:])


def test_the_search_gets_the_weighted_mean_of_both_copies_scores(jud, here, clean, noisy, monkeypatch):
    options, search, seen = ["--method=vts", "--updates=0"], Graph.search, []
    monkeypatch.setattr(Graph, "search", lambda self, blocks, how: search(self, seen.extend(blocks) or seen, how))
    decode(jud, GMM, keep(noisy, 1), here / "out", *options, "--denoised", keep(clean, 1))
    for name, data in (("noisy.ark", noisy), ("clean.ark", clean)):
        jud("compute-likes", *options, GMM, data, f"ark:{name}")
    expected = 0.7 * read("ark:noisy.ark")["awbx-000"] + 0.3 * read("ark:clean.ark")["awbx-000"]
    np.testing.assert_allclose(torch.cat(seen), expected, rtol=1e-4)


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_a_good_copy_mends_errors_with_any_number_of_jobs(jud, here, clean, noisy, model):
    random = np.random.default_rng(0)
    write(
        noisy / "feats.ark",
        {key: matrix + random.normal(0, 25, matrix.shape) for key, matrix in features(keep(noisy, 5)).items()},
    )
    alone = decode(jud, model, noisy, here / "alone")
    assert decode(jud, model, noisy, here / "both", "--denoised", clean, "--nj=2") < alone / 2


def test_a_bad_copy_costs_only_its_utterance(jud, here, clean, noisy):
    copies = features(keep(clean, 4))
    copies["awbx-001"], copies["awbx-002"][5] = copies["awbx-001"][:-30], np.nan
    err = jud(
        "decode", "--denoised", write("copy.ark", copies), "--model", GMM, GMM / "graph", keep(noisy, 5), "out"
    ).err
    assert list(read_transcripts(here / "out/hyp.txt")) == ["awbx-000", "awbx-003"]
    for key, cause in (("001", "frames, but its denoised copy"), ("002", "NaN"), ("004", "copy.ark")):
        assert any(f"awbx-{key}" in line and "denoised copy" in line and cause in line for line in err.splitlines())


@pytest.mark.parametrize("is_normalised", [False, True])
def test_a_copy_of_other_features_is_refused(jud, here, clean, noisy, is_normalised):
    copies = {
        key: (matrix - matrix.mean(0)) / matrix.std(0) if is_normalised else matrix
        for key, matrix in features(clean).items()
    }
    arguments = ["--denoised", write("copy.ark", copies), "--model", GMM, GMM / "graph", keep(noisy, 1), "out"]
    outcome = jud("decode", *arguments, fails="The features of copy.ark cannot fit" if is_normalised else None)
    assert "WARNING" not in outcome.err


def test_audio_goes_by_its_name_unless_it_is_one_file(jud, here):
    source = DEMO / "speech/awbx-000.flac"
    for folder, name in (("audio", "a.flac"), ("other", "b.flac")):
        (here / folder).mkdir()
        shutil.copyfile(source, here / folder / name)
    samples, rate = soundfile.read(source)
    soundfile.write("fast.wav", np.repeat(np.pad(samples, (480, 0)), 3), 3 * rate)
    arguments = ["decode", "--model", GMM, GMM / "graph"]
    jud(*arguments, "audio", "out", "--denoised=other", fails="such as 'a'")
    assert not (here / "out").exists()
    jud(*arguments, "audio/a.flac", "out", "--denoised=fast.wav")
    assert read_transcripts(here / "out/hyp.txt") == {"a": read_transcripts(DEMO / "speech/text")["awbx-000"]}


@pytest.mark.parametrize("option", ["--track=100", "--noise-per=speaker", "--noise=ark:any", "--noise-feats=ark:any"])
def test_one_noise_model_cannot_serve_both_copies(jud, here, clean, noisy, option):
    jud(
        "decode", option, "--denoised", clean, "--model", GMM, GMM / "graph", noisy, "out", fails="--denoised estimates"
    )
