"""Against the right answers that stock Kaldi and an independent implementation gave."""

import numpy as np
import pytest
import torch
from support import assert_same_likelihoods, read

from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import FeatureSpec


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("model", ["tri1", "sgmm2"])
@pytest.mark.parametrize(("method", "alpha"), [("none", 0), ("vts", 0), ("ut", 1)])
def test_likelihoods(an4, jud, tmp_path, model, method, alpha, fused):
    expected = an4 / "expected"
    options = [
        f"--method={method}",
        f"--alpha={alpha}",
        f"--fused={fused}",
        f"--noise=ark:{expected}/noise.ark",
    ]
    options += ["--mfcc-config", an4 / "conf/mfcc.conf", "--gselect", 15]
    jud("compute-likes", *options, an4 / "exp" / model, f"ark:{expected}/feats.ark", f"ark:{tmp_path}/likes")
    name = f"{model}.none.ark" if method == "none" else f"{model}.{method}.alpha{alpha}.ark"
    assert_same_likelihoods(read(f"ark:{tmp_path}/likes"), read(f"ark:{expected / name}"), ties=model == "sgmm2")


def test_deltas(an4):
    expected = read(f"ark:{an4}/expected/deltas.ark")
    for key, statics in read(f"ark:{an4}/expected/feats.ark").items():
        found = FrontEnd(FeatureSpec()).features(torch.tensor(statics).double())
        np.testing.assert_allclose(found, expected[key], atol=1e-4)
