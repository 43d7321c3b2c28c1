"""MAP adaptation of an SGMM, with each utterance held out."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support import (
    GMM,
    ROOT,
    SGMM,
    alignments,
    decode,
    demo_model,
    features,
    keep,
    read,
    read_noise,
    recogniser,
    sample,
    some_noise,
    write,
    write_alignments,
)

from kaldi_jud import Compensator, Config, load_graph
from kaldi_jud.adaptation.map import MapEstimator, MapStatistics, SpeakerChange
from kaldi_jud.adaptation.map_prior import Spreads
from kaldi_jud.models.gaussians import Gaussians

BEST = ROOT / "conf/best.yaml"


def set_up(**spreads):
    system = recogniser(SGMM, method="vts")
    return system, MapEstimator(system.clean.acoustic, 13, Spreads(**spreads))


def random_like(*shape, seed=0):
    return torch.tensor(np.random.default_rng(seed).normal(size=shape))


def no_change(model):
    count, dim, subspace = model.projections.shape
    groups = len(model.substates.group_sizes)
    return SpeakerChange(torch.zeros(count, dim, subspace + 1).double(), torch.zeros(groups, subspace).double())


def heard(system, speaker, noise, frames, seed=0):
    """The arguments of `statistics`, for frames drawn from the `speaker`'s model in `noise`."""
    transforms = speaker.transforms(noise)
    noisy = speaker.acoustic.transformed(transforms)
    drawn, pdfs = sample(noisy, frames, seed)
    return system.clean.acoustic, transforms, drawn, noisy.gaussian_posteriors(drawn, pdfs, system.setup.scoring)


@pytest.mark.parametrize("seed", range(3))
def test_the_prior_is_a_covariance(seed):
    system, adapter = set_up()
    left, right = random_like(2, *no_change(system.clean.acoustic).moves.shape, seed=seed)
    times = adapter.prior.times
    assert float((left * times(right)).sum()) == pytest.approx(float((right * times(left)).sum()))
    assert (left * times(left)).sum() > 0


def test_the_estimate_is_where_autograd_balances_the_prior(monkeypatch):
    """At the maximum, N is the prior's covariance times the likelihood's gradient."""
    monkeypatch.setattr("kaldi_jud.adaptation.map._CONVERGED", 1e-16)
    monkeypatch.setattr("kaldi_jud.adaptation.map._ITERATIONS", 500)
    system, adapter = set_up()
    clean, transforms, frames, shares = data = heard(system, system.clean, some_noise(), 200)
    moves = adapter.estimate(adapter.statistics(*data)).moves.requires_grad_()
    adapted = adapter.apply(system.clean, replace(no_change(clean), moves=moves)).acoustic
    moved = transforms[shares.units].apply(
        Gaussians(adapted.means(shares.units, shares.substates), clean.cov[shares.units])
    )
    density = torch.distributions.MultivariateNormal(moved.mean, moved.cov, validate_args=False)
    gradient = torch.autograd.grad(shares.weights @ density.log_prob(frames[shares.frames]), moves)[0]
    assert moves.abs().max() > 0.1
    np.testing.assert_allclose(adapter.prior.times(gradient), moves.detach(), atol=1e-4)


