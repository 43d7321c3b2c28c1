"""Noise estimation."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal
from support import GMM, SGMM, compensated, features, recogniser, sample, some_noise

from kaldi_jud import NoiseModel
from kaldi_jud.cli.startup import below_autograd
from kaldi_jud.models.noise import check_noise
from kaldi_jud.models.utterance import Utterance
from kaldi_jud.noise.auxiliary import Auxiliary
from kaldi_jud.noise.update import update_noise

SYSTEMS = [
    (GMM, {}),
    (GMM, {"method": "ut"}),
    (GMM, {"classes": 8}),
    (GMM, {"classes": 8, "covariance": "block", "method": "dpmc", "samples": 100}),
    (GMM, {"method": "evts"}),
    (SGMM, {"method": "vts"}),
    (SGMM, {"method": "evts"}),
    (SGMM, {"method": "ut", "sampled_covariances": True}),
    (SGMM, {"method": "vts", "covariance": "diag"}),
]


def auxiliary_for(system, noise, frames, pdfs):
    shares = compensated(system, noise).gaussian_posteriors(frames, pdfs, system.setup.scoring)
    return Auxiliary(system.clean, system.clean.moments(frames, shares), system.setup.noise.sketch.predictor)


def value(system, auxiliary, noise):
    return auxiliary(system.clean.predictor(auxiliary.classes, noise))[0]


@pytest.mark.parametrize(("model", "settings"), SYSTEMS)
def test_estimation_recovers_a_known_noise_model(model, settings):
    system, truth = recogniser(model, alpha=0.5, **settings), some_noise(level=75)
    frames, pdfs = sample(compensated(system, truth), 4000)
    noise = NoiseModel(some_noise(level=68, seed=1).mean, 0 * truth.channel, 3 * truth.variances)
    for _ in range(6):
        noise = update_noise(noise, auxiliary_for(system, noise, frames, pdfs), system.front_end, 8)
    spectrum = system.front_end.space.log_powers
    assert spectrum(noise.mean - truth.mean).square().mean().sqrt() < 0.06
    assert spectrum(noise.channel - truth.channel).square().mean().sqrt() < 0.1
    assert (noise.variances / truth.variances).log().abs().mean() < 0.12


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("model", "settings"), SYSTEMS)
def test_no_step_lowers_the_auxiliary_function(model, settings, seed):
    system = recogniser(model, torch.float32, alpha=seed, **settings)
    frames, pdfs = sample(compensated(system, check_noise(some_noise(seed=seed), system.front_end)), 60, seed)
    start = check_noise(some_noise(level=30 + 40 * seed, seed=9, channel=4), system.front_end)
    auxiliary = auxiliary_for(system, start, frames, pdfs)
    values = [value(system, auxiliary, update_noise(start, auxiliary, system.front_end, steps)) for steps in range(5)]
    assert all(later >= earlier for earlier, later in pairwise(values))
    assert values[-1] > values[0] + 1


def test_a_cautious_step_moves_less_what_the_data_hardly_shows():
    """That is a noise which the speech masks."""
    system, start = recogniser(GMM, method="evts"), some_noise(level=20, seed=1)
    auxiliary = auxiliary_for(system, start, *sample(compensated(system, some_noise(level=20)), 4000))
    bold, cautious = (update_noise(start, auxiliary, system.front_end, 1, is_cautious=given) for given in (False, True))
    moves = [system.front_end.space.log_powers(end.mean - start.mean).norm() for end in (bold, cautious)]
    assert moves[1] < moves[0] / 2
    assert value(system, auxiliary, cautious) > value(system, auxiliary, start)


@pytest.mark.parametrize(("model", "settings"), SYSTEMS)
def test_estimation_is_the_same_where_the_aligner_turns_gradients_off(model, settings):
    def estimate():
        system, start = recogniser(model, **settings), some_noise(level=60, seed=1)
        auxiliary = auxiliary_for(system, start, *sample(compensated(system, some_noise()), 60))
        return update_noise(start, auxiliary, system.front_end, 2).to_vector()

    with below_autograd():
        found = estimate()
    np.testing.assert_array_equal(found, estimate())


@pytest.mark.parametrize(("model", "settings"), SYSTEMS)
def test_gradient_matches_finite_differences(model, settings):
    system = recogniser(model, **settings)
    auxiliary = auxiliary_for(system, some_noise(), *sample(compensated(system, some_noise(seed=1)), 50))
    point = torch.tensor(some_noise().to_vector()).double().requires_grad_()
    (gradient,) = torch.autograd.grad(value(system, auxiliary, NoiseModel.from_vector(point)), point)
    for direction in torch.tensor(np.random.default_rng(0).normal(0, 1e-5, (3, 65))):
        up, down = (
            value(system, auxiliary, NoiseModel.from_vector(point.detach() + d)) for d in (direction, -direction)
        )
        assert gradient @ direction == pytest.approx(float(up - down) / 2, rel=1e-4)


def test_class_statistics_give_the_sgmms_auxiliary_function_exactly():
    system = recogniser(SGMM)
    old, new = compensated(system, some_noise()), compensated(system, some_noise(level=60, seed=1))
    frames, pdfs = sample(old, 30)
    shares = old.gaussian_posteriors(frames, pdfs, system.setup.scoring)
    means = new.means(shares.units, shares.substates)
    expected = sum(
        weight * multivariate_normal(mean, new.cov[unit]).logpdf(frames[frame])
        for frame, unit, weight, mean in zip(shares.frames, shares.units, shares.weights, means, strict=True)
    )
    assert shares.weights.sum() == pytest.approx(30)
    found = value(system, auxiliary_for(system, some_noise(), frames, pdfs), some_noise(level=60, seed=1))
    assert found == pytest.approx(float(expected), rel=1e-6)


def test_first_guess_is_the_moments_of_the_edge_frames(noisy):
    system = recogniser(GMM)
    statics = torch.tensor(next(iter(features(noisy).values()))).double()
    edges = system.front_end.features(statics)[[*range(20), *range(-20, 0)]].numpy()
    expected = np.concatenate([edges.mean(0)[:13], np.zeros(13), edges.var(0)])
    np.testing.assert_allclose(
        system.models.estimator.first_guess([Utterance(statics, system.front_end)], 20).to_vector(), expected, rtol=1e-5
    )


def test_a_prior_holds_the_shape_of_the_channel_but_not_its_level():
    system, truth = recogniser(GMM), some_noise(channel=2)
    truth.channel[0] = 6
    start = replace(truth, channel=0 * truth.channel)
    auxiliary = auxiliary_for(system, truth, *sample(compensated(system, truth), 60))
    free, held = (update_noise(start, auxiliary, system.front_end, 8, prior).channel for prior in (None, start.channel))
    assert held[1:].norm() < free[1:].norm() / 4
    assert held[0] == pytest.approx(6, abs=1.5)
