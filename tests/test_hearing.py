"""A missing band and a hidden pitch: finding them, filling them in, and the model that goes with that."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
import soxr
import torch
from support import GMM, ROOT, decode, demo_model, recogniser
from test_dereverberation import RATE, SENTENCES, SPEC, data_dirs

from kaldi_jud.corpus.clip import Clip
from kaldi_jud.features.hearing import Hearing, levels, live_bins, of_bins, pitch_error, pitch_share
from kaldi_jud.features.statics import compute_features
from kaldi_jud.formats.text import read_map
from kaldi_jud.noise import simulation
from kaldi_jud.run.loop import run_passes
from kaldi_jud.run.passes.features import Listen
from kaldi_jud.run.state import SideInputs, Speaker, UtteranceState


def telephoned(samples):
    line = runpy.run_path(str(ROOT / "benchmarks/telephone.py"))["through_line"]
    return 32768 * soxr.resample(line(samples / 32768, RATE), 8000, RATE).astype(np.float32)


def bins_of(samples, rate=RATE, spec=SPEC):
    return compute_features(samples, rate, of_bins(spec))


def heard(recordings, model=GMM, has_audio=True):
    system = recogniser(model, torch.float32)
    states = [
        UtteranceState(("",), lambda x=x: system.utterance(compute_features(x, RATE, SPEC)), lambda x=x: (x, RATE))
        for x in recordings
    ]
    for state in states if not has_audio else ():
        state.audio = lambda: None
    run_passes([Listen(False)], speaker := Speaker("", states, system, SideInputs()))
    return speaker


@pytest.mark.parametrize("dither", [0.0, 1.0])
@pytest.mark.parametrize("rate", [8000, 11025])
def test_the_band_ends_just_below_half_the_audios_rate(rate, dither):
    found = [levels(bins_of(soxr.resample(x, RATE, rate), rate, replace(SPEC, dither=dither))) for x in SENTENCES]
    assert 0.7 * rate / 2 < SPEC.mel_centres()[live_bins(found, SPEC) - 1] < rate / 2


@pytest.mark.parametrize("snr", [-5, 10, 60])
@pytest.mark.parametrize("smoothing", [1, 8])
def test_noise_and_a_dull_microphone_are_no_missing_band(snr, smoothing):
    rng, response = np.random.default_rng(0), 0.7 ** np.arange(smoothing)
    noisy = [
        simulation.mix(np.convolve(x, response), rng.standard_normal(len(x) + smoothing - 1), snr) for x in SENTENCES
    ]
    assert heard([x.astype(np.float32) for x in noisy]).recogniser.models.hearing is None


@pytest.mark.parametrize(("has_audio", "share"), [(True, 0.7), (False, 0.9)])
def test_filled_features_lie_closer_to_what_the_map_makes_of_wideband_speech(has_audio, share):
    speaker, wide = heard(calls := [telephoned(x) for x in SENTENCES], has_audio=has_audio), SENTENCES[0]
    hearing = speaker.recogniser.models.hearing
    assert 2800 < SPEC.mel_centres()[hearing.bins - 1] < 3600
    whole, narrow = (compute_features(x[: len(wide)], RATE, SPEC) for x in (wide, calls[0]))
    filled, mapped = next(iter(speaker)).statics.numpy()[: len(whole)], whole @ hearing.from_statics(SPEC)[0].T
    assert (filled - mapped).var(0).sum() < share * (narrow - whole).var(0).sum()


def test_a_model_of_telephone_speech_takes_it_as_it_is():
    model, calls = demo_model(GMM), [telephoned(x) for x in SENTENCES]
    gaussians, frames = model.acoustic.gaussians, np.concatenate([compute_features(x, RATE, SPEC) for x in calls])
    mean = gaussians.mean.clone()
    mean[:, :13] = torch.from_numpy(frames[np.linspace(0, len(frames) - 1, len(mean)).astype(int)])
    narrow = replace(model, acoustic=replace(model.acoustic, gaussians=replace(gaussians, mean=mean)))
    assert heard(calls).recogniser.models.hearing and heard(calls, narrow).recogniser.models.hearing is None


def test_a_model_on_deltas_with_no_mean_takes_it_as_it_is():
    model = demo_model(GMM)
    normalised = replace(model, front_end=replace(model.front_end, norm_means=True))
    assert heard([telephoned(x) for x in SENTENCES], normalised).recogniser.models.hearing is None


def test_the_map_of_the_statics_is_the_regression_that_samples_give():
    hearing, cov = Hearing(15), SPEC.typical_covariance()
    spectra = np.random.default_rng(0).multivariate_normal(np.zeros(len(cov)), cov, 200_000)
    statics, filled = spectra @ SPEC.dct().T, spectra @ hearing.from_bins(SPEC).T
    fitted, (matrix, detail) = np.linalg.lstsq(statics, filled, rcond=None)[0], hearing.from_statics(SPEC)
    np.testing.assert_allclose(matrix, fitted.T, atol=0.03)
    np.testing.assert_allclose(detail, np.cov((filled - statics @ fitted).T), atol=0.02 * detail.max())
    assert not hearing.from_bins(SPEC)[:, 15:].any()


@pytest.mark.parametrize("window", ["striped", "full"])
def test_a_model_that_hears_everything_is_unchanged_and_otherwise_its_means_take_the_map(window):
    clean = recogniser(GMM, speech_window=window).clean
    statics = clean.classes.gaussians.static_means(13)
    for hearing in (Hearing(), Hearing(15)):
        found = clean.with_hearing(hearing).classes.gaussians.static_means(13)
        np.testing.assert_allclose(found, statics.numpy() @ hearing.from_statics(SPEC)[0].T, atol=1e-6)
        assert torch.allclose(found, statics, atol=1e-4) == (hearing.bins is None)


def test_less_of_the_pitch_is_kept_as_the_noise_rises():
    noise = np.random.default_rng(0).standard_normal(len(speech := SENTENCES[0]))
    copies = (simulation.mix(speech, noise, snr).astype(np.float32) for snr in (60, 10, 0, -10))
    shares = [pitch_share(pitch_error(bins_of(copy), SPEC)) for copy in copies]
    assert shares == sorted(shares, reverse=True) and (shares[0], shares[-1]) == (1, 0.25)


def test_telephone_speech_is_decoded_far_better_than_by_a_channel_alone(libri5k, jud, tmp_path, monkeypatch):
    recordings = {path.stem: telephoned(Clip(path).read()[0]) for path in sorted(libri5k.glob("audio/1993*"))}
    folders = data_dirs(tmp_path, recordings, read_map(libri5k / "data/dev/text"))
    options = ["--mfcc-config", libri5k / "data/dev/conf/mfcc.conf"]
    audio, features = (decode(jud, libri5k / "exp/tri1", data, data / "out", *options) for data in folders)
    monkeypatch.setattr(Listen, "conclude", lambda *_: None)
    without = decode(jud, libri5k / "exp/tri1", folders[0], tmp_path / "without", *options)
    assert audio < 0.8 * without and features < without
