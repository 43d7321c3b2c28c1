"""Speakers' fMLLR transforms, as Kaldi's scripts keep them in trans.1, trans.2 and so on."""

import re
import shlex
from pathlib import Path

import numpy as np

from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.kaldi.codec import Reader
from kaldi_jud.kaldi.tables import Table


def transform_files(directory: Path) -> list[Path]:
    return sorted(path for path in directory.glob("trans.*") if re.fullmatch(r"trans\.[0-9]+", path.name))


def open_fmllr(directory: Path) -> Table:
    if not (files := transform_files(directory)):
        raise JudError(f"{directory} has no trans.1. Give a folder that a decode or an alignment with fMLLR wrote")
    table = Table(f"ark:cat {shlex.join(str(path.absolute()) for path in files)} |", Reader.matrix)
    table.name = str(directory / "trans.*")
    return table


def find_fmllr(table: Table, dim: int, *keys: str) -> np.ndarray:
    """(D, D + 1), for the first of `keys` that the table has."""
    matrix = table.find(*keys).astype(np.float64)
    fits = matrix.shape in ((dim, dim), (dim, dim + 1)) and np.isfinite(matrix).all()
    if not fits or np.linalg.matrix_rank(matrix[:, :dim]) < dim:
        raise UtteranceError(
            f"its transform in {table.name} is not an invertible matrix of {dim} × {dim + 1}. "
            "Estimate it with this model"
        )
    return np.pad(matrix, ((0, 0), (0, dim + 1 - matrix.shape[1])))
