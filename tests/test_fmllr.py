"""SAT models: a speaker's transform on clean speech, under a noise model for each utterance."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from support import (
    DEMO,
    GMM,
    SGMM,
    assert_same_likelihoods,
    decode,
    demo_model,
    features,
    keep,
    read,
    recogniser,
    sample,
    some_noise,
    transform_options,
    write,
)

from kaldi_jud.adaptation.fmllr import FmllrEstimator
from kaldi_jud.compensation.clean_model import Tying, Windows
from kaldi_jud.formats.kaldi.model_files import encode_model, read_model
from kaldi_jud.formats.text import read_symbols
from kaldi_jud.models.statistics import add_up


def voice(seed=0, size=0.12):
    """(39, 40): an affine map that treats the three streams alike, and leaves a typical frame where it is."""
    square = np.kron(np.eye(3), np.eye(13) + np.random.default_rng(seed).normal(0, size, (13, 13)) / 2)
    centre = demo_model(GMM).mixture.gaussians.mean.mean(0).numpy()
    return torch.tensor(np.c_[square, centre - square @ centre])


def apply(matrix, points):
    return points @ matrix[:, :-1].T + matrix[:, -1]


def test_a_speakers_windows_are_those_made_afresh_for_their_front_end():
    system = recogniser(SGMM, adapt="fmllr")
    found, model = system.models.after_fmllr().after(voice()), system.setup.after_fmllr.model
    afresh = Tying(found.predictor, None, "full", Windows.FULL).whole(replace(model, front_end=found.front_end))
    for ours, theirs in zip(
        vars(found.transforms(some_noise())).values(), vars(afresh.transforms(some_noise())).values(), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_a_known_transform_is_recovered_through_noise(model):
    system, truth = recogniser(model, adapt="fmllr"), voice()
    adapter, base, data = FmllrEstimator(system.model, transform_options()), system.models.after_fmllr(), []
    for seed, level in enumerate((35, 45, 52)):
        noise = some_noise(level, seed, channel=0)
        noisy = base.after(truth).in_noise(noise)
        frames, pdfs = sample(noisy, 3000, seed)
        heard = torch.linalg.solve(truth[:, :-1], (frames - truth[:, -1]).T).T
        data.append((noise, heard, noisy.gaussian_posteriors(frames, pdfs, system.setup.scoring)))
    matrix, points = torch.eye(39, 40).double(), system.model.mixture.gaussians.mean
    errors = []
    for _ in range(8):
        errors.append(float(((apply(matrix, points) - apply(truth, points)) / points.std(0)).square().mean()))
        clean = base.after(matrix)
        total = add_up(adapter.statistics(clean, noise, apply(matrix, heard), shares) for noise, heard, shares in data)
        matrix = adapter.improved(matrix, total)
    assert errors[-1] < 0.15 * errors[0]


def test_a_transform_learnt_in_noise_serves_clean_speech(jud, here, sat, clean, noisy):
    assert "--adapt fmllr+cmllr" in jud("info", sat).out
    baseline = decode(jud, GMM, noisy, here / "none", "--method=none")
    assert decode(jud, sat, noisy, here / "a") < baseline / 3
    assert {key: matrix.shape for key, matrix in read("ark:a/clean_trans.1").items()} == {"awbx": (39, 40)}
    (here / "identity").mkdir()
    write(here / "identity/clean_trans.1", {"awbx": np.eye(39)})

    def fit(directory):
        jud("compute-likes", "--transform-dir", directory, sat, f"scp:{keep(clean, 4)}/feats.scp", "ark:likes")
        log_det = np.linalg.slogdet(read(f"ark:{directory}/clean_trans.1")["awbx"][:, :39])[1]
        return np.concatenate(list(read("ark:likes").values())).max(1).mean() + log_det

    assert fit("a") > fit("identity") + 2
    assert decode(jud, sat, noisy, here / "b", "--transform-dir=a") < baseline / 3
    assert not (here / "b/trans.1").exists()


def test_results_do_not_depend_on_nj_and_need_no_speakers(jud, here, sat, noisy):
    (keep(noisy, 4) / "utt2spk").write_text("".join(f"{key} s{n // 2}\n" for n, key in enumerate(features(noisy))))
    for nj in "12":
        decode(jud, sat, noisy, here / nj, "--nj", nj)
    for name in ("trans.1", "clean_trans.1"):
        assert (here / "1" / name).read_bytes() == (here / "2" / name).read_bytes()
    assert list(read("ark:1/trans.1")) == ["s0", "s1"]
    (noisy / "utt2spk").unlink()
    decode(jud, sat, noisy, here / "alone")
    assert list(read("ark:alone/trans.1")) == list(features(noisy))


def test_kaldi_applies_our_transforms_as_we_do(jud, kaldi, here, sat, clean):
    decode(jud, sat, keep(clean, 4), here / "a", "--method=none", "--adapt=fmllr")
    feats = f"ark:add-deltas scp:{clean}/feats.scp ark:- | "
    feats += f"transform-feats --utt2spk=ark:{clean}/utt2spk ark:a/trans.1 ark:- ark:- |"
    kaldi("gmm-compute-likes", sat / "final.mdl", feats, "ark:theirs")
    jud("compute-likes", "--method=none", "--transform-dir=a", sat, f"scp:{clean}/feats.scp", "ark:ours")
    assert_same_likelihoods(read("ark:ours"), read("ark:theirs"))


def test_transforms_that_do_not_fit_are_named(jud, here, sat, noisy):
    command = ["decode", "--transform-dir=t", "--model", sat, sat / "graph", keep(noisy, 1), "out"]
    (here / "t").mkdir()
    jud(*command, fails="t has no trans.1")
    for table, message in (
        ({"other": np.eye(39)}, "no entry"),
        ({"awbx": np.eye(40)}, "39 × 40"),
        ({"awbx": np.ones((39, 40))}, "invertible"),
    ):
        write(here / "t/trans.1", table)
        assert message in jud(*command, fails="nothing in").err
    jud(*command, "--adapt=fmllr", fails="would replace")


def test_each_run_takes_the_kind_of_transform_that_suits_it(jud, here, sat, noisy):
    decode(jud, sat, keep(noisy, 4), here / "a")

    def likes(directory, *options):
        jud("compute-likes", "--updates=0", *options, "--transform-dir", directory, sat, noisy, "ark:likes")
        return (here / "likes").read_bytes()

    for kind in ("trans", "clean_trans"):
        (here / kind).mkdir()
        shutil.copy(f"a/{kind}.1", f"{kind}/trans.1")
    assert likes("a") == likes("clean_trans") != likes("trans")
    assert likes("a", "--method=none") == likes("trans", "--method=none")

    # As an earlier release left it: our transform under Kaldi's name.
    old = shutil.copytree("a", here / "old", ignore=shutil.ignore_patterns(".*", "trans.1"))
    (old / "clean_trans.1").rename(old / "trans.1")
    assert likes("old") == likes("a")

    write(here / "a/trans.1", {"awbx": np.eye(39)})  # as when Kaldi has run there since
    write(here / "trans/trans.1", {"awbx": np.eye(39)})
    assert likes("a") == likes("trans")


def test_transforms_of_many_jobs_are_joined_in_order(jud, here, sat, noisy):
    keys = list(features(noisy))
    (noisy / "utt2spk").write_text("".join(f"{key} {key}\n" for key in keys))
    (here / "given").mkdir()
    for job, key in enumerate([*keys, "other"], 1):
        write(here / f"given/trans.{job}", {key: np.eye(39, 40) * (1 + job / 100)})
    jud("align", "--method=none", "--transform-dir=given", "--model", sat, DEMO / "lexicon.txt", noisy, "ali")
    found = read("ark:ali/trans.1")
    assert list(found) == keys and found[keys[9]][0, 0] == pytest.approx(1.1)


def test_another_model_in_a_sat_folder_gets_fmllr_and_has_the_last_word(jud, here, sat, noisy):
    decode(jud, sat, keep(noisy, 4), here / "usual")
    shutil.copy(sat / "final.mdl", sat / "4.mdl")
    jud("decode", "--model", sat / "4.mdl", sat / "graph", noisy, "copy")
    for name in ("hyp.txt", "trans.1", "clean_trans.1", "passes.json"):
        assert (here / "copy" / name).read_bytes() == (here / "usual" / name).read_bytes()

    # This one has twice the Gaussians, and cannot hear one word.
    transitions, model = read_model(sat / "final.mdl")
    twice = torch.arange(len(model.cov)).repeat_interleave(2)
    gaussians, ids = model.gaussians[twice], read_symbols(sat / "phones.txt")
    extra = [number for number, name in ids.items() if name.startswith("Z_")]
    is_hit = torch.isin(model.pools[twice], torch.tensor(transitions.pdfs[np.isin(transitions.moves[:, 0], extra)]))
    gaussians = replace(gaussians, mean=gaussians.mean + 300 * is_hit[:, None])
    deaf = replace(model, gaussians=gaussians, log_weights=model.log_weights[twice] - np.log(2), sizes=2 * model.sizes)
    (sat / "4.mdl").write_bytes(encode_model(transitions, deaf))
    assert "change to the final model" in jud("decode", "--model", sat / "4.mdl", sat / "graph", noisy, "deaf").err
    assert (here / "deaf/clean_trans.1").read_bytes() == (here / "usual/clean_trans.1").read_bytes()
    usual, found = ((here / name / "hyp.txt").read_text() for name in ("usual", "deaf"))
    assert "ZERO" in usual and "ZERO" not in found
    assert "no fMLLR" in jud("decode", "--method=vts", "--model", sat / "4.mdl", sat / "graph", noisy, "plain").err
    jud("decode", "--model", sat, "--final-model", SGMM / "final.mdl", sat / "graph", noisy, "x", fails="one tree")
