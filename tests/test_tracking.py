"""Changing noise, streaming, and feature enhancement."""

import numpy as np
import pytest
import torch
from support import CONF, GMM, SGMM, compute_mfcc, decode, demo_model, features, read, recogniser, some_noise, write

from kaldi_jud import Compensator, Config, StreamingCompensator
from kaldi_jud.compensation.enhancement import enhance
from kaldi_jud.corpus.clip import Clip
from kaldi_jud.demo import DATA
from kaldi_jud.formats.kaldi.feature_config import read_feature_spec
from kaldi_jud.formats.text import read_transcripts
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.noise import simulation
from kaldi_jud.noise.tracking import first_change
from kaldi_jud.training.mixtures import Reservoir, fit_mixture


@pytest.fixture
def changing(noisy):
    """One recording, in which the noise's colour and level change with each sentence."""
    words, parts = read_transcripts(noisy / "text"), []
    for number, key in enumerate(words):
        samples, rate = Clip(DATA / f"speech/{key}.flac").read()
        colour, snr = [("white", 12), ("brown", 3), ("pink", 30)][number % 3]
        parts.append(
            simulation.mix(
                samples, simulation.coloured_noise(colour, len(samples), rate, simulation.generator(0, key)), snr
            )
        )
    write(noisy / "feats.ark", {"long": compute_mfcc(np.concatenate(parts), read_feature_spec(CONF))})
    (noisy / "text").write_text("long " + " ".join(word for line in words.values() for word in line))
    return noisy


@pytest.mark.parametrize("options", [["--track=500"], [], ["--config=best"], ["--denoised=noisy"]])
def test_following_the_noise_beats_one_noise_model_and_is_the_default(jud, here, changing, options):
    (changing / "utt2spk").write_text("long long\n")
    one = decode(jud, GMM, changing, here / "b", "--adapt=none")
    assert decode(jud, GMM, changing, here / "a", *options) < 0.8 * one


def test_the_first_change_is_found_only_if_it_pays():
    scores = np.zeros((30, 3))
    scores[:12, 2] = scores[12:20, 0] = scores[20:, 1] = 1
    assert (first_change(scores, 3), first_change(scores, 50)) == (12, None)


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_streaming_does_not_depend_on_how_frames_arrive(changing, model):
    statics, config = features(changing)["long"][:530], Config(track=200)
    expected, stream = (
        Compensator(demo_model(model), config).log_likelihoods(statics),
        StreamingCompensator(demo_model(model), config),
    )
    for cuts in ([], [1, 2, 2, 199, 201, 400]):
        parts = [stream.accept(part) for part in np.split(statics, cuts)]
        assert sum(map(len, parts)) >= len(statics) - 200
        assert np.array_equal(np.concatenate([*parts, stream.finish()]), expected)
    assert stream.finish().shape == (0, expected.shape[1])


def test_enhancement_has_the_error_that_it_claims():
    """On samples of the joint Gaussians, the estimate is unbiased and its variance is its mean square error."""
    system = recogniser(SGMM, method="vts")
    mixture, generator = system.model.mixture, torch.Generator().manual_seed(0)
    joint = system.clean.predictor(mixture.gaussians, some_noise())
    chosen = torch.multinomial(mixture.log_weights.exp(), 6000, True, generator=generator)

    def draw(cov):
        white = torch.randn(len(chosen), 39, 1, generator=generator).double()
        return (torch.linalg.cholesky(cov + 1e-9 * torch.eye(39))[chosen] @ white)[..., 0]

    clean = mixture.gaussians.mean[chosen] + draw(mixture.gaussians.cov)
    transforms = system.clean.class_transforms(joint)
    mean, variance = enhance(mixture, joint, transforms[chosen].means(clean) + draw(transforms.residual), 13)
    error = clean[:, :13] - mean
    np.testing.assert_allclose(error.square().mean(0), variance.mean(0), rtol=0.1)
    assert (error.mean(0).abs() < 0.06 * error.std(0)).all()


@pytest.mark.parametrize("source", ["ubm", GMM, SGMM])
def test_enhanced_features_help_an_uncompensated_model(jud, here, clean, noisy, source):
    if source == "ubm":
        jud("train-ubm", "--gaussians=16", clean, "ubm")
    before, original, truth = decode(jud, GMM, noisy, here / "a", "--method=none"), features(noisy), features(clean)
    jud("enhance", "--variances=ark:variances", source, f"scp:{noisy}/feats.scp", "ark:enhanced")
    write(noisy / "feats.ark", read("ark:enhanced"))
    errors = [sum(((table[key] - truth[key]) ** 2).sum() for key in truth) for table in (original, features(noisy))]
    assert errors[1] < 0.8 * errors[0]
    assert decode(jud, GMM, noisy, here / "b", "--method=none") < (0.9 if source == SGMM else 0.6) * before
    assert all((read("ark:variances")[key] > 0).all() for key in truth)


@pytest.mark.parametrize("full", [True, False])
def test_a_mixture_is_recovered(full):
    random = np.random.default_rng(0)
    truth = Gmm.one_pdf(
        torch.tensor([5.0, 3, 2]), Gaussians(torch.tensor([[0.0, 0], [6, 1], [13, -5]]), torch.ones(3, 2))
    )
    frames = truth.gaussians.mean[random.choice(3, 9000, p=[0.5, 0.3, 0.2])] + torch.tensor(
        random.normal(size=(9000, 2))
    )
    found = fit_mixture(frames, 3, full, 10)
    order = found.gaussians.mean[:, 0].argsort()
    np.testing.assert_allclose(found.gaussians.mean[order], truth.gaussians.mean, atol=0.1)
    np.testing.assert_allclose(found.log_weights[order], truth.log_weights, atol=0.06)
    np.testing.assert_allclose(found.diagonal().gaussians.cov, 1, atol=0.1)


def test_a_reservoir_keeps_evenly_spread_frames():
    reservoir = Reservoir(100)
    for part in torch.arange(1000).split(37):
        reservoir.add(part)
    assert reservoir.frames().tolist() == list(range(0, 1000, 16))
