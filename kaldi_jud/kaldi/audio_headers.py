"""Mending the length in an audio file's header. A program that writes to a pipe, or is interrupted, cannot set it.

libsndfile stops where the header says, so each function here gives it a header that covers all the audio there is.
"""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from kaldi_jud.kaldi.samples import Bytes, take

_PLACEHOLDER = 0x7F000000  # from here up, a size that the file lacks means "unknown"
_CHUNK_NAME = re.compile(rb"[A-Za-z0-9_(][ -~]{3}")
_NOT_ZERO = re.compile(rb"[^\0]")
_MP3_RATES = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}  # by the version's bits
_MPEG1_KILOBITS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG2_KILOBITS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_MP3_SYNC = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]")  # of layer III


class Patched(io.RawIOBase):
    """Reads as `data` would with `fields` written over it, each at its place."""

    def __init__(self, data: Bytes, fields: dict[int, bytes] | None = None) -> None:
        self.data, self._fields, self._place = data, fields or {}, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._place = max(offset + (0, self._place, len(self.data))[whence], 0)
        return self._place

    def readinto(self, buffer: Any) -> int:
        start, part = self._place, take(self.data, self._place, self._place + len(buffer))
        buffer[: len(part)] = part
        for first, value in self._fields.items():
            for place in range(max(first, start), min(first + len(value), start + len(part))):
                buffer[place - start] = value[place - first]
        self._place += len(part)
        return len(part)


@dataclass(frozen=True)
class Mended:
    """`parts` are to be read in turn. `frames` is how many the header promised, if only reading can check that."""

    kind: str | None
    parts: list[Patched]
    is_cut: bool = False
    frames: int = 0


def _chunks(data: Bytes, place: int, order: str) -> Iterator[tuple[bytes, int, int]]:
    """Each one's name, where its content starts, and its stated size."""
    while place + 8 <= len(data):
        name, size = struct.unpack_from(f"{order}4sI", data, place)
        yield name, place + 8, size
        place += 8 + size + size % 2


def _is_trailer(data: Bytes, place: int, order: str) -> bool:
    """Whether what follows is other chunks, a tag or padding, and not more samples. A pad byte may be missing."""
    is_padding = not _NOT_ZERO.search(data, place)
    if is_padding or len(data) - place < 8 or re.match(rb"\0?(TAG|ID3|id3 |LIST)", data[place : place + 5]):
        return True
    firsts = (next(_chunks(data, start, order), (b"", 0, 0)) for start in (place, place + place % 2))
    return any(_CHUNK_NAME.fullmatch(name) and start + size <= len(data) for name, start, size in firsts)


def _true_size(data: Bytes, start: int, size: int, order: str) -> tuple[int, bool]:
    """Of the chunk of samples, and whether some are missing."""
    rest = len(data) - start
    if size <= rest and _is_trailer(data, start + size, order):
        return size, False
    return rest, rest < size < _PLACEHOLDER


def _wav(data: Bytes) -> Mended:
    order, is_long = ">" if data[:4] == b"RIFX" else "<", data[:4] == b"RF64"
    for name, start, size in _chunks(data, 12, order):
        if name != b"data":
            continue
        stated = int.from_bytes(data[28:36], "little") if is_long else size
        true, is_cut = _true_size(data, start, stated, order)
        if is_long:
            fields = {20: struct.pack("<QQ", len(data) - 8, true)}
        else:
            sizes = {4: len(data) - 8, start - 4: true}
            fields = {place: struct.pack(f"{order}I", min(own, 0xFFFFFFFF)) for place, own in sizes.items()}
        return Mended("WAV", [Patched(data, fields)], is_cut)
    return Mended("WAV", [Patched(data)])


def _aiff(data: Bytes) -> Mended:
    for name, start, size in _chunks(data, 12, ">"):
        if name == b"SSND":
            true, is_cut = _true_size(data, start, size, ">")
            sizes = {4: len(data) - 8, start - 4: true}
            fields = {place: struct.pack(">I", min(own, 0xFFFFFFFF)) for place, own in sizes.items()}
            return Mended("AIFF", [Patched(data, fields)], is_cut)
    return Mended("AIFF", [Patched(data)])


def _flac(data: Bytes) -> Mended:
    """Its length is the low 36 bits of five bytes, where 0 means unknown."""
    if len(data) < 26:
        return Mended("FLAC", [Patched(data)])
    frames = int.from_bytes(data[21:26], "big") & (1 << 36) - 1
    return Mended("FLAC", [Patched(data, {21: bytes([data[21] & 0xF0, 0, 0, 0, 0])})], frames=frames)


