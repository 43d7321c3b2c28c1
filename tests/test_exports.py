"""The routes into Kaldi. Those that run its programs skip without them."""

import numpy as np
import pytest
from support import GMM, SGMM, assert_same_likelihoods, decode, keep, read, read_noise

from kaldi_jud.formats.kaldi.posteriors import read_alignment
from kaldi_jud.formats.text import read_symbols, read_transcripts

SEARCH = ["--acoustic-scale=0.1", "--beam=16", "--allow-partial=true"]
FEATS = "scp:noisy/feats.scp"
DELTAS = f"ark:add-deltas {FEATS} ark:- |"


def words(path, model):
    symbols = read_symbols(model / "graph/words.txt")
    return {key: [symbols[word] for word in ids] for key, ids in read(f"ark:{path}", read_alignment).items()}


def through_likelihoods(jud, kaldi, model, *options):
    jud("compute-likes", "--noise=ark:noise", *options, model, FEATS, "ark:likes")
    files = model / "final.mdl", model / "graph/HCLG.fst"
    kaldi("latgen-faster-mapped", *SEARCH, *files, "ark:likes", "ark:lattices", "ark,t:mapped")
    return words("mapped", model)


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_kaldi_decodes_our_likelihoods_to_our_words(jud, kaldi, here, noisy, model):
    decode(jud, model, noisy, here / "out", "--adapt=none", "--acwt=0.1", "--word-ins-penalty=0")
    (here / "noise").symlink_to("out/noise.ark")
    assert through_likelihoods(jud, kaldi, model) == read_transcripts(here / "out/hyp.txt")
    kaldi("copy-vector", "ark:noise", "ark,t:copy")
    np.testing.assert_allclose(read_noise("copy")["awbx-000"], read_noise("noise")["awbx-000"], rtol=1e-5)


def test_lattice_posteriors_supervise_like_the_search(jud, kaldi, here, noisy):
    jud("est-noise", "--updates=0", GMM, f"scp:{keep(noisy, 3)}/feats.scp", "ark:noise")
    through_likelihoods(jud, kaldi, GMM)
    posteriors = "--post=ark:lattice-to-post --acoustic-scale=0.1 ark:lattices ark:- |"
    for name, supervision in (("lattice", posteriors), ("search", f"--graph={GMM}/graph")):
        jud("est-noise", "--updates=1", supervision, GMM, FEATS, f"ark:{name}")
    first, lattice, search = (np.stack(list(read_noise(name).values())) for name in ("noise", "lattice", "search"))
    assert np.abs(lattice - search).mean() < 0.3 * np.abs(first - search).mean()


@pytest.mark.parametrize("per", ["utterance", "speaker"])
@pytest.mark.parametrize("options", [[], ["--classes=16", "--covariance=mixed"], ["--method=evts"]])
def test_a_table_of_gmms(jud, kaldi, here, noisy, per, options):
    jud("est-noise", "--noise-per", per, GMM, FEATS, "ark:noise")
    jud("compensate-model", *options, GMM, "ark:noise", "ark:gmms")
    speakers = ["--utt2spk=ark:noisy/utt2spk"] * (per == "speaker")
    files = GMM / "final.mdl", "ark:gmms", GMM / "graph/HCLG.fst"
    kaldi("gmm-latgen-map", *SEARCH, *speakers, *files, DELTAS, "ark:lattices", "ark,t:words")
    assert words("words", GMM) == through_likelihoods(jud, kaldi, GMM, *options)


@pytest.mark.parametrize("binary", ["true", "false"])
@pytest.mark.parametrize("model", [GMM, SGMM])
def test_a_whole_model(jud, kaldi, here, noisy, model, binary):
    jud("est-noise", "--noise-per=all", model, FEATS, "ark:noise")
    jud("compensate-model", "--key=all", "--binary", binary, model, "ark:noise", "noisy.mdl")
    files = "noisy.mdl", model / "graph/HCLG.fst", DELTAS, "ark:lattices", "ark,t:words"
    if model == SGMM:
        kaldi("sgmm2-gselect", "noisy.mdl", DELTAS, "ark:gselect")
        kaldi("sgmm2-latgen-faster", *SEARCH, "--gselect=ark:gselect", *files)
    else:
        kaldi("gmm-latgen-faster", *SEARCH, *files)
    assert words("words", model) == through_likelihoods(jud, kaldi, model)
    if model == GMM:
        kaldi("gmm-compute-likes", "noisy.mdl", DELTAS, "ark:theirs")
        assert_same_likelihoods(read("ark:likes"), read("ark:theirs"))


