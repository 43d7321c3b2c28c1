"""Enhancement under the HMM's posteriors."""

import numpy as np
import pytest
import torch
from support import CONF, GMM, SGMM, decode, features, keep, read, write

from kaldi_jud.compensation.enhancement import Trajectory
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.formats.kaldi.feature_config import read_feature_spec


def distance(table, truth):
    """Without each utterance's mean, as a recogniser with CMN would see it."""
    return sum((table[key] - truth[key]).var(0).sum() for key in table)


def test_the_trajectory_is_the_weighted_least_squares_one():
    torch.manual_seed(0)
    front_end, frames = FrontEnd(read_feature_spec(CONF)), 12
    targets, precisions = torch.randn(2, frames, 39).double(), torch.rand(frames, 39).double() + 0.5
    basis = torch.eye(frames * 13).double().view(-1, frames, 13)
    design = torch.stack([front_end.features(one).flatten() for one in basis], 1) * precisions.sqrt().view(-1, 1)
    expected = torch.linalg.lstsq(design, (targets * precisions.sqrt()).flatten(1).T).solution.T
    found = Trajectory(front_end, precisions).solve(targets, torch.zeros(frames, 13).double())
    np.testing.assert_allclose(found.flatten(1), expected, atol=0.01)


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_the_graph_beats_the_mixture(jud, here, clean, noisy, model):
    truth, before = features(clean), decode(jud, GMM, noisy, here / "before", "--method=none")
    jud("enhance", model, noisy, "ark:weak")
    jud("enhance", "--graph", model / "graph", model, noisy, "ark:strong")
    assert distance(read("ark:strong"), truth) < distance(features(noisy), truth)
    rates = []
    for name in ("weak", "strong"):
        write(noisy / "feats.ark", read(f"ark:{name}"))
        rates.append(decode(jud, GMM, noisy, here / "after", "--method=none"))
    assert rates[1] < rates[0] < before and rates[1] < 15


def test_an_lda_model_enhances(an4, jud, tmp_path):
    keys = [line.split()[0] for line in (an4 / "data/dev/feats.scp").read_text().splitlines()]
    table, noisy = features(an4 / "data/dev"), [key for key in keys if key.endswith("-03")][:6]
    by_sentence = {key.split("-", 1)[1][:-3] + key[:4]: table[key] for key in keys if key.endswith("-01")}
    truth = {key: by_sentence[key.split("-", 1)[1][:-3] + key[:4]] for key in noisy}
    model, feats = an4 / "exp/tri2_lda", write(tmp_path / "feats.ark", {key: table[key] for key in noisy})
    arguments = ("--mfcc-config", an4 / "conf/mfcc.conf", model, feats, f"ark:{tmp_path}/out")
    jud("enhance", *arguments, fails="Give --graph")
    jud("enhance", "--graph", model / "graph", *arguments)
    assert distance(read(f"ark:{tmp_path}/out"), truth) < 0.8 * distance({key: table[key] for key in noisy}, truth)


@pytest.mark.parametrize("supervision", [(), ("--graph", GMM / "graph")])
def test_draws_are_seeded_and_have_the_variance_that_is_claimed(jud, here, noisy, supervision):
    names = [f"ark:draw{number}" for number in range(8)]
    arguments = [*supervision, GMM, keep(noisy, 2), "ark:mean"]
    jud("enhance", "--variances=ark:variances", *(f"--draw={name}" for name in names), *arguments)
    mean, variances, draws = read("ark:mean"), read("ark:variances"), [read(name) for name in names]
    scaled = np.concatenate([(draw[key] - mean[key]) / np.sqrt(variances[key]) for draw in draws for key in mean])
    assert abs(scaled.mean()) < 0.05 and scaled.var() == pytest.approx(1, abs=0.15)
    jud("enhance", "--draw=ark:again", *arguments)
    jud("enhance", "--draw=ark:other", "--seed=1", *arguments)
    for key, matrix in draws[0].items():
        np.testing.assert_allclose(read("ark:again")[key], matrix, atol=0.1)
        assert np.abs(read("ark:other")[key] - matrix).max() > 1
    jud("enhance", "--draw=ark:mean", *arguments, fails="a table of their own")
