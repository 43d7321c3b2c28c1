"""Audio from programs that wrote to a pipe, or were interrupted."""

import io
import struct

import numpy as np
import pytest
import soundfile
from support import DEMO

from kaldi_jud.corpus.clip import Clip
from kaldi_jud.errors import UtteranceError

SPEECH = soundfile.read(DEMO / "speech/awbx-000.flac", dtype="int16")[0]


def encoded(kind, **options):
    if kind not in soundfile.available_formats():
        pytest.skip(f"this libsndfile has no {kind}")
    soundfile.write(buffer := io.BytesIO(), SPEECH, 16000, format=kind, **options)
    return buffer.getvalue()


def patched(data, marker, offset, value):
    place = data.index(marker) + offset
    return data[:place] + value + data[place + len(value) :]


@pytest.fixture
def hear(tmp_path, capfd):
    """Gives the samples of a file with that content, and all that was said about it."""

    def call(data):
        (path := tmp_path / f"{len(list(tmp_path.iterdir()))}").write_bytes(data)
        return Clip(path).read()[0], capfd.readouterr().err

    return call


@pytest.mark.parametrize("size", [0, 4096, 0x7F000008, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
@pytest.mark.parametrize(
    ("kind", "options", "marker", "layout"),
    [
        ("WAV", {}, b"data", "<I"),
        ("WAV", {"endian": "BIG"}, b"data", ">I"),
        ("WAVEX", {"subtype": "PCM_24"}, b"data", "<I"),
        ("AIFF", {}, b"SSND", ">I"),
    ],
)
def test_a_chunk_of_samples_is_read_to_its_end(hear, kind, options, marker, layout, size):
    samples, said = hear(patched(encoded(kind, **options), marker, 4, struct.pack(layout, size)))
    assert np.array_equal(samples, SPEECH) and not said


@pytest.mark.parametrize(
    ("kind", "marker", "offset", "value"),
    [
        ("RF64", b"ds64", 8, bytes(24)),
        ("FLAC", b"fLaC", 22, bytes(20)),
        ("FLAC", b"fLaC", 22, struct.pack(">I", 4096)),
        ("NIST", b"sample_count -i ", 16, b"00000"),
    ],
)
def test_other_lengths_that_are_unknown_or_too_short(hear, kind, marker, offset, value):
    samples, said = hear(patched(encoded(kind), marker, offset, value))
    assert np.array_equal(samples, SPEECH) and not said


@pytest.mark.parametrize("trailer", [b"LIST\4\0\0\0INFO", b"cue \4\0\0\0\0\0\0\1", b"TAG" + b"x" * 125, bytes(300)])
def test_what_follows_the_samples_is_not_taken_for_more(hear, trailer):
    for kind in ("WAV", "FLAC"):
        samples, said = hear(encoded(kind) + trailer)
        assert np.array_equal(samples, SPEECH) and not said


@pytest.mark.parametrize("kind", ["WAV", "RF64", "AIFF", "FLAC", "NIST", "OGG", "MP3"])
def test_a_file_that_is_cut_short_is_used_with_a_warning(hear, kind):
    data = encoded(kind)
    whole, said = hear(data)
    assert len(whole) == len(SPEECH) and not said
    samples, said = hear(data[: len(data) * 9 // 10 - 1])
    assert 0.3 * len(whole) < len(samples) < len(whole) and "cut short" in said
    np.testing.assert_allclose(samples[:5000], whole[:5000], atol=1)


@pytest.mark.parametrize("kind", ["OGG", "MP3"])
def test_files_that_were_joined_are_read_whole(hear, kind):
    samples, said = hear(2 * encoded(kind))
    assert 2 * len(SPEECH) <= len(samples) < 2 * len(SPEECH) + 4000 and not said


def test_an_mp3_of_variable_rate_with_no_table_of_contents(hear):
    data = encoded("MP3")
    samples, said = hear(data[data.index(data[:2], data.index(b"Xing")) :])
    assert len(SPEECH) <= len(samples) < len(SPEECH) + 4000 and not said


@pytest.mark.parametrize(
    ("data", "advice"),
    [
        (b"", "is empty"),
        (b"fLaC" + bytes(40), "is damaged"),
        (b"RIFF\0\0\0\0WAVEjunk", "is damaged"),
        (b"NIST_1A\n   1024\nsample_coding -s26 pcm,embedded-shorten-v2.00\nend_head".ljust(2000), "ffmpeg"),
        (b"\0\0\0\x18ftypM4A " + bytes(99), "is damaged"),
        (b"\x03dss" + bytes(99), "ffmpeg"),
    ],
)
def test_advice_suits_the_file(hear, data, advice):
    with pytest.raises(UtteranceError, match=advice):
        hear(data)
