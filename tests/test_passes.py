"""The list of passes: its loop, what is printed and stored of it, and what clean speech skips."""

import json
import re
import shlex
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from support import DEMO, GMM, SGMM, decode, demo_model, features, keep, read_noise, recogniser, through_passes

from kaldi_jud import Config, load_graph
from kaldi_jud.compensation.room import Room
from kaldi_jud.errors import UtteranceError
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.passes.fmllr import KeepLabels
from kaldi_jud.run.passes.labels import Rescore, Search
from kaldi_jud.run.passes.noise import FirstGuess
from kaldi_jud.run.passes.room import FindRoom, SpotClean, SpotClear
from kaldi_jud.run.passes.stretches import Cut
from kaldi_jud.run.plan.plan import plan_passes
from kaldi_jud.run.plan.request import Goal, Request


@dataclass(frozen=True, eq=False)
class Count(Pass):
    """Records its calls in `calls`, and sums the frames if it needs the whole speaker."""

    name: str
    calls: list
    needs_whole_speaker: bool = False
    refuses: str = ""

    def describe(self):
        return "Count."

    def process(self, fit, speaker):
        if fit.state.keys[0] == self.refuses:
            raise UtteranceError("refused")
        self.calls.append(self.name + fit.state.keys[0])
        return len(fit.observed) if self.needs_whole_speaker else None

    def conclude(self, speaker, total):
        self.calls.append(f"{self.name}={total}")


def kinds(model, goal=Goal.WORDS, **settings):
    passes = plan_passes(Config(**settings), demo_model(model), Request(goal, graph=True)).passes
    return [type(step).__name__ for step in passes]


def test_an_utterance_goes_on_until_a_pass_needs_the_others(noisy):
    calls, matrices = [], [features(noisy)["awbx-000"][:length] for length in (30, 40, 50)]
    passes = [
        Count("a", calls, refuses="1"),
        Count("b", calls, needs_whole_speaker=True),
        Count("c", calls),
        Count("d", calls),
    ]
    speaker = through_passes(recogniser(GMM), passes, matrices)
    assert calls == ["a0", "b0", "a2", "b2", "b=80", "c0", "d0", "c2", "d2"]
    assert [state.problem for state in speaker.utterances] == [None, "refused", None]


def test_the_pass_after_a_cut_meets_the_stretches(noisy):
    calls, recording = [], np.concatenate(list(features(noisy).values()))
    passes = [Cut(has_words=False, frames=400), Count("a", calls, needs_whole_speaker=True)]
    stretches = through_passes(recogniser(GMM), passes, [recording]).utterances[0].stretches
    assert len(stretches) > 2 and calls == ["a0"] * len(stretches) + [f"a={len(recording)}"]


@pytest.mark.parametrize("room", [None, Room(0, 0.4)])
def test_some_passes_are_only_for_a_room_and_some_never(noisy, monkeypatch, room):
    monkeypatch.setattr("kaldi_jud.run.passes.room._room_of", lambda *_: room)
    calls, system = [], recogniser(GMM)
    passes = [FindRoom(), Count("a", calls, needs_room=True), Count("b", calls, skips_rooms=True)]
    through_passes(system, passes, [features(noisy)["awbx-000"]])
    assert calls == ["a0" if room else "b0"]


def test_labels_with_a_stride_stand_for_all_the_frames(noisy):
    found, system = {}, recogniser(GMM, torch.float32, method="vts")
    graph, matrix = load_graph(GMM / "graph", system.model), np.concatenate(list(features(noisy).values()))[:1100]

    class Note(Pass):
        def process(self, fit, speaker):
            pdfs, table = fit.labelling.pdfs, torch.zeros(len(matrix), system.model.acoustic.num_pdfs)
            found.setdefault(stride, []).append(table.index_put_((pdfs.frames, pdfs.units), pdfs.weights))

    for stride in (1, 2):
        settings = {"method": "vts", "max_active": 500, "stride": stride}
        labels = Search(**settings, keeps_lattice=True), Note(), Rescore(**settings), Note()
        through_passes(system, [FirstGuess("utterance", 20, True), *labels], [matrix], graph)
    for every, some in zip(found[1], found[2], strict=True):
        assert some.sum(1).tolist() == pytest.approx([2, 0] * 550, abs=1e-4)
        assert (every[::2].argmax(1) == some[::2].argmax(1)).float().mean() > 0.7


