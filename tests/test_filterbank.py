"""MFCCs and filterbanks, against kaldi-native-fbank's."""

import kaldi_native_fbank
import numpy as np
import pytest

from kaldi_jud.features.filterbank import spectral_features
from kaldi_jud.features.spectrum import FeatureSpec

CHOICES = {
    "num_ceps": [None, 13, 20],
    "lifter": [0.0, 22.0],
    "sample_frequency": [8000.0, 16000.0, 22050.0, 44100.0],
    "frame_length": [20.0, 25.0, 32.0],
    "frame_shift": [5.0, 10.0, 12.5, 40.0, 100.0],
    "high_freq": [0.0, -200.0, 3700.0],
    "preemphasis": [0.0, 0.97],
    "energy_floor": [0.0, 1.0, 1e8],
    "window_type": ["povey", "hamming", "hanning", "rectangular", "sine", "blackman"],
    "blackman_coeff": [0.4, 0.42],
} | dict.fromkeys(["use_energy", "raw_energy", "htk_compat", "use_power", "remove_dc_offset", "snip_edges"], (0, 1))


def theirs(samples, spec):
    options = kaldi_native_fbank.FbankOptions() if spec.num_ceps is None else kaldi_native_fbank.MfccOptions()
    frames, mel = options.frame_opts, options.mel_opts
    frames.samp_freq, frames.dither, frames.preemph_coeff = spec.sample_frequency, 0.0, spec.preemphasis
    frames.frame_length_ms, frames.frame_shift_ms = spec.frame_length, spec.frame_shift
    for name in ("remove_dc_offset", "window_type", "blackman_coeff", "round_to_power_of_two", "snip_edges"):
        setattr(frames, name, getattr(spec, name))
    for name in ("use_energy", "raw_energy", "energy_floor", "htk_compat"):
        setattr(options, name, getattr(spec, name))
    mel.num_bins, mel.low_freq, mel.high_freq = spec.num_mel_bins, spec.low_freq, spec.high_freq
    if spec.num_ceps is None:
        options.use_power = spec.use_power
        computer = kaldi_native_fbank.OnlineFbank(options)
    else:
        options.num_ceps, options.cepstral_lifter = spec.num_ceps, spec.lifter
        computer = kaldi_native_fbank.OnlineMfcc(options)
    computer.accept_waveform(spec.sample_frequency, samples.tolist())
    computer.input_finished()
    return np.array([computer.get_frame(frame) for frame in range(computer.num_frames_ready)]).reshape(-1, spec.dim)


def ours(chunks, spec):
    return np.concatenate([np.zeros((0, spec.dim), np.float32), *spectral_features(chunks, spec)])


@pytest.mark.parametrize("seed", range(8))
def test_any_options_lengths_and_chunks_give_the_same_features(seed):
    random = np.random.default_rng(seed)
    for _ in range(40):
        spec = FeatureSpec(**{name: values[random.integers(len(values))] for name, values in CHOICES.items()})
        samples = random.normal(100, 300, int(random.choice([300, 2000, 60_000]) * random.random()) + 1)
        samples = samples.astype(np.float32)
        samples[1000:3000] = 0
        found = ours(np.split(samples, np.sort(random.integers(0, len(samples), random.integers(6)))), spec)
        assert found.dtype == np.float32
        np.testing.assert_allclose(found, theirs(samples, spec), atol=5e-3, err_msg=f"{spec}, {len(samples)}")


def test_frames_need_not_be_padded_to_a_power_of_two():
    samples, spec = np.random.default_rng(0).normal(0, 300, 4000).astype("f"), FeatureSpec(round_to_power_of_two=False)
    np.testing.assert_allclose(ours([samples], spec), theirs(samples, spec), atol=5e-3)
