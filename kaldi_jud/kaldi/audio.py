"""Audio files, wav.scp and segments, read by Kaldi's rules."""

import io
import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import soundfile

from kaldi_jud.errors import JudError, UtteranceError, log_once
from kaldi_jud.features import compute_features
from kaldi_jud.kaldi.recordings import read_recording
from kaldi_jud.kaldi.samples import Samples
from kaldi_jud.kaldi.text import read_map
from kaldi_jud.spectrum import FeatureSpec

_LARGEST_OVERSHOOT, _SHORTEST_SEGMENT = 0.5, 0.1  # in seconds, as in extract-segments
LATEST_TIME = 1e7  # in seconds. A later one is a mistake


@lru_cache(maxsize=1)
def _recording(name: str | Path, channel: int, _: object) -> tuple[Samples, int]:
    """The latest is kept, so that its segments do not each read it."""
    return read_recording(name, channel)


@dataclass(frozen=True)
class Clip:
    """The file `name`, or if there is a `start`, from then to `end` in seconds. An end of -1 is the file's."""

    name: str | Path
    recording: str = ""
    start: float | None = None
    end: float = -1.0
    channel: int = -1
    listed_in: str = "segments"  # what a user corrects if its times are wrong
    may_overrun: bool = False  # as the rough times of a transcript may
    fault: str = ""  # why it cannot be read

    def whole(self, channel: int = -1) -> tuple[Samples, int]:
        """Its own channel, or else `channel`, on the scale of 16-bit integers, and the sampling rate."""
        if self.fault:
            raise UtteranceError(self.fault)
        version = os.getcwd(), os.path.isfile(self.name) and os.stat(self.name).st_mtime_ns
        return _recording(self.name, channel if self.channel < 0 else self.channel, version)

    def samples(self, channel: int) -> tuple[Samples, int]:
        """As `whole`, but only its own part."""
        samples, rate = self.whole(channel)
        if self.start is not None:
            duration, fix = len(samples) / rate, f"Correct {self.listed_in}"
            if self.start >= duration or (self.end > duration + _LARGEST_OVERSHOOT and not self.may_overrun):
                raise UtteranceError(f"its segment lies past the end of {self.name}, at {duration:g} s. {fix}")
            samples = samples.between(
                int(self.start * rate + 0.5), None if self.end < 0 else int(self.end * rate + 0.5)
            )
            if len(samples) < int(_SHORTEST_SEGMENT * rate):
                raise UtteranceError(f"its segment is shorter than {_SHORTEST_SEGMENT} s. {fix}")
        if not len(samples) or not all(np.isfinite(block).all() for block in samples.blocks()):
            raise UtteranceError(f"{self.name} has no samples, or ones that are not finite. Check the audio")
        return samples, rate

    def read(self, channel: int = -1) -> tuple[np.ndarray, int]:
        samples, rate = self.samples(channel)
        return samples[:], rate

    def features(self, spec: FeatureSpec) -> np.ndarray:
        samples, rate = self.samples(spec.channel)
        if len(samples) < spec.min_duration * rate:
            raise UtteranceError(f"its audio is shorter than --min-duration={spec.min_duration:g}. Lower that")
        if rate > spec.sample_frequency:
            log_once(f"Resampling audio from {rate} Hz to the model's {spec.sample_frequency:g} Hz", "LOG")
        elif rate < spec.sample_frequency:
            log_once(
                f"Resampling audio from {rate} Hz up to {spec.sample_frequency:g} Hz, with nothing on top",
                "WARNING",
            )
        return compute_features(samples, rate, spec)


def read_segments(data_dir: Path, recordings: dict[str, str] | None = None) -> dict[str, Clip]:
    """Without `recordings`, the clips name no audio."""
    clips = {}
    for key, line in read_map(data_dir / "segments").items():
        try:
            recording, start, end, *more = line.split()
            (channel,) = more or ["-1"]
            name = "" if recordings is None else recordings[recording]
            clips[key] = Clip(name, recording, float(start), float(end), int(channel))
            if not (0 <= float(start) < LATEST_TIME and (0 <= float(end) < LATEST_TIME or float(end) == -1)):
                raise ValueError
        except (ValueError, KeyError):
            raise JudError(
                f"{data_dir / 'segments'}: '{key}' is not followed by a recording of wav.scp, a start and an end. "
                "Run utils/validate_data_dir.sh"
            ) from None
    return clips


def read_clips(data_dir: Path) -> dict[str, Clip]:
    """Each utterance's audio."""
    recordings = read_map(data_dir / "wav.scp")
    if (data_dir / "segments").exists():
        return read_segments(data_dir, recordings)
    return {key: Clip(name, key) for key, name in recordings.items()}


def encode_wav(samples: np.ndarray, rate: int) -> bytes:
    buffer = io.BytesIO()
    soundfile.write(buffer, samples, rate, "PCM_16", format="WAV")
    return buffer.getvalue()
