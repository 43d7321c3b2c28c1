"""Transforms, classes and scoring."""

import numpy as np
import pytest
import torch
from scipy.special import log_softmax, logsumexp
from scipy.stats import multivariate_normal
from support import GMM, SGMM, compensated, recogniser, sample, some_noise

from kaldi_jud.errors import UtteranceError
from kaldi_jud.models.classes import cluster
from kaldi_jud.models.gaussians import as_diagonal, as_full, whiten
from kaldi_jud.models.scoring import Columns, Scoring, product_logsumexp
from kaldi_jud.models.transforms import Transforms


@pytest.mark.parametrize("method", ["vts", "ut", "dpmc"])
@pytest.mark.parametrize("covariance", ["diag", "block", "full"])
def test_a_class_for_each_gaussian_is_model_compensation(method, covariance):
    settings = {"method": method, "samples": 100}
    direct = compensated(recogniser(GMM, classes="all", **settings), some_noise()).gaussians
    shared = compensated(recogniser(GMM, classes=10**6, covariance=covariance, **settings), some_noise()).gaussians
    np.testing.assert_allclose(shared.mean, direct.mean, atol=1e-7)
    np.testing.assert_allclose(as_diagonal(shared.cov), direct.cov, rtol=1e-6)


@pytest.mark.parametrize("covariance", ["diag", "block", "full"])
def test_transforms_give_the_papers_likelihood(covariance):
    """|A| N(Ay + b; μ, Σ + Σb), with A, b and Σb from the joint Gaussian by equations 4 to 6."""
    system = recogniser(GMM, classes=4, covariance=covariance, method="ut", sampled_covariances=True)
    tied, noise = system.clean, some_noise(level=55)
    joint = system.clean.predictor(tied.classes.gaussians, noise)
    mask = {"diag": np.eye(39), "block": np.kron(np.eye(3), np.ones((13, 13))), "full": 1}[covariance]
    noisy, exported = compensated(system, noise), tied.class_transforms(joint).to_feature_space()
    for index in (0, 100, 300):
        member = tied.classes.members[index]
        cross_cov, noisy_cov, clean_cov = (
            cov[member].numpy() * mask for cov in (*joint.covariances(), joint.clean.cov)
        )
        matrix = clean_cov @ np.linalg.inv(cross_cov)
        bias = joint.clean.mean[member].numpy() - matrix @ joint.noisy_mean[member].numpy()
        uncertainty = matrix @ noisy_cov @ matrix.T - clean_cov
        frame, clean = noisy.gaussians.mean[index] + 0.3, tied.acoustic.gaussians
        density = multivariate_normal(clean.mean[index], np.diag(clean.cov[index]) + uncertainty)
        expected = np.linalg.slogdet(matrix)[1] + density.logpdf(matrix @ frame.numpy() + bias)
        found = noisy.gaussian_scores(frame[None])[0, index] - noisy.log_weights[index]
        assert found == pytest.approx(expected, abs=1e-5)
        parts = (matrix, bias, uncertainty)
        layout = [np.diag(matrix), bias, np.diag(uncertainty)] if covariance == "diag" else np.column_stack(parts)
        np.testing.assert_allclose(exported[member], layout, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("covariance", ["diag", "full"])
def test_transforms_come_back_from_the_feature_space(covariance):
    system = recogniser(SGMM, covariance=covariance)
    before = system.clean.class_transforms(system.clean.predictor(system.clean.classes.gaussians, some_noise(level=90)))
    after = Transforms.from_feature_space(before.to_feature_space(), before.clean_mean)
    for name in ("noisy_mean", "gain", "residual"):
        np.testing.assert_allclose(getattr(after, name), getattr(before, name), atol=1e-6)


def test_sgmm_scores_are_the_sum_over_its_gaussians():
    sgmm = compensated(recogniser(SGMM), some_noise())
    substates, frame = sgmm.substates, sgmm.ubm.gaussians.mean[5] + 1
    vectors = substates.vectors.numpy()
    densities = [
        multivariate_normal(np.zeros(39), cov).logpdf(frame.numpy() - offset.numpy() - vectors @ matrix.numpy().T)
        for matrix, offset, cov in zip(sgmm.projections, sgmm.offsets, sgmm.cov, strict=True)
    ]
    by_substate = logsumexp(log_softmax(substates.weight_projections.numpy() @ vectors.T, 0) + densities, 0)
    groups = np.split(by_substate, substates.group_sizes.cumsum(0)[:-1])
    weights = substates.log_weights.split(substates.pdf_sizes.tolist())
    expected = [
        logsumexp(groups[group] + logs.numpy()) for group, logs in zip(substates.group_of_pdf, weights, strict=True)
    ]
    for model in (sgmm, sgmm.without_offsets()):
        np.testing.assert_allclose(model.log_likelihoods(frame[None], Scoring(gselect=999))[0], expected, atol=1e-7)


def test_pruning_only_lowers_scores_and_hardly_moves_the_best(monkeypatch):
    monkeypatch.setattr("kaldi_jud.models.sgmm._FEWEST_IN_USE", 8)
    sgmm = compensated(recogniser(SGMM), some_noise())
    frames = sample(sgmm, 16)[0]
    exact, pruned = (sgmm.log_likelihoods(frames, scoring) for scoring in (Scoring(), Scoring(beam=8)))
    assert (pruned <= exact + 1e-9).all() and (pruned < exact - 1e-3).any()
    assert (exact.amax(1) - pruned.amax(1)).median() < 0.1


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("fused", [True, False])
def test_products_match_scipy_at_any_size(seed, fused):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 12, random.integers(1, 40))
    rows, columns, table = (
        torch.tensor(random.normal(0, 4, shape), dtype=torch.float32)
        for count in [random.integers(1, 200)]
        for shape in ((sizes.sum(), 9), (count, 9), (5, count))
    )
    lookup = torch.tensor(random.integers(0, 5, len(rows)))
    scores = (rows.double() @ columns.double().T + table[lookup]).numpy()
    expected = np.stack([logsumexp(part, 0) for part in np.split(scores, sizes.cumsum()[:-1])], 1)
    tiled = Columns(table.T).tiles
    found = product_logsumexp(rows, torch.tensor(sizes), Columns(columns), fused, tiled, lookup)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize(("count", "dim"), [(8, 1), (64, 13), (70, 39)])
