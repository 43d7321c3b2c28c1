"""Extended VTS and DPMC, stereo data, and the outputs that are fitted to predictions."""

import csv
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import torch
from support import CONF, GMM, ROOT, SGMM, compensated, decode, demo_model, features, recogniser, some_noise, write

from kaldi_jud import load_model
from kaldi_jud.adaptation.cmllr import RowStatistics, estimate_cmllr
from kaldi_jud.compensation.mismatch import corrupt
from kaldi_jud.compensation.noise_window import noise_stripes, noise_window
from kaldi_jud.compensation.stereo import Stereo
from kaldi_jud.features.statics import compute_features
from kaldi_jud.models.gaussians import Gaussians, as_diagonal
from kaldi_jud.models.noise import check_noise
from kaldi_jud.noise import simulation
from kaldi_jud.noise.first_guess import measure_noise
from kaldi_jud.reporting.divergence import marginal_divergence
from kaldi_jud.training.extended_statistics import WindowAccumulator, stripes_of


def with_stats(trained, model, **settings):
    return recogniser(load_model(model, CONF, stats=trained[model].stats), **settings)


def joint(system, noise, rows=slice(None)):
    return system.clean.predictor(system.clean.classes.gaussians[rows], noise)


@pytest.mark.parametrize("noise_window", ["matched", "repeated"])
@pytest.mark.parametrize(("model", "speech_window"), [(GMM, "striped"), (GMM, "full"), (SGMM, "full")])
def test_extended_vts_equals_vts_on_the_statics(trained, model, speech_window, noise_window):
    system = with_stats(trained, model, method="evts", speech_window=speech_window, noise_window=noise_window)
    found, expected = joint(system, some_noise()), joint(recogniser(model, method="vts"), some_noise())
    np.testing.assert_allclose(found.noisy_mean[:, :13], expected.noisy_mean[:, :13], atol=1e-7)
    np.testing.assert_allclose(found.noisy_variance()[:, :13], expected.noisy_variance()[:, :13], rtol=1e-6)
    assert (found.noisy_mean - expected.noisy_mean).abs().max() > 0.1
    np.testing.assert_allclose(found.noisy_variance(), as_diagonal(found.covariances()[1]), rtol=1e-7)


def test_the_extended_ut_is_the_ut_on_the_statics():
    found, expected = (joint(recogniser(SGMM, method=method), some_noise()) for method in ("eut", "ut"))
    np.testing.assert_allclose(found.noisy_mean[:, :13], expected.noisy_mean[:, :13], atol=1e-5)
    np.testing.assert_allclose(found.noisy_variance()[:, :13], expected.noisy_variance()[:, :13], rtol=1e-5)


def test_extended_vts_is_the_jacobian_of_the_window(trained):
    system, noise = with_stats(trained, SGMM, method="evts", alpha=0.5), some_noise()
    front_end, clean = system.front_end, system.clean.classes.gaussians[3:4]

    def noisy(speech, additive):
        return front_end.projection @ corrupt(front_end.space, speech + noise.channel, additive, 0.5)[0].flatten()

    point = clean.window.mean[0], noise.mean.repeat(9, 1)
    by_speech, by_noise = (part.flatten(1) for part in torch.autograd.functional.jacobian(noisy, point))
    speech_cov = clean.window.factor[0] @ torch.block_diag(clean.cov[0], torch.eye(78)) @ clean.window.factor[0].T
    cross_cov, noisy_cov = joint(system, noise, slice(3, 4)).covariances()
    expected = by_speech @ speech_cov @ by_speech.T + by_noise @ noise_window(front_end, noise, "matched") @ by_noise.T
    np.testing.assert_allclose(noisy_cov[0], expected, atol=1e-6)
    np.testing.assert_allclose(cross_cov[0], by_speech @ speech_cov @ front_end.projection.T, atol=1e-6)


def test_the_fused_kernel_gives_the_same_variances():
    fast, exact = recogniser(GMM, torch.float32, method="evts"), recogniser(GMM, method="evts")
    found = compensated(fast, check_noise(some_noise(), fast.front_end)).gaussians.cov
    np.testing.assert_allclose(found, compensated(exact, some_noise()).gaussians.cov, rtol=1e-3)


def test_a_matched_noise_window_has_the_noise_models_variances():
    front_end, noise = demo_model(GMM).front_end, some_noise()
    found = front_end.filters @ noise_stripes(front_end, noise, "matched") @ front_end.filters.T
    np.testing.assert_allclose(as_diagonal(found).T, noise.variances, rtol=1e-8)


