"""Inputs that do not belong together, and messages that must come early and point the right way."""

import gzip
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch
from support import (
    CONF,
    DEMO,
    GMM,
    SGMM,
    compensated,
    decode,
    demo_model,
    features,
    keep,
    recogniser,
    some_noise,
    write,
)

from kaldi_jud import JudError, load_graph, load_model
from kaldi_jud.cli.main import run
from kaldi_jud.corpus.clip import Clip
from kaldi_jud.corpus.sources import read_corpus
from kaldi_jud.demo import SENTENCES
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.statics import compute_features
from kaldi_jud.formats.kaldi.feature_config import read_feature_spec
from kaldi_jud.formats.kaldi.model_files import encode_model
from kaldi_jud.formats.kaldi.table_writer import encode
from kaldi_jud.models.transforms import Transforms
from kaldi_jud.models.utterance import Utterance, check_statics
from kaldi_jud.run.plausibility import Certain, feature_doubts, model_doubts, pairing_doubts, resolution_doubts

SPEC = read_feature_spec(CONF)
SPEECH = np.concatenate([Clip(path).read()[0] for path in sorted(DEMO.glob("speech/*.flac"))[:2]])
SPEECH = SPEECH + 30 * np.random.default_rng(0).standard_normal(len(SPEECH))
KINDS = {
    "c0": {},
    "energy": {"use_energy": True},
    "htk": {"htk_compat": True},
    "flat": {"lifter": 0.0},
    "wide": {"num_ceps": 23},
    "fbank": {"num_ceps": None},
}


def warnings(outcome):
    return [line for line in outcome.err.splitlines() if line.startswith("WARNING")]


def doubts(matrix, spec):
    front_end = FrontEnd(spec)
    return list(feature_doubts([Utterance(check_statics(matrix, front_end), front_end)], False))


@pytest.mark.parametrize(
    ("made", "said", "hint"),
    [
        ("c0", "energy", "--use-energy=false"),
        ("energy", "c0", "--use-energy=true"),
        ("htk", "c0", "--htk-compat"),
        ("c0", "htk", "--htk-compat"),
        ("flat", "c0", "--cepstral-lifter"),
        ("c0", "flat", "--cepstral-lifter"),
        ("wide", "fbank", "filterbanks"),
        ("fbank", "wide", "C0"),
    ],
)
def test_features_are_doubted_only_under_the_wrong_options(made, said, hint):
    actual, other = (replace(SPEC, **KINDS[kind]) for kind in (made, said))
    matrix = compute_features(SPEECH, 16000, actual)
    assert doubts(matrix, actual) == []
    assert hint in doubts(matrix, other)[0] and isinstance(doubts(matrix, other)[0], Certain)


def test_smoothed_features_do_not_stop_a_run():
    matrix = compute_features(SPEECH, 16000, SPEC)
    (doubt,) = doubts(np.mean([np.roll(matrix, lag, 0) for lag in range(15)], 0), SPEC)
    assert not isinstance(doubt, Certain)


@pytest.mark.parametrize("stream", [False, True])
def test_commands_refuse_normalised_features(jud, here, noisy, stream):
    source = f"ark:cat {noisy}/feats.ark |" if stream else noisy
    assert warnings(jud("est-noise", "--updates=0", GMM, source, "ark:noise")) == []
    write(noisy / "feats.ark", {key: matrix - matrix.mean(0) for key, matrix in features(noisy).items()})
    jud("est-noise", "--updates=0", GMM, source, "ark:wrong", fails="mean-normalised")
    assert not (here / "wrong").exists()


def test_a_model_is_doubted_under_options_that_did_not_train_it(jud, here, clean):
    (here / "energy.conf").write_text("--use-energy=true")
    assert not list(model_doubts(demo_model(GMM)))
    assert "--use-energy=false" in next(model_doubts(load_model(GMM, here / "energy.conf")))
    model, gain = demo_model(GMM), torch.ones(1, 39, dtype=torch.float64)
    gain[0, ::13] = 23**-0.5
    (here / "final.mdl").write_bytes(
        encode_model(model.transitions, model.acoustic.transformed(Transforms.diagonal(gain, 0 * gain)))
    )
    jud("est-noise", "--updates=0", here, keep(clean, 1), "ark:noise", fails="--use-energy=true")
    noisy = compensated(recogniser(GMM, method="vts"), some_noise(100))  # its level varies as little
    assert not list(model_doubts(replace(model, acoustic=noisy)))


