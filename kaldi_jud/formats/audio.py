"""Audio files. FFmpeg decodes them all, through PyAV."""

import io
import mmap
import os
import re
import struct
import wave
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from kaldi_jud.caching.digests import file_digest
from kaldi_jud.errors import CHANGED, JudError, UtteranceError, log_once
from kaldi_jud.formats.samples import LARGE, Bytes, Samples
from kaldi_jud.formats.streams import Name, read_bytes, split_offset

PLAIN_SUFFIXES = {".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".aiff", ".aif"}
MEDIA_SUFFIXES = {".m4a", ".m4b", ".mp4", ".m4v", ".mov", ".3gp", ".aac", ".mkv", ".mka", ".webm", ".avi", ".wma"}
MEDIA_SUFFIXES |= {".wmv", ".amr", ".caf", ".mpg", ".mpeg", ".mts", ".flv"}
# Only formats that hold their audio: a playlist would have FFmpeg open other files and addresses.
_FORMATS = "wav,w64,aiff,au,voc,ircam,nistsphere,flac,mp3,mov,matroska,ogg,aac,avi,asf,amr,caf,mpeg,mpegts,flv"
_QUICK_WAV = {"max_probe_packets": "1", "max_size": "16384"}  # it would search much of a file for a hidden codec
_BLOCK, _FULL_SCALE = 1 << 17, 32768
_JITTER, _LONGEST_OVERLAP, _LONGEST_JUMP = 0.03, 1.0, 10.0  # in seconds. The last is FFmpeg's, for broadcast streams
_MOST_FILLED_HOURS = 6
_PLACEHOLDER = 0x7F000000  # from here up, a size that the file lacks means "unknown"
_TRAILER = re.compile(rb"\0?(TAG|ID3|id3 |LIST)|\0*\Z|.{0,7}\Z", re.DOTALL)
_CHUNK = re.compile(rb"\0?[A-Za-z0-9_(][ -~]{3}(....)", re.DOTALL)


class _Decoder:
    """Decodes `source` into `samples`: of `channel`, or if that is -1 of all.

    It notes their `rates`, the `places` of the bytes that held them, and how many the file `promised`.
    """

    def __init__(self, name: Name, source: IO[bytes], channel: int, **options: str) -> None:
        import av  # slow to load, and many runs read only features

        self.name, self.channel, self.rates, self.places = name, channel, set[int](), range(0)
        self._is_big_endian = source.read(4) == b"RIFX"
        source.seek(0)
        self.kind: str = ""
        self.promised: int = 0
        self.is_damaged, self.samples = False, Samples.of([])
        options |= {"format_whitelist": _FORMATS}
        with suppress(av.FFmpegError), av.open(source, "r", options=options, metadata_errors="ignore") as file:
            if not file.streams.audio:
                raise UtteranceError(f"{name} has no sound track. Export it again with one")
            self.kind, stream = file.format.name, file.streams.audio[0]
            # Others only estimate their length, and so does an MP3 that does not state its encoder's delay.
            if self.kind in ("wav", "aiff", "flac", "nistsphere") or (self.kind == "mp3" and stream.start_time):
                self.promised = round((stream.duration or 0) * (stream.time_base or 0) * stream.rate)
            self.samples = Samples.of(self._in_time(self._timed(file), self.kind.startswith("mpeg")))

    def _frames(self, file: Any) -> Iterator[Any]:
        """A packet that cannot be decoded is passed over. In an MP3 it is usually a tag."""
        import av

        codec = file.streams.audio[0].codec_context
        if self._is_big_endian and codec.name.endswith("le"):  # FFmpeg would swap the bytes of a RIFX file
            little, codec = codec, av.CodecContext.create(codec.name[:-2] + "be", "r")
            codec.sample_rate, codec.layout = little.sample_rate, little.layout
        try:
            for packet in file.demux(audio=0):
                if packet.size and packet.pos is not None:
                    self.places = range(self.places.start or packet.pos, packet.pos + packet.size)
                try:
                    yield from codec.decode(packet)
                except av.FFmpegError:
                    self.is_damaged |= self.kind != "mp3"
        except av.FFmpegError:
            self.is_damaged = True

    def _timed(self, file: Any) -> Iterator[tuple[np.ndarray, float | None]]:
        """Each block (samples, channels) with its time from the file's start. A video may start before its sound."""
        import av

        start = (file.start_time or 0) / av.time_base
        converters = defaultdict[object, Any](partial(av.AudioResampler, "flt"))  # joined files may differ

        def samples(frame: Any, count: int) -> Iterable[np.ndarray]:
            if frame.format.name == "s16":  # to set up a converter takes longer than to decode a sentence
                return [frame.to_ndarray()]
            parts = converters[count, frame.rate, frame.format.name].resample(frame)
            return (part.to_ndarray() * _FULL_SCALE for part in parts)

        for frame in self._frames(file):
            if not self.rates and frame.time is not None:  # a codec's delay may be counted into the start
                start = min(start, max(frame.time, 0))
            if self.channel >= (count := frame.layout.nb_channels):
                raise UtteranceError(
                    f"{self.name} has no channel {self.channel}, counting from 0. Correct --channel or segments"
                )
            self.rates.add(frame.rate)
            for block in (part.reshape(-1, count) for part in samples(frame, count)):
                time = None if frame.time is None else frame.time - start
                yield block if self.channel < 0 else block[:, [self.channel]], time

    def _in_time(self, blocks: Iterable[tuple[np.ndarray, float | None]], can_restart: bool) -> Iterator[np.ndarray]:
        """Puts each block at its time, as a player does. A dropout becomes silence, and an overlap is cut."""
        given = filled = offset = 0
        for block, time in blocks:
            rate = max(self.rates)
            gap = 0 if time is None else round(time * rate) - offset - given
            if given and (gap < -_LONGEST_OVERLAP * rate or (can_restart and gap > _LONGEST_JUMP * rate)):
                offset, gap = offset + gap, 0  # the clock was set anew, as where two files were joined
            gap *= not given or abs(gap) > _JITTER * rate
            if (filled := filled + max(gap, 0)) > _MOST_FILLED_HOURS * 3600 * rate:
                raise UtteranceError(
                    f"{self.name} has over {_MOST_FILLED_HOURS} hours of gaps in its timestamps. Convert it to WAV"
                )
            for start in range(0, gap, _BLOCK):
                yield np.zeros((min(_BLOCK, gap - start), block.shape[1]))
            yield (block := block[max(-gap, 0) :])
            given += max(gap, 0) + len(block)


def _has_more_samples(data: Bytes, read: range) -> bool:
    """Whether what follows the part that was `read` of a WAV or AIFF file is no chunk, tag or padding."""
    chunk, order = _CHUNK.match(data, read.stop), ">I" if data[:4] in (b"FORM", b"RIFX") else "<I"
    is_chunk = chunk is not None and chunk.end() + struct.unpack(order, chunk[1])[0] <= len(data)
    return not (read and (is_chunk or _TRAILER.match(data, read.stop)))


def _decoded(name: Name, data: Bytes, path: Name, channel: int) -> _Decoder:
    """A recorder that is interrupted leaves too short a length in a WAV or AIFF header, and FFmpeg believes it."""

    def decode(data: Bytes, **options: str) -> _Decoder:
        with io.BytesIO(data) if isinstance(data, bytes) else open(os.open(path, os.O_RDONLY), "rb") as source:
            return _Decoder(name, source, channel, **options, **(_QUICK_WAV if data[8:12] == b"WAVE" else {}))

    decoder = decode(data)
    if data[8:12] not in (b"WAVE", b"AIFF", b"AIFC") or not _has_more_samples(data, decoder.places):
        return decoder
    if data[:4] == b"FORM":  # FFmpeg's option is only for WAV
        return decode(re.sub(rb"SSND....", b"SSND\xff\xff\xff\xff", data[:], count=1, flags=re.DOTALL))
    return decode(data, ignore_length="1")


def _is_cut(decoder: _Decoder, data: Bytes) -> bool:
    """FFmpeg says nothing when a WAV file or the last page of an Ogg file ends early."""
    if decoder.kind == "ogg":
        page = data[data.rfind(b"OggS") :].ljust(27, b"\0")
        return not page[5] & 4 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])
    if data[:4] == b"RIFF" and (start := decoder.places.start):
        return len(data) - start < int.from_bytes(data[start - 4 : start], "little") < _PLACEHOLDER
    return len(decoder.samples) < decoder.promised < _PLACEHOLDER // 8