def test_a_measured_noise_window_recovers_correlation_over_time():
    front_end = demo_model(GMM).front_end
    white = np.random.default_rng(0).normal(size=(20_001, 13))
    noise = measure_noise(front_end, torch.tensor(5 + white[1:] + white[:-1]), torch.zeros(13))
    np.testing.assert_allclose(stripes_of(noise.window[None], 13)[0, :, 4, 2:7], [[0, 1, 2, 1, 0]] * 13, atol=0.1)
    np.testing.assert_allclose(noise.mean, 5, atol=0.05)


def test_the_random_phase_has_the_variance_of_summed_cosines():
    front_end = demo_model(GMM).front_end
    filters = front_end.spec.mel_filters()[0]
    cosines = np.cos(np.random.default_rng(0).uniform(0, 2 * np.pi, (5000, filters.shape[1])))
    found = recogniser(GMM, method="dpmc", alpha=0, random_phase=True).clean.predictor.phases(5000)
    np.testing.assert_allclose(found.std(0), (cosines @ filters.T / filters.sum(1)).std(0), rtol=0.08)
    assert found.abs().max() < 1


def test_window_statistics_recover_known_moments_and_smooth_rare_ones():
    random = np.random.default_rng(0)
    factor, means = random.normal(size=(6, 6)), random.normal(0, 3, (3, 6))
    units = torch.tensor([0, 1] * 20_000 + [2])
    windows = torch.tensor(means[units] + random.normal(size=(len(units), 6)) @ factor.T).view(-1, 3, 2)
    accumulator = WindowAccumulator(torch.zeros(3, dtype=torch.int64), 3, 2)
    accumulator.add(windows, units, torch.ones(len(units)))
    found, cov = accumulator.finish(torch.ones(2)), torch.tensor(factor @ factor.T)
    np.testing.assert_allclose(found.means.flatten(1)[:2], means[:2], atol=0.08)
    np.testing.assert_allclose(found.pool_covs[0], cov, atol=0.2)
    np.testing.assert_allclose(found.stripes, stripes_of(cov[None], 2).expand(3, -1, -1, -1), atol=0.3)


def test_extended_dpmc_approaches_single_pass_retraining(trained):
    """On stereo data that is sampled from the model, and retrained on as `acc-stats --stereo` does."""
    rows, count, noise = slice(0, 400, 40), 20_000, some_noise(level=65)
    system = with_stats(trained, GMM, method="evts", alpha=0)
    front_end, clean, random = system.front_end, system.clean.classes.gaussians[rows], np.random.default_rng(1)
    accumulator = WindowAccumulator(torch.arange(10), 2, 39)
    for index in range(10):
        latent = torch.tensor(random.normal(size=(count, 117)))
        latent[:, :39] *= clean.cov[index].sqrt()
        speech = clean.window.mean[index] + (latent @ clean.window.full_factor()[index].T).view(-1, 9, 13)
        spread = random.multivariate_normal(np.zeros(117), noise_window(front_end, noise, "matched").numpy(), count)
        noisy = corrupt(front_end.space, speech + noise.channel, noise.mean + torch.tensor(spread).view(-1, 9, 13), 0)[
            0
        ]
        pairs = torch.stack([speech.flatten(1), noisy.flatten(1)], 1) @ front_end.projection.T
        accumulator.add(pairs, torch.full((count,), index), torch.ones(count))
    window = accumulator.finish(torch.ones(39)).striped_window(torch.eye(1, 2), clean.mean)
    retrained = Stereo(front_end, 0)(replace(clean, window=window), noise)
    ideal = Gaussians(retrained.noisy_mean, retrained.noisy_variance())

    def divergence(**settings):
        found = joint(with_stats(trained, GMM, alpha=0, **settings), noise, rows)
        return marginal_divergence(ideal, Gaussians(found.noisy_mean, found.noisy_variance()), np.ones(10)).mean()

    many, few = divergence(method="edpmc", samples=20_000), divergence(method="edpmc", samples=480)
    assert 2 * many < few < divergence(method="evts") < divergence(method="vts")


@pytest.mark.parametrize("settings", [{"covariance": "diag"}, {"covariance": "full"}, {"output": "pcmllr"}])
def test_each_variational_iteration_lowers_its_bound(settings):
    system, bounds = recogniser(GMM, torch.float32, method="edpmc", samples=480, variational=4, **settings), []
    system.models.output(system.clean, check_noise(some_noise(), system.front_end), bounds)
    assert len(bounds) == 4 and all(later < earlier for earlier, later in pairwise(bounds))


