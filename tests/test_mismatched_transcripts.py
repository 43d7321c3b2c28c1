"""Real speech whose transcript is not quite right, long recordings, and `kaldi_jud.align`."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from praatio import textgrid
from support import read

import kaldi_jud
from kaldi_jud import english
from kaldi_jud.demo import SENTENCES
from kaldi_jud.formats.kaldi.posteriors import read_alignment
from kaldi_jud.formats.text import read_map
from kaldi_jud.noise import simulation
from kaldi_jud.run.plausibility import breaks_topology
from kaldi_jud.run.recogniser import Recogniser

RATE = 16000
TEXTS = list(read_map(SENTENCES / "text").values())
AUDIO = [soundfile.read(SENTENCES / f"{key}.flac")[0] for key in read_map(SENTENCES / "text")]
UNSAID = "photographs of distant galaxies covered every table"


def noise(seconds, level, colour="pink"):
    samples = simulation.coloured_noise(colour, round(seconds * RATE), RATE, np.random.default_rng(0))
    return samples * level * AUDIO[0].std() / samples.std()


def times(intervals):
    return np.array([interval[1:] for interval in intervals])


@cache
def alone(number):
    return times(kaldi_jud.align(AUDIO[number], TEXTS[number], rate=RATE).words)


def joined(*parts):
    """A number is a sentence with its words. Samples have none. Gives the audio, the text, and the words' times."""
    audio = [AUDIO[part] if isinstance(part, int) else part for part in parts]
    starts = np.cumsum([0, *map(len, audio)]) / RATE
    spoken = [(part, start) for part, start in zip(parts, starts, strict=False) if isinstance(part, int)]
    truth = np.concatenate([alone(part) + start for part, start in spoken])
    return np.concatenate(audio), " ".join(TEXTS[part] for part, _ in spoken), truth


def assert_near(words, truth):
    errors = np.abs(times(words) - truth)
    assert errors.mean() < 0.025 and errors.max() < 0.4


@pytest.mark.parametrize("place", [0, 1, 2])
def test_speech_that_the_text_lacks_is_reported_and_drags_no_word(place):
    parts = [0, 1]
    parts.insert(place, AUDIO[3])
    audio, text, truth = joined(*parts)
    found = kaldi_jud.align(audio, text, rate=RATE)
    assert_near(found.words, truth)
    start = sum(len(AUDIO[number]) for number in range(place)) / RATE
    expected = start + alone(3)[0, 0], start + alone(3)[-1, 1]
    assert (found.untranscribed[0].start, found.untranscribed[-1].end) == pytest.approx(expected, abs=0.4)
    assert not found.unspoken and not found.doubt


@pytest.mark.parametrize("place", [0, 1, 2])
def test_words_that_were_never_said_are_reported(place):
    audio, _, truth = joined(0, 1)
    found = kaldi_jud.align(audio, " ".join([*TEXTS[:place], UNSAID, *TEXTS[place:2]]), rate=RATE)
    assert_near(found.words, truth)
    assert [span.label for span in found.unspoken] == [UNSAID] and not found.untranscribed and not found.doubt


def test_a_passage_with_other_words_is_reported_both_ways():
    audio, _, truth = joined(0, AUDIO[3], 1)
    found = kaldi_jud.align(audio, f"{TEXTS[0]} {UNSAID} {TEXTS[1]}", rate=RATE)
    assert_near(found.words, truth)
    assert [span.label for span in found.unspoken] == [UNSAID] and len(found.untranscribed) == 1


@pytest.mark.parametrize("settings", [{}, {"fused": False}, {"track": 500}, {"adapt": "full"}])
def test_digital_silence_in_a_long_recording_with_other_settings(settings):
    audio, text, truth = joined(np.zeros(3 * RATE), 0, np.zeros(12 * RATE), AUDIO[3], 1)
    assert_near(kaldi_jud.align(audio, text, rate=RATE, config=kaldi_jud.Config(**settings)).words, truth)


def test_a_right_transcript_in_noise_raises_no_alarm():
    audio, text, truth = joined(0, 1)
    found = kaldi_jud.align(audio + noise(len(audio) / RATE, 0.3), text, rate=RATE)
    assert_near(found.words, truth)
    assert not (found.unspoken or found.untranscribed or found.doubt)
    assert {word.start for word in found.words} <= {phone.start for phone in found.phones}


@pytest.mark.parametrize("number", [2, 3])
def test_a_right_transcript_at_0_db_is_not_doubted(number):
    audio = AUDIO[number] + noise(len(AUDIO[number]) / RATE, AUDIO[number].std() / AUDIO[0].std())
    assert not kaldi_jud.align(audio, TEXTS[number], rate=RATE).doubt


def test_a_loud_opening_after_a_quiet_start_is_left_out():
    audio, text, truth = joined(noise(0.5, 0.003), noise(2, 3, "white"), 0)
    found = kaldi_jud.align(audio, text, rate=RATE)
    assert_near(found.words, truth)
    assert times(found.untranscribed).tolist() == [pytest.approx([0.5, 2.5], abs=0.2)]


