"""Each compiled kernel against plain torch in double precision, where autograd gives the derivatives."""

import os
import subprocess
import sys
from dataclasses import replace

import numba
import numpy as np
import pytest
import torch
from support import GMM, ROOT, SGMM, demo_model, features, recogniser, some_noise

from kaldi_jud.adaptation.cmllr import RowStatistics
from kaldi_jud.compensation.enhancement import estimate_clean
from kaldi_jud.compensation.evts_fused import FusedJoint, sparse_jacobian
from kaldi_jud.compensation.room import Room
from kaldi_jud.features.hearing import Hearing
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.models.gaussians import Gaussians, pack_form
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.products import add_band_product
from kaldi_jud.models.scoring import Columns, Scoring, quadratic_forms
from kaldi_jud.models.statistics import Posteriors, Shares
from kaldi_jud.models.tile import ROW
from kaldi_jud.noise.auxiliary import Auxiliary, FusedAuxiliary, can_fuse_auxiliary
from kaldi_jud.noise.update import pack

CPU = torch.device("cpu")
MIXED = {"method": "evts", "classes": 21, "covariance": "mixed"}


def assert_close(found, expected, share=2e-3):
    """To a `share` of the largest value."""
    expected = np.asarray(expected, np.float64)
    np.testing.assert_allclose(found, expected, atol=share * np.abs(expected).max())


def both_ways(model, seed, **settings):
    """A clean model and a noise model: in single precision for the kernels, and in double for torch."""
    clean = recogniser(model, **settings).clean
    if seed:
        turn = 0.05 * torch.randn(39, 40, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)
        clean = clean.in_room(Room(0, 0.4)).after(torch.eye(39, 40) + turn / 4)
    front_end = clean.front_end.to(CPU, torch.float32)
    single = replace(
        clean,
        acoustic=clean.acoustic.to(CPU, torch.float32),
        front_end=front_end,
        classes=replace(clean.classes, gaussians=clean.classes.gaussians.to(CPU, torch.float32)),
        predictor=replace(clean.predictor, front_end=front_end),
    )
    noise = some_noise(60 + 10 * seed, seed)
    return (single, noise.to(CPU, torch.float32)), (clean, noise.to(CPU, torch.float64))


