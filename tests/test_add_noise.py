"""Making noisy data."""

import numpy as np
import pytest
import soundfile
from scipy import signal
from support import CONF, DEMO, compute_mfcc, read

from kaldi_jud.corpus.clip import Clip
from kaldi_jud.corpus.kaldi_data import read_clips
from kaldi_jud.formats.kaldi.feature_config import read_feature_spec
from kaldi_jud.formats.text import read_map
from kaldi_jud.noise import simulation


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


def write_response(path, taps, rate=16000):
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, taps, rate, "FLOAT")


def convolved(clean, response, delay):
    expected = signal.convolve(clean, response, method="direct")[delay : delay + len(clean)]
    return expected * clean.std() / expected.std()


def test_responses_apply_in_turn_without_their_delays(jud, here, data):
    room = 0.02 * np.random.default_rng(0).standard_normal(600) * (np.arange(600) > 90)
    room[90], room[400] = -0.6, 0.9  # the reflection is the stronger
    microphone = np.array([0, 0, 0.3, 0.8, -0.4, 0.1])
    write_response(here / "room.wav", np.stack([room, room[::-1]], 1))
    write_response(here / "microphones/one.wav", 1e-12 * microphone)
    jud("add-noise", "--noise=none", "--responses=room.wav", "--responses=microphones", data, "out")
    for key, clean in audio(data).items():
        expected = convolved(convolved(clean, room, 90), microphone, 3)
        expected *= min(1, 32767 / np.abs(expected).max())
        np.testing.assert_allclose(audio(here / "out")[key], expected, atol=0.51)


def test_a_pure_delay_changes_nothing_and_leaves_the_noise_alone(jud, here, data):
    write_response(here / "delay.wav", 0.1 * signal.unit_impulse(200_000, 150_000))
    jud("add-noise", "--noise=pink", data, "plain")
    jud("add-noise", "--noise=pink", "--responses=delay.wav", data, "delayed")
    assert (here / "plain/utt2noise").read_text() == (here / "delayed/utt2noise").read_text()
    for key, plain in audio(here / "plain").items():
        np.testing.assert_allclose(audio(here / "delayed")[key], plain, atol=1)


@pytest.mark.parametrize("rate", [8000, 44100, 48000])
def test_a_response_at_another_rate_keeps_its_echo_time(jud, here, data, rate):
    response = np.zeros(rate // 50 + 1)
    response[0], response[-1] = 0.8, 0.4
    write_response(here / "echo.wav", response, rate)
    jud("add-noise", "--noise=none", "--responses=echo.wav", data, "out")
    clean = audio(data)["a"]
    if rate < 16000:
        clean = signal.convolve(clean, signal.firwin(1001, rate / 2, fs=16000), "same")
    expected = clean + 0.5 * np.pad(clean, (320, 0))[: len(clean)]
    assert np.corrcoef(audio(here / "out")["a"], expected)[0, 1] > 0.999


def test_each_speaker_keeps_one_draw_that_the_seed_fixes(jud, here):
    echoes = range(20, 28)
    for echo in echoes:
        write_response(here / f"rooms/{echo}.wav", signal.unit_impulse(30) + 0.5 * signal.unit_impulse(30, echo))
    write_response(here / "data/click.wav", 0.5 * signal.unit_impulse(100))
    keys = [f"{speaker}{number}" for speaker in "abcdefgh" for number in "12"]
    (here / "data/utt2spk").write_text("".join(f"{key} {key[0]}\n" for key in keys))

    def draws(out, keys, *options):
        (here / "data/wav.scp").write_text("".join(f"{key} data/click.wav\n" for key in keys))
        jud("add-noise", "--noise=none", "--responses=rooms", *options, "data", out)
        return {key[:2]: 1 + samples[1:].argmax() for key, samples in audio(here / out).items()}

    first = draws("first", keys)
    assert all(first[key] == first[key[0] + "1"] for key in keys)
    assert len(set(first.values())) > 2 and set(first.values()) <= set(echoes)
    assert draws("fewer", keys[5:], "--suffix=-x").items() <= first.items()
    assert draws("other", keys, "--seed=1") != first


def test_silence_stays_silent():
    assert not simulation.apply_response(np.zeros(5), np.array([0.0, 1.0, 0.5]), 16000).any()


@pytest.mark.parametrize(
    ("taps", "message"),
    [(None, "not audio"), ([], "no samples"), ([1.0, np.nan], "not finite"), ([0.0, 0.0], "silent")],
)
def test_a_bad_response_is_refused_before_any_work(jud, here, data, taps, message):
    write_response(here / "rooms/good.wav", np.ones(1))
    if taps is None:
        (here / "rooms/bad.wav").write_text("text")
    else:
        write_response(here / "rooms/bad.wav", np.array(taps))
    assert "bad.wav" in jud("add-noise", "--responses=rooms", data, "new/out", fails=message).err
    assert not (here / "new").exists()


@pytest.mark.parametrize("place", ["absent", "conf"])
def test_responses_must_be_there(jud, here, data, place):
    jud("add-noise", "--responses", place, data, "out", fails=f"--responses {place}: no audio")


def test_pink_noise_has_equal_power_in_each_octave():
    power = np.abs(np.fft.rfft(simulation.coloured_noise("pink", 160_000, 16000, np.random.default_rng(0)))) ** 2
    assert power[2500:5000].sum() == pytest.approx(power[40_000:].sum(), rel=0.1)


def test_mfccs_are_kaldis(jud, kaldi, here, data):
    jud("add-noise", data, "out")
    kaldi("compute-mfcc-feats", f"--config={CONF}", "--dither=0", "scp:out/wav.scp", "ark:feats")
    found = compute_mfcc(audio(here / "out")["a"], read_feature_spec(CONF))
    np.testing.assert_allclose(found, read("ark:feats")["a"], atol=0.02)


def test_the_channel_of_the_features_is_the_one_copied(jud, here, data):
    speech = audio(data)["a"].astype(np.int16)
    soundfile.write("two.wav", np.stack([0 * speech, speech], 1), 16000)
    (data / "wav.scp").write_text("a two.wav\n")
    (data / "conf").mkdir()
    (data / "conf/mfcc.conf").write_text("--use-energy=false\n--channel=1\n")
    jud("add-noise", "--noise=none", data, "out")
    assert np.array_equal(audio(here / "out")["a"], speech)
    assert read_feature_spec(here / "out/conf/mfcc.conf") == read_feature_spec(CONF)


def test_a_folder_of_noise_is_taken_as_it_was_unpacked(jud, here, data):
    (here / "noises/deep").mkdir()
    (here / "noises/hum.wav").rename(here / "noises/deep/hum.wav")
    (here / "noises/._hum.wav").write_bytes(bytes(200))
    jud("add-noise", "--noise=noises", data, "out")
    assert [line.split()[0] for line in read_map(here / "out/utt2noise").values()] == ["hum"] * 3
