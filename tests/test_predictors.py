"""The mismatch function and the predictors, against formulas that share no code with them."""

import numpy as np
import pytest
import torch
from scipy.fft import dct
from support import GMM, SGMM, compensated, recogniser, some_noise

from kaldi_jud import NoiseModel
from kaldi_jud.compensation.mismatch import corrupt, linearise
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.noise import check_noise
from kaldi_jud.models.system import Model

SPECS = [
    FeatureSpec(),
    FeatureSpec(num_mel_bins=40, num_ceps=40),
    FeatureSpec(num_mel_bins=15, num_ceps=9, lifter=0),
    FeatureSpec(htk_compat=True),
    FeatureSpec(use_energy=True),
    FeatureSpec(use_energy=True, htk_compat=True, raw_energy=False),
    FeatureSpec(num_ceps=None),
    FeatureSpec(num_ceps=None, use_energy=True),
]


@pytest.mark.parametrize("alpha", [-0.5, 0, 1, 2.5])
@pytest.mark.parametrize(("bins", "ceps", "lifter"), [(23, 13, 22), (30, 20, 10), (12, 12, 0)])
def test_mismatch_is_the_papers_formula(alpha, bins, ceps, lifter):
    matrix = dct(np.eye(bins), norm="ortho", axis=0)[:ceps]
    if lifter:
        matrix *= 1 + lifter / 2 * np.sin(np.pi * np.arange(ceps) / lifter)[:, None]
    speech, noise = np.random.default_rng(0).normal(0, 8, (2, 50, ceps))
    ratio = (noise - speech) @ np.linalg.pinv(matrix).T
    expected = speech + np.log(1 + np.exp(ratio) + 2 * alpha * np.exp(ratio / 2)) @ matrix.T
    space = FrontEnd(FeatureSpec(bins, ceps, lifter)).space
    np.testing.assert_allclose(corrupt(space, torch.tensor(speech), torch.tensor(noise), alpha)[0], expected, atol=1e-9)


@pytest.mark.parametrize("alpha", [0, 1, 2.5])
@pytest.mark.parametrize("spec", SPECS)
def test_jacobians_match_finite_differences(spec, alpha):
    space = FrontEnd(spec).space
    speech, noise = torch.tensor(np.random.default_rng(1).normal(0, 3, (2, spec.dim)))
    jacobians = linearise(space, speech, noise, corrupt(space, speech, noise, alpha)[1])
    step = 1e-5 * torch.eye(spec.dim, dtype=torch.float64)
    for jacobian, (on_speech, on_noise) in zip(jacobians, [(step, 0), (0 * step, step)], strict=True):
        up = corrupt(space, speech + on_speech, noise + on_noise, alpha)[0]
        down = corrupt(space, speech - on_speech, noise - on_noise, alpha)[0]
        np.testing.assert_allclose(jacobian, (up - down).T / 2e-5, atol=1e-6)


@pytest.mark.parametrize("spec", SPECS)
def test_averaged_jacobians_are_the_mean_of_each_points(spec):
    space = FrontEnd(spec).space
    speech, noise = torch.tensor(np.random.default_rng(2).normal(0, 3, (2, 7, spec.dim)))
    weights = torch.arange(1.0, 8.0, dtype=torch.float64) / 28
    slopes = corrupt(space, speech, noise, 0.5)[1]
    pairs = zip(linearise(space, speech, noise, slopes, weights), linearise(space, speech, noise, slopes), strict=True)
    for mean, each in pairs:
        np.testing.assert_allclose(mean, torch.einsum("p,pij->ij", weights, each), atol=1e-10)


