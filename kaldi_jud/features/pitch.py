"""Kaldi's pitch features (Ghahremani et al. 2014), which kaldi-native-fbank computes."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import kaldi_native_fbank
import numpy as np

from kaldi_jud.errors import JudError

_TOGETHER, _OVERLAP = 12_000, 300  # frames in one search, which takes 8 kB for each, and on each side of them
_THEIR_NAMES = {
    "frame_length": "frame_length_ms",
    "frame_shift": "frame_shift_ms",
    "resample_frequency": "resample_freq",
}


@dataclass(frozen=True)
class PitchSpec:
    """The options of compute-kaldi-pitch-feats and process-kaldi-pitch-feats, under their own names.

    `takes_cmvn` is whether a model's mean normalisation covers these features too.
    """

    frame_length: float = 25.0
    frame_shift: float = 10.0
    snip_edges: bool = True
    min_f0: float = 50.0
    max_f0: float = 400.0
    soft_min_f0: float = 10.0
    penalty_factor: float = 0.1
    lowpass_cutoff: float = 1000.0
    resample_frequency: float = 4000.0
    delta_pitch: float = 0.005
    nccf_ballast: float = 7000.0
    lowpass_filter_width: int = 1
    upsample_filter_width: int = 5
    pitch_scale: float = 2.0
    pov_scale: float = 2.0
    pov_offset: float = 0.0
    delta_pitch_scale: float = 10.0
    delta_pitch_noise_stddev: float = 0.005
    normalization_left_context: int = 75
    normalization_right_context: int = 75
    delta_window: int = 2
    add_pov_feature: bool = True
    add_normalized_log_pitch: bool = True
    add_delta_pitch: bool = True
    add_raw_log_pitch: bool = False
    takes_cmvn: bool = True

    def __post_init__(self) -> None:
        highest = 2 * self.resample_frequency / max(self.upsample_filter_width, 1)
        if not 10 <= self.min_f0 < self.max_f0 <= highest <= 1e5:
            raise JudError("--min-f0 and --max-f0 must rise from 10 Hz or more, and fit --resample-frequency")
        sizes = (self.lowpass_filter_width, self.upsample_filter_width, self.delta_window, self.frame_shift)
        if not all(1 <= size <= 1000 for size in (*sizes, self.frame_length, self.lowpass_cutoff / 100)):
            raise JudError("a filter's width or cutoff, or a frame's length or shift, is out of range. Correct it")
        contexts = self.normalization_left_context, self.normalization_right_context
        if self.delta_pitch < 5e-4 or self.penalty_factor <= 0 or min(self.nccf_ballast, *contexts) < 0:
            raise JudError("--delta-pitch or --penalty-factor is too small, or a ballast or a context is negative")

    @property
    def columns(self) -> list[bool]:
        """Which of the four features there are."""
        return [self.add_pov_feature, self.add_normalized_log_pitch, self.add_delta_pitch, self.add_raw_log_pitch]


def compute_pitch(chunks: Iterable[np.ndarray], rate: float, spec: PitchSpec) -> np.ndarray:
    """(T, P) from a recording's samples. A long one is searched in overlapping pieces, so that memory stays flat."""
    tracking, processing = kaldi_native_fbank.PitchExtractionOptions(), kaldi_native_fbank.ProcessPitchOptions()
    tracking.samp_freq, shift = rate, int(rate * spec.frame_shift / 1000)
    for name, value in vars(spec).items():
        if name != "takes_cmvn":
            setattr(processing if hasattr(processing, name) else tracking, _THEIR_NAMES.get(name, name), value)
    track = partial(kaldi_native_fbank.compute_and_process_kaldi_pitch, tracking, processing)
    samples, lead, parts = np.zeros(0, np.float32), 0, []
    try:
        for chunk in chunks:
            samples = np.append(samples, chunk)
            while len(samples) > (end := shift * (lead + _TOGETHER + _OVERLAP)):
                parts.append(track(samples[:end])[lead : lead + _TOGETHER])
                samples, lead = samples[end - 2 * shift * _OVERLAP :], _OVERLAP
        return np.concatenate([*parts, track(samples)[lead:]])
    except ValueError as error:
        raise JudError(f"the pitch options do not fit one another or the audio ({error}). Correct them") from None
