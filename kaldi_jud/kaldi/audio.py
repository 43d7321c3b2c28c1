"""Audio files, wav.scp and segments, read by Kaldi's rules."""

import io
import os
import struct
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import soundfile

from kaldi_jud.errors import JudError, UtteranceError, log
from kaldi_jud.features import compute_features
from kaldi_jud.kaldi.streams import Name, read_bytes
from kaldi_jud.kaldi.text import read_map
from kaldi_jud.spectrum import FeatureSpec

AUDIO_SUFFIXES = {".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".aiff", ".aif"}
_UNKNOWN_SIZES = (0, 0xFFFFFFFF, 0x7FFFF000)  # what programs write that cannot go back to the header
_LARGEST_OVERSHOOT, _SHORTEST_SEGMENT = 0.5, 0.1  # in seconds, as in extract-segments
_BLOCK = 1 << 20


@cache
def _once(message: str, level: str) -> None:
    log(message, level)


def _with_true_sizes(data: bytes, name: Name) -> bytes:
    """A streamed WAV file runs to its end, whatever its header says."""
    if data[:4] != b"RIFF" or data[8:12] != b"WAVE":
        return data
    place = 12
    while place + 8 <= len(data):
        kind, size = struct.unpack_from("<4sI", data, place)
        place += 8
        if kind == b"data":
            rest = min(len(data) - place, 0xFFFFFFFF - place)
            if size in _UNKNOWN_SIZES or struct.unpack_from("<I", data, 4)[0] in _UNKNOWN_SIZES[:2]:
                sizes = struct.pack("<I", place + rest - 8), struct.pack("<I", rest)
                return b"".join([data[:4], sizes[0], data[8 : place - 4], sizes[1], data[place:]])
            if size > rest:
                _once(f"{name} is cut short: it has {rest} of {size} bytes of audio, which are used", "WARNING")
            break
        place += size + size % 2
    return data


@lru_cache(maxsize=1)
def _recording(name: str | Path, channel: int, _: object) -> tuple[np.ndarray, int]:
    """The latest is kept, so that its segments do not each read it."""
    try:
        with soundfile.SoundFile(io.BytesIO(_with_true_sizes(read_bytes(name), name))) as file:
            if channel >= file.channels:
                raise JudError(f"{name} has no channel {channel}, counting from 0. Correct --channel or segments")
            if channel < 0 and file.channels > 1:
                _once("Some audio has several channels. The first is used: --channel in mfcc.conf chooses", "WARNING")
            parts = [np.zeros(0, np.float32)]
            while len(block := file.read(_BLOCK, "float32", always_2d=True)):
                parts.append(block[:, max(channel, 0)] * 32768)
            return np.concatenate(parts), file.samplerate
    except JudError as error:
        raise UtteranceError(str(error)) from None
    except soundfile.SoundFileError:
        raise UtteranceError(f"{name} is not audio that can be read. Convert it to WAV or FLAC") from None


@dataclass(frozen=True)
class Clip:
    """The file `name`, or if there is a `start`, from then to `end` in seconds. An end of -1 is the file's."""

    name: str | Path
    recording: str = ""
    start: float | None = None
    end: float = -1.0
    channel: int = -1

    def whole(self, channel: int = -1) -> tuple[np.ndarray, int]:
        """Its own channel, or else `channel`, on the scale of 16-bit integers, and the sampling rate."""
        version = os.getcwd(), os.path.isfile(self.name) and os.stat(self.name).st_mtime_ns
        return _recording(self.name, channel if self.channel < 0 else self.channel, version)

    def read(self, channel: int = -1) -> tuple[np.ndarray, int]:
        samples, rate = self.whole(channel)
        if self.start is not None:
            duration = len(samples) / rate
            if self.start >= duration or self.end > duration + _LARGEST_OVERSHOOT:
                raise UtteranceError(
                    f"its segment lies past the end of {self.name}, at {duration:g} s. Correct segments"
                )
            samples = samples[int(self.start * rate + 0.5) : None if self.end < 0 else int(self.end * rate + 0.5)]
            if len(samples) < int(_SHORTEST_SEGMENT * rate):
                raise UtteranceError(f"its segment is shorter than {_SHORTEST_SEGMENT} s. Correct segments")
        if not len(samples) or not np.isfinite(samples).all():
            raise UtteranceError(f"{self.name} has no samples, or ones that are not finite. Check the audio")
        return samples, rate

    def features(self, spec: FeatureSpec) -> np.ndarray:
        samples, rate = self.read(spec.channel)
        if len(samples) < spec.min_duration * rate:
            raise UtteranceError(f"its audio is shorter than --min-duration={spec.min_duration:g}. Lower that")
        if rate > spec.sample_frequency:
            _once(f"Resampling audio from {rate} Hz to the model's {spec.sample_frequency:g} Hz", "LOG")
        elif rate < spec.sample_frequency:
            _once(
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
            if not (0 <= float(start) < 1e7 and (0 <= float(end) < 1e7 or float(end) == -1)):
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


def audio_files(folder: Path) -> list[Path]:
    """Those in it and below it, apart from hidden ones."""
    found = (path for path in folder.rglob("*") if path.suffix.lower() in AUDIO_SUFFIXES and path.is_file())
    return sorted(path for path in found if not any(part.startswith(".") for part in path.relative_to(folder).parts))


def find_clips(place: Path) -> dict[str, Clip]:
    """Of a folder of audio files, or of one. A key is the file's path from there, with no suffix or white space."""
    clips: dict[str, Clip] = {}
    for path in [place] if place.is_file() else audio_files(place):
        parts = [path.stem] if path == place else path.relative_to(place).with_suffix("").parts
        key = os.fsencode("_".join("-".join(parts).split())).decode(errors="replace") or "_"
        if key in clips:
            raise JudError(f"{clips[key].name} and {path} would both be called '{key}'. Rename or remove one")
        clips[key] = Clip(path, key)
    return dict(sorted(clips.items()))


def encode_wav(samples: np.ndarray, rate: int) -> bytes:
    buffer = io.BytesIO()
    soundfile.write(buffer, samples, rate, "PCM_16", format="WAV")
    return buffer.getvalue()