@pytest.mark.parametrize("model", [GMM, SGMM])
def test_an_exported_model_scores_as_the_compensated_one(jud, here, noisy, model):
    (here / "cmvn_opts").write_text("--norm-means=false")
    jud("est-noise", model, f"scp:{keep(noisy, 1)}/feats.scp", "ark:noise")
    jud("compensate-model", "--key=awbx-000", model, "ark:noise", "noisy.mdl")
    jud("compute-likes", "--method=none", "noisy.mdl", FEATS, "ark:exported")
    jud("compute-likes", "--noise=ark:noise", model, FEATS, "ark:direct")
    assert_same_likelihoods(read("ark:exported"), read("ark:direct"), ties=1)


TRANSFORMS = [(GMM, "all", "diag"), (GMM, 16, "diag"), (GMM, 16, "block"), (GMM, 16, "mixed"), (SGMM, "ubm", "full")]


@pytest.mark.parametrize(("model", "classes", "covariance"), TRANSFORMS)
def test_transforms_are_taken_back(jud, here, noisy, model, classes, covariance):
    options = ["--classes", classes, "--covariance", covariance]
    jud("est-noise", model, f"scp:{keep(noisy, 2)}/feats.scp", "ark:noise")
    jud("compute-transforms", *options, model, "ark:noise", "ark:transforms")
    jud("compute-likes", "--transforms=ark:transforms", model, FEATS, "ark:back")
    jud("compute-likes", "--noise=ark:noise", *options, model, FEATS, "ark:direct")
    assert_same_likelihoods(read("ark:back"), read("ark:direct"), ties=1)
    jud("compute-likes", "--transforms=ark:transforms", "--classes=3", model, FEATS, "ark:x", fails="nothing in")


def test_transforms_survive_copy_matrix(jud, kaldi, here, noisy):
    jud("est-noise", SGMM, f"scp:{keep(noisy, 2)}/feats.scp", "ark:noise")
    jud("compute-transforms", "--method=vts", SGMM, "ark:noise", "ark:transforms")
    kaldi("copy-matrix", "ark:transforms", "ark:copy")
    for name in ("transforms", "copy"):
        jud("compute-likes", f"--transforms=ark:{name}", SGMM, FEATS, f"ark:{name}.likes")
    assert read("ark:copy")["awbx-000"].shape == (1 + 16 * 39, 79)
    assert_same_likelihoods(read("ark:copy.likes"), read("ark:transforms.likes"), 0.05, ties=2)


@pytest.mark.parametrize("options", [[], ["--classes=32"], ["--method=edpmc", "--samples=480", "--variational=1"]])
def test_predictive_cmllr_with_a_regression_tree(jud, kaldi, here, noisy, options):
    options = ["--output=pcmllr", "--base-classes=8", *options]
    jud("est-noise", "--noise-per=speaker", GMM, FEATS, "ark:noise")
    jud("compute-transforms", *options, "--regtree=tree", GMM, "ark:noise", "ark:transforms")
    files = GMM / "final.mdl", "tree", GMM / "graph/HCLG.fst", DELTAS, "ark:transforms", "ark:lattices"
    kaldi("gmm-latgen-faster-regtree-fmllr", *SEARCH, "--utt2spk=ark:noisy/utt2spk", *files)
    kaldi("lattice-best-path", "--acoustic-scale=0.1", "ark:lattices", "ark,t:words")
    decode(
        jud, GMM, noisy, here / "out", *options, "--noise-method=vts", "--acwt=0.1", "--noise=ark:noise", "--updates=0"
    )
    assert words("words", GMM) == read_transcripts(here / "out/hyp.txt")


def test_predictive_cmllr_with_one_class(jud, kaldi, here, noisy):
    options = ["--output=pcmllr", "--base-classes=1"]
    jud("est-noise", GMM, FEATS, "ark:noise")
    jud("compute-transforms", *options, GMM, "ark:noise", "ark:matrices")
    files = GMM / "final.mdl", GMM / "graph/HCLG.fst", DELTAS + " transform-feats ark:matrices ark:- ark:- |"
    kaldi("gmm-latgen-faster", *SEARCH, *files, "ark:lattices", "ark,t:words")
    assert words("words", GMM) == through_likelihoods(jud, kaldi, GMM, *options)
    jud("compute-transforms", "--output=pcmllr", GMM, "ark:noise", "ark:x", fails="--regtree")


def test_what_kaldi_cannot_hold_names_the_route_that_can(jud, here, noisy):
    jud("est-noise", "--updates=0", GMM, FEATS, "ark:noise")
    jud("compensate-model", "--covariance=full", GMM, "ark:noise", "ark:out", fails="latgen-faster-mapped")
    jud("compensate-model", SGMM, "ark:noise", "ark:out", fails="--key")
    jud("compensate-model", "--key=absent", GMM, "ark:noise", "out", fails="no entry 'absent'")
    jud("compute-likes", "--transforms", FEATS, GMM, FEATS, "ark:out", fails="format version")
    assert not (here / "out").exists()
