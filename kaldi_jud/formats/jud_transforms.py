"""JUD transforms as one Kaldi matrix. docs/formats.md gives the layout."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.formats.kaldi.tables import Table
from kaldi_jud.models.gaussians import as_diagonal
from kaldi_jud.models.transforms import Transforms

_VERSION = 1
_HEADER = 4  # version, shape, classes, dimension
_FULL, _DIAGONAL, _MIXED = range(3)


def pack_transforms(transforms: Transforms) -> np.ndarray:
    parts = transforms.to_feature_space().cpu().numpy()
    is_diagonal = transforms.gain.ndim == 2
    rows = parts.reshape(len(parts), -1) if is_diagonal else parts.reshape(-1, parts.shape[2])
    header = np.zeros((1, rows.shape[1]))
    shape = _DIAGONAL if is_diagonal else _MIXED if transforms.residual.ndim == 2 else _FULL
    header[0, :_HEADER] = _VERSION, shape, *transforms.noisy_mean.shape
    return np.vstack([header, rows])


def _count_classes(matrix: np.ndarray, name: str) -> int:
    if matrix.shape[1] < _HEADER or matrix[0, 0] != _VERSION or not 1 <= matrix[0, 2] < len(matrix):
        raise JudError(
            f"{name} does not hold JUD transforms of format version {_VERSION}. "
            "Make them with this release's compute-transforms"
        )
    return int(matrix[0, 2])


def count_classes(table: Table) -> int:
    """In the first entry of a table of transforms."""
    if not table.entries:
        raise JudError(f"{table.name} is empty. Make it with compute-transforms")
    return _count_classes(table.find(next(iter(table.entries))), table.name)


def unpack_transforms(matrix: np.ndarray, class_means: Tensor, name: str) -> Transforms:
    """For classes that have the clean means `class_means` (R, D)."""
    count, dim = class_means.shape
    found = _count_classes(matrix, name)
    shape = (count, 3, dim) if matrix[0, 1] == _DIAGONAL else (count, dim, 2 * dim + 1)
    if (found, matrix[0, 3]) != (count, dim) or matrix[1:].size != np.prod(shape) or not np.isfinite(matrix).all():
        raise UtteranceError(
            f"{name} has transforms for {found} classes of dimension {matrix[0, 3]:g}, but {count} of dimension "
            f"{dim} are needed, all finite. Give the model and --classes that made them"
        )
    transforms = Transforms.from_feature_space(torch.from_numpy(matrix[1:].reshape(shape)), class_means)
    return replace(transforms, residual=as_diagonal(transforms.residual)) if matrix[0, 1] == _MIXED else transforms
