"""Models with mean normalisation, linear transforms, other features and speakers' vectors."""

import shutil

import numpy as np
import pytest
import torch
from support import GMM, ROOT, SGMM, assert_same_likelihoods, decode, demo_model, features, keep, read, write

from kaldi_jud import load_model
from kaldi_jud.compensation.mismatch import corrupt
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.formats.kaldi.codec import Writer
from kaldi_jud.formats.kaldi.feature_config import read_feature_spec
from kaldi_jud.formats.kaldi.model_files import encode_model, read_model
from kaldi_jud.formats.kaldi.table_writer import encode
from kaldi_jud.formats.kaldi.transitions import write_transitions
from kaldi_jud.models.transforms import Transforms


def variant(here, clean, cmvn_opts, lda=False, source=GMM):
    """A demo model as it would be after training with normalisation, or with its deltas as a shuffled final.mat."""
    directory = shutil.copytree(source, here / "variant")
    model, frames = demo_model(source), torch.tensor(np.concatenate(list(features(clean).values()))).double()
    centre = torch.cat([frames.mean(0), torch.zeros(26)])
    gain = torch.diag(1 / frames.std(0).repeat(3)) if "vars" in cmvn_opts else torch.eye(39).double()
    if lda:
        order = np.random.default_rng(0).permutation(39)
        gain = gain[order]
        (directory / "final.mat").write_bytes(encode(np.c_[model.front_end.projection[order], np.full(39, 2)]))
        (directory / "splice_opts").write_text("--left-context=4 --right-context=4\n")
    (directory / "cmvn_opts").write_text(cmvn_opts)
    zeros = torch.zeros_like(model.mixture.gaussians.mean)
    moved = Transforms(zeros + centre, zeros + 2 * lda, gain.expand(len(zeros), -1, -1), zeros)
    acoustic = model.acoustic.transformed(moved)
    (directory / "final.mdl").write_bytes(encode_model(model.transitions, acoustic))
    return directory


@pytest.mark.parametrize(("cmvn_opts", "lda"), [("", False), ("", True), ("--norm-vars", False), ("--norm-vars", True)])
def test_normalised_and_transformed_models(jud, here, clean, noisy, trained, cmvn_opts, lda):
    model = variant(here, clean, cmvn_opts, lda)
    assert decode(jud, model, clean, here / "a", "--method=none") == decode(
        jud, GMM, clean, here / "b", "--method=none"
    )
    baseline = decode(jud, GMM, noisy, here / "raw", "--method=none")
    assert decode(jud, model, noisy, here / "out") < baseline / 3
    if cmvn_opts or lda:
        for labels in ([trained[GMM].ali], []):
            jud("acc-stats", model, clean, *labels, "stats")
            assert decode(jud, model, noisy, here / "out", "--stats=stats") < baseline / 3


def test_the_ut_and_adaptive_training_take_a_linear_transform(jud, here, clean, noisy, trained):
    model = variant(here, clean, "", lda=True)
    baseline = decode(jud, GMM, keep(noisy, 4), here / "raw", "--method=none")
    assert decode(jud, model, noisy, here / "ut", "--method=ut", "--classes=32") < baseline / 2
    jud("train-adaptive", "--iterations=1", model, noisy, trained[GMM].ali, "out")
    history = np.loadtxt("out/likelihoods.txt")[:, 1]
    assert history[1] > history[0] + 0.5
    assert load_model("out").front_end.context == (4, 4) and not load_model("out").front_end.has_streams


@pytest.mark.parametrize(("cmvn_opts", "lda"), [("", False), ("--norm-vars", True)])
def test_best_serves_normalised_and_transformed_sgmms(jud, here, clean, noisy, trained, cmvn_opts, lda):
    model = variant(here, clean, cmvn_opts, lda, SGMM)
    jud("acc-stats", model, clean, trained[SGMM].ali, "stats")
    best = decode(jud, model, keep(noisy, 5), here / "best", "--stats=stats", "--config", ROOT / "conf/best.yaml")
    assert best < decode(jud, SGMM, noisy, here / "raw", "--method=none") / 3


def test_without_cmvn_opts_the_model_tells(here, clean):
    for directory, expected in ((variant(here, clean, ""), True), (GMM, False)):
        assert load_model(shutil.copy(directory / "final.mdl", here)).front_end.norm_means == expected


@pytest.mark.parametrize("name", ["tri1_cmn", "tri2_lda"])
def test_uncompensated_likelihoods_are_kaldis(an4, jud, kaldi, tmp_path, name):
    model, feats = an4 / "exp" / name, f"ark:{an4}/expected/feats.ark"
    kaldi("compute-cmvn-stats", feats, f"ark:{tmp_path}/cmvn")
    rest = f"splice-feats --left-context=3 --right-context=3 ark:- ark:- | transform-feats {model}/final.mat"
    pipe = f"ark:apply-cmvn ark:{tmp_path}/cmvn {feats} ark:- | {rest if 'lda' in name else 'add-deltas'} ark:- ark:- |"
    kaldi("gmm-compute-likes", model / "final.mdl", pipe, f"ark:{tmp_path}/theirs")
    jud("compute-likes", "--method=none", "--mfcc-config", an4 / "conf/mfcc.conf", model, feats, f"ark:{tmp_path}/ours")
    assert_same_likelihoods(read(f"ark:{tmp_path}/ours"), read(f"ark:{tmp_path}/theirs"))


