"""WPE on the audio, and the pass that applies it."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from support import CONF, DEMO, GMM, decode, read, write
from test_rooms import response_of

from kaldi_jud.corpus.clip import Clip
from kaldi_jud.features import dereverberation
from kaldi_jud.features.dereverberation import EchoFilter, shows_echo
from kaldi_jud.features.statics import compute_features
from kaldi_jud.formats.kaldi.feature_config import read_feature_spec
from kaldi_jud.formats.text import read_map
from kaldi_jud.noise import simulation

RATE, SPEC = 16000, read_feature_spec(CONF)
SENTENCES = [Clip(path).read()[0] for path in sorted(DEMO.parent.glob("sentences/*.flac"))]


def echoing(samples, delay=900, snr=40):
    """With three strong reflections."""
    response = np.zeros(3000)
    response[[0, delay, delay + 700, delay + 1500]] = 1, 0.45, -0.3, 0.2
    heard = np.convolve(samples, response)[: len(samples)]
    return simulation.mix(heard, np.random.default_rng(0).standard_normal(len(heard)), snr).astype(np.float32)


def through(echo, samples, cuts=()):
    return np.concatenate(list(echo(np.split(samples, cuts))))


def distance(samples, dry):
    """Of the louder frames' cepstra, apart from a channel."""
    found, wanted = (compute_features(sound, RATE, SPEC) for sound in (samples, dry))
    return (found - wanted)[wanted[:, 0] > np.median(wanted[:, 0])].var(0).sum()


@pytest.fixture(scope="module")
def echo():
    return EchoFilter.estimate(map(echoing, SENTENCES), RATE, 90)


def test_the_filter_is_the_weighted_least_squares_fit():
    spectra, taps = dereverberation._Spectra.of(echoing(SENTENCES[0]), RATE, 2), 5
    filters, variances = spectra.filters(spectra.heard, taps), spectra.variances(spectra.heard)
    for row in (3, 40, 200):
        heard, past, scale = spectra.heard[row].numpy(), spectra.past[row].numpy(), variances[row].numpy() ** -0.5
        lagged = np.stack([np.pad(past, (lag, 0))[: len(past)] for lag in range(taps, 0, -1)], 1)
        rows = np.vstack([lagged * scale[:, None], dereverberation._RIDGE**0.5 * np.eye(taps)])
        wanted = np.linalg.lstsq(rows, np.pad(heard * scale, (0, taps)), rcond=None)[0]
        np.testing.assert_allclose(filters[row], wanted, atol=1e-3)
        np.testing.assert_allclose(spectra.without_echo(filters)[row], heard - lagged @ wanted, atol=1e-3 * heard.std())


def test_much_of_an_echo_is_taken_out_however_the_audio_is_cut(echo):
    dry = np.concatenate(SENTENCES)
    heard = echoing(dry)
    for cuts in ([], [0, 70_001, 70_002, 150_000, len(dry) - 5]):
        assert distance(through(echo, heard, cuts), dry) < 0.6 * distance(heard, dry)


@pytest.mark.parametrize("snr", [60, 10])
def test_an_echo_is_told_from_none(snr):
    noise = np.random.default_rng(0).standard_normal
    assert shows_echo((echoing(sentence, snr=snr) for sentence in SENTENCES), RATE)
    assert not shows_echo((simulation.mix(sentence, noise(len(sentence)), snr) for sentence in SENTENCES), RATE)
    assert not shows_echo([echoing(SENTENCES[0])[:RATE]], RATE)


def test_a_talker_who_moves_gets_no_harm_from_the_old_filter(echo):
    dry = max(SENTENCES, key=len)
    np.testing.assert_array_equal(through(echo, dry), dry)
    assert distance(through(echo, heard := echoing(dry, 1250)), dry) < 0.8 * distance(heard, dry)


def test_silence_stays_silent_and_any_length_will_do(echo):
    heard = echoing(SENTENCES[0])[: 2 * RATE]
    found = through(echo, np.pad(heard, RATE))
    assert not found[-RATE + 1600 :].any() and not np.array_equal(found[RATE:-RATE], heard)
    assert not shows_echo([np.zeros(5 * RATE)], RATE)
    with torch.device("meta"):
        assert [len(through(echo, heard[:size])) for size in (1, 300, 5000)] == [1, 300, 5000]


def data_dirs(folder, recordings, texts):
    """One speaker's audio, and its features."""
    for name in ("audio", "features"):
        (folder / name).mkdir()
        (folder / name / "text").write_text("".join(f"{key} {texts[key]}\n" for key in recordings))
        (folder / name / "utt2spk").write_text("".join(f"{key} s\n" for key in recordings))
    for key, samples in recordings.items():
        soundfile.write(folder / f"{key}.wav", simulation.to_pcm(samples), RATE)
    (folder / "audio/wav.scp").write_text("".join(f"{key} {folder / key}.wav\n" for key in recordings))
    write(folder / "features/feats.ark", {key: Clip(folder / f"{key}.wav").features(SPEC) for key in recordings})
    return folder / "audio", folder / "features"


