"""Each kind of transcript, as its makers write it, gives the turns that they meant."""

import json
import unicodedata

import pympi
import pytest

from kaldi_jud.corpus.sources import read_corpus
from kaldi_jud.errors import JudError
from kaldi_jud.formats.textgrid import Tier, encode_textgrid
from kaldi_jud.formats.transcripts.reading import read_transcript


@pytest.fixture
def read(tmp_path):
    def turns(name, content):
        (path := tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_transcript(path).turns

    return turns


def said(turns):
    return [(turn.speaker, " ".join(turn.text.split())) for turn in turns]


def timed(turns):
    return [(*pair, round(turn.start, 3), round(turn.end, 3)) for pair, turn in zip(said(turns), turns, strict=True)]


def vtt(*cues):
    return "WEBVTT\n\n" + "".join(f"00:{start:06.3f} --> 00:{end:06.3f}\n{text}\n\n" for start, end, text in cues)


@pytest.mark.parametrize("names", [("INTERVIEWER", "JOHN SMITH"), ("Ann Lee", "Bob"), ("A", "B"), ("spk1", "spk2")])
@pytest.mark.parametrize(
    "form",
    [
        "{name}: {text}\n",
        "[{name}]: {text}\n\n",
        "**{name}:** {text}\n",
        "{name}:\n{text}\n",
        "{name}\t{text}\n",
        "[00:00:0{n}] {name}: {text}\n",
        "00:0{n} {name}: {text} #00:00:0{n}-3#\n",
        "{name} (00:0{n}): {text}\n",
        "0{n}  {name}:  {text}\n",
    ],
)
def test_names_at_the_starts_of_lines_are_speakers(read, names, form):
    wanted = [(names[0], "So, how are you?"), (names[1], "I said: fine."), (names[0], "Good.")]
    turns = read("a.txt", "".join(form.format(name=name, text=text, n=n) for n, (name, text) in enumerate(wanted, 1)))
    assert said(turns) == wanted and {turn.passage for turn in turns} == {0}


@pytest.mark.parametrize(
    "text",
    [
        "Warning: do not enter",
        "He said: go.\nShe said: no.",
        "9:00 is late\nfor 3 of us",
        "he::re we go\nso: yes",
        "1, 2, go",
        "我们今天" * 30,
    ],
)
def test_speech_is_not_taken_for_a_name_or_a_time(read, text):
    assert said(read("a.txt", text)) == [("", " ".join(text.split()))]


@pytest.mark.parametrize(
    ("name", "heading", "form"),
    [
        ("a.txt", "", "X\t{name}\t{start}\t{end}\t{text}\n"),
        ("a.txt", "", "{name}\t\t00:00:0{start}\t{start}\t00:00:0{end}\t{end}\t{text}\n"),
        ("a.csv", "start,end,speaker,text\n", '{start},{end},{name},"{text}"\n'),
        ("a.csv", "text,end,start,speaker\n", '"\n{text}",{end},{start},{name}\n'),
        ("a.csv", "Interview\nspeaker;start;end;text\n", "{name};{start};{end};{text}\n"),
    ],
)
def test_columns_give_speakers_and_times(read, name, heading, form):
    rows = [("Ann", "well, 42 of them", 0.5, 2.25), ("Bob", "yes indeed", 2.0, 3.5)]
    lines = (form.format(**dict(zip(("name", "text", "start", "end"), row, strict=True))) for row in rows)
    assert timed(read(name, heading + "".join(lines))) == rows


@pytest.mark.parametrize(
    "text",
    [
        "0.500000\t2.250000\tone two\n\\\t100.0\t900.0\n3.000000\t4.000000\tthree four\n5.0\t6.0\t\n",
        "0,5\t2,25\tone two\n3,0\t4,0\tthree four\n",
        "start\tend\ttext\n500\t2250\tone two\n3000\t4000\tthree four\n",
        "0.5 2.25 one two\n3.0 4.0 three four\n",
    ],
)
def test_columns_need_no_speaker(read, text):
    assert timed(read("a.txt", text)) == [("", "one two", 0.5, 2.25), ("", "three four", 3, 4)]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.txt", "0.5\t1.5\tone two\n3.0\t2.0\tthree four\n", "line 2: its columns"),
        ("a.txt", "n/a\t1.5\tone two\n2.0\t3.0\tthree\n3.0\t4.0\tfour\n", "line 1: its columns"),
        ("a.txt", "0 46797 She had it.", "in samples"),
        ("a.json", '{"title": "x"}', "Whisper"),
        ("a.eaf", "<ANNOTATION_DOCUMENT>", "Save it from ELAN"),
        ("a.cha", "just words", "nothing that was said"),
    ],
)
def test_what_cannot_be_read_names_its_cause(read, name, text, cause):
    with pytest.raises(JudError, match=cause):
        read(name, text)