def test_predictive_cmllr_recovers_an_affine_distortion(monkeypatch):
    system, random = recogniser(GMM, output="pcmllr", base_classes=3), np.random.default_rng(0)
    clean, members = system.model.mixture.gaussians, system.models.output.members
    truth = torch.tensor(np.eye(39, 40) + random.normal(0, 0.03, (3, 39, 40)))
    inverse = torch.linalg.inv(truth[..., :39])[members]
    mean = (inverse @ (clean.mean - truth[members, :, 39])[..., None])[..., 0]
    predicted = Gaussians(mean, inverse * clean.cov[:, None] @ inverse.mT)
    monkeypatch.setattr("kaldi_jud.adaptation.cmllr._ITERATIONS", 300)
    found = estimate_cmllr(
        RowStatistics.collect(predicted, clean, system.models.output.counts, members, 3), tolerance=1e-9
    )
    np.testing.assert_allclose(found[..., :39], truth[..., :39], atol=0.02)
    # Through the whole predictor, a channel with no additive noise is such a distortion.
    noise = some_noise(level=-300)
    expected = torch.eye(39, 40).double()
    expected[:13, 39] = -noise.channel
    np.testing.assert_allclose(
        system.models.output.matrices(system.clean, noise), expected.expand(3, -1, -1), atol=1e-3
    )


@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((GMM, f"--config {ROOT}/conf/{name}.yaml") for name in ("evts", "pcmllr")),
        (GMM, f"--config {ROOT}/conf/edpmc.yaml --samples 480"),
        *((GMM, f"--config {ROOT}/conf/variational-{name}.yaml --samples 480") for name in ("edpmc", "pcmllr")),
        (GMM, "--method stereo"),
        (GMM, "--method stereo --classes 8 --covariance full"),
        (GMM, "--method evts --classes 32 --covariance mixed"),
        (SGMM, "--method stereo"),
        (SGMM, "--method edpmc --samples 480 --noise-per all"),
    ],
)
def test_each_method_halves_the_errors(jud, trained, noisy, tmp_path, model, options):
    baseline = decode(jud, model, noisy, tmp_path / "none", "--method=none")
    assert decode(jud, model, noisy, tmp_path / "out", "--stats", trained[model].stats, *options.split()) < baseline / 2


def test_noise_from_a_recording(jud, here, noisy):
    noise = simulation.coloured_noise("pink", 100_000, 16000, np.random.default_rng(0))
    recording = compute_features(noise, 16000, replace(demo_model(GMM).front_end.spec, dither=0))
    recording[:, 0] += np.mean([matrix[:15, 0] for matrix in features(noisy).values()]) - recording[:, 0].mean()
    silent = write("silent.ark", {"all": some_noise(level=-100, channel=0).to_vector()})
    options = ["--method=evts", "--classes=64", "--covariance=mixed", "--noise", silent, "--updates=0"]
    deaf = decode(jud, GMM, noisy, here / "deaf", *options)
    assert (
        decode(jud, GMM, noisy, here / "out", *options, "--noise-feats", write("n.ark", {"all": recording})) < deaf / 2
    )


def test_compare(jud, here, trained, noisy):
    jud("est-noise", "--noise-per=all", "--ali", trained[GMM].ali, GMM, f"scp:{noisy}/feats.scp", "ark:noise")
    options = ["--methods=none,vts,stereo", "--format=csv", "--plot=kl.png", GMM, "ark:noise"]
    rows = list(csv.DictReader(jud("compare", "--stats", trained[GMM].stats, *options).out.splitlines()))
    assert len(rows) == 40 and (here / "kl.png").exists()
    assert 0 == float(rows[-1]["stereo"]) < float(rows[-1]["vts"]) < float(rows[-1]["none"])
    jud("compare", *options, fails="acc-stats --stereo")


def test_statistics_files_are_checked(jud, here, trained, noisy):
    data = trained[GMM].stats.read_bytes()
    (here / "cut").write_bytes(data[:-5])
    (here / "newer").write_bytes(data.replace(b"> \4\2", b"> \4\3", 1))
    cases = {trained[SGMM].stats: "another model", "cut": "truncated", "newer": "version 3", CONF: "from acc-stats"}
    for name, message in cases.items():
        jud("est-noise", "--stats", name, GMM, f"scp:{noisy}/feats.scp", "ark:x", fails=message)
