"""Kaldi's DiagGmm, FullGmm and AmDiagGmm."""

import struct
from collections.abc import Sequence

import numpy as np
import torch

from kaldi_jud.formats.kaldi.codec import Reader, Writer
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.gmm import Gmm

_SMALLEST_WEIGHT = 1e-37
_CLOSING = b"</DiagGMM> "


def checked(reader: Reader, what: str, array: np.ndarray, *shape: int) -> torch.Tensor:
    """`array` in double precision, if it is finite and has `shape` (-1 for any size but 0)."""
    fits = array.ndim == len(shape) and all(want in (-1, got) for want, got in zip(shape, array.shape, strict=True))
    if not fits or array.size == 0 or not np.isfinite(array).all():
        raise reader.error(f"the {what} have a wrong size or are not finite: the model is corrupt, so make it again")
    return torch.from_numpy(array.astype(np.float64))


def stacked(reader: Reader, what: str, arrays: Sequence[np.ndarray], *shape: int) -> torch.Tensor:
    same = len({array.shape for array in arrays}) == 1
    return checked(reader, what, np.stack(arrays) if same else np.zeros(0), *shape)


def joined(reader: Reader, what: str, arrays: Sequence[np.ndarray], *shape: int) -> torch.Tensor:
    same = len({array.shape[1:] for array in arrays}) == 1 and all(len(array) for array in arrays)
    return checked(reader, what, np.concatenate(arrays) if same else np.zeros(0), *shape)


def log_weights(reader: Reader, weights: torch.Tensor) -> torch.Tensor:
    if (weights < 0).any():
        raise reader.error("a mixture weight is negative: the model is corrupt, so make it again")
    return weights.clamp(min=_SMALLEST_WEIGHT).log()


def covariances(reader: Reader, precisions: torch.Tensor) -> torch.Tensor:
    if precisions.ndim == 2 and (precisions > 0).all():
        return 1 / precisions
    if precisions.ndim == 3:
        factor, failed = torch.linalg.cholesky_ex(precisions)
        if not failed.any():
            return torch.cholesky_inverse(factor).contiguous()
    raise reader.error("a covariance is not positive definite: the model is corrupt, so make it again")


