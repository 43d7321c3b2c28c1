"""Models whose cepstra are followed by pitch."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch
from support import CONF, DEMO, GMM, demo_model, read, recogniser, some_noise
from test_align import TEXT, align, ctm

from kaldi_jud import NoiseModel, load_model
from kaldi_jud.compensation.room import Room
from kaldi_jud.demo import SENTENCES
from kaldi_jud.features.pitch import PitchSpec, compute_pitch
from kaldi_jud.formats.kaldi.model_files import encode_model
from kaldi_jud.formats.kaldi.table_writer import encode
from kaldi_jud.models.noise import check_noise

SPEECH = soundfile.read(SENTENCES / "669-129074-0024.flac", dtype="int16")[0]
IS_PITCH = np.arange(48) % 16 >= 13


@pytest.mark.parametrize(
    "options", [{}, {"snip_edges": False, "max_f0": 800, "add_raw_log_pitch": True, "add_pov_feature": False}]
)
def test_the_features_are_kaldis(kaldi, tmp_path, options):
    soundfile.write(tmp_path / "a.wav", SPEECH, 16000)
    (tmp_path / "wav.scp").write_text(f"a {tmp_path}/a.wav\n")
    options = {**options, "delta_pitch_noise_stddev": 0}
    flags = [f"--{name.replace('_', '-')}={str(value).lower()}" for name, value in options.items()]
    kaldi("compute-and-process-kaldi-pitch-feats", *flags, f"scp:{tmp_path}/wav.scp", f"ark:{tmp_path}/theirs")
    ours = compute_pitch(np.array_split(SPEECH.astype(np.float32), 7), 16000, PitchSpec(**options))
    errors = np.abs(ours - read(f"ark:{tmp_path}/theirs")["a"])
    assert errors.max() < 0.011 and errors.mean() < 1e-4  # where paths nearly tie, they may be one lag apart


def test_a_glide_is_followed_across_the_searches(monkeypatch):
    hertz = np.geomspace(90, 330, 3 * 22050)
    samples = 3000 * (np.cumsum(hertz / 22050) % 1 - 0.5)
    monkeypatch.setattr("kaldi_jud.features.pitch._TOGETHER", 70)
    monkeypatch.setattr("kaldi_jud.features.pitch._OVERLAP", 30)
    found = compute_pitch(np.array_split(samples, 5), 22050, PitchSpec(add_raw_log_pitch=True))[5:-5]
    truth = np.log(hertz[((np.arange(5, 5 + len(found)) + 1.25) * 220.5).astype(int)])
    assert np.abs(found[:, 3] - truth).max() < 0.02 and found[:, 0].max() < -0.5
    assert found[:, 2].mean() == pytest.approx(10 * np.diff(truth).mean(), abs=0.01)


@pytest.fixture
def tonal(here):
    """The demo GMM with three more statics, of about the spread of pitch features."""
    directory, model = shutil.copytree(GMM, here / "tonal"), demo_model(GMM)
    plain, generator = model.acoustic.gaussians, torch.Generator().manual_seed(0)
    cov = plain.cov.new_tensor([0.3, 0.02, 0.003]).repeat_interleave(16).repeat(len(plain), 1)
    mean = 0.2 * cov.sqrt() * torch.randn(cov.shape, generator=generator, dtype=cov.dtype)
    mean[:, ~IS_PITCH], cov[:, ~IS_PITCH] = plain.mean, plain.cov
    acoustic = replace(model.acoustic, gaussians=replace(plain, mean=mean, cov=cov))
    (directory / "final.mdl").write_bytes(encode_model(model.transitions, acoustic))
    return directory


@pytest.mark.parametrize(("method", "room"), [("vts", None), ("ut", None), ("evts", None), ("evts", Room(-3, 0.5))])
@pytest.mark.parametrize("window", ["striped", "full"])
def test_pitch_passes_through_and_changes_nothing_else(tonal, method, room, window):
    noise = some_noise()
    wide = np.pad(noise.to_vector().reshape(5, 13), ((0, 0), (0, 3)), constant_values=5.0)
    wide[1, 13:], found = 0, []
    for model, in_use in ((load_model(tonal, CONF), NoiseModel.from_vector(wide.ravel())), (demo_model(GMM), noise)):
        clean = recogniser(model, method=method, speech_window=window).clean
        in_use = check_noise(in_use, clean.front_end)
        found.append((clean.in_room(room).in_noise(in_use).gaussians, clean.acoustic.gaussians))
    (noisy, clean), (without, _) = found
    for part in ("mean", "cov"):
        ours, tolerance = getattr(noisy, part), 0.2 if method == "ut" else 0.02  # its points depend on the dimension
        np.testing.assert_allclose(ours[:, IS_PITCH], getattr(clean, part)[:, IS_PITCH], atol=1e-3)
        assert (ours[:, ~IS_PITCH] - getattr(without, part)).abs().mean() < tolerance * ours.abs().mean()


@pytest.mark.parametrize("has_lda", [False, True])
def test_it_aligns_noisy_audio_as_the_model_without_pitch_does(jud, here, tonal, has_lda):
    if has_lda:
        deltas = load_model(tonal, CONF).front_end.projection.numpy()
        (tonal / "final.mat").write_bytes(encode(deltas))
        assert "Add splice_opts" in jud("info", tonal).err
        (here / "conf/pitch.conf").touch()
    (here / "audio").mkdir()
    for key in list(TEXT)[:3]:
        samples = soundfile.read(DEMO / f"speech/{key}.flac")[0]
        soundfile.write(
            f"audio/{key}.wav", samples + np.random.default_rng(0).normal(0, samples.std() / 3, len(samples)), 16000
        )
        (here / f"audio/{key}.txt").write_text(" ".join(TEXT[key]))
    assert "WARNING" not in align(jud, "audio", "with", model=tonal).err
    align(jud, "audio", "without")
    assert np.abs(ctm(here / "with/ctm")[1] - ctm(here / "without/ctm")[1]).mean() < 0.015
    assert "3 of pitch" in jud("info", tonal).out


def test_the_options_come_from_pitch_conf_or_the_aligners_meta(jud, here, tonal):
    (here / "conf/pitch.conf").write_text("--sample-frequency=16000\n--max-f0=600\n")
    assert load_model(tonal).front_end.spec.pitch == PitchSpec(max_f0=600)
    (here / "conf/pitch.conf").write_text("--max-f0=6\n")
    jud("est-noise", tonal, "ark:/dev/null", "ark:b", fails="conf/pitch.conf: --min-f0")
    assert load_model(GMM).front_end.spec.pitch is None
    for version, features, expected in (
        ("2.0.0rc4", {}, PitchSpec(max_f0=500)),
        (
            "3.1.0",
            {"use_voicing": True, "snip_edges": False},
            PitchSpec(max_f0=800, snip_edges=False, takes_cmvn=False),
        ),
    ):
        (tonal / "meta.json").write_text(json.dumps({"version": version, "features": {"use_pitch": True, **features}}))
        assert load_model(tonal).front_end.spec.pitch == expected
