"""Speaker transforms, noisy-model adaptation and SPLICE."""

import numpy as np
import pytest
import torch
from scipy.optimize import minimize_scalar
from support import GMM, SGMM, decode, demo_model, features, read, recogniser, sample, transform_options, write

from kaldi_jud.adaptation.linear import CmllrEstimator, MllrEstimator, affine, free_entries
from kaldi_jud.adaptation.noisy_trained import NoisyTrainedEstimator, bhattacharyya, make_codebook, variance_bias
from kaldi_jud.compensation.stereo import Splice
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.statistics import Moments, Posteriors


def distortion(model, seed=0):
    """A mild affine map, in units of the features' own spread."""
    scale = recogniser(model).model.mixture.gaussians.mean.std(0)
    matrix = torch.eye(39, 40).double() + torch.tensor(np.random.default_rng(seed).normal(0, 0.02, (39, 40)))
    matrix = matrix * scale[:, None] / torch.cat([scale, torch.ones(1)])
    matrix[:, 39] += 70 * (torch.eye(39)[:, 0] - matrix[:, 0])
    return matrix, scale


@pytest.mark.parametrize(
    ("model", "kind", "classes"),
    [(GMM, "cmllr", 1), (GMM, "cmllr", 2), (GMM, "mllr", 1), (GMM, "mllr", 2), (SGMM, "cmllr", 1)],
)
def test_a_known_transform_is_recovered(model, kind, classes):
    system = recogniser(model, method="none", adapt=kind, adapt_classes=classes)
    adapter = (MllrEstimator if kind == "mllr" else CmllrEstimator)(system.model, transform_options(classes))
    clean = system.clean.acoustic
    truth, scale = distortion(model)
    if kind == "mllr":
        frames, pdfs = sample(speaker := adapter.apply(clean, truth.expand(classes, -1, -1)), 20_000)
        shares = speaker.gaussian_posteriors(frames, pdfs)
        seen = (
            frames.new_zeros(frames.shape).index_add_(
                0,
                shares.frames,
                shares.weights[:, None] * (clean.gaussians.mean - speaker.gaussians.mean)[shares.units],
            )
            + frames
        )
    else:
        seen, pdfs = sample(clean, 20_000)
        frames = torch.linalg.solve(truth[:, :39], (seen - truth[:, 39]).T).T
    found = adapter.estimate(
        adapter.statistics(clean, frames, clean.gaussian_posteriors(seen, pdfs, system.setup.scoring))
    )
    points = system.model.mixture.gaussians.mean
    error = (affine(found[adapter.members], points) - affine(truth[None], points)) / scale
    assert error.square().mean() < 0.2 * ((points - affine(truth[None], points)) / scale).square().mean()


def test_cmllr_agrees_with_kaldi(kaldi, here, clean, trained):
    system = recogniser(GMM, method="none", adapt="cmllr")
    deltas = f"ark:add-deltas scp:{clean}/feats.scp ark:- |"
    (here / "spk2utt").write_text("s " + " ".join(features(clean)))
    posteriors = f"ark:ali-to-post {trained[GMM].ali} ark:- |"
    kaldi("gmm-est-fmllr", "--spk2utt=ark:spk2utt", GMM / "final.mdl", deltas, posteriors, "ark:theirs")
    frames = torch.tensor(np.concatenate(list(read(deltas).values()))).double()
    ids = np.concatenate(list(read(trained[GMM].ali, lambda reader: np.array(reader.line(), int)).values()))
    pdfs = Posteriors.from_alignment(torch.tensor(demo_model(GMM).transitions.pdfs[ids]))
    adapter = CmllrEstimator(system.model, transform_options())
    gmm = system.clean.acoustic
    ours = adapter.estimate(adapter.statistics(gmm, frames, gmm.gaussian_posteriors(frames, pdfs)))
    expected = affine(torch.tensor(read("ark:theirs")["s"]).double()[None], frames)
    assert ((affine(ours, frames) - expected) / frames.std(0)).square().mean() < 0.01 * (
        (frames - expected) / frames.std(0)
    ).square().mean()


@pytest.mark.parametrize("options", ["--adapt=cmllr", "--adapt=mllr", "--method=noisy-model"])
def test_features_that_never_vary_do_not_stop_a_run(jud, clean, tmp_path, options):
    first, *rest = list(features(clean).items())[:3]
    write(clean / "feats.ark", {first[0]: np.tile(first[1][50], (1200, 1)), **dict(rest)})
    (clean / "utt2spk").write_text("awbx-000 flat\nawbx-001 s\nawbx-002 s\n")
    decode(jud, GMM, clean, tmp_path / "out", options)
    assert "awbx-002" in (tmp_path / "out/hyp.txt").read_text()


def test_less_data_gets_a_simpler_transform():
    free = free_entries(torch.tensor([5000, 500, 150, 30, 5]), 39, 13)
    assert free.sum((1, 2)).tolist() == [39 * 40, 39 * 14, 39 * 2, 39, 0]


