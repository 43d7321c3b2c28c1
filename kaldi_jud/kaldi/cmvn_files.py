"""A data directory's cmvn.scp, which decides what Kaldi subtracts."""

from pathlib import Path

import numpy as np

from kaldi_jud.errors import UtteranceError
from kaldi_jud.kaldi.codec import Reader
from kaldi_jud.kaldi.tables import Rspecifier, Table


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
