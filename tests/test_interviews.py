"""From an interview's transcript to what the next tool takes."""

import csv
from pathlib import Path

import numpy as np
import pympi
import pytest
import soundfile
from test_as_spoken import AUDIO, RATE, TEXTS

import kaldi_jud
from kaldi_jud.formats.textgrid import Tier, encode_textgrid, read_textgrid

ENDS = np.cumsum([0, *map(len, AUDIO[:3])]) / RATE
NAMES = "Ann", "Bob", "Ann"


@pytest.fixture
def talk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("audio").mkdir()
    soundfile.write("audio/talk.wav", np.concatenate(AUDIO[:3]), RATE)


def tiers(folder="out"):
    return {tier.name: tier.labelled for tier in read_textgrid(Path(folder, "textgrids/talk.TextGrid"))}


def rows(name):
    with open(name, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_named_speakers_with_no_times_get_their_own_adaptation_and_tiers(jud, talk):
    Path("audio/talk.txt").write_text("".join(f"{name}: {text}\n" for name, text in zip(NAMES, TEXTS, strict=False)))
    jud("align", "audio", "out")
    found = tiers()
    assert list(found) == ["Ann - words", "Ann - phones", "Bob - words", "Bob - phones"]
    alone = kaldi_jud.align(AUDIO[1], TEXTS[1], rate=RATE).words
    assert [word[0] for word in found["Bob - words"]] == TEXTS[1].split()
    assert np.abs([word[1:] for word in found["Bob - words"]] - ENDS[1] - [word[1:] for word in alone]).mean() < 0.015
    assert all(name in Path("out/trans.1").read_bytes() for name in (b"talk-Ann ", b"talk-Bob "))
    assert {row["overlapped"] for row in rows("out/words.csv")} == {"FALSE"}
    assert "passages" not in jud("align", "audio", "out").err and tiers() == found


def test_the_audio_says_whether_a_remark_was_spoken():
    words = TEXTS[0].split()
    text = f"Maria: {' '.join(words[:2])} [{' '.join(words[2:4])}] {' '.join(words[4:])} (telephone rings again)"
    found = kaldi_jud.align(np.append(AUDIO[0], AUDIO[0][:1600].repeat(3)), text, rate=RATE)
    assert [word.label for word in found.words] == [*words, "(telephone rings again)"] and not found.unspoken
    spoken = kaldi_jud.align(AUDIO[0], f"{words[0]}: {' '.join(words[1:])}", rate=RATE)
    assert [word.label for word in spoken.words] == words


def test_words_that_were_marked_keep_their_times_and_get_phones(jud, talk):
    words = kaldi_jud.align(AUDIO[0], TEXTS[0], rate=RATE).words
    edges = [word.start for word in words] + [words[-1].end]
    edges[1] = edges[0] + 0.02
    marked = [
        (word.label, round(start, 3), round(end, 3)) for word, start, end in zip(words, edges, edges[1:], strict=False)
    ]
    Path("audio/talk.TextGrid").write_bytes(encode_textgrid([Tier("words", marked)], float(ENDS[-1])))
    jud("align", "audio", "out")
    assert tiers()["words"] == marked and {word[1] for word in marked} < {phone[1] for phone in tiers()["phones"]}


def test_an_elan_file_comes_back_with_tiers_under_its_speakers(jud, talk):
    file = pympi.Eaf()
    file.add_linked_file("file:///talk.wav", "./talk.wav", "audio/x-wav")
    for name in ("Bob", "Ann"):
        file.add_tier(f"tx@{name}", part=name)
    for name, text, start, end in zip(NAMES, TEXTS, ENDS, ENDS[1:], strict=False):
        file.add_annotation(f"tx@{name}", int(1000 * start), int(1000 * end), text)
    file.to_file("audio/talk.eaf")
    jud("align", "audio", "out")
    back, found = pympi.Eaf("out/textgrids/talk.eaf"), tiers()
    assert list(found) == ["Bob - words", "Bob - phones", "Ann - words", "Ann - phones"]
    assert back.get_annotation_data_for_tier("tx@Ann") == file.get_annotation_data_for_tier("tx@Ann")
    assert [back.tiers[name][2]["PARENT_REF"] for name in found] == ["tx@Bob", "Bob - words", "tx@Ann", "Ann - words"]
    for name, entries in found.items():
        theirs = back.get_annotation_data_for_tier(name)
        assert [entry[2] for entry in theirs] == [entry[0] for entry in entries]
        assert np.abs(np.array([entry[:2] for entry in theirs]) / 1000 - [entry[1:] for entry in entries]).max() < 0.001
    assert Path("out/textgrids", back.media_descriptors[0]["RELATIVE_MEDIA_URL"]).samefile("audio/talk.wav")


def test_the_tables_have_syllables_neighbours_overlaps_and_the_noise(jud, talk):
    speech = np.concatenate(AUDIO[:2])
    noise = np.random.default_rng(0).normal(0, speech.std() / 5, len(speech))
    soundfile.write("audio/talk.wav", speech + noise, RATE)
    turns = [("Ann", 0, ENDS[1], TEXTS[0]), ("Ann", *ENDS[1:3], TEXTS[1]), ("Echo", *ENDS[1:3], TEXTS[1])]
    Path("audio/talk.txt").write_text("".join("\t".join(map(str, turn)) + "\n" for turn in turns))
    jud("align", "--all-tiers", "audio", "out")
    words, phones = (
        [row for row in rows(f"out/{name}.csv") if row["speaker"] == "Ann"] for name in ("words", "phones")
    )
    assert [row["overlapped"] == "TRUE" for row in words] == [float(row["start"]) > ENDS[1] for row in words]
    parts = (speech[int(float(row["start"]) * RATE) : int(float(row["end"]) * RATE)] for row in words)
    true = np.array([10 * np.log10(part.var() / noise.var()) for part in parts])
    ratios = [float(row["snr_db"]) for row in words]
    assert np.abs(true - ratios).mean() < 2 and np.corrcoef(true, ratios)[0, 1] > 0.8
    (mosques,) = (row for row in words if row["word"].lower() == "mosques")
    assert [mosques[name].lower() for name in ("recording", "syllables", "stress", "previous", "next")] == [
        "talk",
        "1",
        "1",
        "the",
        "",
    ]
    first, second, third = [row for row in phones if row["word"] == mosques["word"]][:3]
    assert (second["previous"], second["next"], first["stress"]) == (first["phone"], third["phone"], "1")
    assert len(tiers()["Ann - syllables"]) == sum(int(row["syllables"]) for row in words)