@pytest.mark.parametrize(("order", "window"), [(0, 2), (1, 1), (3, 3)])
def test_any_deltas_are_kaldis(kaldi, here, noisy, order, window):
    kaldi("add-deltas", f"--delta-order={order}", f"--delta-window={window}", f"scp:{noisy}/feats.scp", "ark:deltas")
    found = FrontEnd(FeatureSpec(), order, window).features(torch.tensor(features(noisy)["awbx-000"]).double())
    np.testing.assert_allclose(found, read("ark:deltas")["awbx-000"], atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("mfcc", "--use-energy=false"),
        ("mfcc", ""),
        ("mfcc", "--htk-compat"),
        ("mfcc", "--htk-compat --use-energy=false"),
        ("mfcc", "--sample-frequency=8000 --allow-downsample --raw-energy=false"),
        ("mfcc", "--use-energy=false --num-mel-bins=40 --num-ceps=40 --high-freq=-400"),
        ("fbank", ""),
        ("fbank", "--use-energy --htk-compat"),
        ("fbank", "--use-power=false"),
    ],
)
def test_the_mismatch_function_predicts_kaldis_noisy_features(kaldi, here, kind, options):
    import soundfile
    from support import DEMO

    from kaldi_jud.noise import simulation

    speech = soundfile.read(DEMO / "speech/awbx-000.flac")[0]
    noise = (
        simulation.mix(speech, simulation.coloured_noise("white", len(speech), 16000, np.random.default_rng(0)), 10)
        - speech
    )
    for name, samples in (("speech", speech), ("noise", noise), ("noisy", speech + noise)):
        soundfile.write(f"{name}.wav", samples, 16000, "PCM_16")
    (here / "wav.scp").write_text("speech speech.wav\nnoise noise.wav\nnoisy noisy.wav\n")
    (here / f"{kind}.conf").write_text(options.replace(" ", "\n"))
    kaldi(f"compute-{kind}-feats", f"--config={kind}.conf", "scp:wav.scp", "ark:feats")
    speech, noise, noisy = (torch.tensor(matrix).double() for matrix in read("ark:feats").values())
    space = FrontEnd(read_feature_spec(here / f"{kind}.conf")).space
    error = (corrupt(space, speech, noise, 0.0)[0] - noisy) @ space.inverse.T
    assert error.square().mean().sqrt() < 0.3 < ((speech - noisy) @ space.inverse.T).square().mean().sqrt() / 5


def test_what_cannot_work_is_refused(jud, here, noisy):
    writer = Writer()
    write_transitions(writer, demo_model(GMM).transitions)
    (here / "nnet.mdl").write_bytes(writer.getvalue() + b"<Nnet3> ")
    jud("info", "nnet.mdl", fails="neural network")
    (here / "ten.conf").write_text("--num-ceps=10")
    jud("est-noise", "--mfcc-config=ten.conf", GMM, "ark:/dev/null", "ark:b", fails="pitch")
    assert "not usable" in jud("info", "--mfcc-config=ten.conf", GMM).out
    jud("est-noise", "--spk-vecs=ark:v", SGMM, "ark:/dev/null", "ark:b", fails="no speaker subspace")


def test_a_sat_model_uses_its_alignment_model(jud, here, clean, noisy):
    directory = variant(here, clean, "--norm-means=false")
    shutil.copy(GMM / "final.mdl", directory / "final.alimdl")
    assert "final.alimdl is used (SAT)" in jud("info", directory).out
    for model, out in ((directory, "a"), (directory / "final.mdl", "b"), (GMM, "c")):
        jud("compute-likes", "--updates=0", model, f"scp:{keep(noisy, 1)}/feats.scp", f"ark:{out}")
    assert (here / "a").read_bytes() == (here / "b").read_bytes() == (here / "c").read_bytes()


def test_speaker_vectors_score_as_in_kaldi(an4, jud, kaldi, tmp_path):
    """Kaldi prints no SGMM likelihoods, but it does print its best path's."""
    model, feats = an4 / "exp/sgmm2_spk", f"ark:{an4}/expected/feats.ark"
    size = read_model(model / "final.mdl")[1].speaker_projections.shape[2]
    vectors = write(tmp_path / "v.ark", {key: np.random.default_rng(0).normal(0, 0.3, size) for key in read(feats)})
    deltas, files = f"ark:{an4}/expected/deltas.ark", (model / "final.mdl", model / "graph/HCLG.fst")
    kaldi("sgmm2-gselect", "--diag-gmm-nbest=100", files[0], deltas, f"ark:{tmp_path}/g")
    options = [f"--spk-vecs={vectors}", "--mfcc-config", an4 / "conf/mfcc.conf", "--method=none"]
    jud("compute-likes", *options, model, feats, f"ark:{tmp_path}/likes")
    kaldi("latgen-faster-mapped", *files, f"ark:{tmp_path}/likes", f"ark:{tmp_path}/ours")
    kaldi("sgmm2-latgen-faster", options[0], f"--gselect=ark:{tmp_path}/g", *files, deltas, f"ark:{tmp_path}/theirs")

    def best_costs(name):
        text = kaldi("bash", "-c", f"lattice-best-path ark:{tmp_path}/{name} ark:/dev/null 2>&1 | grep -o '= [0-9.]*'")
        return [float(number) for number in text.replace("=", "").split()]

    assert len(best_costs("ours")) >= 2
    np.testing.assert_allclose(best_costs("ours"), best_costs("theirs"), atol=0.1)
