"""Kaldi's AmSgmm2."""

from typing import Any

import numpy as np
import torch

from kaldi_jud.formats.kaldi.codec import Reader, Writer
from kaldi_jud.formats.kaldi.gmm_files import (
    checked,
    covariances,
    joined,
    log_weights,
    read_mixture,
    stacked,
    write_mixtures,
)
from kaldi_jud.models.gaussians import invert
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.substates import Substates

_REQUIRED = ("<FULL_UBM>", "<SigmaInv>", "<M>", "<w>", "<v>", "<c>")


def _read_sections(reader: Reader, num_pdfs: int, num_gaussians: int) -> dict[str, Any]:
    sections: dict[str, Any] = {"<PDF2GROUP>": np.arange(num_pdfs), "<u>": np.zeros((0, 0))}
    while (token := reader.token()) != "</SGMM>":
        if token in ("<DIAG_UBM>", "<FULL_UBM>"):
            sections[token] = read_mixture(reader)
        elif token in ("<PDF2GROUP>", "<WEIGHTIDX2GAUSS>"):
            sections[token] = reader.integers()
        elif token == "<SigmaInv>":
            sections[token] = [reader.symmetric() for _ in range(num_gaussians)]
        elif token in ("<M>", "<N>", "<M_Prior>"):
            if token == "<M_Prior>":
                reader.expect("<NUMGaussians>")
                reader.integer()
            sections[token] = [reader.matrix() for _ in range(num_gaussians)]
        elif token in ("<w>", "<u>"):
            sections[token] = reader.matrix()
        elif token in ("<v>", "<n>"):
            sections[token] = [reader.matrix() for _ in range(sections["<PDF2GROUP>"].max(initial=-1) + 1)]
        elif token == "<c>":
            sections[token] = [reader.vector() for _ in range(num_pdfs)]
        elif token in ("<Row_Cov_Inv>", "<Col_Cov_Inv>"):
            reader.symmetric()
        else:
            raise reader.unexpected(token, "a part of an SGMM2")
    if missing := [token for token in _REQUIRED if token not in sections]:
        raise reader.error(f"this SGMM2 has no {missing[0]}. Give the whole model, such as final.mdl")
    return sections


def read_sgmm(reader: Reader) -> Sgmm:
    """What follows the token <SGMM>. The stored normalisers are dropped: compensation changes them."""
    sizes = []
    for token in ("<NUMSTATES>", "<DIMENSION>", "<NUMGAUSS>"):
        reader.expect(token)
        sizes.append(reader.count())
    num_pdfs, dim, count = sizes
    sections = _read_sections(reader, num_pdfs, count)

    ubm, group_of_pdf = sections["<FULL_UBM>"], sections["<PDF2GROUP>"]
    group_sizes = np.array([len(vectors) for vectors in sections["<v>"]], np.int64)
    if (
        ubm.gaussians.cov.shape != (count, dim, dim)
        or len(group_of_pdf) != num_pdfs
        or not np.array_equal(np.unique(group_of_pdf), np.arange(len(group_sizes)))
        or group_sizes[group_of_pdf].tolist() != [len(weights) for weights in sections["<c>"]]
    ):
        raise reader.error("the parts of this SGMM2 do not fit together: it is corrupt, so make it again")
    projections = stacked(reader, "mean projections", sections["<M>"], count, dim, -1)
    subspace = projections.shape[2]
    vectors = joined(reader, "state vectors", sections["<v>"], -1, subspace)
    weight_projections = checked(reader, "weight projections", sections["<w>"], count, subspace)
    speaker_projections = speaker_weights = None
    if "<N>" in sections:
        speaker_projections = stacked(reader, "speaker projections", sections["<N>"], count, dim, -1)
        if sections["<u>"].size:
            speaker_weights = checked(reader, "speaker weights", sections["<u>"], count, speaker_projections.shape[2])
    weights = log_weights(reader, joined(reader, "substate weights", sections["<c>"], -1))
    groups = torch.from_numpy(group_sizes), torch.from_numpy(group_of_pdf)
    substates = Substates(vectors, weight_projections, *groups, weights)
    cov = covariances(reader, stacked(reader, "covariances", sections["<SigmaInv>"], count, dim, dim))
    return Sgmm(ubm, projections, cov, substates, None, speaker_projections, speaker_weights)


def _numpy(tensor: torch.Tensor) -> np.ndarray:
    return tensor.cpu().numpy()


def write_sgmm(writer: Writer, sgmm: Sgmm) -> None:
    """Without normalisers, which Kaldi computes when it reads the model."""
    sgmm = sgmm.without_offsets()
    substates = sgmm.substates
    writer.token("<SGMM>")
    for token, size in (("<NUMSTATES>", sgmm.num_pdfs), ("<DIMENSION>", sgmm.dim), ("<NUMGAUSS>", len(sgmm.cov))):
        writer.token(token)
        writer.integer(size)
    writer.token("<DIAG_UBM>")
    write_mixtures(writer, sgmm.ubm.diagonal())
    writer.token("<FULL_UBM>")
    write_mixtures(writer, sgmm.ubm)
    writer.token("<SigmaInv>")
    for precision in _numpy(invert(sgmm.cov.double())[0]):
        writer.symmetric(precision)
    for token, matrices in (("<M>", sgmm.projections), ("<N>", sgmm.speaker_projections)):
        if matrices is not None:
            writer.token(token)
            for matrix in _numpy(matrices):
                writer.array(matrix)
    writer.token("<w>")
    writer.array(_numpy(substates.weight_projections))
    writer.token("<u>")
    writer.array(np.zeros((0, 0)) if sgmm.speaker_weights is None else _numpy(sgmm.speaker_weights))
    writer.token("<PDF2GROUP>")
    writer.integers(_numpy(substates.group_of_pdf))
    for token, values, sizes in (
        ("<v>", substates.vectors, substates.group_sizes),
        ("<c>", substates.log_weights.exp(), substates.pdf_sizes),
    ):
        writer.token(token)
        for part in values.split(sizes.tolist()):
            writer.array(_numpy(part))
    writer.token("</SGMM>")
