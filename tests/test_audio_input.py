"""Audio in place of features, read as Kaldi reads it."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import soxr
from support import CONF, DEMO, GMM, decode, demo_model, read

from kaldi_jud import Compensator, JudError
from kaldi_jud.corpus.clip import Clip
from kaldi_jud.errors import UtteranceError
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.features.statics import compute_features
from kaldi_jud.formats.kaldi.feature_config import read_feature_spec
from kaldi_jud.formats.text import read_transcripts

SPEECH = soundfile.read(DEMO / "speech/awbx-000.flac", dtype="int16")[0]
WORDS = read_transcripts(DEMO / "speech/text")["awbx-000"]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("mfcc", ""),
        (
            "mfcc",
            "--use-energy=false --htk-compat --num-mel-bins=30 --num-ceps=20 --high-freq=-400 --cepstral-lifter=0",
        ),
        ("mfcc", "--snip-edges=false --frame-shift=8 --frame-length=20 --window-type=hamming --remove-dc-offset=false"),
        ("mfcc", "--raw-energy=false --energy-floor=1e6 --round-to-power-of-two=false --preemphasis-coefficient=0.9"),
        ("fbank", "--use-energy --use-power=false --window-type=blackman --blackman-coeff=0.4"),
    ],
)
def test_features_are_kaldis(kaldi, here, kind, options):
    soundfile.write("a.wav", SPEECH, 16000)
    (here / "wav.scp").write_text("a a.wav\n")
    (here / f"{kind}.conf").write_text("\n".join(["--dither=0", *options.split()]))
    kaldi(f"compute-{kind}-feats", f"--config={kind}.conf", "scp:wav.scp", "ark:theirs")
    found = compute_features(SPEECH, 16000, read_feature_spec(here / f"{kind}.conf"))
    np.testing.assert_allclose(found, read("ark:theirs")["a"], atol=0.02)


def test_the_dither_is_one_stream_whatever_the_chunks():
    spec, samples = FeatureSpec(), np.zeros(300_000, np.float32)
    drawn = np.random.default_rng(0).standard_normal(len(samples), np.float32)
    for _ in range(2):
        found = compute_features(samples, 16000, spec)
        np.testing.assert_array_equal(found, compute_features(drawn, 16000, replace(spec, dither=0)))


def test_a_file_a_folder_and_a_data_directory_give_the_same_words(jud, here):
    (here / "audio/day 1").mkdir(parents=True)
    soundfile.write("audio/day 1/my take.wav", soxr.resample(SPEECH, 16000, 44100), 44100)
    (here / "audio/._junk.wav").write_bytes(b"\0\5")
    (here / "data").mkdir()
    (here / "data/wav.scp").write_text("u cat 'audio/day 1/my take.wav' |\n")
    logs = ""
    for source, key in (("audio/day 1/my take.wav", "my_take"), ("audio", "day_1-my_take"), ("data", "u")):
        logs += jud("decode", "--model", GMM, GMM / "graph", source, f"{key}.out").err
        assert read_transcripts(f"{key}.out/hyp.txt") == {key: WORDS}
        jud("est-noise", "--updates=0", GMM, source, "ark:noise")
    assert "Resampling audio from 44100 Hz" in logs
    (here / "empty").mkdir()
    jud("est-noise", GMM, "empty", "ark:x", fails="no feats.scp, wav.scp or audio")
    jud("est-noise", GMM, "noise", "ark:x", fails="ark:noise")


def test_audio_decodes_as_its_features_do(jud, here, clean):
    shutil.copytree(DEMO / "speech", "audio")
    shutil.copy(clean / "utt2spk", "audio")
    assert decode(jud, GMM, here / "audio", here / "a") == decode(jud, GMM, clean, here / "b")
    assert json.loads((here / "a/wer.json").read_text())["utterances"] == 12


def test_segments_read_their_recording_once_and_follow_kaldis_limits(jud, here):
    soundfile.write("a.wav", np.stack([0 * SPEECH, SPEECH], 1), 16000)
    end = len(SPEECH) / 16000
    (here / "data").mkdir()
    (here / "data/wav.scp").write_text("r echo >>reads; cat a.wav |\n")
    rows = {"whole": "0 -1", "late": f"0.5 {end + 0.3}", "far": f"0.5 {end + 2}", "short": "1 1.05", "past": "99 100"}
    (here / "data/segments").write_text("".join(f"{key} r {times} 1\n" for key, times in rows.items()))
    log = jud("decode", "--model", GMM, GMM / "graph", "data", "out").err
    assert list(read_transcripts("out/hyp.txt")) == ["whole", "late"] and log.count("Correct segments") == 3
    assert read_transcripts("out/hyp.txt")["whole"] == WORDS and (here / "reads").read_text() == "\n"
    whole, late = (line.split() for line in (here / "out/ctm").read_text().splitlines() if line.endswith(WORDS[-1]))
    assert whole[:2] == ["r", "2"] and float(late[2]) == pytest.approx(float(whole[2]), abs=0.03)


def test_a_channel_that_the_file_lacks_is_named(here):
    soundfile.write("a.wav", SPEECH, 16000)
    with pytest.raises(UtteranceError, match="no channel 1"):
        Clip(here / "a.wav").read(channel=1)


def test_python_takes_samples():
    compensator = Compensator(demo_model(GMM))
    expected = compute_features(SPEECH, 16000, read_feature_spec(CONF))
    for samples in (SPEECH, SPEECH / 32768):
        np.testing.assert_allclose(compensator.features(samples, 16000), expected, atol=1e-3)
    resampled = compensator.features(soxr.resample(SPEECH / 32768, 16000, 48000), 48000)
    assert np.abs(resampled - expected).mean() < 0.1 * expected.std(0).mean()
    for bad in (SPEECH.astype(float), np.stack([SPEECH, SPEECH], 1), np.full(999, np.nan)):
        with pytest.raises(JudError, match="one channel"):
            compensator.features(bad, 16000)