def one_bin(method, **settings):
    """The static moments of one filterbank bin, where they can be integrated."""
    front_end = FrontEnd(FeatureSpec(3, None), delta_order=0)
    clean = Gaussians(torch.full((1, 3), 1.0).double(), torch.full((1, 3), 4.0).double())
    noise = NoiseModel.from_vector(np.repeat([0.5, 0.3, 1.0, 0.1, 0.1], 3))
    model = Model("one", Gmm.one_pdf(torch.ones(1), clean), front_end)
    joint = recogniser(model, method=method, alpha=0.5, **settings).clean.joint(noise)
    cross_cov, noisy_cov = joint.covariances()
    return np.array([joint.noisy_mean[0, 0], noisy_cov[0, 0, 0], cross_cov[0, 0, 0]])


def integrated():
    points, weights = np.polynomial.hermite_e.hermegauss(80)
    weights = np.outer(weights, weights) / (2 * np.pi)
    speech, noise = np.meshgrid(1.3 + 2 * points, 0.5 + points, indexing="ij")
    noisy = np.log(np.exp(speech) + np.exp(noise) + np.exp((speech + noise) / 2))
    mean = (weights * noisy).sum()
    return np.array([mean, (weights * (noisy - mean) ** 2).sum(), (weights * (noisy - mean) * (speech - 1.3)).sum()])


def test_dpmc_approaches_numerical_integration():
    few, many = (np.abs(one_bin("dpmc", samples=count) - integrated()).max() for count in (30, 200_000))
    assert many < 0.005 < few


def test_ut_is_closer_to_integration_than_vts():
    errors = {method: np.abs(one_bin(method, sampled_covariances=True) - integrated()) for method in ("ut", "vts")}
    assert errors["ut"][0] < errors["vts"][0] / 3


def test_kappa_moves_the_sigma_points():
    assert abs(one_bin("ut", kappa=0.0)[0] - one_bin("ut", kappa=5.0)[0]) > 1e-3


def test_sampling_follows_the_seed():
    assert np.array_equal(one_bin("dpmc", seed=1), one_bin("dpmc", seed=1))
    assert not np.array_equal(one_bin("dpmc", seed=1), one_bin("dpmc", seed=2))


PREDICTORS = [{"method": "vts"}, {"method": "ut"}, {"method": "ut", "sampled_covariances": True}]
PREDICTORS += [{"method": "dpmc", "samples": 100}, {"method": "evts"}]
SCHEMES = [
    (GMM, {}),
    (SGMM, {}),
    (SGMM, {"covariance": "diag"}),
    (SGMM, {"covariance": "block", "classes": 4}),
]
SCHEMES += [(GMM, {"classes": 8, "covariance": shape}) for shape in ("diag", "mixed", "block", "full")]


def some_frames(system):
    return system.model.mixture.gaussians.mean[::3] + 0.5


@pytest.mark.parametrize("predictor", PREDICTORS)
@pytest.mark.parametrize(("model", "scheme"), SCHEMES)
def test_vanishing_noise_gives_the_clean_model(model, scheme, predictor):
    system = recogniser(model, **scheme, **predictor)
    frames = some_frames(system)
    found = compensated(system, some_noise(level=-300, channel=0)).log_likelihoods(frames, system.setup.scoring)
    np.testing.assert_allclose(found, system.model.acoustic.log_likelihoods(frames, system.setup.scoring), atol=1e-5)


@pytest.mark.parametrize("alpha", [0, 2])
@pytest.mark.parametrize("predictor", PREDICTORS)
@pytest.mark.parametrize(("model", "scheme"), SCHEMES)
def test_noise_60_db_above_the_speech_gives_the_noise_model(model, scheme, predictor, alpha):
    system = recogniser(model, torch.float32, alpha=alpha, **scheme, **predictor)
    loudest = float(system.model.mixture.gaussians.mean[:, 0].max())
    noise = check_noise(some_noise(level=loudest + 6 * np.log(10) * np.sqrt(23)), system.front_end)
    frame = torch.cat([noise.mean, torch.zeros(26)])[None]
    found = compensated(system, noise).log_likelihoods(frame, system.setup.scoring)
    assert found.isfinite().all()
    assert abs(found.max() + 0.5 * (2 * np.pi * noise.variances).log().sum()) < 2