def _read_mixture(reader: Reader, full: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights, means times precisions, and precisions: what follows the opening token."""
    if reader.expect("<GCONSTS>", "<WEIGHTS>") == "<GCONSTS>":
        reader.vector()
        reader.expect("<WEIGHTS>")
    weights = reader.vector()
    reader.expect("<MEANS_INVCOVARS>" if full else "<MEANS_INVVARS>")
    linear = reader.matrix()
    reader.expect("<INV_COVARS>" if full else "<INV_VARS>")
    if full:
        precisions = stacked(reader, "covariances", [reader.symmetric() for _ in weights], -1, -1, -1).numpy()
    else:
        precisions = reader.matrix()
    reader.expect(*(("</FullGMM>", "<FullGMMEnd>") if full else ("</DiagGMM>", "<DiagGMMEnd>")))
    if not len(weights) == len(linear) == len(precisions):
        raise reader.error("a mixture's weights, means and variances differ in number, so make the model again")
    return weights, linear, precisions


def _assemble(reader: Reader, mixtures: list[tuple[np.ndarray, np.ndarray, np.ndarray]], full: bool) -> Gmm:
    weights = joined(reader, "weights", [mixture[0] for mixture in mixtures], -1)
    linear = joined(reader, "means", [mixture[1] for mixture in mixtures], -1, -1)
    shape = (*linear.shape, linear.shape[1]) if full else linear.shape
    cov = covariances(reader, joined(reader, "variances", [mixture[2] for mixture in mixtures], *shape))
    mean = (cov @ linear[..., None])[..., 0] if full else cov * linear
    sizes = torch.tensor([len(mixture[0]) for mixture in mixtures])
    return Gmm(log_weights(reader, weights), Gaussians(mean, cov), sizes)


def read_mixture(reader: Reader, opening: str | None = None) -> Gmm:
    """A DiagGmm or a FullGmm, as a model with one pdf."""
    opening = opening or reader.expect("<DiagGMM>", "<DiagGMMBegin>", "<FullGMM>", "<FullGMMBegin>")
    full = opening.startswith("<Full")
    return _assemble(reader, [_read_mixture(reader, full)], full)


def _usual_mixture(data: bytes, place: int, dim: int) -> tuple[tuple[np.ndarray, np.ndarray, np.ndarray], int] | None:
    """A DiagGmm in just the bytes that Kaldi writes today, and its end. Token by token, thousands of them are slow."""
    size, arrays = int.from_bytes(data[place + 24 : place + 28], "little", signed=True), []
    if size <= 0 or dim <= 0:
        return None
    vector, matrix = struct.pack("<3sbi", b"FV ", 4, size), struct.pack("<3sbibi", b"FM ", 4, size, 4, dim)
    for head, count in (
        (b"<DiagGMM> <GCONSTS> " + vector, size),
        (b"<WEIGHTS> " + vector, size),
        (b"<MEANS_INVVARS> " + matrix, size * dim),
        (b"<INV_VARS> " + matrix, size * dim),
    ):
        if not data.startswith(head, place) or place + len(head) + 4 * count > len(data):
            return None
        arrays.append(np.frombuffer(data, "<f4", count, place + len(head)))
        place += len(head) + 4 * count
    mixture = arrays[1], arrays[2].reshape(size, dim), arrays[3].reshape(size, dim)
    return (mixture, place + len(_CLOSING)) if data.startswith(_CLOSING, place) else None


def read_am_gmm(reader: Reader) -> Gmm:
    """What follows the token <DIMENSION>."""
    dim = reader.integer()
    reader.expect("<NUMPDFS>")
    count, stream, mixtures = reader.count(), reader.source.stream, list[tuple[np.ndarray, np.ndarray, np.ndarray]]()
    if reader.binary and reader.source.size is not None:
        start, data, place = stream.tell(), stream.read(), 0
        while len(mixtures) < count and (found := _usual_mixture(data, place, dim)):
            mixtures.append(found[0])
            place = found[1]
        stream.seek(start + place)
    for _ in range(count - len(mixtures)):
        reader.expect("<DiagGMM>", "<DiagGMMBegin>")
        mixtures.append(_read_mixture(reader, full=False))
    return _assemble(reader, mixtures, full=False)


def write_mixtures(writer: Writer, gmm: Gmm) -> None:
    """Each pdf as a DiagGmm or a FullGmm."""
    gaussians = gmm.gaussians.to(torch.device("cpu"), torch.float64)
    weights = gmm.log_weights.cpu().double()
    precision, log_det = gaussians.inverse()
    linear = gaussians.mean * precision if gaussians.is_diagonal else (precision @ gaussians.mean[..., None])[..., 0]
    constants = weights - 0.5 * (log_det + gaussians.dim * np.log(2 * np.pi) + (linear * gaussians.mean).sum(1))
    name, suffix = ("DiagGMM", "VARS") if gaussians.is_diagonal else ("FullGMM", "COVARS")
    ends = gmm.sizes.cumsum(0)[:-1].tolist()
    parts = (np.split(array.numpy(), ends) for array in (constants, weights.exp(), linear, precision))
    for own_constants, own_weights, own_linear, own_precision in zip(*parts, strict=True):
        for token, array in (("GCONSTS", own_constants), ("WEIGHTS", own_weights), (f"MEANS_INV{suffix}", own_linear)):
            writer.token(*([f"<{name}>"] if token == "GCONSTS" else []), f"<{token}>")
            writer.array(array)
        writer.token(f"<INV_{suffix}>")
        if gaussians.is_diagonal:
            writer.array(own_precision)
        else:
            for matrix in own_precision:
                writer.symmetric(matrix)
        writer.token(f"</{name}>")


def write_am_gmm(writer: Writer, gmm: Gmm) -> None:
    writer.token("<DIMENSION>")
    writer.integer(gmm.dim)
    writer.token("<NUMPDFS>")
    writer.integer(gmm.num_pdfs)
    write_mixtures(writer, gmm)
