"""Audio files, wav.scp and segments, read by Kaldi's rules."""

import io
import os
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from pathlib import Path

import numpy as np
import soundfile

from kaldi_jud.errors import JudError, UtteranceError, log_once
from kaldi_jud.features import compute_features
from kaldi_jud.kaldi.audio_headers import Mended, mended
from kaldi_jud.kaldi.streams import Name, read_bytes
from kaldi_jud.kaldi.text import read_map
from kaldi_jud.spectrum import FeatureSpec

AUDIO_SUFFIXES = {".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".aiff", ".aif"}
_LARGEST_OVERSHOOT, _SHORTEST_SEGMENT = 0.5, 0.1  # in seconds, as in extract-segments
_BLOCK = 1 << 17


class _Stream(soundfile.SoundFile):
    """soundfile seeks after each read, which fails in a file of unknown length."""

    def seekable(self) -> bool:
        return False


def _decoded(data: bytes, name: Name, channel: int) -> tuple[list[np.ndarray], int, bool]:
    """Blocks of samples, their rate, and whether decoding broke off."""
    with _Stream(io.BytesIO(data)) as file:
        if channel >= file.channels:
            raise JudError(f"{name} has no channel {channel}, counting from 0. Correct --channel or segments")
        if channel < 0 and file.channels > 1:
            log_once("Some audio has several channels. The first is used: --channel in mfcc.conf chooses", "WARNING")
        blocks: list[np.ndarray] = []
        while True:
            block = np.full((_BLOCK, file.channels), np.nan, np.float32)  # so that a failed read shows how far it got
            try:
                count = len(file.read(out=block))
            except soundfile.SoundFileError:
                own = block[:, max(channel, 0)]
                return [*blocks, own[~np.isnan(own)] * 32768], file.samplerate, True
            blocks.append(block[:count, max(channel, 0)] * 32768)
            if not count:
                return blocks, file.samplerate, False


def _unreadable(name: Name, file: Mended) -> str:
    if not file.parts[0]:
        return f"{name} is empty. Record or copy it again"
    if file.kind == "compressed SPHERE":
        return f"{name} is compressed SPHERE. Convert it to WAV with sph2pipe"
    if file.kind is not None:
        return (
            f"{name} starts as {file.kind} does, but is damaged or in a rare encoding. Export it again from its source"
        )
    return f"{name} is not audio in a format that can be read. If it plays, convert it: ffmpeg -i FILE new.wav"


@lru_cache(maxsize=1)
def _recording(name: str | Path, channel: int, _: object) -> tuple[np.ndarray, int]:
    """The latest is kept, so that its segments do not each read it."""
    try:
        file = mended(read_bytes(name))
        blocks, rates, broke_off = zip(*(_decoded(part, name, channel) for part in file.parts), strict=True)
    except JudError as error:
        raise UtteranceError(str(error)) from None
    except soundfile.SoundFileError:
        raise UtteranceError(_unreadable(name, file)) from None
    if len(set(rates)) > 1:
        raise UtteranceError(f"{name} changes its sampling rate. Give it one: ffmpeg -i FILE -ar {max(rates)} new.wav")
    samples = np.concatenate(list(chain.from_iterable(blocks)))
    if any(broke_off) and not len(samples):
        raise UtteranceError(_unreadable(name, file))
    # A decoder also breaks off at a tag after the audio, which costs nothing.
    if file.is_cut or len(samples) < file.frames or (any(broke_off) and len(samples) != file.frames):
        log_once(f"{name} is cut short or damaged. Its first {len(samples) / rates[0]:.2f} s are used", "WARNING")
    return samples, rates[0]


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
