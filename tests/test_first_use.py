"""What a newcomer to align tries next, and the slips that they make."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import DEMO, GMM
from test_align import TEXT, align, ctm, table
from test_transcript_files import KEYS, record

from kaldi_jud.alignment.outcome import UNSPOKEN, UNTRANSCRIBED
from kaldi_jud.corpus.clip import Clip
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.output.alignment_tables import mention_tables
from kaldi_jud.output.ledger import Entry

QUICK = "--method=none"


@pytest.fixture
def talks(here):
    record("my talks/anna/take (1).flac", KEYS[0])
    record("my talks/b.flac", KEYS[1])
    return "my talks"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["my", "talks", "out"], "'my talks' has a space"),
        (["my", "talks"], "'my talks' has a space"),
        (["out", "my talks"], "Give the recordings first"),
        (["my talks/b.flac", "my talks/b.txt", "out"], "Do not name the transcript"),
        (["my talks/b.flac", "my talks/b.flac", "my talks/b.flac", "out"], "one folder of them"),
        (["my talks"], "Got 1 arguments"),
    ],
)
def test_a_slip_in_the_arguments_is_named(jud, talks, arguments, message):
    jud("align", *arguments, fails=message)
    assert not Path("out").exists()


def test_a_transcript_that_cannot_serve_says_how_to_mend_it(jud, here, talks):
    for name in ("word", "rich", "misnamed"):
        record(f"{talks}/{name}.flac", KEYS[0], text=False)
    Path(talks, "word.DOCX").write_bytes(b"PK\3\4")
    Path(talks, "b.docx").write_bytes(b"PK\3\4")  # no matter, beside its plain copy
    Path(talks, "rich.txt").write_text(r"{\rtf1\ansi " + " ".join(TEXT[KEYS[0]]) + "}")
    Path(talks, "misnamed transcript.txt").write_text("ONE")
    assert "misnamed transcript.txt. Rename" in align(jud, talks, "out", QUICK).err
    problems = {key: row["problem"] for key, row in table(here / "out").items()}
    assert "word.DOCX cannot be read" in problems["word"] and "Rich Text" in problems["rich"]
    assert problems["misnamed"].endswith("as my talks/misnamed.txt") and not problems["b"]


def test_the_warning_of_a_mismatch_says_its_kind_and_its_place(capfd):
    results = (
        {"guesses": [], "archives": {}, "mismatches": {UNTRANSCRIBED: [("", *times, None)], UNSPOKEN: []}}
        for times in ((1.5, 3.1), (0, 1))
    )
    mention_tables(
        Path(),
        [
            Entry(key, "", "", (), text={"unknown": []}, result=result)
            for key, result in zip("ab", results, strict=True)
        ],
    )
    message = capfd.readouterr().err
    assert "gets no word: a from 1.50 to 3.10 s, and 1 more" in message and "not heard" not in message


def test_a_wrong_phone_brings_the_list_of_right_ones(jud, talks):
    Path("words").write_text("one w V@ n\n")
    listed = jud("align", "--add-words=words", talks, "out", fails="no phone 'V@'").err.split("phones are: ")[1].split()
    assert len(listed) == 39 + 2 and {"W", "AH", "N", "SIL"} < set(listed)


@pytest.mark.parametrize(
    "name", ["anna-take_(1)", "anna/take (1)", "anna/take (1).flac", "my talks/anna/take (1).flac"]
)
def test_a_picture_is_asked_for_by_any_name_of_its_recording(jud, talks, name):
    align(jud, talks, "out", QUICK, "--plot", name)
    assert [path.name for path in Path("out").glob("*.png")] == ["anna-take_(1).png"]


def test_the_pictures_frequencies_are_the_peaks_of_the_filters():
    filters = FeatureSpec().mel_filters()[0]
    step = 8000 / filters.shape[1]
    np.testing.assert_allclose(FeatureSpec().mel_centres(), step * filters.argmax(1), atol=step)


@pytest.fixture
def stereo(here):
    """The speech is on the right, and the left has another sentence."""
    record("mono/a.flac", KEYS[0])
    right, left = (soundfile.read(DEMO / f"speech/{key}.flac", dtype="int16")[0] for key in KEYS[:2])
    record("stereo/a.flac", KEYS[0])
    soundfile.write("stereo/a.flac", np.stack([np.resize(left, len(right)), right], 1), 16000)
    return right


def test_a_channel_can_be_chosen(jud, here, stereo, clean):
    align(jud, "mono", "expected")
    align(jud, "stereo", "out", "--channel=1", "--save-audio")
    np.testing.assert_allclose(ctm(here / "out/ctm")[1], ctm(here / "expected/ctm")[1])
    np.testing.assert_array_equal(soundfile.read("out/textgrids/a.wav", dtype="int16")[0], stereo)
    for channel in (0, 1):
        jud("decode", "--channel", channel, GMM / "graph", "stereo", "decoded")
        assert (Path("decoded/hyp.txt").read_text().split()[1:] == TEXT[KEYS[0]]) == channel
    align(jud, clean, "other", "--channel=1", fails="gives features")


def test_saved_audio_is_what_was_aligned(jud, here, talks, clean):
    samples, rate = soundfile.read(f"{talks}/b.flac")
    Path(talks, "b.flac").unlink()
    soundfile.write(f"{talks}/b.mp3", samples, rate)
    align(jud, talks, "none", QUICK, "--save-audio=false")
    align(jud, talks, "out", QUICK)
    assert list(map(str, Path().rglob("*.wav"))) == ["out/textgrids/b.wav"]  # Praat would play the MP3 late
    align(jud, talks, "out", QUICK, "--save-audio")
    for name, source in (("b", "b.mp3"), ("anna/take (1)", "anna/take (1).flac")):
        saved = soundfile.read(f"out/textgrids/{name}.wav", dtype="int16")[0]
        np.testing.assert_allclose(saved, Clip(here / talks / source).read()[0].clip(-32768, 32767), atol=0.51)
    Path("out/textgrids/b.wav").write_bytes(b"mine")
    align(jud, talks, "out", QUICK, "--save-audio")
    assert Path("out/textgrids/b.wav").read_bytes() == b"mine"
    for _ in range(2):  # what it saves among the recordings is not aligned in its turn
        assert "Done 2 utterances, failed for 0" in align(jud, talks, f"{talks}/out", QUICK, "--save-audio").err
    align(jud, clean, "other", "--save-audio", fails="a recording or a folder")
