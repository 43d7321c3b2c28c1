"""Static features from samples, as Kaldi makes them."""

from typing import Any

import kaldi_native_fbank
import numpy as np
import soxr

from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.spectrum import FeatureSpec

_CHUNK = 1 << 18


def _computer(spec: FeatureSpec) -> Any:
    if spec.is_warped:
        raise JudError("features with --vtln-warp or --vtln-map cannot be made here. Make them with Kaldi")
    options = kaldi_native_fbank.FbankOptions() if spec.num_ceps is None else kaldi_native_fbank.MfccOptions()
    frames, mel = options.frame_opts, options.mel_opts
    frames.samp_freq, frames.frame_length_ms, frames.frame_shift_ms = (
        spec.sample_frequency,
        spec.frame_length,
        spec.frame_shift,
    )
    frames.dither, frames.preemph_coeff = 0.0, spec.preemphasis
    for name in ("remove_dc_offset", "window_type", "blackman_coeff", "round_to_power_of_two", "snip_edges"):
        setattr(frames, name, getattr(spec, name))
    for name in ("use_energy", "raw_energy", "energy_floor", "htk_compat"):
        setattr(options, name, getattr(spec, name))
    mel.num_bins, mel.low_freq, mel.high_freq = spec.num_mel_bins, spec.low_freq, spec.high_freq
    if spec.num_ceps is None:
        options.use_power = spec.use_power
        return kaldi_native_fbank.OnlineFbank(options)
    options.num_ceps, options.cepstral_lifter = spec.num_ceps, spec.lifter
    return kaldi_native_fbank.OnlineMfcc(options)


def compute_features(samples: np.ndarray, rate: float, spec: FeatureSpec) -> np.ndarray:
    """(T, K) from `samples` on the scale of 16-bit integers. The dither has a fixed seed, so that they repeat."""
    computer, random = _computer(spec), np.random.default_rng(0)
    if rate != spec.sample_frequency:
        samples = soxr.resample(samples.astype(np.float32, copy=False), rate, spec.sample_frequency)
    for start in range(0, len(samples), _CHUNK):
        chunk = samples[start : start + _CHUNK].astype(np.float32)
        chunk += np.float32(spec.dither) * random.standard_normal(len(chunk), np.float32)
        computer.accept_waveform(spec.sample_frequency, chunk.tolist())
    computer.input_finished()
    if not computer.num_frames_ready:
        raise UtteranceError(f"its audio is shorter than one frame of {spec.frame_length:g} ms. Check the audio")
    return np.array([computer.get_frame(frame) for frame in range(computer.num_frames_ready)], np.float32)