def test_only_clean_speech_skips_a_pass(clean, noisy, monkeypatch):
    monkeypatch.setattr("kaldi_jud.run.passes.room._room_of", lambda *_: None)
    calls, matrices = [], [features(data)["awbx-000"] for data in (clean, noisy)]
    passes = [FirstGuess("utterance", 20, True), SpotClean(), Count("a", calls, skips_clean=True), Count("b", calls)]
    through_passes(recogniser(GMM, room="quick"), passes, matrices)
    assert calls == ["b0", "a1", "b1"]


@pytest.mark.parametrize(("room", "expected"), [(None, ["a0", "b0"]), (Room(-5.0, 0.35), ["b0", "c0"])])
def test_the_room_is_looked_for_once_and_decides_what_is_skipped(clean, monkeypatch, room, expected):
    answers, calls = [room], []
    monkeypatch.setattr("kaldi_jud.run.passes.room._room_of", lambda *_: answers.pop())
    counts = [Count("a", calls, skips_rooms=True), Count("b", calls), Count("c", calls, skips_clean=True)]
    passes = [FirstGuess("utterance", 20, True), FindRoom(), SpotClean(), *counts]
    through_passes(recogniser(GMM, room="quick"), passes, [features(clean)["awbx-000"]])
    assert calls == expected


@pytest.mark.parametrize(("is_noisy", "room", "expected"), [(0, None, 1), (1, None, 0), (0, Room(-5.0, 0.35), 0)])
def test_only_clear_speech_gets_a_word_penalty(clean, noisy, monkeypatch, is_noisy, room, expected):
    monkeypatch.setattr("kaldi_jud.run.passes.room._room_of", lambda *_: room)
    system, passes = recogniser(GMM, room="quick"), [FirstGuess("utterance", 20, True), FindRoom(), SpotClear()]
    setup = through_passes(system, passes, [features(noisy if is_noisy else clean)["awbx-000"]]).recogniser.setup
    assert setup.search.word_ins_penalty == setup.early_search.word_ins_penalty == expected
    assert system.setup.search.word_ins_penalty == 0
    assert "SpotClear" in kinds(GMM) and "SpotClear" not in kinds(GMM, word_ins_penalty=0) + kinds(SGMM)


@pytest.mark.parametrize("is_dry", [False, True])
def test_labels_are_kept_for_fmllr_only_from_dry_speech_that_stands_out(clean, is_dry):
    class Hear(Pass):
        def process(self, fit, speaker):
            speaker.sounds_dry = is_dry

    calls, system, speech = [], recogniser(GMM, torch.float32, method="vts"), features(clean)["awbx-000"]
    buried = speech.mean(0) + (speech - speech.mean(0)) / 8
    passes = [Hear(), FirstGuess("utterance", 20, True), Search(method="vts", max_active=500), KeepLabels()]
    passes += [Count("b", [], needs_whole_speaker=True), Count("a", calls, skips_labelled=True)]
    states = through_passes(system, passes, [speech, buried], load_graph(GMM / "graph", system.model)).utterances
    assert calls == ([] if is_dry else ["a0", "a1"])
    assert [bool(state.shares) for state in states] == [is_dry, False]


def test_rescoring_is_not_described_as_a_search():
    assert "rescoring" in Rescore(method="none", max_active=9).describe()
    assert "rescoring" not in Search(method="none", max_active=9).describe()


def test_a_published_method_has_only_its_own_passes():
    assert kinds(SGMM, method="vts") == ["FirstGuess", *["Search", "UpdateNoise"] * 2, "Finish"]
    assert kinds(SGMM, method="vts", updates=0) == ["FirstGuess", "Finish"]
    assert kinds(GMM, method="none") == ["EdgeGuess", "Finish"]


@pytest.mark.parametrize("model", [GMM, SGMM])
@pytest.mark.parametrize("goal", [Goal.WORDS, Goal.ALIGNMENT])
def test_the_defaults_search_once_before_the_last_pass(model, goal):
    passes = kinds(model, goal)
    assert passes.count("Search") == 1 and passes.index("Search") < passes.index("Rescore")