def test_batched_whitening_matches_lapack(count, dim):
    factors = np.random.default_rng(0).normal(size=(count, dim, 2 * dim + 2))
    cov = factors @ factors.transpose(0, 2, 1)
    inverse, log_det = whiten(torch.tensor(cov).float())
    np.testing.assert_allclose(inverse, np.linalg.inv(np.linalg.cholesky(cov)), atol=1e-4)
    np.testing.assert_allclose(log_det, np.linalg.slogdet(cov)[1], atol=1e-3)
    cov[3] *= -1
    with pytest.raises(UtteranceError, match="singular"):
        whiten(torch.tensor(cov).float())


def naive_classes(points, weights, count):
    members = np.zeros(len(points), int)

    def centroids():
        return np.array([np.average(points[members == c], 0, weights[members == c]) for c in np.unique(members)])

    while (size := members.max() + 1) < count:
        offsets = points - centroids()[members]
        spread = np.array([weights[members == c] @ offsets[members == c] ** 2 for c in range(size)])
        for c in np.argsort(-spread.sum(1))[: min((size + 1) // 2, count - size)]:
            members[(members == c) & (offsets[:, spread[c].argmax()] > 1e-9)] += size
        for _ in range(6):
            members = np.unique(((points[:, None] - centroids()) ** 2).sum(2).argmin(1), return_inverse=True)[1]
    return members


@pytest.mark.parametrize(("rank", "stretch"), [(12, 1), (3, 1), (12, 3000)])
def test_classes_are_those_of_plain_double_precision(rank, stretch):
    """Stored transforms rely on them. Two far groups leave single precision too coarse to rank the centroids."""
    random = np.random.default_rng(rank)
    points = 50 + random.normal(size=(1500, rank)) @ random.normal(size=(rank, 12))
    points[::2, 0] += stretch * 10
    weights = random.uniform(0.1, 3, len(points))
    found = cluster(torch.tensor(points), torch.tensor(weights), 60)
    assert found.tolist() == naive_classes(points, weights, 60).tolist()


def test_clustering_finds_separate_groups():
    random = np.random.default_rng(0)
    truth = np.repeat(np.arange(4), 30)
    points = random.normal(0, 20, (4, 5))[truth] + random.normal(size=(120, 5))
    found = cluster(torch.tensor(points), torch.ones(120).double(), 4)
    assert len(set(zip(truth, found.tolist(), strict=True))) == len(found.unique()) == 4


@pytest.mark.parametrize("count", [1, 7, 64])
def test_classes_keep_the_models_moments(count):
    def moments(classes):
        weights, mean = classes.counts / classes.counts.sum(), classes.gaussians.mean
        return weights @ mean, torch.einsum(
            "r,rij->ij", weights, as_full(classes.gaussians.cov)
        ) + mean.T * weights @ mean

    merged = recogniser(GMM, classes=count).clean.classes
    assert len(merged.gaussians) == count
    for found, expected in zip(moments(merged), moments(recogniser(GMM).clean.classes), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-8)
