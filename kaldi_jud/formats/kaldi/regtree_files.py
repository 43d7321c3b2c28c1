"""Kaldi's RegressionTree and RegtreeFmllrDiagGmm, for gmm-latgen-faster-regtree-fmllr."""

import numpy as np

from kaldi_jud.formats.kaldi.codec import Writer


def encode_regtree(members: np.ndarray, pdf_sizes: np.ndarray) -> bytes:
    """A root with a leaf for each class. `members` gives the class of each Gaussian, pdf by pdf."""
    count = int(members.max()) + 1
    nodes = count + (count > 1)
    pdfs = np.repeat(np.arange(len(pdf_sizes)), pdf_sizes)
    pairs = np.stack([pdfs, np.arange(len(pdfs)) - (pdf_sizes.cumsum() - pdf_sizes)[pdfs]], 1)
    writer = Writer()
    writer.token("<REGTREE>", "<NUMNODES>")
    writer.integer(nodes)
    writer.token("<PARENTS>")
    writer.integers(np.full(nodes, nodes - 1))
    writer.token("</PARENTS>", "<BASECLASSES>", "<NUMBASECLASSES>")
    writer.integer(count)
    for number in range(count):
        in_class = pairs[members == number]
        writer.token("<CLASS>")
        writer.integer(number, len(in_class), *in_class.ravel().tolist())
        writer.token("</CLASS>")
    writer.token("</BASECLASSES>")
    return writer.getvalue()


def encode_regtree_transforms(matrices: np.ndarray, binary: bool) -> bytes:
    """`matrices` (R, D, D + 1): one for each class."""
    writer = Writer(binary)
    for token, size in (("<FMLLRXFORM> <NUMXFORMS>", len(matrices)), ("<DIMENSION>", matrices.shape[1])):
        writer.token(*token.split())
        writer.integer(size)
    for matrix in matrices:
        writer.token("<XFORM>")
        writer.array(matrix)
    writer.token("<BCLASS2XFORMS>")
    writer.integers(np.arange(len(matrices)))
    writer.token("</FMLLRXFORM>")
    return writer.getvalue()