@pytest.mark.parametrize("model", [GMM, SGMM])
@pytest.mark.parametrize("restricts", [False, True])
def test_rescoring_with_the_same_model_gives_the_labels_of_the_search(model, restricts, noisy):
    system, found = recogniser(model, torch.float32), []

    @dataclass(frozen=True, eq=False)
    class Look(Pass):
        def describe(self):
            return "Look."

        def process(self, fit, speaker):
            table = torch.zeros(len(fit.observed), len(system.clean.acoustic.cov))
            for _, _, shares in fit.labelling.in_whole_model():
                table.index_put_((shares.frames, shares.units), shares.weights, accumulate=True)
            found.append(table)

    search = Search(method="evts", max_active=500, keeps_lattice=True)
    passes = [FirstGuess("utterance", 20, True), search, Look(), Rescore(**vars(replace(search, restricts=restricts)))]
    graph = load_graph(model / "graph", demo_model(model))
    through_passes(system, [*passes, Look()], [features(noisy)["awbx-000"]], graph)
    np.testing.assert_allclose(found[0].sum(1), 1, atol=1e-4)
    assert (found[0] - found[1]).abs().sum(1).mean() < 1e-3


@pytest.mark.parametrize("command", ["decode", "align"])
def test_info_the_log_and_the_record_show_the_same_list(jud, here, noisy, command):
    source = GMM / "graph" if command == "decode" else DEMO / "lexicon.txt"
    log = jud(command, "--verbose", "--model", GMM, source, keep(noisy, 2), "out").err
    record = json.loads((here / "out/passes.json").read_text())
    sentences = [step["description"] for step in record["passes"]]
    assert record["version"] == 1 and len(sentences) > 5
    shown = jud("info", GMM).out.partition(f"{command}'s passes")[2]
    for text in (shown, log):
        assert re.search(".*".join(map(re.escape, sentences)), text, re.S)
    shares = [float(share) for share in re.findall(r"([\d.]+)% +\d+\. ", log)]
    assert len(shares) == len(sentences) and sum(shares) == pytest.approx(100, abs=1) and min(shares) < max(shares)


def test_a_run_with_other_passes_than_the_last_says_so(jud, here, noisy, monkeypatch):
    arguments = ["decode", "--model", GMM, GMM / "graph", keep(noisy, 1), "out"]
    assert not any("passes differ" in jud(*arguments).err for _ in range(2))
    monkeypatch.setattr("kaldi_jud.run.plan.schedule.SpotClean", lambda: SpotClean(35.0))
    assert re.search(r"WARNING.*passes differ.*from number 6 on", jud(*arguments).err)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (GMM, ""),
        (SGMM, ""),
        (SGMM, "--config best"),
        (SGMM, "--config jud-ut"),
        (GMM, "--adapt fmllr+cmllr --alpha 1"),
        (GMM, "--adapt none"),
        (GMM, "--method vts --noise-per speaker"),
        (GMM, "--method none"),
    ],
)
def test_the_options_in_the_log_repeat_the_run(jud, here, noisy, model, options):
    arguments = ["--model", model, model / "graph", keep(noisy, 2)]
    logged = re.search(r"Using .*, with (.*)", jud("decode", *options.split(), *arguments, "first").err)[1]
    jud("decode", *shlex.split(logged), *arguments, "again")
    assert "--config" not in logged
    for name in ("passes.json", "noise.ark", "hyp.txt", "config.yaml"):
        assert (here / "first" / name).read_bytes() == (here / "again" / name).read_bytes(), name


@pytest.mark.parametrize("adapt", ["auto", "fmllr+cmllr"])
def test_a_speaker_too_long_to_keep_is_searched_again(jud, here, noisy, monkeypatch, adapt):
    kept = decode(jud, GMM, keep(noisy, 4), here / "kept", "--adapt", adapt)
    monkeypatch.setattr("kaldi_jud.run.state._KEPT_FRAMES", 1)
    monkeypatch.setattr("kaldi_jud.run.state._LATTICE_FRAMES", 1)
    assert decode(jud, GMM, noisy, here / "read", "--adapt", adapt) == pytest.approx(kept, abs=7)
    for vector, other in zip(
        *(read_noise(here / name / "noise.ark").values() for name in ("kept", "read")), strict=True
    ):
        np.testing.assert_allclose(vector[:13], other[:13], atol=1)


def test_a_recording_of_the_noise_outlasts_the_updates_of_fmllr():
    request = Request(Goal.WORDS, graph=True, noise_recordings=True)
    passes = [type(step).__name__ for step in plan_passes(Config(adapt="fmllr"), demo_model(GMM), request).passes]
    assert [name for name in passes if name.endswith("Noise")][-2:] == ["UpdateNoise", "MeasureNoise"]
