"""Reading and writing Kaldi's models."""

import contextlib
import gzip

import numpy as np
import pytest
import torch
from support import GMM, SGMM, assert_same_likelihoods, read

from kaldi_jud import JudError
from kaldi_jud.formats.kaldi.model_files import encode_model, parse_model, read_model
from kaldi_jud.models.scoring import Scoring


def assert_same_model(found, expected, tolerance=2e-3):
    frames = getattr(expected[1], "ubm", expected[1]).gaussians.mean[:40] + 0.5
    likelihoods = [model.log_likelihoods(frames, Scoring()).numpy() for _, model in (found, expected)]
    assert_same_likelihoods({0: likelihoods[0]}, {0: likelihoods[1]}, tolerance)
    if expected[0] is not None:
        assert np.array_equal(found[0].pdfs, expected[0].pdfs)
        assert found[0].entry_of_phone == expected[0].entry_of_phone
        np.testing.assert_allclose(found[0].log_probs, expected[0].log_probs, rtol=1e-5)


def demo_files():
    gmm, sgmm = read_model(GMM / "final.mdl"), read_model(SGMM / "final.mdl")
    return {"gmm": gmm, "sgmm": sgmm, "ubm": (None, sgmm[1].ubm), "dubm": (None, sgmm[1].ubm.diagonal())}


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("kind", ["gmm", "sgmm", "ubm", "dubm"])
def test_round_trip(kind, binary):
    model = demo_files()[kind]
    assert_same_model(parse_model(encode_model(*model, binary), "copy"), model)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(
    ("kind", "program"), [("gmm", "gmm-copy"), ("sgmm", "sgmm2-copy"), ("dubm", "gmm-global-copy")]
)
def test_round_trip_through_kaldi(kaldi, tmp_path, kind, program, binary):
    model = demo_files()[kind]
    (tmp_path / "ours").write_bytes(encode_model(*model, binary))
    kaldi(program, f"--binary={str(not binary).lower()}", tmp_path / "ours", tmp_path / "theirs")
    assert_same_model(read_model(tmp_path / "theirs"), model, 0.01)


def test_the_transition_model_is_written_byte_for_byte():
    data = (GMM / "final.mdl").read_bytes()
    assert encode_model(*parse_model(data, "gmm")).startswith(data[: data.index(b"<DIMENSION>")])


def test_kaldis_text_and_binary_forms_agree(formats, an4):
    assert_same_model(read_model(formats / "gmm_text.mdl.gz"), read_model(formats / "gmm_binary.mdl"), 0.01)
    assert_same_model(read_model(formats / "sgmm2_text.mdl.gz"), read_model(an4 / "exp/sgmm2/final.mdl"), 0.01)


def test_a_full_ubm_matches_the_one_in_its_sgmm(formats, an4):
    assert_same_model(read_model(formats / "final.ubm"), (None, read_model(an4 / "exp/sgmm2/final.mdl")[1].ubm))


def test_a_speaker_subspace_survives_writing(an4):
    transitions, model = read_model(an4 / "exp/sgmm2_spk/final.mdl")
    copy = parse_model(encode_model(transitions, model), "copy")[1]
    assert torch.equal(copy.speaker_projections, model.speaker_projections)
    assert torch.equal(copy.speaker_weights, model.speaker_weights)


@pytest.mark.parametrize("form", ["{}.gz", "gunzip -c {}.gz |", "cat {} |"])
def test_gzipped_and_piped_models(jud, here, noisy, form):
    (here / "cmvn_opts").write_text("--norm-means=false")
    (here / "m").write_bytes((GMM / "final.mdl").read_bytes())
    (here / "m.gz").write_bytes(gzip.compress((here / "m").read_bytes()))
    for model, out in ((form.format("m"), "found"), (GMM, "expected")):
        jud("compute-likes", "--updates=0", model, f"scp:{noisy}/feats.scp", f"ark:{out}")
    assert_same_likelihoods(read("ark:found"), read("ark:expected"), 1e-9)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("kind", ["gmm", "sgmm", "ubm"])
def test_fuzzed_models_are_read_or_refused(kind, binary):
    data = encode_model(*demo_files()[kind], binary)
    random = np.random.default_rng(0)
    tokens = np.flatnonzero(np.frombuffer(data, np.uint8) == ord(">"))
    refused = 0
    for _ in range(150 if binary else 40):
        # Damage near a token hits sizes and structure, not only parameters.
        place = int(random.choice(tokens[:60] if random.random() < 0.5 else tokens) + random.integers(-3, 16))
        insert = [
            random.bytes(1),
            b"\xff\xff\xff\x7f",
            b"\xff\xff\xff\xff",
            b"\0\0\0\0",
            b" 99999999999 ",
            b" ] ",
            b"",
        ]
        patch = insert[random.integers(len(insert))]
        refused += 1
        with contextlib.suppress(JudError):
            model = parse_model(data[:place] + patch + data[place + max(len(patch), 1) :], "fuzzed")[1]
            refused -= 1
            assert model.log_likelihoods(torch.zeros(1, model.dim).double(), Scoring()).shape == (
                1,
                model.num_pdfs,
            )
    assert refused > 20
    for length in random.integers(0, len(data) - 20, 10):
        with pytest.raises(JudError, match="cut"):
            parse_model(data[:length], "cut")