def test_bhattacharyya_distance_is_its_integral():
    left, right = (Gaussians(torch.tensor([[m]]), torch.tensor([[v]])) for m, v in ((0.5, 2.0), (-1.0, 0.3)))
    x = np.linspace(-20, 20, 40_001)
    overlap = np.sqrt(np.exp(-((x - 0.5) ** 2) / 4 - (x + 1) ** 2 / 0.6) / (2 * np.pi * np.sqrt(0.6))).sum() * 1e-3
    assert float(bhattacharyya(left, right)) == pytest.approx(-np.log(overlap), rel=1e-5)


def test_a_larger_codebook_is_closer_to_the_model():
    model = demo_model(GMM)
    errors = []
    for size in (4, 64, 10**4):
        codebook = make_codebook(model.acoustic.gaussians, model.gaussian_counts(), 13, size)
        assert len(codebook.gaussians.mean[:, 0::13].unique(dim=0)) <= size
        errors.append(float((codebook.gaussians.mean - model.acoustic.gaussians.mean).square().mean()))
    assert errors[0] > 3 * errors[1] > errors[2] == 0


@pytest.mark.parametrize("shift", [-0.9, -0.2, 0.0, 5.0])
def test_the_variance_bias_is_the_minimum(shift):
    variances, counts, jitter = np.random.default_rng(0).uniform(1, 4, (3, 30))
    errors = counts * (variances + shift) * jitter / 2.5
    cost = lambda bias: (counts * np.log(variances + bias) + errors / (variances + bias)).sum()  # noqa: E731
    expected = minimize_scalar(cost, bounds=(-0.7, 50), method="bounded").x
    found = variance_bias(*(torch.tensor(part)[None] for part in (variances, counts, errors, -0.7)))
    assert float(found) == pytest.approx(expected, abs=2e-3)


def test_noisy_model_adaptation_raises_the_likelihood_of_noisier_data():
    system = recogniser(GMM, method="noisy-model", codewords=64, adapt_classes=2)
    adapter = NoisyTrainedEstimator(system.model, transform_options(2), 64, 0)
    frames, pdfs = sample(adapter.model, 3000)
    frames = frames + 1 + torch.tensor(np.random.default_rng(0).normal(size=frames.shape)) * frames.std(0) * 0.4
    current, values = adapter.unadapted(), []
    for _ in range(4):
        values.append(float(current.log_likelihoods(frames, system.setup.scoring)[pdfs.frames, pdfs.units].mean()))
        shares = current.model.gaussian_posteriors(current.features(frames), pdfs)
        current = adapter.update(current, Moments.collect(shares.units, shares.weights, frames[shares.frames], True))
    assert values == sorted(values) and values[-1] > values[0] + 3
    assert (current.model.gaussians.cov > adapter.model.gaussians.cov).float().mean() > 0.7


def test_splice_recovers_additive_gaussian_noise():
    """For y = x + 2 + e, the likelihood of y given x must be N(y − 2; x, var e)."""
    random = np.random.default_rng(0)
    clean = torch.tensor(random.normal(5, 3, (200_000, 1)))
    noisy = clean + 2 + torch.tensor(random.normal(0, 0.5, clean.shape))
    splice = Splice.from_corrections(
        None, Gaussians((clean - noisy).mean(0)[None], (clean - noisy).var(0)[None]), clean
    )
    assert float(splice.scale * 7 + splice.bias) == pytest.approx(5, abs=0.02)
    assert float(splice.uncertainty) == pytest.approx(0.25, rel=0.05)


@pytest.mark.parametrize(
    ("model", "options", "share"),
    [
        (GMM, "--adapt cmllr", 0.3),
        (GMM, "--adapt cmllr --adapt-classes 2 --adapt-passes 2", 0.3),
        (GMM, "--adapt mllr --adapt-classes 4", 0.3),
        (SGMM, "--adapt cmllr", 0.5),
        (GMM, "--method splice", 0.5),
        (SGMM, "--method splice", 0.7),
    ],
)
def test_through_decode(jud, trained, noisy, tmp_path, model, options, share):
    baseline = decode(jud, model, noisy, tmp_path / "none", "--method=none")
    assert (
        decode(jud, model, noisy, tmp_path / "out", "--stats", trained[model].stats, *options.split())
        < share * baseline
    )


@pytest.mark.parametrize("options", [["--method=noisy-model", "--codewords=128"], ["--method=none", "--adapt=cmllr"]])
def test_adaptation_undoes_a_channel_whatever_nj_is(jud, clean, tmp_path, options):
    shift = np.random.default_rng(0).normal(0, 18, 13)
    matrices = {key: matrix + shift for key, matrix in features(clean).items()}
    write(clean / "feats.ark", {**matrices, "awbx-999": np.zeros((0, 0))})
    (clean / "utt2spk").write_text("".join(f"{key} s{key < 'awbx-002'}\n" for key in [*matrices, "awbx-999"]))
    baseline = decode(jud, GMM, clean, tmp_path / "none", "--method=none")
    assert decode(jud, GMM, clean, tmp_path / "1", *options) < 0.7 * baseline
    decode(jud, GMM, clean, tmp_path / "2", *options, "--nj=2")
    assert (tmp_path / "1/hyp.txt").read_text() == (tmp_path / "2/hyp.txt").read_text()