def test_no_true_pairing_of_the_benchmarks_is_doubted(an4, capfd):
    for task in (an4, an4.parent / "libri5k"):
        items = list(read_corpus(task / "data/dev").items.values())
        matrices = [item.stored() for item in items[:: len(items) // 30]]
        for directory in sorted(task.glob("exp/*")):
            model = load_model(directory, task / "data/dev/conf/mfcc.conf")
            if (directory / "graph").exists():
                load_graph(directory / "graph", model)
            assert not list(model_doubts(model)), directory
            for matrix in matrices:
                one = [Utterance(check_statics(matrix, model.front_end), model.front_end)]
                assert not [*feature_doubts(one, False), *pairing_doubts(one, model)], directory
    assert "WARNING" not in capfd.readouterr().err


def test_compensation_that_fits_worse_than_none_is_reported(jud, here, clean):
    noise = write(here / "loud.ark", {"all": some_noise(110).to_vector()})
    found = warnings(jud("compute-likes", f"--noise={noise}", GMM, keep(clean, 3), "ark:likes"))
    assert len(found) == 1 and "worse than none" in found[0]
    assert warnings(jud("compute-likes", GMM, clean, "ark:likes")) == []


def test_another_models_alignments(an4, jud, tmp_path):
    data = shutil.copytree(an4 / "data/train", tmp_path / "data", ignore=shutil.ignore_patterns("*.ark"))
    model, other, out = an4 / "exp/tri1_multi", an4 / "exp/tri1", tmp_path / "stats"
    keep(data, 4)
    assert warnings(jud("acc-stats", model, data, model, out)) == []
    jud("acc-stats", model, data, other, out, fails="another tree")
    (tmp_path / "ali").write_bytes(gzip.decompress((other / "ali.1.gz").read_bytes()))
    assert "does not follow the HMMs" in jud("acc-stats", model, data, f"ark:{tmp_path}/ali", out).err


@pytest.mark.parametrize("change", ["added", "removed"])
def test_a_renumbered_word_list(here, capfd, change):
    graph = shutil.copytree(GMM / "graph", here / "graph", ignore=shutil.ignore_patterns("phones"))
    names = [line.split()[0] for line in (graph / "words.txt").read_text().splitlines()]
    load_graph(graph, demo_model(GMM))
    assert capfd.readouterr().err == ""
    names[3:4] = ["NEW", names[3]] if change == "added" else []
    (graph / "words.txt").write_text("".join(f"{name} {number}\n" for number, name in enumerate(names)))
    with pytest.raises(JudError, match="is not numbered as its graph is"):
        load_graph(graph, demo_model(GMM))


def test_references_are_checked_first_and_marks_are_not_scored(jud, here, clean):
    text, arguments = (keep(clean, 3) / "text").read_text(), ("decode", GMM / "graph", clean, "out", "--method=none")
    first = jud(*arguments)
    assert warnings(first) == [] and f"Using {GMM}/final.mdl and {clean}/conf/mfcc.conf" in first.err
    (clean / "text").write_text(text.replace("\n", " <UNK> [noise]\n"))
    marked = jud(*arguments)
    assert marked.out == first.out and "6 marks are not scored" in marked.err
    (clean / "text").write_text(text.lower().replace("\n", ". –\n"))
    assert jud(*arguments).out == first.out and jud("report", "out").out == jud("report", "--data", clean, "out").out
    (clean / "text").write_text(text.replace("E", "3"))
    misspelt = jud(*arguments).err
    assert misspelt.index("that words.txt lacks") < misspelt.index("Done")


def test_cmvn_statistics_decide_what_is_subtracted(jud, here, clean):
    model = shutil.copytree(GMM, here / "model")
    (model / "cmvn_opts").write_text("")
    plain = decode(jud, GMM, keep(clean, 4), here / "plain", "--method=none")
    assert decode(jud, model, clean, here / "centred", "--method=none") > plain + 20
    write(clean / "cmvn.ark", {"awbx": np.array([[0.0] * 13 + [1], [1.0] * 13 + [0]])})
    assert decode(jud, model, clean, here / "fake", "--method=none") == plain
    for option in ("--skip-dims=0", "--reverse"):
        (model / "cmvn_opts").write_text(option)
        jud("est-noise", model, clean, "ark:noise", fails=f"{option.partition('=')[0]} is not supported")


def test_hints(jud, here, clean):
    (here / "one.mat").write_bytes(encode(np.ones((50, 13), np.float32)))
    jud("est-noise", GMM, "ark:one.mat", "ark:noise", fails="lone matrix")
    shutil.copytree(GMM / "graph", here / "graph")
    jud("decode", "graph", clean, "results/out", fails="Give --model")
    assert "Done" not in jud("acc-stats", GMM, clean, "absent/stats", fails="cannot write absent/stats").err
    jud("est-noise", "--config=bets", GMM, clean, "ark:noise", fails="one of best, ")
    for name in ("best", "best.yaml", "conf/best.yaml"):
        jud("est-noise", "--config", name, "--updates=0", SGMM, keep(clean, 1), "ark:noise")


def test_info_names_what_decode_cannot_use(jud, here, clean):
    assert "not usable" not in jud("info", clean).out
    matrices = list(features(clean).items())
    write(clean / "feats.ark", dict([*matrices[2:], *((key, np.tile(matrix, 3)) for key, matrix in matrices[:2])]))
    assert "2 utterances, first awbx-000: its features have dimension 39" in jud("info", clean).out
    model = shutil.copytree(GMM, here / "model")
    (model / "graph/num_pdfs").write_text("3")
    assert "was made for another model" in jud("info", model).out


def test_an_interrupted_decode_says_that_it_resumes(here, clean, capfd, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("kaldi_jud.run.runner.Decoder.search", interrupt)
    assert run(["decode", "--method=none", str(GMM / "graph"), str(clean), "out"]) == 130
    assert "The same command resumes" in capfd.readouterr().err


def real_speech(**settings):
    """The features of the demo's real sentences, made with those settings and read with the usual ones."""
    made = (
        compute_features(*Clip(path).read(), replace(SPEC, **settings)) for path in sorted(SENTENCES.glob("*.flac"))
    )
    return dict(zip("abcd", made, strict=True))


@pytest.mark.parametrize(
    ("settings", "hint"),
    [
        ({}, None),
        ({"num_mel_bins": 40}, "more bins"),
        ({"num_mel_bins": 15}, "fewer bins"),
        ({"sample_frequency": 8000}, "lower sampling rate"),
    ],
)
def test_other_bins_or_another_rate_show_in_the_features_alone(jud, here, settings, hint):
    write(here / "feats.ark", real_speech(**settings))
    found = warnings(jud("est-noise", "--updates=0", GMM, "ark:feats.ark", "ark:noise"))
    assert hint in found[0] if hint else not found


@pytest.mark.parametrize("settings", [{}, {"num_mel_bins": 26}, {"high_freq": 7000.0}])
def test_the_audio_shows_differences_that_the_features_alone_do_not(jud, here, settings):
    write(here / "feats.ark", real_speech(**settings))
    (here / "wav.scp").write_text(f"a {min(SENTENCES.glob('*.flac'))}\n")
    found = warnings(jud("est-noise", "--updates=0", GMM, "scp:feats.scp", "ark:noise"))
    assert "other values from the audio of a" in found[0] if settings else not found


def test_other_bins_stop_a_run_if_the_audio_agrees(jud, here):
    write(here / "feats.ark", real_speech(num_mel_bins=40))
    (here / "wav.scp").write_text(f"a {min(SENTENCES.glob('*.flac'))}\n")
    jud("est-noise", "--updates=0", GMM, "scp:feats.scp", "ark:noise", fails="more bins")


def test_no_speaker_of_the_benchmarks_seems_to_have_other_bins(an4):
    front_end = FrontEnd(SPEC)
    for task in (an4, an4.parent / "libri5k"):
        for name, items in list(read_corpus(task / "data/dev").groups("speaker").items())[::3]:
            heard = [Utterance(check_statics(item.stored(), front_end), front_end) for item in items[:4]]
            assert not list(resolution_doubts(heard)), name


def test_options_that_differ_from_the_models_own_are_named(jud, here, noisy):
    model = shutil.copytree(GMM, here / "model")
    (model / "mfcc.conf").write_text(CONF.read_text() + "--high-freq=8000\n--dither=0\n")
    assert warnings(jud("est-noise", "--updates=0", model, keep(noisy, 1), "ark:noise")) == []
    (model / "mfcc.conf").write_text(CONF.read_text() + "--num-mel-bins=26\n")
    jud("est-noise", "--updates=0", model, noisy, "ark:noise", fails="in num mel bins")
    (noisy / "feats.scp").unlink()
    (noisy / "wav.scp").write_text(f"awbx-000 {DEMO}/speech/awbx-000.flac\n")
    assert f"and {model}/mfcc.conf" in jud("est-noise", "--updates=0", model, noisy, "ark:noise").err


def test_add_noise_says_that_the_audio_has_another_rate(jud, here):
    shutil.copytree(here / "conf", here / "data/conf")
    soundfile.write("data/a.wav", SPEECH[:9000] / 32768, 11025)
    (found,) = warnings(jud("add-noise", "--noise=white", "data", "out"))
    assert "11025 Hz" in found and "16000 Hz" in found


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["align", "--model=exp/tri9", DEMO / "lexicon.txt", DEMO / "speech", "out"], "the model exp/tri9 does not"),
        (["align", "--model", DEMO / "lexicon.txt", DEMO / "lexicon.txt", DEMO / "speech", "out"], "a GMM"),
        (["align", "words.dikt", DEMO / "speech", "out"], "the lexicon words.dikt does not"),
        (["align", "--model=m.zip", "nowhere", "out"], "the model m.zip does not"),
        (["decode", "exp/grahp", DEMO / "speech", "out"], "graph directory exp/grahp does not"),
        (["est-noise", GMM, "scp:nowhere/feats.scp", "ark:n"], "cannot open nowhere/feats.scp"),
        (["est-noise", GMM, "nowhere", "ark:n"], "nowhere does not exist"),
        (["train-ubm", "scp:nothing.scp", "ubm"], "cannot open nothing.scp"),
        (["compensate-model", "exp/tri9", "ark:n", "ark:out"], "the model exp/tri9 does not"),
        (["est-adaptive", "9.mdl", "accs", "out"], "the model 9.mdl does not"),
        (["info", "nowhere"], "nowhere does not exist"),
    ],
)
def test_the_input_that_others_depend_on_is_named_first(jud, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)  # which has no conf/mfcc.conf
    jud(*arguments, fails=message)
