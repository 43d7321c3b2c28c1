"""Forced alignment."""

import csv
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch
from praatio import textgrid
from support import DEMO, GMM, ROOT, SGMM, decode, features, keep, read, recogniser, some_noise

from kaldi_jud import load_model
from kaldi_jud.alignment.lexicon import Lexicon
from kaldi_jud.alignment.phones import Phones
from kaldi_jud.alignment.words import EVEN
from kaldi_jud.formats.kaldi.posteriors import read_alignment
from kaldi_jud.formats.text import read_transcripts
from kaldi_jud.noise.ratio import frame_powers, signal_to_noise
from kaldi_jud.run.passes.finish import Narrow

LEXICON = DEMO / "lexicon.txt"
WORDS = ("DON'T", "SAID", "MR.", "TWICE", "'TIS", "WELL", "[NOISE]", "CAFÉ", "+", "#", "C", "C++")
TEXT = read_transcripts(DEMO / "speech/text")


def align(jud, data, out, *options, model=GMM, lang=LEXICON, **expected):
    return jud("align", "--model", model, *options, lang, data, out, **expected)


def ctm(path):
    rows = [line.split() for line in path.read_text().splitlines()]
    return [(row[0], row[4]) for row in rows], np.array([(float(r[2]), float(r[2]) + float(r[3])) for r in rows])


