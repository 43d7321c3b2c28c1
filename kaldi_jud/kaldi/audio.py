"""Audio files, wav.scp and segments."""

import io
from dataclasses import dataclass
from pathlib import Path

import kaldi_native_fbank
import numpy as np
import soundfile

from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.kaldi.streams import Name, read_bytes
from kaldi_jud.kaldi.text import read_map
from kaldi_jud.spectrum import FeatureSpec


@dataclass(frozen=True)
class Clip:
    """A recording from `start` to `end` in seconds; a negative end is the recording's."""

    name: Name
    start: float = 0.0
    end: float = -1.0

    def read(self) -> tuple[np.ndarray, int]:
        """The first channel on the scale of 16-bit integers, as Kaldi reads it, and the sampling rate."""
        try:
            samples, rate = soundfile.read(io.BytesIO(read_bytes(self.name)), always_2d=True)
        except JudError as error:
            raise UtteranceError(str(error)) from None
        except soundfile.SoundFileError:
            raise UtteranceError(f"{self.name} is not audio that can be read. Convert it to WAV or FLAC") from None
        samples = samples[round(self.start * rate) : round(self.end * rate) if self.end >= 0 else None, 0]
        if not len(samples) or not np.isfinite(samples).all():
            raise UtteranceError(f"{self.name} has no samples there, or ones that are not finite. Check the audio")
        return samples * 32768, rate


def read_clips(data_dir: Path) -> dict[str, Clip]:
    """Each utterance's audio."""
    recordings = read_map(data_dir / "wav.scp")
    if not (data_dir / "segments").exists():
        return {key: Clip(name) for key, name in recordings.items()}
    clips = {}
    for key, line in read_map(data_dir / "segments").items():
        try:
            recording, start, end = line.split()
            clips[key] = Clip(recordings[recording], float(start), float(end))
            if not (0 <= clips[key].start < 1e7 and abs(clips[key].end) < 1e7):
                raise ValueError
        except (ValueError, KeyError):
            raise JudError(
                f"{data_dir / 'segments'}: '{key}' is not followed by a recording of wav.scp, a start and an end. "
                "Run utils/validate_data_dir.sh"
            ) from None
    return clips


def encode_wav(samples: np.ndarray, rate: int) -> bytes:
    buffer = io.BytesIO()
    soundfile.write(buffer, samples, rate, "PCM_16", format="WAV")
    return buffer.getvalue()


def compute_mfcc(samples: np.ndarray, spec: FeatureSpec) -> np.ndarray:
    """(T, K): Kaldi's MFCCs, without dither so that they repeat."""
    options = kaldi_native_fbank.MfccOptions()
    frames, mel = options.frame_opts, options.mel_opts
    frames.samp_freq, frames.frame_length_ms = spec.sample_frequency, spec.frame_length
    frames.dither, frames.preemph_coeff = 0.0, spec.preemphasis
    mel.num_bins, mel.low_freq, mel.high_freq = spec.num_mel_bins, spec.low_freq, spec.high_freq
    options.num_ceps, options.cepstral_lifter = spec.num_ceps, spec.lifter
    options.use_energy, options.raw_energy, options.htk_compat = (spec.use_energy, spec.raw_energy, spec.htk_compat)
    computer = kaldi_native_fbank.OnlineMfcc(options)
    computer.accept_waveform(spec.sample_frequency, samples.astype(np.float32).tolist())
    computer.input_finished()
    return np.array([computer.get_frame(frame) for frame in range(computer.num_frames_ready)], np.float32)
