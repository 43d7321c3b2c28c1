"""What Kaldi's scripts keep for each speaker: fMLLR transforms in trans.1, trans.2 and so on, and cmvn.scp."""

import re
import shlex
from collections.abc import Collection
from pathlib import Path

import numpy as np

from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.formats.kaldi.codec import Reader
from kaldi_jud.formats.kaldi.table_writer import encode
from kaldi_jud.formats.kaldi.tables import Rspecifier, Table
from kaldi_jud.formats.written_record import has_changed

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


def _transforms_in(directory: Path) -> dict[str, list[Path]]:
    """The files of each kind that it has, by the pattern of that kind's names."""
    observed, clean = (numbered_files(directory, pattern) for pattern in (OBSERVED, CLEAN))
    if not (observed or clean):
        problem = "has no trans.1" if directory.is_dir() else "is not a folder"
        raise JudError(f"{directory} {problem}. Give a folder that a decode or an alignment with fMLLR wrote")
    if clean and has_changed(directory, (path.name for path in observed)):  # Kaldi has run there since
        clean = []
    return {pattern: paths for pattern, paths in ((OBSERVED, observed), (CLEAN, clean)) if paths}


def transforms_for(directory: Path, compensates: bool) -> list[Path]:
    """The kind that suits a run, or else the other."""
    kinds = _transforms_in(directory)
    return kinds.get(CLEAN if compensates else OBSERVED) or next(iter(kinds.values()))


def open_cmvn(data_dir: Path | None) -> Table | None:
    if data_dir is None or not (data_dir / "cmvn.scp").is_file():
        return None
    return Table(Rspecifier(True, data_dir / "cmvn.scp"), Reader.matrix)


def stored_moments(table: Table, speaker: str, dim: int) -> np.ndarray:
    """(2, K): the mean and the standard deviation. Those of fake statistics are 0 and 1."""
    sums = table.find(speaker).astype(np.float64)
    if len(sums) not in (1, 2) or sums.shape[1] <= dim or not np.isfinite(sums).all() or sums[0, -1] < 1:
        raise UtteranceError(
            f"{table.name} has no statistics of {dim} features for '{speaker}'. Run steps/compute_cmvn_stats.sh"
        )
    mean, squares = sums[0, :dim] / sums[0, -1], sums[-1, :dim] / sums[0, -1]
    return np.stack([mean, np.sqrt(np.maximum(squares - mean**2, 1e-20)) if len(sums) == 2 else np.ones(dim)])


def joined_transforms(directory: Path, keys: Collection[str]) -> dict[str, bytes]:
    """Those of these `keys`, with each kind in one archive, by its name."""
    files = {}
    for pattern, paths in _transforms_in(directory).items():
        table = open_fmllr(paths)
        entries = (key.encode() + b" " + encode(table.find(key)) for key in sorted(table.entries.keys() & keys))
        files[pattern.format(1)] = b"".join(entries)
    return files
