"""Lhotse's manifests in place of a data directory. Lhotse writes them, and says what they hold."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import DEMO, GMM, decode

from kaldi_jud.corpus.sources import read_corpus
from kaldi_jud.demo import SENTENCES
from kaldi_jud.formats.text import read_map, read_transcripts

KEYS = ["awbx-000", "awbx-001", "awbx-002"]


@pytest.fixture
def lhotse():
    return pytest.importorskip("lhotse", reason="needs Lhotse, from the dev extra")


@pytest.fixture
def pair(lhotse, here):
    """One stereo recording with three sentences in its second channel, and the same as a Kaldi data directory."""
    parts, texts = [soundfile.read(DEMO / f"speech/{key}.flac")[0] for key in KEYS], read_map(DEMO / "speech/text")
    ends, samples = np.cumsum([0, *map(len, parts)]) / 16000, np.concatenate(parts)
    soundfile.write("talk.wav", np.stack([samples[::-1], samples], 1), 16000)
    supervisions = [
        lhotse.SupervisionSegment(key, "talk", start, end - start, 1, texts[key], speaker="awbx")
        for key, start, end in zip(KEYS, ends.tolist(), ends[1:].tolist(), strict=False)
    ]
    (data := here / "data").mkdir()
    (data / "wav.scp").write_text("talk talk.wav\n")
    (data / "segments").write_text("".join(f"{turn.id} talk {turn.start} {turn.end} 1\n" for turn in supervisions))
    (data / "text").write_text("".join(f"{key} {texts[key]}\n" for key in KEYS))
    (data / "utt2spk").write_text("".join(f"{key} awbx\n" for key in KEYS))
    recordings = lhotse.RecordingSet.from_recordings([lhotse.Recording.from_file("talk.wav")])
    return recordings, lhotse.SupervisionSet.from_segments(supervisions)


def cut(**changes):
    source = {"type": "file", "channels": [0], "source": str(DEMO / "speech/awbx-000.flac")}
    recording = {"id": "r", "sources": [source | changes.pop("source", {})], **changes.pop("recording", {})}
    supervision = {"id": "u", "start": 0, "duration": 1, "text": "one", **changes.pop("supervision", {})}
    return {
        "id": "c",
        "start": 0,
        "duration": 1,
        "channel": 0,
        "supervisions": [supervision],
        "recording": recording,
    } | changes


def write(*entries, name="cuts.jsonl"):
    Path(name).write_text("".join(json.dumps(entry) + "\n" for entry in entries))
    return Path(name)


@pytest.mark.parametrize("form", ["whole", "trimmed", "windows", "supervisions", "recordings", "folder"])
def test_every_form_gives_the_audio_that_lhotse_gives(lhotse, pair, here, form):
    cuts = lhotse.CutSet.from_manifests(*pair)
    forms = {"whole": cuts, "trimmed": cuts.trim_to_supervisions(), "windows": cuts.cut_into_windows(2.0)}
    (here / "folder").mkdir()
    for kind, part in zip(("recordings", "supervisions"), pair, strict=True):
        part.to_file(f"folder/{kind}.jsonl.gz")
        part.to_file(f"set_{kind}_dev.json")
    forms.get(form, cuts).to_file("cuts.jsonl.gz")
    corpus = read_corpus("cuts.jsonl.gz" if form in forms else form if form == "folder" else f"set_{form}_dev.json")
    assert {key: item.speaker for key, item in corpus.items.items()} == dict.fromkeys(KEYS, "awbx")
    for part in pair[1]:
        expected = pair[0]["talk"].load_audio(1, part.start, part.duration)[0]
        np.testing.assert_array_equal(corpus.items[part.id].clip.read()[0] / 32768, expected)
        assert corpus.items[part.id].text == part.text


@pytest.mark.parametrize("is_saved", [False, True])
def test_cuts_that_keep_their_neighbours_give_each_supervision_once(lhotse, here, is_saved):
    """At this rate, Lhotse rounds a cut's start. One supervision lies wholly inside another."""
    soundfile.write("talk.wav", np.random.default_rng(0).uniform(-0.1, 0.1, 6 * 22050), 22050)
    recordings = lhotse.RecordingSet.from_recordings([lhotse.Recording.from_file("talk.wav")])
    times = {"a": (0.03, 2.5), "b": (2.25, 3.01), "c": (3.11, 0.5)}
    said = [lhotse.SupervisionSegment(key, "talk", *span, text=key) for key, span in times.items()]
    cuts = lhotse.CutSet.from_manifests(recordings, lhotse.SupervisionSet.from_segments(said)).trim_to_supervisions()
    (cuts.save_audios("saved", progress_bar=False) if is_saved else cuts).to_file("cuts.jsonl")
    clips = {key: item.clip for key, item in read_corpus("cuts.jsonl").items.items()}
    assert list(clips) == list(times)
    for key, (start, length) in times.items():
        expected, found = recordings["talk"].load_audio(0, start, length)[0], clips[key].read()[0] / 32768
        np.testing.assert_allclose(found[:9999], expected[:9999], atol=1e-4)
        assert abs(len(found) - len(expected)) <= 1


def test_an_id_that_is_used_twice_and_a_supervision_outside_its_audio_stop_nothing(jud, here):
    early = cut(supervision={"id": "early", "start": -0.5})
    assert (
        "early: it starts before its audio"
        in jud("decode", GMM / "graph", write(cut(), cut(start=0.5), early), "out").err
    )
    assert list(read_transcripts("out/hyp.txt")) == ["u", "u~2"]