def test_clean_speech_is_not_cut_for_want_of_pauses(monkeypatch):
    audio, text, truth = joined(2, 3)
    monkeypatch.delattr("kaldi_jud.run.passes.stretches.find_stretches")
    assert_near(kaldi_jud.align(audio, text, rate=RATE).words, truth)


def test_each_stretch_has_its_own_noise():
    audio, text, truth = joined(0, 1, 3)
    first, last = len(AUDIO[0]), len(AUDIO[3])
    audio[:first] += noise(first / RATE, 0.5, "white")
    audio[-last:] += noise(last / RATE, 0.7)
    stretches, one = (
        times(kaldi_jud.align(audio, text, rate=RATE, config=kaldi_jud.Config(noise_per=per)).words)
        for per in ("utterance", "speaker")
    )
    assert (error := np.abs(stretches - truth).mean()) < 0.02
    assert len(one) < len(truth) or error < 0.8 * np.abs(one - truth).mean()


@pytest.mark.parametrize("unsaid", [0, 30])
def test_windows_keep_the_thread_through_long_mismatches(monkeypatch, unsaid):
    """With windows this small, each mismatch is longer than one."""
    audio, _, truth = joined(2, AUDIO[2][::-1], AUDIO[3][::-1], 0, 1, 3, 2)
    text = " ".join([TEXTS[2], *TEXTS[:2], *[UNSAID] * unsaid, TEXTS[3], TEXTS[2]])
    for name, value in {"WINDOW": 900, "_WORDS": 70, "_OVERLAP": 200}.items():
        monkeypatch.setattr(f"kaldi_jud.alignment.aligner.{name}", value)
    found = kaldi_jud.align(audio, text, rate=RATE)
    assert_near(found.words, truth)
    assert " ".join(span.label for span in found.unspoken) == " ".join([UNSAID] * unsaid)


def test_the_thread_is_found_again_after_other_speech_and_words_too_many_to_fit_it():
    audio, _, truth = joined(0, AUDIO[3], AUDIO[2], 1)
    text = " ".join([TEXTS[0], *["and she had been of the same in a way that was"] * 8, TEXTS[1], *[UNSAID] * 5])
    assert_near(kaldi_jud.align(audio, text, rate=RATE).words, truth)


