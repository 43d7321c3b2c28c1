"""Folders of recordings as people keep them, with TextGrids and subtitles for transcripts."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from praatio import textgrid
from support import DEMO
from test_align import TEXT, align, ctm, table

from kaldi_jud.corpus.clip import Clip
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.features.statics import compute_features
from kaldi_jud.formats.textgrid import Tier, encode_textgrid, read_textgrid
from kaldi_jud.formats.transcripts.reading import read_transcript
from kaldi_jud.formats.transcripts.turns import Turn

KEYS = list(TEXT)


def read_turns(path):
    return read_transcript(path).turns


def record(path, key, text=True):
    (path := Path(path)).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(DEMO / f"speech/{key}.flac", path)
    if text:
        path.with_suffix(".txt").write_text(" ".join(TEXT[key]))


def labels(path, tier):
    return [entry.label for entry in textgrid.openTextgrid(str(path), False).getTier(tier).entries]


@pytest.fixture
def talk(here):
    """Three sentences, of which the second is another speaker's. Gives each one's start, end and text."""
    parts = [soundfile.read(DEMO / f"speech/{key}.flac")[0] for key in KEYS[:3]]
    (here / "audio").mkdir()
    soundfile.write("audio/talk.wav", np.concatenate(parts), 16000)
    ends = np.cumsum([0, *map(len, parts)]) / 16000
    return [(float(ends[n]), float(ends[n + 1]), " ".join(TEXT[KEYS[n]])) for n in range(3)]


@pytest.mark.parametrize(("form", "encoding"), [("long", "utf-16"), ("short", "utf-8")])
def test_a_textgrid_gives_each_speaker_tiers_and_keeps_the_users(jud, here, talk, form, encoding):
    grid = textgrid.Textgrid(0, talk[-1][1])
    grid.addTier(textgrid.IntervalTier("José", talk[::2], 0, talk[-1][1]))
    grid.addTier(textgrid.IntervalTier("B 2", talk[1:2], 0, talk[-1][1]))
    grid.addTier(textgrid.IntervalTier("notes", [(0.5, 1, 'a "door"')], 0, talk[-1][1]))
    grid.addTier(textgrid.PointTier("tones", [(0.7, "H*")], 0, talk[-1][1]))
    grid.save(str(path := here / "audio/talk.TextGrid"), f"{form}_textgrid", True)
    path.write_bytes(path.read_text("utf-8").encode(encoding))
    align(jud, "audio", "out", "--method=none", "--all-tiers")
    found = textgrid.openTextgrid("out/textgrids/talk.TextGrid", False)
    assert found.tiers[:4] == grid.tiers
    assert len([name for name in found.tierNames if not name.endswith("problems")]) == 10
    assert labels("out/textgrids/talk.TextGrid", "José - words") == TEXT[KEYS[0]] + TEXT[KEYS[2]]
    second = found.getTier("B 2 - phones").entries
    assert talk[1][0] < second[0].start < second[-1].end < talk[1][1] and "SIL" not in {entry.label for entry in second}
    assert [row["speaker"] for row in table(here / "out").values()] == ["talk-José", "talk-B_2", "talk-José"]

    shutil.copyfile("out/textgrids/talk.TextGrid", path)  # our own tiers are not speakers
    align(jud, "audio", "again", "--method=none")
    assert (here / "again/ctm").read_text() == (here / "out/ctm").read_text()


def test_textgrids_hold_any_text_and_time(tmp_path):
    entries = [("", -1, 1e-05), ('item [2]:\n"IntervalTier" ! 3', 1e-05, 2), ("", 2, 2.5), ("", 2.5, 3)]
    tiers = [Tier('x "y"', entries), Tier("p", [("!", 1, 1)], has_points=True)]
    (path := tmp_path / "a.TextGrid").write_bytes(encode_textgrid(tiers, 3))
    assert read_textgrid(path) == tiers
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(JudError, match="Save it from Praat"):
        read_textgrid(path)


def test_subtitles_are_cut_only_at_long_breaks(tmp_path):
    (srt := tmp_path / "a.srt").write_bytes(
        b"1\r\n00:00:01,000 --> 00:00:02,000\r\n<i>One</i>\r\n{\\an8}two [door]\r\n\r\n"
        b"2\r\n00:00:02,500 --> 00:00:03,000\r\n3\r\n\r\n3\r\n01:00:00,000 --> 01:00:01,000\r\nfour"
    )
    assert read_turns(srt) == [Turn("One\ntwo [door]\n3", "", 0.5, 3.5), Turn("four", "", 3599.5, 3601.5)]
    (vtt := tmp_path / "a.vtt").write_text(
        "WEBVTT\n\nNOTE not said\n\nfirst\n00:01.000 --> 00:02.000 align:start\n<v Ann>R&amp;D <00:01.500>now</v>\n\n"
        "00:02.500 --> 00:03.000\n<v.loud Bo B>yes\n"
    )
    assert read_turns(vtt) == [Turn("R&D now", "Ann", 0.5, 3.5, 0), Turn("yes", "Bo B", 0.5, 3.5, 0)]
    vtt.write_text("WEBVTT\n\n00:01.000 --> 2\nlost\n\n00:02.500 --> 00:03.000\nyes\n")
    with pytest.raises(JudError, match="line of times"):
        read_turns(vtt)


def test_subtitles_with_rough_times_align_as_the_plain_text_does(jud, here, talk):
    cues = (f"00:{start + 0.3:06.3f} --> 00:{end + 0.9:06.3f}\n{text}\n" for start, end, text in talk)
    (here / "audio/talk.vtt").write_text("\n".join(["WEBVTT\n", *cues]))
    align(jud, "audio", "cues", "--method=none")
    (here / "audio/talk.txt").write_text(" ".join(text for _, _, text in talk))
    align(jud, "audio", "plain", "--method=none")
    assert (here / "cues/ctm").read_text() == (here / "plain/ctm").read_text()


def test_sub_folders_are_speakers_and_are_mirrored(jud, here):
    names = ["s1/a-b", "s1/c d", "s1-a/b", "s1"]
    for name, key in zip(names, KEYS, strict=False):
        record(f"elsewhere/{name}.flac" if name == "s1-a/b" else f"audio/{name}.flac", key)
    (here / "audio/s1-a").symlink_to("../elsewhere/s1-a")
    (here / "audio/s1/loop").symlink_to("..")
    for _ in range(2):
        align(jud, "audio", "out", "--method=none")
    for name, key in zip(names, KEYS, strict=False):
        assert labels(f"out/textgrids/{name}.TextGrid", "words") == TEXT[key]
    speakers = {key: row["speaker"] for key, row in table(here / "out").items()}
    assert len(speakers) == 4 and len(set(speakers.values())) == 3 and speakers["s1-a-b"] == speakers["s1-c_d"]
    assert len(list(here.glob("out/**/*.TextGrid"))) == 4


def test_no_file_with_a_transcript_is_dropped_without_a_word(jud, here):
    for name, key in zip(("good.flac", "page.flac", "grid.flac", "odd.dss"), KEYS, strict=False):
        record(f"audio/{name}", key, text=name != "grid.flac")
    (here / "audio/page.txt").write_bytes("café".encode("cp1252"))
    (here / "audio/grid.TextGrid").write_bytes(b"ooBinaryFile\x08TextGrid\0\0")
    (here / "audio/good.mp4").write_bytes(b"the video that it came from")
    messages = align(jud, "audio", "out", "--method=none").err
    assert "Done 1 utterances, failed for 2" in messages and "audio/odd.txt" in messages
    rows = table(here / "out")
    assert "page.txt, line 1" in rows["page"]["problem"] and "Save it from Praat" in rows["grid"]["problem"]


def test_m4a_keeps_its_times(jud, here):
    av = pytest.importorskip("av")
    record("audio/a.flac", KEYS[0])
    shutil.copy("audio/a.txt", "audio/b.txt")
    samples = soundfile.read("audio/a.flac", dtype="float32")[0]
    with av.open("audio/b.m4a", "w") as file:
        stream, frame = (
            file.add_stream("aac", 16000, layout="mono"),
            av.AudioFrame.from_ndarray(samples[None], "fltp", "mono"),
        )
        frame.rate, frame.pts = 16000, 0
        file.mux([*stream.encode(frame), *stream.encode(None)])
    align(jud, "audio", "out")
    plain, coded = np.split(ctm(here / "out/ctm")[1], 2)
    assert np.abs(plain - coded).mean() < 0.011

    (here / "list.m4a").write_text("ffconcat version 1.0\nfile audio/a.flac\n")
    with pytest.raises(UtteranceError, match="damaged"):
        Clip(here / "list.m4a").read()


def test_a_large_file_gives_what_a_small_one_does(tmp_path, monkeypatch):
    samples = np.random.default_rng(0).normal(0, 0.1, (600_000, 2))
    for name in ("a.wav", "b.wav"):
        soundfile.write(tmp_path / name, samples, 37800)
    small = Clip(tmp_path / "a.wav", start=1, end=13, channel=1).features(FeatureSpec())
    for module in ("samples", "audio"):
        monkeypatch.setattr(f"kaldi_jud.formats.{module}.LARGE", 1000)
    monkeypatch.setattr("kaldi_jud.features.statics._CHUNK", 10_000)
    large = Clip(tmp_path / "b.wav", start=1, end=13, channel=1).features(FeatureSpec())
    np.testing.assert_allclose(large, small, atol=0.01)


@pytest.mark.parametrize("snip_edges", [True, False])
@pytest.mark.parametrize(("length", "shift"), [(25, 10), (50, 10), (20, 5)])
def test_a_frame_stands_for_the_middle_of_its_window(length, shift, snip_edges):
    spec, click = FeatureSpec(frame_length=length, frame_shift=shift, snip_edges=snip_edges), np.zeros(8000)
    for place in range(4003, 4200, 31):
        click[place] = 30000
        loudest, click[place] = int(compute_features(click, 16000, spec)[:, 0].argmax()), 0
        assert spec.seconds(loudest) <= place / 16000 <= spec.seconds(loudest + 1)
