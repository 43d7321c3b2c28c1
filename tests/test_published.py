"""Models as they are published: without their option files, or as the aligner's zips; and without training data."""

import json
import shutil
import zipfile

import numpy as np
import pytest
import torch
from support import CONF, GMM, decode, demo_model, keep
from test_front_ends import variant

from kaldi_jud import JudError, load_model
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.formats.statistics import signature, write_container
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.window_prior import inferred_statistics

META = {"features": {"type": "mfcc", "high_frequency": 8000, "uses_splices": False, "splice_left_context": 3}}


def pack(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path


def test_four_files_are_enough(jud, here, clean, noisy):
    whole, bare = variant(here, clean, "", lda=True), here / "bare"
    (whole / "final.occs").unlink()
    bare.mkdir()
    for name in ("final.mdl", "final.mat", "graph/HCLG.fst", "graph/words.txt"):
        shutil.copy(whole / name, bare)
    jud("decode", bare, keep(noisy, 3), "found")
    decode(jud, whole, noisy, here / "expected")
    assert (here / "found/noise.ark").read_bytes() == (here / "expected/noise.ark").read_bytes()


def test_an_aligners_zip_is_read_by_its_matrix_and_its_own_options(jud, here, clean, noisy):
    whole = variant(here, clean, "", lda=True)
    files = {"m/final.mdl": (whole / "final.mdl").read_bytes(), "m/lda.mat": (whole / "final.mat").read_bytes()}
    pack("m.zip", {**files, "m/meta.json": json.dumps(META)})
    (here / "conf/mfcc.conf").write_text("--num-ceps=7")
    front_end = load_model("m.zip").front_end
    assert (front_end.context, front_end.norm_means, front_end.spec.high_freq) == ((4, 4), True, 8000)
    facts = jud("info", "m.zip").out
    assert "over 9 spliced frames" in facts and "m.zip/meta.json" in facts
    jud("decode", "--model=m.zip", whole / "graph", keep(noisy, 4), "out")
    assert (
        json.loads((here / "out/wer.json").read_text())["wer"]
        < decode(jud, GMM, noisy, here / "b", "--method=none") / 3
    )


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"../final.mdl": "x"}, "leads out of its folder"),
        ({"/final.mdl": "x"}, "leads out of its folder"),
        ({"m\\..\\..\\final.mdl": "x"}, "leads out of its folder"),
        ({"notes.txt": "x"}, "0 files named final.mdl"),
        ({"m/final.mdl": "x"}, "m.zip/final.mdl"),
        ({"final.mdl": (GMM / "final.mdl").read_bytes(), "meta.json": '{"features": {"type": "plp"}}'}, "only MFCCs"),
    ],
)
def test_bad_zips_are_refused(here, files, message):
    with pytest.raises(JudError, match=message):
        load_model(pack("m.zip", files))
    assert not list(here.parent.glob("final.mdl"))


def test_a_large_or_cut_zip_is_refused(jud, here, monkeypatch):
    whole = pack(here / "m.zip", {"final.mdl": bytes(1000)}).read_bytes()
    (here / "cut.zip").write_bytes(whole[:40])
    jud("info", "cut.zip", fails="cannot be unpacked")
    monkeypatch.setattr("kaldi_jud.formats.mfa._LARGEST_GIGABYTES", 0)
    jud("info", "m.zip", fails="unpacks to more than")


def test_windows_are_inferred_from_their_projections():
    """Smooth trajectories, of which the model keeps the first three cosine terms over time."""
    random, lags = np.random.default_rng(0), np.arange(7)
    smooth = np.linalg.cholesky(np.exp(-(((lags[:, None] - lags) / 4) ** 2) / 2) + 1e-3 * np.eye(7))
    windows = torch.tensor(smooth @ random.normal(size=(2000, 7, 13)) * np.linspace(15, 5, 13))
    cosines = np.cos(np.pi * np.outer(np.arange(3), lags + 0.5) / 7)
    matrix = np.pad(random.normal(size=(39, 39)) @ np.kron(cosines, np.eye(13)), ((0, 0), (0, 1)))
    front_end = FrontEnd(FeatureSpec(), splice=(3, 3), norm_means=True).followed_by(matrix)
    means = windows.flatten(1) @ front_end.projection.T
    found = inferred_statistics(front_end, Gaussians(means, 0.1 * means.var(0).expand_as(means)), torch.ones(2000))
    assert (found.means - windows).square().mean() < 0.01 * windows.square().mean()


def test_statistics_of_version_1_still_open(here, trained):
    model = load_model(GMM, CONF, stats=trained[GMM].stats)
    arrays = {
        **vars(model.statistics),
        "stripes": model.statistics.stripes * torch.linspace(1, 2, len(model.acoustic.cov))[:, None, None, None],
    }
    write_container("old", "KaldiJudStats", {"signature": signature(demo_model(GMM)), **arrays}, version=1)
    for name, found in vars(load_model(GMM, CONF, stats="old").statistics).items():
        assert torch.equal(found, arrays[name])