def test_commands_give_what_they_give_for_a_data_directory(lhotse, pair, jud, here):
    lhotse.CutSet.from_manifests(*pair).to_file("cuts.jsonl.gz")
    for data, out in (("data", "theirs"), ("cuts.jsonl.gz", "ours")):
        decode(jud, GMM, data, here / out, "--denoised", data)
        jud("add-noise", "--noise=pink", data, f"{out}/noisy")
    for name in ("hyp.txt", "noise.ark", "wer.json", "noisy/utt2spk", "noisy/text", "noisy/wav/awbx-001.wav"):
        assert (here / "ours" / name).read_bytes() == (here / "theirs" / name).read_bytes()
    assert jud("report", "--data=cuts.jsonl.gz", "theirs").out == jud("report", "theirs").out
    facts = jud("info", "cuts.jsonl.gz").out
    assert "Lhotse manifest" in facts and "not usable" not in facts
    jud("enhance", GMM, "cuts.jsonl.gz", "ark:cuts.jsonl.gz", fails="is an input")


def test_times_are_the_recordings_and_each_file_is_a_channel(jud, here):
    (key, text), *_ = read_map(SENTENCES / "text").items()
    samples, rate = soundfile.read(SENTENCES / f"{key}.flac")
    soundfile.write("late.wav", np.pad(samples, (2 * rate, 0)), rate)
    sources = [str(SENTENCES / f"{key}.flac"), "late.wav"]
    recording = {"id": "a call", "sources": [{"type": "file", "channels": [n], "source": sources[n]} for n in (0, 1)]}
    said = {"duration": len(samples) / rate, "text": text}
    cuts = [
        cut(channel=n, start=n, recording=recording, supervision={"id": name, "speaker": name, "start": n, **said})
        for n, name in enumerate(["the caller", "the clerk"])
    ]
    jud("align", write(*cuts), "out")
    rows = [line.split() for line in (here / "out/ctm").read_text().splitlines()]
    first, second = ([float(row[2]) for row in rows if row[:2] == ["a_call", channel]] for channel in "12")
    assert len(first) == len(text.split())
    np.testing.assert_allclose(np.subtract(second, first), 2, atol=1e-3)
    assert '"the clerk - words"' in (here / "out/textgrids/a_call.TextGrid").read_text()


def test_what_only_lhotse_can_make_is_skipped_with_its_reason(lhotse, jud, here):
    recording = lhotse.Recording.from_file(DEMO / "speech/awbx-000.flac")
    plain = recording.to_cut()
    others = {"Speed": plain.perturb_speed(1.1), "MixedCut": plain.pad(9), "memory": plain.move_to_memory()}
    cuts = [plain, plain.resample(8000).with_id("resampled"), *(one.with_id(name) for name, one in others.items())]
    rows = [json.loads(json.dumps(one.to_dict(), default=str)) for one in cuts]
    err = jud("decode", "--model", GMM, GMM / "graph", write(*rows), "out").err
    assert list(read_transcripts(here / "out/hyp.txt")) == [plain.id, "resampled"]
    for name in others:
        assert any(line.count(name) == 2 and "save_audios" in line for line in err.splitlines())


def test_names_stay_whole_in_an_ascii_locale(here):
    write(cut(supervision={"id": "café", "speaker": "Zoë", "text": "one\ntwo\0"}))
    code = "from kaldi_jud.corpus.sources import read_corpus; items = read_corpus('cuts.jsonl').items.values()\n"
    code += "print(ascii([(item.key, item.speaker, item.text) for item in items]))"
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    found = subprocess.check_output([sys.executable, "-c", code], text=True, env=os.environ | locale)
    assert found.strip() == ascii([("café", "Zoë", "one two")])


def test_only_a_command_is_run(here):
    shutil.copyfile(DEMO / "speech/awbx-000.flac", "touch ran |")
    expected = read_corpus(write(cut(source={"type": "command", "source": "cat touch*"}))).items["u"].clip.read()[0]
    np.testing.assert_array_equal(
        read_corpus(write(cut(source={"source": "touch ran |"}))).items["u"].clip.read()[0], expected
    )
    assert not (here / "ran").exists()


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([], "is no list of Lhotse's cuts"),
        ([{"audio_filepath": "a.wav"}], "is no list of Lhotse's cuts"),
        ([{"id": "u", "recording_id": "r"}], "has supervisions, but no audio"),
        ([{"id": "c"}], "'c' has 'start' missing or wrong"),
        ([cut(start="0")], "'c' has 'start' missing or wrong"),
        ([cut(start=-1)], "'c' has 'start' missing or wrong"),
        ([cut(supervision={"duration": float("nan")})], "'c' has 'duration' missing or wrong"),
        ([cut(supervision={"duration": -1})], "'c' has 'duration' missing or wrong"),
        ([cut(supervision={"text": ["one"]})], "'c' has 'text' missing or wrong"),
        ([cut(channel=1)], "'c' has 'channel' missing or wrong"),
        ([cut(supervisions=3)], "'c' has a field missing or wrong"),
        ([cut(supervision={"text": None})], "whose supervisions have a text"),
    ],
)
def test_a_bad_manifest_gets_one_message(jud, here, entries, message):
    jud("align", write(*entries), "out", fails=message)
    assert not (here / "out").exists()


def test_a_cut_off_line_and_a_missing_recording_are_named(jud, here):
    Path("cuts.jsonl").write_text(json.dumps(cut()) + "\n" + json.dumps(cut())[:40])
    jud("info", "cuts.jsonl", fails="cuts.jsonl, line 2")
    write(cut()["recording"], name="recordings.jsonl")
    write({"id": "u", "recording_id": "other", "start": 0, "duration": 1}, name="supervisions.jsonl")
    jud("info", "supervisions.jsonl", fails="lacks the recording of 'u'")