@pytest.mark.parametrize("is_in_pieces", [False, True])
def test_a_passage_that_fits_little_better_than_any_sound_keeps_its_words(monkeypatch, is_in_pieces):
    """That is so of a second voice, when the model has been adapted to the first."""
    audio, text, truth = joined(3, 0, 2, 3, 1, 2, 3)
    passage, scores = slice(len(AUDIO[3]) // 160, -len(AUDIO[3]) // 160), Recogniser.scores

    def blurred(recogniser, fit, *others, **named):
        whole = torch.cat(list(scores(recogniser, fit, *others, **named)))
        if fit.linear is not None:
            words = fit.state.transcript  # a piece's first and last words have other contexts
            used = [part.compiled.whole.compact[0] for part in (words, *(words.part([n]) for n in range(len(truth))))]
            rivals = np.setdiff1d(np.arange(whole.shape[1]), np.concatenate(used))[-60:]
            whole[passage, rivals] = whole[passage].amax(1, keepdim=True)
            assert bool(fit.state.pauses) == is_in_pieces
        return iter(whole.split(100))

    monkeypatch.setattr(Recogniser, "scores", blurred)
    monkeypatch.setattr("kaldi_jud.alignment.aligner.WINDOW", 1500)
    monkeypatch.setattr("kaldi_jud.alignment.aligner._PAUSE", 16 if is_in_pieces else 9999)
    found = kaldi_jud.align(audio, text, rate=RATE)
    assert len(found.words) == len(truth) and np.abs(times(found.words) - truth).mean() < 0.04


def test_right_words_that_lose_to_a_few_other_states_are_not_taken_for_other_words(monkeypatch):
    """A few pdfs beat them by far, as in a voice that the model suits badly. Wrong words would lose to many."""
    (audio, text, truth), scores = joined(0, 3, 1), Recogniser.scores
    passage = slice(len(AUDIO[0]) // 160 + 150, len(AUDIO[0]) // 160 + 350)

    def outdone(recogniser, fit, *others, **named):
        whole = torch.cat(list(scores(recogniser, fit, *others, **named)))
        if fit.linear is not None:
            whole[passage, np.setdiff1d(np.arange(whole.shape[1]), fit.graph.compact[0])[-1]] = (
                whole[passage].amax(1) + 9
            )
        return iter([whole])

    monkeypatch.setattr(Recogniser, "scores", outdone)
    monkeypatch.setattr("kaldi_jud.run.passes.finish.WINDOW", 0)
    assert len(kaldi_jud.align(audio, text, rate=RATE).words) == len(truth)
    monkeypatch.setattr("kaldi_jud.alignment.aligner._LOW_RANK", 0)
    assert len(kaldi_jud.align(audio, text, rate=RATE).words) < len(truth)


def test_a_model_that_fits_badly_still_places_every_word(monkeypatch):
    audio, text, truth = joined(0, 1, 3, 2)
    monkeypatch.setattr("kaldi_jud.alignment.aligner.WINDOW", 900)
    monkeypatch.setattr("kaldi_jud.alignment.aligner._is_lost", lambda *_: True)
    assert_near(kaldi_jud.align(audio, text, rate=RATE).words, truth)


@pytest.fixture
def recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "audio").mkdir()

    def record(name, samples, text):
        soundfile.write(f"audio/{name}.wav", samples, RATE, "PCM_16")
        (tmp_path / f"audio/{name}.txt").write_text(text)

    return record


def rows(name):
    with open(f"out/{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_hopeless_recordings_are_flagged_and_counted(jud, recordings):
    cases = {"silence": noise(3, 0.003), "noise": noise(3, 1), "other": AUDIO[3], "right": AUDIO[0]}
    for name, samples in cases.items():
        recordings(name, samples, TEXTS[0])
    recordings("empty", AUDIO[0], " \n")
    recordings("blank", noise(2, 0.003), "")
    assert "failed for 0, 4 doubtful" in jud("align", "--all-tiers", "audio", "out").err
    problems = {row["utterance"]: row["problem"] for row in rows("utterances")}
    assert not problems.pop("right") and not problems.pop("blank")
    assert "no speech" in problems["silence"] and "no speech" in problems["noise"] and "empty" in problems["empty"]
    for name in problems:
        tier = textgrid.openTextgrid(f"out/textgrids/{name}.TextGrid", False).getTier("problems")
        assert "doubtful" in tier.entries[0].label


def test_the_command_reports_what_python_does(jud, recordings):
    recordings("a", joined(AUDIO[3], 0, 1)[0], f"{TEXTS[0]} {UNSAID} {TEXTS[1]}")
    assert "mismatches.csv" in jud("align", "audio", "out").err
    found = kaldi_jud.align("audio/a.wav", f"{TEXTS[0]} {UNSAID} {TEXTS[1]}")
    grid = textgrid.openTextgrid("out/textgrids/a.TextGrid", False)
    for name in ("words", "phones"):
        assert [(entry.label, entry.start, entry.end) for entry in grid.getTier(name).entries] == getattr(found, name)
    listed = rows("mismatches")
    assert [(row["kind"], row["words"]) for row in listed] == [("not in the transcript", ""), ("not said", UNSAID)]
    assert float(listed[0]["end"]) == pytest.approx(found.untranscribed[0].end, abs=0.01)
    assert "7 words not said" in rows("utterances")[0]["problem"]
    assert not read("ark:out/ali.1.gz", read_alignment)

    Path("audio/a.txt").write_text(f"{TEXTS[0]} {TEXTS[1]}")
    jud("align", "audio", "out")
    ids, transitions = read("ark:out/ali.1.gz", read_alignment)["a"], kaldi_jud.load_model("english").transitions
    names = {int(number): name for name, number in read_map(english.MODEL / "phones.txt").items()}
    assert not breaks_topology(ids, transitions.moves)
    assert names[transitions.moves[ids[round(50 * sum(found.untranscribed[0][1:]))], 0]] == "SPN"


def test_kaldi_reads_an_alignment_with_a_gap(jud, kaldi, recordings):
    recordings("a", *joined(0, AUDIO[3], 1)[:2])
    jud("align", "audio", "out")
    files = "out/final.mdl", "out/final.mdl", "out/tree", "ark:gunzip -c out/ali.1.gz |", "ark,t:-"
    converted = np.array(kaldi("convert-ali", *files).split()[1:], int)
    assert (converted == read("ark:out/ali.1.gz", read_alignment)["a"]).mean() > 0.95


def test_an_annotation_takes_its_sound_and_none_of_its_phones():
    audio, _, truth = joined(0, AUDIO[3][8000:32000][::-1], 1)
    found = kaldi_jud.align(audio, f"{TEXTS[0]} [loud laughter] {TEXTS[1]}", rate=RATE)
    (tag,) = [word for word in found.words if word.label == "[loud laughter]"]
    assert_near([word for word in found.words if word != tag], truth)
    assert tag.end - tag.start > 1.2 and not found.untranscribed
    assert [phone.label for phone in found.phones if tag.start <= phone.start < tag.end] == ["SPN"]


def test_python_takes_integers_and_other_rates_and_explains_mistakes():
    doubled = np.repeat(AUDIO[0] * 32767, 2).astype(np.int16)
    assert_near(kaldi_jud.align(doubled, TEXTS[0], rate=2 * RATE).words, alone(0))
    for audio, text, rate, message in (
        (AUDIO[0], "and", None, "their rate"),
        (AUDIO[0], ["and"], RATE, "one string"),
        ("absent.wav", "and", None, "absent.wav"),
        (AUDIO[0][:800], TEXTS[0], RATE, "too little audio"),
    ):
        with pytest.raises(kaldi_jud.JudError, match=message):
            kaldi_jud.align(audio, text, rate=rate)
