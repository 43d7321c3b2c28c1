"""What is too large is refused at once, and the rest costs in proportion. Work is counted here, and never timed."""

import gc
import weakref
from pathlib import Path

import numpy as np
import pytest
import soundfile
from test_align import align, table
from test_transcript_files import KEYS, record

from kaldi_jud.alignment.guessing import Guesser
from kaldi_jud.alignment.lexicon import Lexicon
from kaldi_jud.alignment.phones import Phones
from kaldi_jud.alignment.transcript_graph import GraphCompiler
from kaldi_jud.alignment.words import EVEN
from kaldi_jud.run.passes.finish import Finish


@pytest.fixture
def compiled(monkeypatch):
    """The number of words in each graph that is made."""
    sizes, usual = [], GraphCompiler.compile
    monkeypatch.setattr(GraphCompiler, "compile", lambda self, words: sizes.append(len(words)) or usual(self, words))
    return sizes


def test_a_book_beside_a_sentence_gets_neither_guesses_nor_a_graph(jud, here, compiled, monkeypatch):
    monkeypatch.setattr(Guesser, "__call__", None)
    monkeypatch.setattr("kaldi_jud.output.alignment_dir.MOST_WORDS", 30_000)
    for name, copies in (("a", 0), ("book", 10_000), ("library", 20_000)):
        record(f"audio/{name}.flac", KEYS[0])
        Path(f"audio/{name}.txt").write_text("seven zork " * copies) if copies else None
    align(jud, "audio", "out")
    problems = [row["problem"] for row in table(here / "out").values()]
    assert not problems[0] and "too little audio for its 20000 words" in problems[1] and "over 30,000" in problems[2]
    assert max(compiled) < 20


@pytest.mark.parametrize("options", [[], ["--method=none"]])
def test_a_book_beside_a_minute_of_noise_is_never_one_graph(jud, here, compiled, options):
    Path("audio").mkdir()
    soundfile.write("audio/a.wav", np.random.default_rng(0).normal(0, 0.01, 62 * 16000), 16000)
    Path("audio/a.txt").write_text("one two " * 10_000)
    record("audio/b.flac", KEYS[0])
    align(jud, "audio", "out", *options)
    assert table(here / "out")["a"]["problem"] and max(compiled) <= 4000


def test_a_long_token_is_not_cut_at_every_letter(monkeypatch):
    lexicon, tries = Lexicon({"a": [((1,), 0.0, EVEN)]}, [], None, Phones({1: "A"})), []
    monkeypatch.setattr(Lexicon, "in_a_row", lambda _, parts: tries.append(parts) or [])
    assert [len(word.text) for word in lexicon.words("我们今天" * 2500)] == [10_000] and not tries


def test_a_speakers_models_go_before_the_next_speaker(jud, here, monkeypatch):
    models, alive, finish = [], [], Finish.process

    def watched(self, fit, speaker):
        alive.append(sum(model() is not None for model in models))
        models.append(weakref.ref(fit.clean))
        finish(self, fit, speaker)

    monkeypatch.setattr(Finish, "process", watched)
    for number in range(5):
        record(f"audio/{number}.flac", KEYS[number])
    gc.disable()  # the program lets it run very seldom
    try:
        align(jud, "audio", "out", "--adapt=fmllr")
    finally:
        gc.enable()
    assert len(alive) == 5 and max(alive) <= 1
