"""Recordings with several channels, and containers whose timestamps have gaps."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from support import GMM
from test_align import TEXT, align, ctm
from test_transcript_files import KEYS

from kaldi_jud.corpus.clip import Clip
from kaldi_jud.demo import DATA, SENTENCES
from kaldi_jud.errors import UtteranceError
from kaldi_jud.formats.text import read_transcripts
from kaldi_jud.formats.textgrid import Tier, encode_textgrid

RATE = 16000
SPEECH = np.concatenate([soundfile.read(path)[0] for path in sorted(SENTENCES.glob("*.flac"))[:2]]) / 2
TIME = np.arange(len(SPEECH)) / RATE


def hiss(level, length=None, seed=0):
    return level * np.random.default_rng(seed).standard_normal(length or len(SPEECH))


@pytest.mark.parametrize(
    ("channels", "chosen"),
    [
        ([0 * SPEECH, SPEECH], 1),
        ([hiss(0.05), SPEECH], 1),
        ([0.3 * np.sin(100 * np.pi * TIME) + 0.9 * (np.arange(len(TIME)) % RATE == 0), SPEECH], 1),
        ([SPEECH / 1000, SPEECH], 1),
        ([SPEECH + hiss(0.02), SPEECH], 1),
        ([0 * SPEECH, SPEECH + hiss(SPEECH.std())], 1),
        ([0 * SPEECH, hiss(1e-4), SPEECH, 0 * SPEECH], 2),
        ([SPEECH, 0 * SPEECH], 0),
        ([SPEECH, -SPEECH], 0),
        ([SPEECH / 2, SPEECH], 0),
        ([SPEECH, np.roll(SPEECH, RATE // 2)], 0),
        ([0 * SPEECH, 0 * SPEECH], 0),
    ],
)
def test_the_channel_with_the_speech_is_taken(tmp_path, channels, chosen):
    soundfile.write(path := tmp_path / "a.wav", np.stack(channels, 1).clip(-1, 1), RATE)
    np.testing.assert_array_equal(Clip(path).read()[0], Clip(path).read(chosen)[0])


@pytest.fixture(params=[0, 0.1])
def interview(request, here):
    """Two people take turns, each into their own microphone. The second is set lower, and each may hear the other."""
    parts = [np.pad(soundfile.read(DATA / f"speech/{key}.flac")[0], RATE // 2) for key in KEYS[:4]]
    left, right = (np.concatenate([part * (n % 2 == side) for n, part in enumerate(parts)]) for side in (0, 1))
    stereo = np.stack([left + request.param * right, (right + request.param * left) / 4], 1)
    for folder, samples in (("mono", (left + right) / 4), ("stereo", stereo)):
        Path(folder).mkdir()
        soundfile.write(f"{folder}/talk.wav", samples + hiss(1e-4, samples.size).reshape(samples.shape), RATE)
    ends = (np.cumsum([0, *map(len, parts)]) / RATE).tolist()
    return [(" ".join(TEXT[key]), ends[n], ends[n + 1]) for n, key in enumerate(KEYS[:4])]


@pytest.mark.parametrize("is_timed", [True, False])
def test_each_speaker_is_heard_in_their_own_channel(jud, here, interview, is_timed, monkeypatch):
    monkeypatch.setattr("kaldi_jud.errors._logged", set())
    for folder in ("mono", "stereo"):
        if is_timed:
            tiers = [Tier("A", interview[0::2]), Tier("B", interview[1::2])]
            Path(folder, "talk.TextGrid").write_bytes(encode_textgrid(tiers, interview[-1][2]))
        else:
            Path(folder, "talk.txt").write_text(" ".join(turn[0] for turn in interview))
        log = align(jud, folder, f"{folder}.out").err
    (words, times), (expected, truth) = ctm(here / "stereo.out/ctm"), ctm(here / "mono.out/ctm")
    assert words == expected and np.abs(times - truth)[:, 0].mean() < 0.02
    assert f"from channel {'1,' if is_timed else '0 and 1'}" in log


def test_a_decode_hears_both_sides_at_like_levels(jud, interview):
    assert np.corrcoef([Clip(Path(folder, "talk.wav")).read()[0] for folder in ("mono", "stereo")])[0, 1] > 0.99
    jud("decode", GMM / "graph", "stereo", "out")
    assert read_transcripts("out/hyp.txt")["talk"] == " ".join(turn[0] for turn in interview).split()


def write_container(path, codec, place_of):
    """`place_of` gives the timestamp of each 20 ms, from its place in the samples; or None if it is lost."""
    samples = (SPEECH * 32767).astype(np.int16)
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, RATE, layout="mono")
        for place in range(0, len(samples) - 320, 320):
            frame = av.AudioFrame.from_ndarray(samples[None, place : place + 320], format="s16", layout="mono")
            frame.rate, frame.pts, frame.time_base = RATE, place, Fraction(1, RATE)
            for packet in stream.encode(frame):
                if (moved := place_of(start := round(packet.pts * packet.time_base * RATE))) is not None:
                    packet.pts = packet.dts = packet.pts + round((moved - start) / RATE / packet.time_base)
                    file.mux(packet)


def delay_of_the_end(path):
    """In seconds, against the original."""
    samples, rate = Clip(path).read()
    samples, piece = samples[:: rate // RATE], SPEECH[4 * RATE : 5 * RATE]
    size = 1 << len(samples).bit_length()
    return np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(piece, size).conj()).argmax() / RATE - 4


@pytest.mark.parametrize(
    ("name", "codec"), [("a.webm", "libopus"), ("a.opus", "libopus"), ("a.mp4", "aac"), ("a.mkv", "pcm_s16le")]
)
def test_a_dropout_keeps_its_length(tmp_path, name, codec):
    write_container(tmp_path / name, codec, lambda place: None if RATE <= place < 2.5 * RATE else place)
    assert delay_of_the_end(tmp_path / name) == pytest.approx(0, abs=0.003)


def test_jitter_is_no_gap_and_an_endless_gap_is_refused(tmp_path):
    write_container(tmp_path / "a.mkv", "pcm_s16le", lambda place: place + 128 * (place % 960 == 320))
    found = Clip(tmp_path / "a.mkv").read()[0]
    np.testing.assert_array_equal(found, (SPEECH * 32767).astype(np.int16)[: len(found)])
    write_container(tmp_path / "b.mkv", "pcm_s16le", lambda place: place + 7 * 3600 * RATE * (place > RATE))
    with pytest.raises(UtteranceError, match="6 hours of gaps"):
        Clip(tmp_path / "b.mkv").read()