def _content(name: Name) -> Bytes:
    """A large file is only mapped, to look at its ends."""
    with suppress(OSError, ValueError), open(name, "rb") if os.path.isfile(name) else io.BytesIO() as file:
        if os.fstat(file.fileno()).st_size > LARGE and file.read(2) != b"\x1f\x8b":
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    try:
        return read_bytes(name)
    except JudError as error:
        raise UtteranceError(str(error)) from None


def read_recording(name: Name, channel: int, copy: Path | None = None, digest: str = "") -> tuple[Samples, int]:
    """On the scale of 16-bit integers, and the sampling rate. A `channel` of -1 gives all of them.

    It reads any `copy` in place of the file, which otherwise must still have any `digest`.
    """
    is_named = os.path.isfile(split_offset(os.fspath(name))[0]) or os.fspath(name).rstrip().endswith("|")
    if digest and not copy and (file_digest(Path(name)) != digest if os.path.isfile(name) else not is_named):
        raise UtteranceError(f"{name} {CHANGED}")
    if not len(data := _content(copy or name)):
        raise UtteranceError(f"{name} is empty. Record or copy it again")
    if data[:3] == b"ID3" and (tagged := re.search(rb"RIFF....WAVE", data[:LARGE], re.DOTALL)):
        data = data[tagged.start() :]
    decoder = _decoded(name, data, copy or name, channel)
    if not (rate := max(decoder.rates, default=0)):
        raise UtteranceError(
            f"{name} is damaged, has no samples, or is not audio in a format that can be read. Export it again from "
            "its source, or if it plays, convert it: ffmpeg -i FILE new.wav"
        )
    if len(decoder.rates) > 1:
        raise UtteranceError(f"{name} changes its sampling rate. Give it one: ffmpeg -i FILE -ar {rate} new.wav")
    if decoder.is_damaged or _is_cut(decoder, data):
        log_once(f"{name} is cut short or damaged. Its {len(decoder.samples) / rate:.2f} s are used", "WARNING")
    return decoder.samples, rate


def write_wav(file: IO[bytes], blocks: Iterable[np.ndarray], rate: int) -> None:
    """One channel of 16 bits."""
    with wave.open(file, "wb") as writer:
        writer.setparams((1, 2, rate, 0, "NONE", ""))
        for block in blocks:
            writer.writeframes(np.nan_to_num(block).round().clip(-32768, 32767).astype(np.int16).tobytes())


def encode_wav(samples: np.ndarray, rate: int) -> bytes:
    write_wav(buffer := io.BytesIO(), [samples], rate)
    return buffer.getvalue()
