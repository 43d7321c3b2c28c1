"""MAP shifts of a compensated GMM."""

from dataclasses import replace

import pytest
import torch
from support import GMM, SGMM, decode, demo_model, features, keep, sample

from kaldi_jud import Config
from kaldi_jud.adaptation.shifts import ShiftEstimator
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.run.passes.held_out import HeldOutShifts
from kaldi_jud.run.plan.plan import plan_passes
from kaldi_jud.run.plan.request import Goal, Request

SHIFTS = "--adapt=fmllr+cmllr+shifts"


def learnt(model, truth, frames):
    estimator, (features, pdfs) = ShiftEstimator(model), sample(truth, frames)
    statistics = estimator.statistics(model, features, truth.gaussian_posteriors(features, pdfs))
    return estimator.estimate(statistics).applied_to(model).gaussians


def test_much_speech_gives_its_gaussians_and_little_leaves_the_model():
    model = demo_model(GMM).acoustic
    gaussians, spread = model.gaussians, model.cov.sqrt()
    moves = (gaussians.mean / spread.mean(0)).sin()  # no affine map does this
    truth = replace(
        model, gaussians=Gaussians(gaussians.mean + moves * spread, gaussians.cov * torch.linspace(0.5, 2, 39))
    )
    found = learnt(model, truth, 100_000)
    assert ((found.mean - truth.gaussians.mean) / spread).square().mean() < 0.03 * moves.square().mean()
    assert (found.cov / truth.cov).log().abs().mean() < 0.08
    assert ((learnt(model, truth, 20).mean - gaussians.mean) / spread).square().mean() < 0.05 * moves.square().mean()


def test_an_utterance_learns_nothing_from_itself(jud, here, noisy, monkeypatch):
    estimate, counts = ShiftEstimator.estimate, []

    def spy(self, statistics):
        counts.append(float(statistics[:, 0].sum()))
        return estimate(self, statistics)

    monkeypatch.setattr(ShiftEstimator, "estimate", spy)
    lengths = [len(matrix) for matrix in features(keep(noisy, 2)).values()]
    decode(jud, GMM, noisy, here / "two", SHIFTS)
    assert counts[:2] == pytest.approx(lengths[::-1], rel=0.02) and len(set(lengths)) == 2
    counts.clear()
    alone = jud("decode", SHIFTS, "--model", GMM, GMM / "graph", keep(noisy, 1), "one")
    assert not counts and "WARNING" not in alone.err


@pytest.mark.parametrize(
    ("model", "option"), [(SGMM, "--nj=1"), (GMM, "--covariance=full"), (GMM, "--adapt-classes=2")]
)
def test_other_gaussians_are_refused_but_not_with_adapt_full(jud, here, noisy, model, option):
    jud("decode", SHIFTS, option, "--model", model, model / "graph", noisy, "out", fails="stays diagonal")
    name, value = option[2:].replace("-", "_").split("=")
    passes = plan_passes(
        Config(adapt="full", **{name: value}), demo_model(model), Request(Goal.WORDS, graph=True)
    ).passes
    assert not any(isinstance(step, HeldOutShifts) for step in passes)
