"""Adaptive training."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from support import CONF, GMM, SGMM, compensated, decode, demo_model, keep, recogniser, sample, some_noise

from kaldi_jud import load_model
from kaldi_jud.compensation.joint import jud_transforms
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.statistics import sum_by
from kaldi_jud.training import adaptive, gmm_updates, sgmm_updates
from kaldi_jud.training.adaptive import trainer


def transforms_for(system, noise, covariance):
    joint = system.clean.predictor(system.clean.classes.gaussians, noise)
    return jud_transforms(joint, covariance, 13).spread(system.clean.classes.members)


@pytest.mark.parametrize(("classes", "covariance"), [(8, "diag"), ("all", "mixed")])
def test_gmm_derivatives_match_autograd(classes, covariance):
    system = recogniser(GMM, classes=classes)
    noisy = compensated(system, some_noise())
    frames, pdfs = sample(noisy, 200)
    shares = noisy.gaussian_posteriors(frames, pdfs)
    transforms, clean = transforms_for(system, some_noise(), covariance), system.clean.acoustic.gaussians

    def objective(mean, log_variance):
        moved = transforms.apply(Gaussians(mean, log_variance.exp()))[shares.units]
        return shares.weights @ torch.distributions.Normal(moved.mean, moved.cov.sqrt()).log_prob(
            frames[shares.frames]
        ).sum(1)

    derivatives = gmm_updates.derivatives(system.clean.acoustic, transforms.__getitem__, frames, shares)
    units, found = derivatives["counts"][0], {name: value for name, (_, value) in derivatives.items()}
    point = clean.mean.clone().requires_grad_(), clean.cov.log().requires_grad_()
    by_mean, by_variance = torch.autograd.grad(objective(*point), point)
    np.testing.assert_allclose(found["mean_gradient"], by_mean[units].detach(), atol=1e-8)
    np.testing.assert_allclose(found["variance_gradient"], by_variance[units].detach(), atol=1e-8)
    moved = (clean.mean + torch.eye(39)[3]).requires_grad_()  # the objective is quadratic, so any step is exact
    second = torch.autograd.grad(objective(moved, point[1]), moved)[0] - by_mean
    np.testing.assert_allclose(found["mean_curvature"][:, 3], -second[units], atol=1e-8)


def test_sgmm_derivatives_match_autograd():
    system = recogniser(SGMM, method="vts")
    noisy, clean = compensated(system, some_noise()), system.clean.acoustic
    frames, pdfs = sample(noisy, 100)
    shares = noisy.gaussian_posteriors(frames, pdfs, system.setup.scoring)
    transforms = transforms_for(system, some_noise(), "full")
    point = [tensor.clone().requires_grad_() for tensor in (clean.substates.vectors, clean.projections, clean.cov)]
    means = (point[1][shares.units] @ point[0][shares.substates][..., None])[..., 0]
    moved = transforms[shares.units].apply(Gaussians(means, point[2][shares.units]))
    density = torch.distributions.MultivariateNormal(moved.mean, moved.cov, validate_args=False)
    expected = torch.autograd.grad(shares.weights @ density.log_prob(frames[shares.frames]), point)
    increments = sgmm_updates.derivatives(clean, lambda _: transforms, frames, shares)
    sums = {name: sum_by(*increments[name], shape[0]) for name, shape in sgmm_updates.shapes(clean).items()}
    found = sums["vector_gradient"], sums["projection_gradient"], 0.5 * (sums["pull_squares"] - sums["information"])
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("directory", [GMM, SGMM])
def test_it_recovers_the_clean_model_better_than_multi_condition_training(directory):
    truth, config = demo_model(directory), {"method": "vts", "alpha": 0}
    system = recogniser(truth, **config)
    noises = [some_noise(level, seed) for seed, level in enumerate((15, 55, 62, 70))]
    data = [
        sample(compensated(system, noise), 6000 if directory == GMM else 3000, seed)
        for seed, noise in enumerate(noises)
    ]

    def train(model, assumed, iterations):
        for _ in range(iterations):
            current, sums = recogniser(model, **config), adaptive.empty_sums(model.acoustic)
            for noise, (frames, pdfs) in zip(assumed, data, strict=True):
                for name, (rows, values) in increments(current, noise, frames, pdfs).items():
                    sums[name].index_add_(0, rows, values.double())
            model = replace(model, acoustic=trainer(model.acoustic).update(model.acoustic, sums, 1.0))
        return model

    frames, pdfs = sample(truth.acoustic, 2000, 9)

    def fit(model):
        return float(model.acoustic.log_likelihoods(frames, system.setup.scoring)[pdfs.frames, pdfs.units].mean())

    multi = train(truth, [some_noise(-300, channel=0)] * 4, 4)
    assert fit(truth) - fit(train(multi, noises, 8)) < 0.8 * (fit(truth) - fit(multi))


def increments(system, noise, frames, pdfs):
    clean = replace(system.clean, covariance="mixed") if system.clean.stays_diagonal else system.clean
    shares = compensated(system, noise).gaussian_posteriors(frames, pdfs, system.setup.scoring)
    return trainer(clean.acoustic).derivatives(clean.acoustic, partial(clean.transforms, noise), frames, shares)


@pytest.mark.parametrize(("model", "options"), [(GMM, []), (GMM, ["--classes=8", "--noise-per=speaker"]), (SGMM, [])])
def test_training_raises_the_likelihood_and_gives_a_model_directory(jud, here, noisy, trained, model, options):
    jud("train-adaptive", "--iterations=3", *options, model, noisy, trained[model].ali, "out")
    history = np.loadtxt("out/likelihoods.txt")[:, 1]
    assert (np.diff(history) >= 0).all() and history[-1] > history[0] + 1
    (here / "out/graph").symlink_to(model / "graph")
    after, before = (decode(jud, one, noisy, here / "decoded", "--method=vts") for one in (here / "out", model))
    assert after < before + 2  # one word of 53


def test_a_step_that_lowers_the_likelihood_is_dropped(jud, here, noisy, trained, monkeypatch):
    def harmful(acoustic, sums, step):
        return replace(acoustic, gaussians=Gaussians(acoustic.gaussians.mean, 9 * acoustic.gaussians.cov))

    monkeypatch.setattr(gmm_updates, "update", harmful)
    log = jud("train-adaptive", "--iterations=2", GMM, keep(noisy, 3), trained[GMM].ali, "out").err
    assert "the next is 0.25" in log
    np.testing.assert_allclose(
        load_model("out", CONF).acoustic.gaussians.cov, demo_model(GMM).acoustic.gaussians.cov, 1e-5
    )


@pytest.mark.parametrize(("model", "program"), [(GMM, "gmm-copy"), (SGMM, "sgmm2-copy")])
def test_kaldi_reads_the_result_whatever_nj_is(jud, kaldi, here, noisy, trained, model, program):
    for nj in (1, 2):
        jud("train-adaptive", "--iterations=1", "--nj", nj, model, keep(noisy, 4), trained[model].ali, nj)
    assert (here / "1/final.mdl").read_bytes() == (here / "2/final.mdl").read_bytes()
    kaldi(program, "1/final.mdl", "copy.mdl")