@pytest.mark.parametrize("part", ["moves", "vectors"])
def test_a_known_speaker_is_recovered_through_several_noises(part):
    tiny = dict.fromkeys(("linear", "shared_offsets", "own_offsets", "projections"), 1e-8)
    system, adapter = set_up(**(tiny if part == "vectors" else {}))
    clean = system.clean.acoustic
    shape = getattr(no_change(clean), part).shape
    if part == "moves":
        drawn = adapter.prior.times(random_like(*shape))
        drawn *= 0.2 * (clean.cov.diagonal(dim1=1, dim2=2).mean() / drawn.square().mean()).sqrt()
    else:
        drawn = 3 * random_like(*shape) @ torch.linalg.cholesky(adapter.prior.vector_precision).inverse()
    speaker = adapter.apply(system.clean, replace(no_change(clean), **{part: drawn}))
    data = [heard(system, speaker, some_noise(level, seed), 1500, seed) for seed, level in enumerate((15, 45, 55))]
    found = adapter.apply(system.clean, adapter.estimate(MapStatistics.total([adapter.statistics(*d) for d in data])))
    frames, pdfs = sample(speaker.acoustic, 1000, 9)
    truth, before, after = (
        float(model.log_likelihoods(frames, system.setup.scoring)[pdfs.frames, pdfs.units].mean())
        for model in (speaker.acoustic, clean, found.acoustic)
    )
    assert truth - before > 1 and truth - after < 0.4 * (truth - before)


def test_extended_vts_follows_the_moved_classes():
    """Without noise, a prediction returns the classes that it was given."""
    system = recogniser(SGMM, method="evts", classes=4, adapt="map")
    adapter, change = system.models.map_estimator, no_change(system.clean.acoustic)
    moved = adapter.apply(system.clean, replace(change, moves=change.moves + 1)).classes.gaussians
    assert (moved.mean - system.clean.classes.gaussians.mean).abs().min() > 0.01
    np.testing.assert_allclose(
        system.clean.predictor(moved, some_noise(-300, channel=0)).noisy_mean, moved.mean, atol=1e-6
    )


@pytest.mark.parametrize("folds", [16, 2])
def test_an_utterance_never_learns_from_its_own_labels(jud, here, noisy, monkeypatch, folds):
    monkeypatch.setattr("kaldi_jud.run.passes.held_out._FOLDS", folds)
    paths = alignments(SGMM, keep(noisy, 3))
    jud("est-noise", SGMM, f"scp:{noisy}/feats.scp", "ark:noise")
    likes = []
    for first in (paths["awbx-000"], paths["awbx-000"][::-1]):
        ali = write_alignments("ali", {**paths, "awbx-000": first})
        jud("compute-likes", "--adapt=map", "--noise=ark:noise", "--ali", ali, SGMM, f"scp:{noisy}/feats.scp", "ark:l")
        likes.append(read("ark:l"))
    assert [np.array_equal(likes[0][key], likes[1][key]) for key in paths] == [True, False, folds == 2]


def test_a_speaker_with_one_utterance_is_left_alone_with_a_warning(jud, here, noisy):
    (keep(noisy, 3) / "utt2spk").write_text("awbx-000 alone\nawbx-001 s\nawbx-002 s\n")
    inputs = ["--updates=0", "--graph", SGMM / "graph", SGMM, f"scp:{noisy}/feats.scp"]  # the same noise in both
    jud("compute-likes", "--adapt=none", *inputs, "ark:plain")
    assert "for 1 with one" in jud("compute-likes", "--adapt=map", "--room=none", *inputs, "ark:adapted").err
    plain, adapted = read("ark:plain"), read("ark:adapted")
    assert [np.array_equal(plain[key], adapted[key]) for key in plain] == [True, False, False]


@pytest.mark.parametrize("options", [[f"--config={BEST}"], ["--method=none", "--adapt=map"]])
def test_it_learns_a_new_voice_whatever_nj_is(jud, here, clean, options):
    pdfs = {key: demo_model(SGMM).transitions.pdfs[ids] for key, ids in alignments(SGMM, keep(clean, 6)).items()}
    warp = np.eye(13) + np.random.default_rng(0).normal(0, 0.1, (13, 13))
    middle = np.concatenate(list(features(clean).values())).mean(0)
    matrices = {key: middle + (matrix - middle) @ warp for key, matrix in features(clean).items()}
    odd = {"empty": np.zeros((0, 0)), "flat1": np.tile(middle, (99, 1)), "flat2": np.tile(middle, (3, 1))}
    write(clean / "feats.ark", {**matrices, **odd})
    (clean / "utt2spk").write_text("".join(f"{key} {key[:4].replace('empt', 'awbx')}\n" for key in [*matrices, *odd]))

    def fit(*more):
        """That of the true alignments, which the program never sees."""
        jud("compute-likes", *options, *more, "--graph", SGMM / "graph", SGMM, f"scp:{clean}/feats.scp", "ark:likes")
        likes = read("ark:likes")
        assert likes.keys() == {*matrices, "flat1", "flat2"}
        return np.concatenate([likes[key][np.arange(len(path)), path] for key, path in pdfs.items()]).mean()

    assert fit("--nj=2") == fit() > fit("--adapt=none") + 3


