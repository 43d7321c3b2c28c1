"""Speakers' fMLLR transforms, as Kaldi's scripts keep them in trans.1, trans.2 and so on."""

import re
import shlex
from pathlib import Path

import numpy as np

from kaldi_jud.errors import UtteranceError
from kaldi_jud.kaldi.codec import Reader
from kaldi_jud.kaldi.tables import Table

OBSERVED, CLEAN = "trans.{}", "clean_trans.{}"  # Kaldi's, of the features as they are; and ours, of clean speech


def numbered_files(directory: Path, pattern: str) -> list[Path]:
    """In the order of their jobs."""
    form = re.escape(pattern).replace(r"\{\}", "([0-9]+)")
    found = ((re.fullmatch(form, path.name), path) for path in directory.glob(pattern.format("*")))
    return [path for _, path in sorted((int(match[1]), path) for match, path in found if match)]


def open_fmllr(files: list[Path]) -> Table:
    table = Table(f"ark:cat {shlex.join(str(path.absolute()) for path in files)} |", Reader.matrix)
    table.name = str(files[0].with_suffix(".*"))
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