def labelled(clean, noise, data):
    frames = clean.front_end.features(clean.front_end.tensor(features(data)["awbx-000"]))
    noisy = clean.in_noise(noise)
    pdfs = Posteriors.from_alignment(noisy.log_likelihoods(frames, Scoring()).argmax(1))
    return frames, noisy.gaussian_posteriors(frames, pdfs, Scoring())


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("noise_window", ["matched", "repeated"])
def test_extended_vts(seed, noise_window):
    fused, plain = (clean.joint(noise) for clean, noise in both_ways(GMM, seed, **MIXED, noise_window=noise_window))
    assert isinstance(fused, FusedJoint) and not isinstance(plain, FusedJoint)
    for found, expected in zip(fused.conditional() + fused.mixed(), plain.conditional() + plain.mixed(), strict=True):
        assert_close(found, expected)
    assert_close(fused.noisy_mean, plain.noisy_mean, 1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"use_energy": False},
        {"use_energy": True},
        {"use_energy": False, "htk_compat": True},
        {"use_energy": False, "num_mel_bins": 40, "num_ceps": 40},
        {"use_energy": True, "num_ceps": None},
    ],
)
def test_the_sparse_jacobian_is_the_dense_one(settings):
    spec = FeatureSpec(**settings)
    (basis, weights, places), dct = sparse_jacobian(spec), spec.dct()
    slopes = np.random.default_rng(0).uniform(size=dct.shape[1])
    assert weights.shape[2] == 2
    np.testing.assert_allclose(
        (weights * (basis @ slopes)[places]).sum(2).T, dct * slopes @ np.linalg.pinv(dct), atol=1e-5
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_a_compensated_model_scores_as_in_torch(seed, noisy):
    (single, noise), (double, exact) = both_ways(GMM, seed, **MIXED)
    frames, shares = labelled(double, exact, noisy)
    expected, model = double.in_noise(exact).log_likelihoods(frames, Scoring(fused=False)), single.in_noise(noise)
    cells = Posteriors.from_alignment(expected.argmax(1))
    np.testing.assert_allclose(model.pdf_scores(frames.float(), cells, Scoring()), expected.amax(1), atol=0.02)
    found = model.gaussian_posteriors(frames.float(), cells)
    tables = [
        torch.zeros(len(frames), len(model.cov)).index_put_((one.frames, one.units), one.weights.float())
        for one in (found, shares)
    ]
    np.testing.assert_allclose(*tables, atol=0.04)  # a share at the edge of the beam may fall on either side


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("size", [10**6, 150])
def test_an_sgmm_scores_cells_as_it_scores_whole_frames(noisy, fused, size):
    (clean, noise), scoring = both_ways(SGMM, 0)[0], Scoring(8, 12.0, fused)
    model, frames = clean.in_noise(noise).cheaper(size), labelled(clean, noise, noisy)[0]
    whole = model.log_likelihoods(frames, scoring)
    chosen = torch.rand(whole.shape, generator=torch.Generator().manual_seed(0)) < 0.05
    cells = Posteriors(*chosen.nonzero().T, torch.ones(int(chosen.sum())))
    np.testing.assert_allclose(model.pdf_scores(frames, cells, scoring), whole[chosen], rtol=1e-5, atol=2e-3)
    found, expected = (
        model.gaussian_posteriors(frames, cells, replace(scoring, fused=is_fused)) for is_fused in (fused, False)
    )
    means = [one.weights @ model.means(one.units, one.substates) for one in (found, expected)]
    assert_close(*means, 1e-4)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_auxiliary_function_and_its_derivatives(seed, noisy):
    (single, _), (double, noise) = both_ways(GMM, seed, **MIXED)
    statistics = double.moments(*labelled(double, noise, noisy))
    assert can_fuse_auxiliary(single)
    found, expected = (
        objective.evaluate(pack(noise), 2)
        for objective in (FusedAuxiliary(single, statistics), Auxiliary(double, statistics, double.predictor))
    )
    assert found.value == pytest.approx(expected.value, rel=1e-4)
    for fused, plain in zip(found.gradient().reshape(5, -1), expected.gradient().reshape(5, -1), strict=True):
        assert_close(fused, plain, 5e-3)
    scale = np.sqrt(np.diag(expected.information()))
    assert_close(*(terms.information() / np.outer(scale, scale) for terms in (found, expected)), 5e-3)


@pytest.mark.parametrize(("seed", "method"), [(0, "vts"), (0, "ut"), (1, "evts")])
def test_the_auxiliary_function_of_an_sgmm(seed, method, noisy):
    (single, _), (double, noise) = both_ways(SGMM, seed, method=method)
    statistics = double.moments(*labelled(double, noise, noisy))
    found, expected = (
        Auxiliary(form, statistics, form.predictor).evaluate(pack(noise), 1) for form in (single, double)
    )
    assert found.value == pytest.approx(expected.value, rel=1e-4)
    for fused, plain in zip(found.gradient().reshape(5, -1), expected.gradient().reshape(5, -1), strict=True):
        assert_close(fused, plain, 5e-3)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_posterior_of_clean_speech(seed, noisy):
    (single, noise), (double, exact) = both_ways(GMM, seed, **MIXED)
    (frames, shares), counts = labelled(double, exact, noisy), demo_model(GMM).gaussian_counts()
    found = estimate_clean(single, counts, noise, frames.float(), shares)
    expected = estimate_clean(double, counts, exact, frames, shares)
    assert_close(found.means, expected.means)
    assert_close(found.posterior, expected.posterior)


@pytest.mark.parametrize(("size", "forms", "columns"), [(1, 1, 1), (5, 7, 70), (40, 3, 129)])
def test_quadratic_forms(size, forms, columns):
    torch.manual_seed(size)
    matrices, vectors = torch.randn(forms, size, size), torch.randn(columns, size + 1)
    matrices = matrices + matrices.mT
    expected = torch.einsum("ni,uij,nj->un", vectors[:, :size], matrices, vectors[:, :size])
    for fused in (True, False):
        found = quadratic_forms(pack_form(matrices), Columns(vectors), size, fused)
        assert_close(found.transpose(0, 1).flatten(1)[:, :columns], expected, 1e-5)


@pytest.mark.parametrize(("dim", "frames"), [(1, 3), (13, 50), (40, 301), (41, 20), (47, 20), (48, 20), (60, 20)])
def test_the_statistics_of_cmllr(dim, frames):
    torch.manual_seed(dim)
    points, counts = 20 + torch.randn(frames, dim), torch.rand(frames)
    targets = Gaussians(torch.randn(frames, dim), 0.5 + torch.rand(frames, dim))
    found = RowStatistics.of_points(points, targets, counts, torch.zeros(frames, dtype=torch.int64), 1)
    extended, weights = torch.cat([points, torch.ones(frames, 1)], 1).double(), (counts[:, None] / targets.cov).double()
    assert_close(found.quadratic[0], torch.einsum("td,ti,tj->dij", weights, extended, extended), 1e-6)
    assert_close(found.linear[0], torch.einsum("td,ti->di", weights * targets.mean, extended), 1e-6)


@pytest.mark.parametrize("dim", [1, 13, 40, 48, 60])
def test_the_moments_and_the_products_of_diagonal_gaussians(dim):
    torch.manual_seed(dim)
    gmm, frames = (
        Gmm.one_pdf(torch.ones(9), Gaussians(torch.randn(9, dim), 0.5 + torch.rand(9, dim))),
        torch.randn(6, dim),
    )
    units = 2 * torch.randint(5, (24,))
    shares = Shares(torch.arange(6).repeat_interleave(4), units, torch.rand(24), units)
    table = torch.zeros(6, 9).index_put_((shares.frames, units), shares.weights, accumulate=True)
    moments, seen = gmm.moments(frames, shares, full=False), units.unique()
    assert moments.units.tolist() == seen.tolist()
    for power, found in enumerate((moments.count[:, None].expand(-1, dim), moments.first, moments.second)):
        assert_close(found, (table.T @ frames**power)[seen], 1e-6)
    precisions, means = gmm.products(shares, shares.frames, 6)
    assert_close(precisions, table @ (1 / gmm.cov), 1e-6)
    assert_close(precisions * means, table @ (gmm.gaussians.mean / gmm.cov), 1e-5)


def test_the_ubm_of_an_sgmm_scores_as_scipy_does(noisy):
    from scipy.stats import multivariate_normal

    system = recogniser(SGMM, torch.float32)
    ubm, frames = system.model.acoustic.ubm, system.front_end.features(torch.tensor(features(noisy)["awbx-000"]))
    parts = zip(ubm.gaussians.mean.double(), ubm.gaussians.cov.double(), ubm.log_weights.tolist(), strict=True)
    expected = np.stack([multivariate_normal(mean, cov).logpdf(frames) + weight for mean, cov, weight in parts], 1)
    np.testing.assert_allclose(ubm.gaussian_scores(frames), expected, rtol=2e-4, atol=0.02)


@numba.njit
def band_product(*arguments):
    add_band_product(*arguments)


@pytest.mark.parametrize("lanes", [13, 40, ROW])
@pytest.mark.parametrize("seed", range(8))
def test_a_banded_product(seed, lanes):
    random = np.random.default_rng(seed)
    rows, terms, (below, above), keep = seed + 1 + 9 * (seed % 2), 15, random.integers(0, 20, 2), seed % 3 - 1.0
    left, right, out = (
        random.normal(size=shape).astype("f") for shape in [(rows, terms), (terms, ROW), (rows + 1, ROW)]
    )
    left = np.triu(np.tril(left, above), -below)
    expected = np.vstack([keep * out[:-1] + left @ right, out[-1]])
    band_product(np.asfortranarray(left) if seed > 3 else left, right, out[:-1], keep, lanes, below, above)
    np.testing.assert_allclose(out[:, :lanes], expected[:, :lanes], atol=1e-5)


@pytest.mark.parametrize("has_room", [False, True])
def test_extended_vts_with_a_missing_band(has_room):
    """The kernel skips what it takes for the zeros of a triangular factor."""
    joints = []
    for clean, noise in both_ways(GMM, 0, **MIXED):
        clean = clean.in_room(Room(0, 0.4) if has_room else None).with_hearing(Hearing(bins=17))
        joints.append(clean.joint(noise))
    assert isinstance(joints[0], FusedJoint)
    for found, expected in zip(*(joint.mixed() for joint in joints), strict=True):
        assert_close(found, expected)


@pytest.mark.skipif("NUMBA_CPU_NAME" in os.environ, reason="is the run that this test starts")
def test_all_of_these_on_a_processor_with_no_wide_vectors(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    done = subprocess.run(command, env=os.environ | plain, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-2000:]