@pytest.mark.parametrize(
    "texts",
    [
        [" \none<00:00.500><c> two</c>", "one two\n ", "one two\none two", "one two\n ", "one two\nthree"],
        ["<u>one</u> two", "one <u>two</u>", "<u>one</u> two", "one <u>two</u>", "<u>three</u>"],
        ["one", "one two", "one two one", "one two one two", "three"],
        ["one two", "one two", "three"],
        ["<span a='b'>one</span><br>two", "one\n\ntwo\n", "&gt;&gt; {\\an8}three"],
    ],
)
def test_subtitles_give_each_spoken_word_once(read, texts):
    turns = read("a.vtt", vtt(*((n, n + 1, text) for n, text in enumerate(texts))))
    assert timed(turns) == [("", "one two one two three", 0, len(texts) + 0.5)]


def test_cues_that_plainly_overlap_keep_their_own_times(read):
    turns = read("a.vtt", vtt((1, 6, "ANN: one"), (2, 3, "BOB: two"), (6, 7, "ANN: three")))
    assert timed(turns) == [("ANN", "one three", 0.5, 7.5), ("BOB", "two", 1.5, 3.5)]


@pytest.mark.parametrize(
    "whole",
    [
        {"text": "", "segments": [{"start": 1, "end": 2, "text": " One."}, {"start": 9, "end": 10, "text": " Two."}]},
        {"chunks": [{"timestamp": [1, 2], "text": "One."}, {"timestamp": [9, 10], "text": "Two."}]},
        {
            "transcription": [
                {"offsets": {"from": n, "to": n + 1000}, "text": t} for n, t in ((1000, "One."), (9000, "Two."))
            ]
        },
    ],
)
def test_whispers_json(read, whole):
    assert timed(read("a.json", json.dumps(whole))) == [("", "One.", 0.5, 2.5), ("", "Two.", 8.5, 10.5)]


def test_chat_gives_all_that_is_heard(read):
    lines = [
        "@UTF8\n@Begin",
        "*CHI:\t&-um I <want a> [/] want &+b ball@c (be)cause . \x15100_1500\x15\n%com:\tnot said",
        "*MOT:\t+< yes &=laughs www +...",
        "*CHI:\tone \x153000_4000\x15\n\ttwo ? \x154000_5000\x15",
        "*MOT:\t0 [=! nods] .\n@End\n",
    ]
    assert timed(read("a.cha", "\n".join(lines))) == [
        ("CHI", "um I want a want b- ball cause", 0.1, 1.5),
        ("MOT", "yes {laughs} xxx", 1.5, 3),
        ("CHI", "one two", 3, 5),
    ]


def test_elan_gives_the_speech_and_not_its_numbers_or_translations(tmp_path):
    file = pympi.Eaf()
    file.add_linked_file("file:///talk.wav", mimetype="audio/x-wav", time_origin=1000)
    file.add_linguistic_type("same", "Symbolic_Association", False)
    for top, text in (("ref@A", "story.001"), ("Bob", "yes & no"), ("gestures", "a nod")):
        file.add_tier(top)
        file.add_annotation(top, 500, 2000, text)
    for name, text in (("ft@A", "good day"), ("tx@A", "bon jour")):
        file.add_tier(name, "same", "ref@A")
        file.add_ref_annotation(name, "ref@A", 600, text)
    file.to_file(str(tmp_path / "talk.eaf"))
    assert timed(read_transcript(tmp_path / "talk.eaf").turns) == [
        ("A", "bon jour", 1.5, 3),
        ("Bob", "yes & no", 1.5, 3),
    ]


def test_praats_trigraphs_are_letters(read):
    grid = encode_textgrid([Tier("Jos\\e'", [("caf\\e' \\sw\\ng na\\i\"ve \\zz", 0, 2)])], 2)
    assert said(read("a.TextGrid", grid)) == [("José", "café əŋ naïve \\zz")]


def test_an_earlier_alignment_keeps_its_speakers_apart(read):
    words = {"B": [("two", 1.0, 1.3), ("sp", 1.3, 2)], "A": [("one", 0.2, 0.5), ("more", 0.6, 1.0), ("end", 3, 3.2)]}
    tiers = [Tier(f"{name} - {kind}", words[name]) for name in words for kind in ("words", "phones")]
    turns = read("a.TextGrid", encode_textgrid(tiers, 4))
    assert timed(turns) == [("B", "two", 0.95, 1.5), ("A", "one more", 0, 1.05), ("A", "end", 2.8, 3.4)]


def test_a_transcripts_name_may_differ_in_form_or_by_a_language(tmp_path):
    texts = {"Renée.txt": "accent", "talk.en-US.txt": "english", "talk.fr.txt": "french", "take.two.txt": "second"}
    for name in (unicodedata.normalize("NFD", "Renée"), "talk", "take", "take.two"):
        (tmp_path / f"{name}.wav").touch()
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    corpus = read_corpus(tmp_path, with_texts=True, language="fr")
    assert [item.text for item in corpus.items.values()] == ["accent", None, "second", "french"] and not corpus.orphans
    assert "--language" in read_corpus(tmp_path, with_texts=True).items["talk"].fault