def _sphere(data: Bytes) -> Mended:
    """libsndfile reads these to their end."""
    stated = re.search(rb"sample_count -i ([0-9]{1,18})", data[:1024])
    frames = int(stated[1]) if stated else 0
    kind = "compressed SPHERE" if re.search(rb"shorten|wavpack|shortpack", data[:1024]) else "SPHERE"
    return Mended(kind, [Patched(data)], frames=frames if frames < _PLACEHOLDER // 4 else 0)


def _ogg(data: Bytes) -> Mended:
    """A recorder that restarts, or cat, leaves one whole stream after another."""
    starts, place, flags = [0], 0, 2
    while data[place : place + 4] == b"OggS" and place + 27 <= len(data):
        if data[place + 5] & 2 and not flags & 2:  # the flag of a stream's first page
            starts.append(place)
        flags, table = data[place + 5], place + 27 + data[place + 26]
        place = table + sum(data[place + 27 : table])
    parts = [Patched(data[start:stop]) for start, stop in zip(starts, [*starts[1:], len(data)], strict=True)]
    return Mended("Ogg", parts, is_cut=place > len(data) or not flags & 4)


def _mp3_frame_size(header: bytes) -> int:
    """0 if these four bytes start no frame."""
    if len(header) < 4 or not _MP3_SYNC.match(header) or header[2] >> 2 & 3 == 3:
        return 0
    version = header[1] >> 3 & 3
    kilobits = (_MPEG1_KILOBITS if version == 3 else _MPEG2_KILOBITS)[header[2] >> 4]
    size = (144_000 if version == 3 else 72_000) * kilobits // _MP3_RATES[version][header[2] >> 2 & 3]
    return size and size + (header[2] >> 1 & 1)


def _after_tag(data: Bytes, place: int) -> int:
    """Past any ID3v2 tags there, whose sizes have seven bits to a byte."""
    while data[place : place + 3] == b"ID3" and place + 10 <= len(data):
        place += 10 + sum((byte & 0x7F) << 7 * (3 - n) for n, byte in enumerate(data[place + 6 : place + 10]))
    return place


def _count_mp3_frames(data: bytes) -> tuple[int, bool]:
    """And whether the last is whole. Among tags and damage, only a frame that another follows is believed."""
    count = expected = place = 0
    while match := _MP3_SYNC.search(data, place):
        start, size = match.start(), _mp3_frame_size(data[match.start() : match.start() + 4])
        if size and (start == expected or _mp3_frame_size(data[start + size : start + size + 4])):
            count, expected = count + 1, start + size
        place = max(expected, start + 1)
    return count - (expected > len(data)), expected <= len(data)


def _mp3(data: bytes) -> Mended:
    """Without a Xing frame, its length is guessed from the first frame's size, which is wrong at a variable rate."""
    count, is_whole = _count_mp3_frames(data)
    is_mono, is_mpeg1 = data[3] >> 6 == 3, data[1] >> 3 & 3 == 3
    place = 4 + ((17 if is_mono else 32) if is_mpeg1 else (9 if is_mono else 17))
    if data[place : place + 4] in (b"Xing", b"Info") and len(data) > place + 16 and data[place + 7] & 1:
        stated, fields = struct.unpack_from(">I", data, place + 8)[0], {}
        if stated < count - 1:
            fields[place + 8] = struct.pack(">I", count - 1)
        if data[place + 7] & 2:  # the decoder complains of a wrong number of bytes
            fields[place + 12] = struct.pack(">I", len(data))
        return Mended("MP3", [Patched(data, fields)], is_cut=not is_whole or stated > count)
    header = bytes([0xFF, data[1] | 1, data[2] & 0x0C | 0x90, data[3]])
    frame = header.ljust(place, b"\0") + b"Xing" + struct.pack(">II", 1, count)
    return Mended("MP3", [Patched(frame.ljust(_mp3_frame_size(header), b"\0") + data)], is_cut=not is_whole)


def mended(data: Bytes) -> Mended:
    body = data[start:] if (start := _after_tag(data, 0)) else data
    if body[:4] in (b"RIFF", b"RIFX", b"RF64") and body[8:12] == b"WAVE":
        return _wav(body)
    if body[:4] == b"FORM" and body[8:12] in (b"AIFF", b"AIFC"):
        return _aiff(body)
    if (first := _NOT_ZERO.search(body)) and _mp3_frame_size(body[first.start() : first.start() + 4]):
        return _mp3(body[first.start() :])
    mend = {b"fLaC": _flac, b"OggS": _ogg, b"NIST": _sphere}.get(body[:4])
    return Mended(None, [Patched(data)]) if mend is None else mend(body)
