"""Decoding an audio file: by libsndfile, or for M4A, video and the like by FFmpeg, through PyAV."""

import io
import mmap
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import soundfile

from kaldi_jud.errors import JudError, UtteranceError, log_once
from kaldi_jud.kaldi.audio_headers import Mended, Patched, mended
from kaldi_jud.kaldi.samples import LARGE, Bytes, Samples
from kaldi_jud.kaldi.streams import Name, read_bytes

PLAIN_SUFFIXES = {".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".aiff", ".aif"}
MEDIA_SUFFIXES = {".m4a", ".m4b", ".mp4", ".m4v", ".mov", ".3gp", ".aac", ".mkv", ".mka", ".webm", ".avi", ".wma"}
MEDIA_SUFFIXES |= {".wmv", ".amr", ".caf", ".mpg", ".mpeg", ".mts", ".flv"}
# Containers only: a playlist would have FFmpeg open other files and addresses.
_MEDIA_FORMATS = "mov,matroska,aac,avi,asf,amr,caf,mpeg,mpegts,flv"
_BLOCK, _FULL_SCALE = 1 << 17, 32768


class _Stream(soundfile.SoundFile):
    """soundfile seeks after each read, which fails in a file of unknown length."""

    def seekable(self) -> bool:
        return False


@dataclass
class _Decoder:
    """Gives blocks of one channel. Meanwhile it notes their `rates`, and whether decoding `broke_off`."""

    name: Name
    channel: int
    rates: set[int] = field(default_factory=set)
    broke_off: bool = False

    def _column(self, channels: int, rate: int) -> int:
        if self.channel >= channels:
            raise UtteranceError(
                f"{self.name} has no channel {self.channel}, counting from 0. Correct --channel or segments"
            )
        if self.channel < 0 and channels > 1:
            log_once(
                f"Some audio, such as {self.name}, has several channels, and the first is used. "
                "For the second, give align or decode --channel 1, or put --channel=1 in mfcc.conf",
                "WARNING",
                topic="channels",
            )
        self.rates.add(rate)
        return max(self.channel, 0)

    def plain(self, part: Patched) -> Iterator[np.ndarray]:
        with _Stream(io.BufferedReader(part, 1 << 20)) as file:
            column, count = self._column(file.channels, file.samplerate), 1
            while count:
                block = np.full((_BLOCK, file.channels), np.nan, np.float32)  # to show how far a failed read got
                try:
                    count = len(file.read(out=block))
                    yield block[:count, column] * _FULL_SCALE
                except soundfile.SoundFileError:
                    self.broke_off, count = True, 0
                    yield block[~np.isnan(block[:, column]), column] * _FULL_SCALE

    def media(self, part: Patched) -> Iterator[np.ndarray]:
        try:
            import av
        except ImportError:
            raise UtteranceError(f"{self.name} can be read only with PyAV. Run 'pip install av'") from None
        try:
            options = {"format_whitelist": _MEDIA_FORMATS}
            with av.open(io.BufferedReader(part, 1 << 20), "r", options=options, metadata_errors="ignore") as file:
                if not file.streams.audio:
                    raise UtteranceError(f"{self.name} has no sound track. Export it again with one")
                to_floats = av.AudioResampler("fltp")
                for frame in file.decode(audio=0):
                    if not self.rates and frame.time:  # a video's sound may start after its picture
                        yield np.zeros(max(round((frame.time - (file.start_time or 0) / 1e6) * frame.rate), 0))
                    column = self._column(len(frame.layout.channels), frame.rate)
                    yield from (own.to_ndarray()[column] * _FULL_SCALE for own in to_floats.resample(frame))
        except (av.FFmpegError, ValueError):
            self.broke_off = True


def _content(name: Name) -> Bytes:
    with suppress(OSError, ValueError), open(name, "rb") if os.path.isfile(name) else io.BytesIO() as file:
        if os.fstat(file.fileno()).st_size > LARGE and file.read(2) != b"\x1f\x8b":
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    try:
        return read_bytes(name)
    except JudError as error:
        raise UtteranceError(str(error)) from None


def _unreadable(name: Name, file: Mended, is_media: bool) -> UtteranceError:
    if not len(file.parts[0].data):
        return UtteranceError(f"{name} is empty. Record or copy it again")
    if file.kind == "compressed SPHERE":
        return UtteranceError(f"{name} is compressed SPHERE. Convert it to WAV with sph2pipe")
    if file.kind is not None or is_media:
        start = f"starts as {file.kind} does, but " * (not is_media)
        return UtteranceError(f"{name} {start}is damaged or in a rare encoding. Export it again from its source")
    return UtteranceError(
        f"{name} is not audio in a format that can be read. If it plays, convert it: ffmpeg -i FILE new.wav"
    )


def read_recording(name: Name, channel: int) -> tuple[Samples, int]:
    """On the scale of 16-bit integers, and the sampling rate. A `channel` of -1 is the first, with a warning."""
    file, decoder = mended(data := _content(name)), _Decoder(name, channel)
    is_media = file.kind is None and (Path(name).suffix.lower() in MEDIA_SUFFIXES or data[4:8] == b"ftyp")
    try:
        samples = Samples.of(own for part in file.parts for own in (decoder.media if is_media else decoder.plain)(part))
    except soundfile.SoundFileError:
        raise _unreadable(name, file, is_media) from None
    if not decoder.rates or (decoder.broke_off and not len(samples)):
        raise _unreadable(name, file, is_media)
    rate = max(decoder.rates)
    if len(decoder.rates) > 1:
        raise UtteranceError(f"{name} changes its sampling rate. Give it one: ffmpeg -i FILE -ar {rate} new.wav")
    # A decoder also breaks off at a tag after the audio, which costs nothing.
    if file.is_cut or len(samples) < file.frames or (decoder.broke_off and len(samples) != file.frames):
        log_once(f"{name} is cut short or damaged. Its first {len(samples) / rate:.2f} s are used", "WARNING")
    return samples, rate
