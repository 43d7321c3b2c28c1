"""A folder of results only grows, and a run redoes only the speakers that have changed."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from filelock import FileLock
from support import GMM, SGMM, keep, read, read_noise
from test_align import LEXICON, TEXT, align, ctm, table
from test_output_dir import contents, correct
from test_steps import step
from test_transcript_files import KEYS, labels, record

from kaldi_jud import JudError
from kaldi_jud.formats.kaldi.posteriors import read_alignment
from kaldi_jud.formats.streams import open_output
from kaldi_jud.formats.text import read_transcripts
from kaldi_jud.formats.textgrid import Tier, encode_textgrid
from kaldi_jud.formats.written_record import WRITTEN
from kaldi_jud.output.ledger import LEDGER
from kaldi_jud.run.passes.finish import Finish

QUICK = "--method=none"
RESULTS = ("ctm", "phones.ctm", "utterances.csv", "mismatches.csv", "unknown_words.txt", "ali.1.gz", "noise.ark")


@pytest.fixture
def week(here):
    """Two speakers with two recordings each."""
    for name, key in zip(("anna/a", "anna/b", "bob/c", "bob/d"), KEYS, strict=False):
        record(f"week/{name}.flac", key)
    return Path("week")


@pytest.fixture
def worked(monkeypatch):
    """Gives the utterances that have reached the last pass since it was last called. `after` follows each."""
    keys, finish = [], Finish.process

    def watched(self, fit, speaker):
        finish(self, fit, speaker)
        keys.append(fit.state.keys[0])
        since.after(keys)

    def since():
        found, keys[:] = sorted(keys), []
        return found

    since.after = lambda _: None
    monkeypatch.setattr(Finish, "process", watched)
    return since


def same(first, second, names=RESULTS):
    return all(Path(first, name).read_bytes() == Path(second, name).read_bytes() for name in names)


def grids(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*.TextGrid"))


def in_two_days(week):
    for day, speaker in (("monday", "anna"), ("tuesday", "bob")):
        shutil.copytree(week / speaker, Path(day, speaker))


@pytest.mark.parametrize("has_ledger", [True, False])
def test_two_runs_give_what_one_does(jud, week, has_ledger):
    """Without its ledger, and with links, the folder is as the first release with a record left it."""
    (week / "anna/a.txt").write_text(" ".join(["=x", *TEXT[KEYS[0]][1:]]))
    in_two_days(week)
    align(jud, week, "whole", "--adapt=fmllr")
    align(jud, "monday", "out", "--adapt=fmllr")
    if not has_ledger:
        Path("out", LEDGER).unlink()
        Path("out/textgrids/anna-a.TextGrid").symlink_to("anna/a.TextGrid")
        listed = json.loads(Path("out", WRITTEN).read_text())
        listed["files"]["textgrids/anna-a.TextGrid"] = listed["files"]["textgrids/anna/a.TextGrid"]
        Path("out", WRITTEN).write_text(json.dumps(listed))
    shutil.rmtree("monday")
    for _ in range(2):
        align(jud, "tuesday", "out", "--adapt=fmllr")
        assert grids("out") == grids("whole") and len(grids("out")) == 4
        assert same("out", "whole", [*RESULTS, "trans.1", "clean_trans.1", *grids("out")])


@pytest.mark.parametrize("has_ledger", [True, False])
def test_a_decode_grows_too_and_scores_what_it_was_given(jud, week, has_ledger):
    in_two_days(week)
    for data, out in ((week, "whole"), ("monday", "out"), ("tuesday", "out")):
        if data == "tuesday":
            Path("tuesday/text").write_text("bob-c NOTHING\n")
            Path("out", LEDGER).unlink() if not has_ledger else None
        jud("decode", "--lattices", GMM / "graph", data, out)
    assert same("out", "whole", ["hyp.txt", "ctm", "noise.ark", "lat.1.gz"])
    assert len(read_transcripts("out/hyp.txt")) == 4 and json.loads(Path("out/wer.json").read_text())["words"] == 1


def louder(path):
    samples, rate = soundfile.read(path)
    soundfile.write(path, 1.1 * samples, rate)


@pytest.mark.parametrize(
    ("change", "options", "redone"),
    [
        (lambda: Path("week/bob/c.flac").touch(), [], ""),
        (lambda: Path("out/textgrids/bob/c.TextGrid").unlink(), ["--nj=2"], ""),
        (lambda: louder("week/bob/c.flac"), [], "bob-c bob-d"),
        (lambda: Path("week/anna/a.txt").write_text(" ".join(TEXT[KEYS[0]][1:])), [], "anna-a anna-b"),
        (lambda: record("week/bob/e.flac", KEYS[4]), [], "bob-c bob-d bob-e"),
        (lambda: Path("words").write_text("unused W AH N\n"), ["--add-words=words"], ""),
        (lambda: Path("out/ali.1.gz").unlink(), [], "anna-a anna-b bob-c bob-d"),
        (lambda: None, ["--alpha=1"], "anna-a anna-b bob-c bob-d"),
    ],
)
def test_only_the_speakers_that_changed_are_redone(jud, week, worked, change, options, redone):
    record("week/anna/untold.flac", KEYS[5], text=False)  # one that always fails is no reason to redo her
    align(jud, week, "out")
    worked(), change()
    align(jud, week, "out", *options)
    assert worked() == redone.split()
    align(jud, week, "fresh", *options)
    assert grids("out") == grids("fresh") and same("out", "fresh", [*RESULTS, *grids("out")])


def test_a_new_pronunciation_redoes_those_who_say_the_word(jud, week, worked):
    Path("week/bob/c.txt").write_text(" ".join(["odd", *TEXT[KEYS[2]][1:]]))
    align(jud, week, "out", QUICK)
    worked(), Path("words").write_text("odd W AH N\n")
    align(jud, week, "out", QUICK, "--add-words=words")
    assert worked() == ["bob-c", "bob-d"] and not table(Path("out"))["bob-c"]["unknown_words"]


@pytest.mark.parametrize(("per", "redone"), [("speaker", 2), ("all", 4)])
def test_those_who_share_a_noise_model_are_redone_together(jud, week, worked, per, redone):
    align(jud, week, "out", "--noise-per", per)
    worked(), louder("week/bob/c.flac")
    align(jud, week, "out", "--noise-per", per)
    assert len(worked()) == redone
    align(jud, week, "fresh", "--noise-per", per)
    assert same("out", "fresh")


def test_an_edit_after_an_interruption_keeps_the_finished_speakers(jud, week, worked):
    def interrupt(keys):
        if "bob-c" in keys:
            raise JudError("interrupted")

    worked.after = interrupt
    align(jud, week, "out", fails="interrupted")
    worked.after = lambda _: None
    worked(), Path("week/bob/d.txt").write_text(" ".join(TEXT[KEYS[3]]) + ".")
    assert "Resuming: 2 of 4" in align(jud, week, "out").err and worked() == ["bob-c", "bob-d"]


def test_a_recording_has_one_textgrid_however_it_is_given(jud, week):
    align(jud, week / "anna/a.flac", "out", QUICK)
    assert grids("out") == ["textgrids/a.TextGrid"]
    align(jud, week, "out", QUICK)
    whole = grids("out")
    for part in ("anna/a.flac", "bob"):
        align(jud, week / part, "out", QUICK)
        assert grids("out") == whole and len(whole) == 4
        assert list(table(Path("out"))) == ["anna-a", "anna-b", "bob-c", "bob-d"]


def test_another_recording_of_the_same_name_is_refused(jud, here):
    for folder, key in (("monday", KEYS[0]), ("tuesday", KEYS[1]), ("copy", KEYS[0])):
        record(f"{folder}/take.flac", key)
    align(jud, "monday", "out", QUICK)
    align(jud, "tuesday", "out", QUICK, fails="the results of monday/take.flac")
    align(jud, "copy", "out", QUICK)
    assert labels("out/textgrids/take.TextGrid", "words") == TEXT[KEYS[0]]
    align(jud, "tuesday", "out", QUICK, "--overwrite")
    assert labels("out/textgrids/take.TextGrid", "words") == TEXT[KEYS[1]]


def test_a_corrected_textgrid_stays_while_its_speaker_is_redone(jud, week):
    align(jud, week, "out", QUICK)
    correct(grid := Path("out/textgrids/anna/a.TextGrid"))
    assert str(grid) not in align(jud, week, "out", QUICK).err
    (week / "anna/a.txt").write_text(" ".join(TEXT[KEYS[0]]).lower())
    assert f"{grid} stays as you corrected it" in align(jud, week, "out", QUICK).err and "breath" in grid.read_text()
    align(jud, week, "out", QUICK, "--overwrite")
    assert labels(grid, "words") == [word.lower() for word in TEXT[KEYS[0]]]


def test_a_recording_that_now_fails_keeps_its_times(jud, week):
    align(jud, week, "out", QUICK)
    before = contents(Path("out"))
    (week / "anna/a.txt").unlink()
    align(jud, week, "out", QUICK)
    assert all(Path("out", name).read_bytes() == before[Path(name)] for name in ("ctm", "textgrids/anna/a.TextGrid"))
    problem = table(Path("out"))["anna-a"]["problem"]
    assert "no transcript" in problem and "earlier run" in problem
    assert list(read("ark:out/ali.1.gz", read_alignment)) == ["anna-b", "bob-c", "bob-d"]


def test_kaldis_files_are_never_of_two_models(jud, week):
    in_two_days(week)
    align(jud, "monday", "out", "--adapt=fmllr")
    align(jud, "tuesday", "out", fails="transforms that this run does not make")
    align(jud, "tuesday", "out", model=SGMM, fails="another model")
    align(jud, "tuesday", "out", "--overwrite", model=SGMM)
    assert list(read("ark:out/ali.1.gz", read_alignment)) == list(read_noise("out/noise.ark")) == ["bob-c", "bob-d"]
    assert len(grids("out")) == len(table(Path("out"))) == 4
    jud("decode", GMM / "graph", "tuesday", "out", fails="is from align")


def test_a_folder_takes_one_run_at_a_time(jud, week):
    Path("out").mkdir()
    with FileLock("out/.lock"):
        align(jud, week, "out", QUICK, fails="in use by another run")
        jud("decode", QUICK, GMM / "graph", week, "out", fails="in use by another run")
    assert [path.name for path in Path("out").iterdir()] == [".lock"]


def test_so_does_a_table(jud, here, noisy):
    with open_output("noise") as first:
        first.write(b"first")
        jud("est-noise", "--updates=0", GMM, noisy, "ark:noise", fails="noise is in use by another run")
    assert Path("noise").read_bytes() == b"first"


def test_inputs_may_be_edited_or_moved_while_the_run_goes_on(jud, week, worked):
    (week / "bob/d.txt").unlink()
    (week / "bob/d.TextGrid").write_bytes(encode_textgrid([Tier("Bob", [(" ".join(TEXT[KEYS[3]]), 0, 9)])], 9))
    options = "--save-audio", "--plot=bob-c"
    align(jud, week, "expected", *options)

    def meddle(_):
        if week.exists():
            (week / "bob/d.TextGrid").write_text("gone")
            soundfile.write(week / "bob/c.flac", np.zeros(99), 16000)
            week.rename("elsewhere")

    worked.after = meddle
    align(jud, week, "out", *options)
    assert same("out", "expected", [*RESULTS, *grids("expected"), "textgrids/bob/c.wav", "bob-c.png", "sources.json"])
    assert not list(Path("out").glob(".kaldi-jud*"))


def test_features_may_be_rewritten_while_the_run_goes_on(jud, here, noisy, worked):
    (keep(noisy, 3) / "utt2spk").unlink()
    jud("decode", QUICK, GMM / "graph", noisy, "expected")
    worked.after = lambda _: (noisy / "feats.ark").write_bytes(b"")
    jud("decode", QUICK, GMM / "graph", noisy, "out")
    assert same("out", "expected", ["hyp.txt", "ctm"])


def test_past_the_room_for_copies_a_change_is_noticed(jud, week, worked, monkeypatch):
    monkeypatch.setattr("kaldi_jud.output.results_dir.MOST_BYTES", 0)
    original = (week / "bob/c.flac").read_bytes()
    worked.after = lambda keys: len(keys) == 1 and louder(week / "bob/c.flac")
    assert "c.flac was changed while the run went on" in align(jud, week, "out").err
    assert {key for key, _ in ctm(Path("out/ctm"))[0]} == {"anna-a", "anna-b", "bob-d"}
    worked.after = lambda _: None
    (week / "bob/c.flac").write_bytes(original)
    assert "failed for 0" in align(jud, week, "out").err


def test_a_step_adds_to_its_folder_and_redoes_only_what_changed(recipe, here, noisy):
    def run(data, fails=None):
        step("align_jud.sh", "--nj", "2", "--jud-opts", QUICK, data, LEXICON, GMM, "out", fails=fails)
        return ["Resuming" in path.read_text() for path in sorted(here.glob("out/log/align.*.log"))]

    assert run("noisy") == [False, False]
    text = (noisy / "text").read_text()
    (noisy / "text").write_text(text[:-1] + " ONE\n")
    assert run("noisy") == [True, False]
    other = shutil.copytree(noisy, here / "other", ignore=shutil.ignore_patterns("split*"))
    for name in ("feats.scp", "text", "utt2spk", "spk2utt"):
        (other / name).write_text((noisy / name).read_text().replace("awbx-", "new-"))
    run("other")
    assert len(grids("out")) == len(table(here / "out")) == len({key for key, _ in ctm(here / "out/ctm")[0]}) == 24
    assert all(key.startswith("new") for job in "12" for key in read(f"ark:out/ali.{job}.gz", read_alignment))
    with FileLock("out/.lock"):
        run("noisy", fails="in use by another run")
