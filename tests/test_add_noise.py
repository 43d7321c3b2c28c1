"""Making noisy data."""

import numpy as np
import pytest
import soundfile
from support import CONF, DEMO, read

from kaldi_jud import simulation
from kaldi_jud.kaldi.audio import Clip, compute_mfcc, read_clips
from kaldi_jud.kaldi.feature_config import read_feature_spec
from kaldi_jud.kaldi.text import read_map


@pytest.fixture
def data(here):
    (here / "data").mkdir()
    entries = [
        f"a {DEMO}/speech/awbx-000.flac",
        f"b cat {DEMO}/speech/awbx-001.flac |",
        f"../c {DEMO}/speech/awbx-002.flac",
    ]
    (here / "data/wav.scp").write_text("\n".join(entries))
    (here / "data/text").write_text("a ONE\nb TWO\n../c\n")
    (here / "noises").mkdir()
    soundfile.write("noises/hum.wav", 0.1 * np.sin(2 * np.pi * 500 * np.arange(4000) / 8000), 8000)
    return here / "data"


def audio(directory):
    return {key: clip.read()[0] for key, clip in read_clips(directory).items()}


@pytest.mark.parametrize("noise", ["white", "pink", "brown", "babble", "noises", "noises/hum.wav"])
def test_the_ratio_is_the_one_asked_for(jud, here, data, noise):
    jud("add-noise", "--noise", noise, "--snr=7", "--suffix=-x", data, "out")
    for key, clean in audio(data).items():
        added = audio(here / "out")[f"{key}-x"] - clean
        assert 10 * np.log10(clean.var() / added.var()) == pytest.approx(7, abs=0.05)
    assert read_map(here / "out/text", allow_empty=True) == {"../c-x": "", "a-x": "ONE", "b-x": "TWO"}
    assert len(list(here.glob("out/wav/*"))) == 3
    if "noises" in noise:
        assert np.abs(np.fft.rfft(added)).argmax() * 16000 / len(added) == pytest.approx(500, abs=2)


def test_the_seed_and_the_key_fix_the_noise(jud, here, data):
    jud("add-noise", "--noise=pink", "--second-microphone", data, "first")
    (data / "wav.scp").write_text((data / "wav.scp").read_text().split("\n", 1)[1])
    jud("add-noise", "--noise=pink", "--second-microphone", data, "same")
    jud("add-noise", "--noise=pink", "--second-microphone", "--seed=1", data, "other")
    first, same, other = (audio(here / name)["b"] for name in ("first", "same", "other"))
    assert np.array_equal(first, same) and not np.array_equal(first, other)


def test_segments_and_faults(jud, here, data):
    (data / "segments").write_text("a1 a 0.5 1.0\na2 a 99 100\n")
    assert "Done 1 utterances, failed for 1" in jud("add-noise", "--noise=none", data, "out").err
    assert np.array_equal(audio(here / "out")["a1"], Clip(DEMO / "speech/awbx-000.flac").read()[0][8000:16000])
    jud("add-noise", data, "out", fails="already exists")
    jud("add-noise", "--noise=absent", data, "new", fails="no audio")
    jud("add-noise", "--snr=loud", data, "new", fails="LOW:HIGH")
    assert not (here / "new").exists()


def test_pink_noise_has_equal_power_in_each_octave():
    power = np.abs(np.fft.rfft(simulation.coloured_noise("pink", 160_000, 16000, np.random.default_rng(0)))) ** 2
    assert power[2500:5000].sum() == pytest.approx(power[40_000:].sum(), rel=0.1)


def test_mfccs_are_kaldis(jud, kaldi, here, data):
    jud("add-noise", data, "out")
    kaldi("compute-mfcc-feats", f"--config={CONF}", "--dither=0", "scp:out/wav.scp", "ark:feats")
    found = compute_mfcc(audio(here / "out")["a"], read_feature_spec(CONF))
    np.testing.assert_allclose(found, read("ark:feats")["a"], atol=0.02)
