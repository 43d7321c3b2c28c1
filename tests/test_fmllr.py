"""SAT models: a speaker's transform on clean speech, under a noise model for each utterance."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from support import (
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
from kaldi_jud.compensation.tying import Tying, Windows
from kaldi_jud.kaldi.model_files import encode_model
from kaldi_jud.models import Transforms
from kaldi_jud.models.statistics import add_up


def voice(seed=0, size=0.12):
    """(39, 40): an affine map that treats the three streams alike, and leaves a typical frame where it is."""
    square = np.kron(np.eye(3), np.eye(13) + np.random.default_rng(seed).normal(0, size, (13, 13)) / 2)
    centre = demo_model(GMM).mixture.gaussians.mean.mean(0).numpy()
    return torch.tensor(np.c_[square, centre - square @ centre])


def apply(matrix, points):
    return points @ matrix[:, :-1].T + matrix[:, -1]


@pytest.fixture
def sat(here):
    """The demo GMM as final.alimdl. Its final.mdl expects each dimension scaled and shifted."""
    directory, model = shutil.copytree(GMM, here / "sat"), demo_model(GMM)
    shutil.copy(GMM / "final.mdl", directory / "final.alimdl")
    gain = torch.linspace(0.8, 1.25, 39).double()[None]
    moved = model.acoustic.transformed(Transforms(0 * gain, 0 * gain + 1, gain, 0 * gain))
    (directory / "final.mdl").write_bytes(encode_model(model.transitions, moved))
    return directory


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
        total = add_up(adapter.statistics(clean, noise, apply(matrix, heard), own) for noise, heard, own in data)
        matrix = adapter.improved(matrix, total)
    assert errors[-1] < 0.15 * errors[0]


def test_a_transform_learnt_in_noise_serves_clean_speech(jud, here, sat, clean, noisy):
    assert "--adapt fmllr+cmllr" in jud("info", sat).out
    baseline = decode(jud, GMM, noisy, here / "none", "--method=none")
    assert decode(jud, sat, noisy, here / "a") < baseline / 3
    assert {key: matrix.shape for key, matrix in read("ark:a/trans.1").items()} == {"awbx": (39, 40)}
    (here / "identity").mkdir()
    write(here / "identity/trans.1", {"awbx": np.eye(39)})

    def fit(directory):
        jud("compute-likes", "--transform-dir", directory, sat, f"scp:{keep(clean, 4)}/feats.scp", "ark:likes")
        log_det = np.linalg.slogdet(read(f"ark:{directory}/trans.1")["awbx"][:, :39])[1]
        return np.concatenate(list(read("ark:likes").values())).max(1).mean() + log_det

    assert fit("a") > fit("identity") + 2
    assert decode(jud, sat, noisy, here / "b", "--transform-dir=a") < baseline / 3
    assert not (here / "b/trans.1").exists()


def test_results_do_not_depend_on_nj_and_need_speakers(jud, here, sat, noisy):
    (keep(noisy, 4) / "utt2spk").write_text("".join(f"{key} s{n // 2}\n" for n, key in enumerate(features(noisy))))
    for nj in "12":
        decode(jud, sat, noisy, here / nj, "--nj", nj)
    assert (here / "1/trans.1").read_bytes() == (here / "2/trans.1").read_bytes()
    assert list(read("ark:1/trans.1")) == ["s0", "s1"]
    (noisy / "utt2spk").unlink()
    decode(jud, sat, noisy, here / "alone")
    assert not (here / "alone/trans.1").exists()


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