@pytest.mark.parametrize(
    "options", ["--method=ut --covariance=block", "--classes=8", "--method=stereo --adapt-noise=0"]
)
def test_it_combines_with_other_predictions(jud, here, noisy, trained, options):
    options = ["--stats", trained[SGMM].stats, "--config", BEST, "--adapt-passes=1", *options.split()]
    assert (
        decode(jud, SGMM, keep(noisy, 5), here / "a", *options)
        < decode(jud, SGMM, noisy, here / "b", "--method=none") / 3
    )


def test_best_beats_plain_vts_on_real_speech(jud, an4, tmp_path):
    model = an4 / "exp/sgmm2"
    for name in ("feats.scp", "text", "utt2spk"):
        lines = (an4 / "data/dev" / name).read_text().splitlines(keepends=True)
        (tmp_path / name).write_text("".join(line for line in lines if line[4:7] == "09-" and line < "m"))
    options = ["--nj=2", "--mfcc-config", an4 / "data/dev/conf/mfcc.conf"]
    plain = decode(jud, model, tmp_path, tmp_path / "plain", *options, "--method=vts")
    assert decode(jud, model, tmp_path, tmp_path / "best", *options, "--config", BEST) < 0.9 * plain


def test_adapt_noise_draws_the_channels_together(jud, noisy, tmp_path):
    spreads = []
    for wanted in ("false", "true"):
        decode(jud, SGMM, keep(noisy, 4), tmp_path / wanted, "--adapt=map", "--adapt-noise", wanted)
        spreads.append(np.stack(list(read_noise(tmp_path / wanted / "noise.ark").values()))[:, 14:26].var(0).sum())
    assert spreads[1] < 0.2 * spreads[0]


def test_no_tensor_is_made_on_the_default_device(noisy):
    model, matrices = demo_model(SGMM), list(features(keep(noisy, 2)).values())
    compensator = Compensator(model, Config(adapt="map+cmllr", adapt_noise=True, fused=False))
    graph = load_graph(SGMM / "graph", model)

    def words():
        return compensator.decode_speaker(matrices, graph)

    expected = words()
    with torch.device("meta"):
        assert words() == expected


@pytest.mark.parametrize(
    ("model", "option", "message"),
    [
        (GMM, "--adapt=map", "is for an SGMM2"),
        (SGMM, "--adapt=map --noise-per=speaker", "a noise model for each utterance"),
        (SGMM, "--noise-feats=ark:any", "--adapt-noise false"),
    ],
)
def test_what_does_not_fit_is_refused(jud, noisy, tmp_path, model, option, message):
    jud(
        "decode",
        "--config",
        BEST,
        *option.split(),
        "--model",
        model,
        model / "graph",
        noisy,
        tmp_path / "out",
        fails=message,
    )
    assert not (tmp_path / "out/hyp.txt").exists()


@pytest.mark.parametrize(("model", "adapt"), [(GMM, "fmllr+cmllr+shifts"), (SGMM, "map+cmllr")])
def test_best_suits_itself_to_the_model(jud, here, noisy, model, adapt):
    assert decode(jud, model, keep(noisy, 5), here / "out", "--config=best") < 20
    assert {f"adapt: {adapt}", "room: quick"} <= set((here / "out/config.yaml").read_text().splitlines())
