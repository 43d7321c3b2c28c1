"""Much speech from one speaker: the sample that is learnt from, the pieces that are searched, and the helpers."""

import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import GMM, features, recogniser, through_passes
from test_mismatched_transcripts import RATE, TEXTS, UNSAID, assert_near, joined, noise
from test_passes import Count

import kaldi_jud
from kaldi_jud.alignment import aligner
from kaldi_jud.alignment.pieces import Pieces
from kaldi_jud.run.passes.stretches import Sample

PAUSE = noise(0.6, 0.02)
PARTS = [part for number in (0, 1, 2, 3, 2, 1, 3, 2) for part in (number, PAUSE)]


def test_the_sample_is_spread_over_the_speaker_and_only_it_takes_some_passes(noisy):
    matrices, calls = [next(iter(features(noisy).values()))[:100]] * 9, []
    through_passes(recogniser(GMM), [Sample(300), Count("a", calls, skips_spare=True), Count("b", calls)], matrices)
    assert [call for call in calls if call[0] == "a"] == ["a0", "a3", "a6"] and len(calls) == 12


@pytest.mark.parametrize("has_surplus", [False, True])
def test_a_recording_that_is_searched_in_pieces_keeps_its_times(monkeypatch, has_surplus):
    (audio, text, truth), searched, search = joined(*PARTS), [], Pieces._path
    monkeypatch.setattr(Pieces, "_path", lambda *given: searched.append(given[1]) or search(*given))
    text = text.replace(TEXTS[3], f"{TEXTS[3]} {UNSAID}", has_surplus)
    found = kaldi_jud.align(audio + noise(len(audio) / RATE, 0.05), text, rate=RATE)
    assert_near(found.words, truth)
    assert len(searched) > 1 and " ".join(span.label for span in found.unspoken) == UNSAID * has_surplus


@pytest.mark.parametrize("count", [1, 14])
def test_helpers_change_no_byte(jud, here, monkeypatch, count):
    """Each process that aligns something leaves its mark."""
    find = aligner.find_path
    monkeypatch.setattr(aligner, "find_path", lambda *given: Path(f"{os.getpid()}.mark").touch() or find(*given))
    monkeypatch.setattr("kaldi_jud.run.aligner.WINDOW", 500)
    for number in range(count):
        audio, text, _ = joined(*PARTS * 2) if count == 1 else joined(number % 2)
        soundfile.write(f"{number}.wav", audio + np.roll(noise(len(audio) / RATE, 0.1), 999 * number), RATE)
        for name, value in {"wav.scp": f"{number}.wav", "text": text, "utt2spk": "s"}.items():
            with open(name, "a") as table:
                print(f"s{number:02}", value, file=table)
    for jobs in "12":
        jud("align", "--nj", jobs, ".", f"../{here.name}-{jobs}")
    assert len(list(here.glob("*.mark"))) > 2
    for name in ("phones.ctm", "noise.ark", "trans.1", "clean_trans.1", "utterances.csv"):
        assert Path(f"{here}-1", name).read_bytes() == Path(f"{here}-2", name).read_bytes(), name