def passes(directory):
    return [step["pass"] for step in json.loads((directory / "passes.json").read_text())["passes"]]


def test_only_audio_that_may_have_a_room_gets_the_pass(jud, here):
    recordings = {path.stem: Clip(path).read()[0] for path in sorted(DEMO.glob("speech/*.flac"))[:2]}
    audio, features = data_dirs(here, recordings, read_map(DEMO / "speech/text"))
    runs = {"a": (audio,), "b": (features,), "c": (audio, "--room=none"), "d": (audio, "--method=vts")}
    for name, (data, *options) in runs.items():
        decode(jud, GMM, data, here / name, "--mfcc-config", CONF, *options)
    assert ["Dereverberate" in passes(here / name) for name in runs] == [True, False, False, False]


def test_audio_in_a_measured_room_gives_fewer_errors_than_its_features(libri5k, jud, tmp_path):
    response = soundfile.read(libri5k / "responses/room_16.wav")[0]
    files = sorted(libri5k.glob("audio/1993*"))
    recordings = {path.stem: simulation.apply_response(Clip(path).read()[0], response, RATE) for path in files}
    options = ["--acwt=0.0833", "--mfcc-config", libri5k / "data/dev/conf/mfcc.conf"]
    audio, features = (
        decode(jud, libri5k / "exp/tri1", data, data / "out", *options)
        for data in data_dirs(tmp_path, recordings, read_map(libri5k / "data/dev/text"))
    )
    assert audio < 0.85 * features


def test_kaldis_transform_suits_the_audio_as_it_is(jud, here):
    """Dereverberation hardly moves it. One from the dereverberated audio would move by 0.6 of its size."""
    texts, response = read_map(DEMO.parent / "sentences/text"), response_of(2, 0.3, 5000)
    recordings = {
        key: simulation.apply_response(sentence, response, RATE) for key, sentence in zip(texts, SENTENCES, strict=True)
    }
    for data in data_dirs(here, recordings, texts):
        jud("align", data, data / "out")
    kaldis, alike = (read(f"ark:{here / data}/out/trans.1")["s"] for data in ("audio", "features"))
    assert np.abs(kaldis - alike).mean() < 0.4 * np.abs(alike - np.eye(*alike.shape)).mean()


@pytest.mark.parametrize("audio_is", ["a file", "a command", "other", "longer", "gone"])
def test_audio_beside_features_is_used_only_if_they_were_made_from_it(jud, here, audio_is):
    texts, response = read_map(DEMO.parent / "sentences/text"), response_of(2, 0.3, 5000)
    heard = {
        key: simulation.apply_response(sentence, response, RATE) for key, sentence in zip(texts, SENTENCES, strict=True)
    }
    audio, features = data_dirs(here, heard, texts)
    jud("align", audio if audio_is.startswith("a ") else features, "expected")
    script = (audio / "wav.scp").read_text()
    (features / "wav.scp").write_text(
        script.replace(" ", " cat ").replace("\n", " |\n") if audio_is == "a command" else script
    )
    for key, samples in heard.items():
        changed = {"other": samples + 300 * np.sin(np.arange(len(samples))), "longer": np.pad(samples, (0, RATE))}
        soundfile.write(f"{key}.wav", simulation.to_pcm(changed.get(audio_is, samples)), RATE)
        Path(f"{key}.wav").unlink() if audio_is == "gone" else None
    jud("align", features, "found")
    assert Path("found/noise.ark").read_bytes() == Path("expected/noise.ark").read_bytes()


@pytest.mark.parametrize("is_sought", [True, False])
def test_an_alignment_seeks_no_room_in_much_audio_that_shows_no_echo(jud, here, monkeypatch, is_sought):
    sought, random = [], np.random.default_rng(0)
    monkeypatch.setattr("kaldi_jud.run.passes.room._room_of", lambda *given: sought.append(given))
    said = list(zip(read_map(DEMO.parent / "sentences/text").values(), SENTENCES, strict=True))
    said = {f"u{number}": pair for number, pair in enumerate(said[:3] if is_sought else said * 2)}
    heard = {key: samples + random.normal(0, samples.std() / 4, len(samples)) for key, (_, samples) in said.items()}
    audio, _ = data_dirs(here, heard, {key: text for key, (text, _) in said.items()})
    jud("align", audio, "out")
    assert bool(sought) == is_sought