def table(directory):
    with open(directory / "utterances.csv", encoding="utf-8") as file:
        return {row["utterance"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_boundaries_in_noise_stay_near_those_of_the_clean_copy(jud, here, clean, noisy, model):
    moves = {}
    for name, options in (("none", ["--method=none"]), ("ours", [])):
        for data, out in ((clean, f"clean_{name}"), (noisy, name)):
            align(jud, keep(data, 8), out, *options, model=model)
        (words, truth), (found, times) = ctm(here / f"clean_{name}/ctm"), ctm(here / name / "ctm")
        assert words == found == [(key, word) for key in features(noisy) for word in TEXT[key]]
        moves[name] = np.abs(times - truth).mean()
    assert moves["ours"] < min(0.02, 0.6 * moves["none"])
    assert np.mean([float(row["snr_db"]) for row in table(here / "ours").values()]) == pytest.approx(10, abs=3)


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_decode_and_align_agree_on_the_times_of_the_same_words(jud, here, clean, model):
    decode(jud, model, keep(clean, 3), here / "d", "--method=none", "--lattices")
    shutil.copy("d/hyp.txt", clean / "text")
    align(jud, clean, "a", "--method=none", model=model)
    (words, times), (expected, truth) = ctm(here / "d/ctm"), ctm(here / "a/ctm")
    assert words == expected and np.abs(times - truth).max() < 0.021
    confidences = [float(line.split()[5]) for line in (here / "d/ctm").read_text().splitlines()]
    assert 0 < min(confidences) < np.median(confidences) <= 1


@pytest.mark.parametrize("name", ["tri1", "tri2_lda"])
def test_the_path_is_kaldis(an4, jud, kaldi, tmp_path, name):
    model, lang, data = an4 / "exp" / name, an4 / "lang", tmp_path / "data"
    shutil.copytree(an4 / "data/train/conf", data / "conf")
    for file in ("feats.scp", "text"):
        (data / file).write_text("".join((an4 / "data/train" / file).read_text().splitlines(keepends=True)[::40]))
    align(jud, data, tmp_path / "ours", "--method=none", model=model, lang=lang)
    jud("compute-likes", "--method=none", model, data, f"ark:{tmp_path}/likes")
    numbers = dict(line.split() for line in (lang / "words.txt").read_text().splitlines())
    rows = (" ".join([key, *map(numbers.get, words)]) for key, words in read_transcripts(data / "text").items())
    (tmp_path / "text").write_text("\n".join(rows) + "\n")
    files = model / "tree", model / "final.mdl", lang / "L.fst"
    kaldi("compile-train-graphs", *files, f"ark:{tmp_path}/text", f"ark:{tmp_path}/graphs")
    options = "--transition-scale=1", "--acoustic-scale=0.1", "--self-loop-scale=0.1", "--beam=40"
    kaldi("align-compiled-mapped", *options, files[1], *(f"ark:{tmp_path}/{n}" for n in ("graphs", "likes", "theirs")))
    ours, theirs = (read(f"ark:{tmp_path}/{n}", read_alignment) for n in ("ours/ali.1.gz", "theirs"))
    assert np.concatenate([ours[key] == ids for key, ids in theirs.items()]).mean() > 0.995


def test_a_lang_directory_and_its_dictionary_agree(an4, jud, tmp_path):
    model, data = an4 / "exp/tri1", tmp_path / "data"
    shutil.copytree(an4 / "data/train/conf", data / "conf")
    for file in ("feats.scp", "text"):
        (data / file).write_text("".join((an4 / "data/train" / file).read_text().splitlines(keepends=True)[:4]))
    rows = [line.split()[1:] for line in (an4 / "lang/phones/align_lexicon.txt").read_text().splitlines()]
    lines = [
        f"{word.lower()}({n})\t1.0  " + " ".join(p.split("_")[0] for p in phones)
        for n, (word, *phones) in enumerate(rows)
    ]
    (tmp_path / "words.dict").write_text(";;; a comment\n" + "\n".join(lines))
    for name, lang in (("a", an4 / "lang"), ("b", tmp_path / "words.dict")):
        align(jud, data, tmp_path / name, model=model, lang=lang)
    assert (tmp_path / "a/ali.1.gz").read_bytes() == (tmp_path / "b/ali.1.gz").read_bytes()
    assert (
        load_model(tmp_path / "a", data / "conf/mfcc.conf").acoustic.num_pdfs
        == load_model(model, data / "conf/mfcc.conf").acoustic.num_pdfs
    )
    align(jud, data, tmp_path / "c", lang=an4 / "lang", fails="Give the model's lang")


@pytest.mark.parametrize(
    ("text", "known", "unknown"),
    [
        ("“Don’t,” said MR. Smith—twice.", "Don’t said MR. twice", "Smith"),
        ("'tis 'said' (twice)... – well-said", "'tis said twice well said", ""),
        ("said,twice [noise], <laugh>. 42 x-y", "said twice [noise] <laugh>", "42 x-y"),
        ("+ # +, C++ said+ = (@) * ... “", "+ # + C++ (@)", "said+ *"),
        ("cafe\u0301 \u200bsaid ?!", "cafe\u0301 \u200bsaid", ""),
    ],
)
def test_transcripts_come_as_people_type_them(text, known, unknown):
    entries = {word: [((1,), 0.0, EVEN)] for word in WORDS}
    words = Lexicon(entries, [], None, Phones({1: "A"})).words(text)
    assert [[w.text for w in words if w.is_known == wanted] for wanted in (True, False)] == [
        known.split(),
        unknown.split(),
    ]


def test_a_folder_of_audio_with_text_that_stays_text(jud, here):
    (here / "audio").mkdir()
    names = {"awbx-000": "=a $(b)", "awbx-001": 'é,"c"'}
    for key, name in names.items():
        shutil.copy(DEMO / f"speech/{key}.flac", here / f"audio/{name}.flac")
    typed = [word.capitalize() for word in TEXT["awbx-000"]]
    (here / "audio/=a $(b).txt").write_text("“" + ",\r\n".join(typed) + ".”", "utf-16")
    (here / 'audio/é,"c".lab').write_text(" ".join(['$x"^$y', *TEXT["awbx-001"][1:]]))
    assert "unknown_words.txt" in align(jud, "audio", "out", "--plot", 'é,"c"').err
    grid = textgrid.openTextgrid("out/textgrids/=a $(b).TextGrid", False)
    assert grid.maxTimestamp == pytest.approx(soundfile.info(DEMO / "speech/awbx-000.flac").duration)
    assert [entry.label for entry in grid.getTier("words").entries] == typed
    starts = {entry.start for entry in grid.getTier("phones").entries}
    assert all(entry.start in starts for entry in grid.getTier("words").entries)
    assert textgrid.openTextgrid('out/textgrids/é,"c".TextGrid', False).getTier("words").entries[0].label == '$x"^$y'
    assert list(table(here / "out")) == ["'=a_$(b)", 'é,"c"'] and (here / 'out/é,"c".png').stat().st_size > 10_000
    assert (here / "out/unknown_words.txt").read_text() == '$x"^$y 1\n'


def test_segments_are_placed_in_their_recordings_time(jud, here):
    parts = [soundfile.read(DEMO / f"speech/awbx-00{n}.flac")[0] for n in (0, 1)]
    soundfile.write("long.wav", np.concatenate(parts), 16000)
    cut = len(parts[0]) / 16000
    (here / "data").mkdir()
    (here / "data/wav.scp").write_text("../r long.wav\n")
    (here / "data/segments").write_text(f"a ../r 0 {cut + 0.1}\nb ../r {cut} -1\n")
    (here / "data/text").write_text(f"a {' '.join(TEXT['awbx-000'])}\nb {' '.join(TEXT['awbx-001'])}\n")
    align(jud, "data", "out")
    (here / "long.txt").write_text(" ".join(TEXT["awbx-000"] + TEXT["awbx-001"]))
    align(jud, "long.wav", "whole")
    np.testing.assert_allclose(ctm(here / "out/ctm")[1], ctm(here / "whole/ctm")[1], atol=0.04)
    (here / "data/segments").write_text(f"a ../r 0 {cut}\nb ../r 0 {cut}\n")
    (here / "data/text").write_text("".join(f"{key} {' '.join(TEXT['awbx-000'])}\n" for key in "ab"))
    align(jud, "data", "out")
    (grid,) = (here / "out/textgrids").iterdir()
    assert textgrid.openTextgrid(str(grid), False).tierNames == ("words", "phones", "words 2", "phones 2")


def test_failures_and_wrong_transcripts_are_explained(jud, here, clean):
    text = {key: TEXT[key] for key in list(TEXT)[:7]}
    text["awbx-001"] = ["SEVEN"] * 60
    text["awbx-002"] = ["SIX" if text["awbx-002"][0] != "SIX" else "NINE", *text["awbx-002"][1:]]
    (keep(clean, 8) / "text").write_text("".join(f"{key} {' '.join(words)}\n" for key, words in text.items()))
    assert "failed for 2" in align(jud, clean, "out").err
    rows = table(here / "out")
    assert "too little audio" in rows.pop("awbx-001")["problem"] and "no transcript" in rows.pop("awbx-007")["problem"]
    assert max(rows, key=lambda key: float(rows[key]["misfit"])) == "awbx-002"
    assert text["awbx-002"][0] + "@" in rows["awbx-002"]["worst_words"]


def test_scoring_few_pdfs_moves_no_boundary(jud, here, noisy, monkeypatch):
    align(jud, keep(noisy, 4), "few")
    monkeypatch.setattr("kaldi_jud.run.plan.steps.Narrow", lambda: Narrow(step=1))
    align(jud, noisy, "all")
    assert (here / "few/ali.1.gz").read_bytes() == (here / "all/ali.1.gz").read_bytes()
    assert ctm(here / "few/phones.ctm")[1] == pytest.approx(ctm(here / "all/phones.ctm")[1], abs=0.0015)
    few, every = (np.array([float(row["fit"]) for row in table(here / name).values()]) for name in ("few", "all"))
    assert (few >= every - 0.01).all() and (few > every).any() and (few <= 0).all()


def test_the_beam_widens_before_it_gives_up(jud, here, clean, monkeypatch):
    monkeypatch.setattr("kaldi_jud.alignment.aligner._said", lambda transcript, rough, numbers: list(numbers))
    monkeypatch.setattr("kaldi_jud.alignment.paths._MOST_STEPS", 0)  # as in a long recording
    (keep(clean, 1) / "text").write_text("awbx-000 " + "SEVEN ZERO " * 6 + "\n")
    assert "1 doubtful" in align(jud, clean, "a", "--method=none", "--beam=0.1").err
    assert len(ctm(here / "a/ctm")[0]) < 12
    align(jud, clean, "b", "--method=none", "--beam=400")
    assert len(ctm(here / "b/ctm")[0]) == 12


def test_what_is_missing_is_named(jud, here, clean):
    bare = shutil.copytree(GMM, here / "bare", ignore=shutil.ignore_patterns("tree"))
    align(jud, clean, "out", model=bare, fails="no file named tree")
    shutil.copy(SGMM / "tree", bare)
    align(jud, clean, "out", model=bare, fails="tree of this model")
    (here / "other.dict").write_text("one w V@ n\n")
    align(jud, clean, "out", lang="other.dict", fails="no phone 'V@'")
    align(jud, clean, bare, model=bare, fails="Choose another folder")
    align(jud, clean, "out", "--plot=absent", fails="no utterance 'absent'")
    (clean / "text").unlink()
    align(jud, clean, "out", fails="no transcripts")


def test_the_script_gives_what_the_command_does(recipe, jud, here):
    subprocess.run([ROOT / "scripts/align_jud.sh", "--nj", "2", "noisy", LEXICON, GMM, "spread"], check=True)
    align(jud, "noisy", "single")
    for name in ("ctm", "phones.ctm", "utterances.csv", "final.mdl", "tree", "cmvn_opts"):
        assert (here / "spread" / name).read_bytes() == (here / "single" / name).read_bytes()
    assert (here / "spread/num_jobs").read_text() == "2\n" and len(list(here.glob("spread/textgrids/*"))) == 12
    assert {
        **read("ark:spread/ali.1.gz", read_alignment),
        **read("ark:spread/ali.2.gz", read_alignment),
    }.keys() == TEXT.keys()


def test_the_ratio_ignores_the_variance_of_a_noise_too_faint_to_show_it(clean):
    system = recogniser(GMM)
    utterance, faint = (
        system.utterance(next(iter(features(clean).values()))),
        some_noise(20).to(torch.device("cpu"), torch.float64),
    )
    ratios = [
        signal_to_noise(frame_powers(utterance.front_end, [(utterance.statics, noise)]))
        for noise in (faint, replace(faint, variances=500 * faint.variances))
    ]
    assert ratios[0] > 40 and ratios[1] > ratios[0] - 4


def test_symbols_are_words_and_lone_punctuation_is_mentioned(jud, here, clean):
    first, second, *rest = TEXT["awbx-000"]
    (here / "dict").write_text(
        LEXICON.read_text().replace(f"{first} ", "# ").replace(f"{second} ", "+ ") + LEXICON.read_text()
    )
    (keep(clean, 1) / "text").write_text(f"awbx-000 # — + {' '.join(rest)}\n")
    assert "not taken for speech: —" in align(jud, clean, "out", "--method=none", lang="dict").err
    assert [word for _, word in ctm(here / "out/ctm")[0]] == ["#", "+", *rest]


def test_ctms_name_the_file_and_channel_that_the_data_gives(jud, here, clean):
    (keep(clean, 2) / "segments").write_text("awbx-000 call-A 1 9\nawbx-001 call-B 2 9\n")
    (clean / "reco2file_and_channel").write_text("call-A call A\n")
    align(jud, clean, "a", fails="no line of 'call-B'")
    (clean / "reco2file_and_channel").write_text("call-A call A\ncall-B call B\n")
    align(jud, clean, "a", "--method=none")
    decode(jud, GMM, clean, here / "d", "--method=none")
    for name in ("a/ctm", "a/phones.ctm", "d/ctm"):
        assert {tuple(line.split()[:2]) for line in (here / name).read_text().splitlines()} == {
            ("call", "A"),
            ("call", "B"),
        }


def test_archives_keep_the_order_of_the_data_when_speakers_take_turns(jud, here, sat, noisy):
    keys = list(features(keep(noisy, 4)))
    (noisy / "utt2spk").write_text("".join(f"{key} s{n % 2}\n" for n, key in enumerate(keys)))
    align(jud, noisy, "out", model=sat)
    assert list(read("ark:out/ali.1.gz", read_alignment)) == keys
