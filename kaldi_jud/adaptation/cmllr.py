"""Constrained MLLR (Gales 1998): affine feature transforms [A b], one for each class of diagonal Gaussians."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from kaldi_jud.linalg import matmul
from kaldi_jud.models import Transforms
from kaldi_jud.models.gaussians import Gaussians, as_full, outer, pack_squares
from kaldi_jud.models.statistics import Buckets, sum_by

_ITERATIONS = 40
_CONVERGED = 0.002  # about twice the gain in log-likelihood per frame


def identity(count: int, dim: int, device: torch.device) -> Tensor:
    return torch.eye(dim, dim + 1, dtype=torch.float64, device=device).repeat(count, 1, 1)


@dataclass(frozen=True)
class RowStatistics:
    """Row i of a class's transform, w, has the objective w·linear[i] − ½ wᵀ quadratic[i] w.

    `count` is (R,), `linear` (R, D, E + 1) and `quadratic` (R, D, E + 1, E + 1), for inputs [x; 1].
    With full covariances the rows interact, through `coupling` (R, D, D, E + 1, E + 1).
    """

    count: Tensor
    linear: Tensor
    quadratic: Tensor
    coupling: Tensor | None = None

    @classmethod
    def collect(
        cls, inputs: Gaussians, targets: Gaussians, counts: Tensor, members: Tensor, size: int
    ) -> "RowStatistics":
        """For M pairs: inputs with the given moments are to map onto diagonal `targets`. `members` (M,) < `size`."""
        weights = counts.double()[:, None] / targets.cov.double()
        extended = pad(inputs.mean.double(), (0, 1), value=1.0)
        squares = pad(as_full(inputs.cov.double()), (0, 1, 0, 1)) + outer(extended, extended)
        buckets = Buckets(members)
        quadratic = sum_by(buckets.units, matmul(buckets.pack(weights).mT, buckets.pack(squares.flatten(1))), size)
        linear = sum_by(members, outer(weights * targets.mean.double(), extended), size)
        return cls(sum_by(members, counts.double(), size), linear, quadratic.unflatten(2, squares.shape[1:]))

    @classmethod
    def of_points(
        cls, points: Tensor, targets: Gaussians, counts: Tensor, members: Tensor, size: int
    ) -> "RowStatistics":
        """`collect` for inputs with no spread. The large products are made about their centre, in their precision."""
        centre, dim = points.mean(0), points.shape[1]
        weights, centred = counts[:, None] / targets.cov, pad(points - centre, (0, 1), value=1.0)
        packed = torch.stack(
            [matmul(weights[members == r].T, pack_squares(centred[members == r])) for r in range(size)]
        )
        rows, columns = torch.tril_indices(dim + 1, dim + 1, device=points.device)
        quadratic = packed.new_empty(size, len(weights.T), dim + 1, dim + 1, dtype=torch.float64)
        quadratic[:, :, rows, columns] = quadratic[:, :, columns, rows] = packed.double()
        back = torch.eye(dim + 1, dtype=torch.float64, device=points.device)
        back[:dim, dim] = centre
        pulls, extended = (weights * targets.mean).double(), centred.double() @ back.T
        linear = torch.stack([matmul(pulls[members == r].T, extended[members == r]) for r in range(size)])
        return cls(sum_by(members, counts.double(), size), linear, matmul(back, matmul(quadratic, back.T)))

    def __add__(self, other: "RowStatistics") -> "RowStatistics":
        coupling = None if self.coupling is None or other.coupling is None else self.coupling + other.coupling
        return RowStatistics(
            self.count + other.count, self.linear + other.linear, self.quadratic + other.quadratic, coupling
        )

    def pooled(self) -> "RowStatistics":
        """All classes as one."""
        count, linear, quadratic = (part.sum(0, keepdim=True) for part in (self.count, self.linear, self.quadratic))
        return RowStatistics(count, linear, quadratic, self.coupling)

    def towards_identity(self, frames: float) -> "RowStatistics":
        """With a prior that is as sure of the identity as `frames` frames of this data would be."""
        count, dim, _ = self.linear.shape
        extra = self.quadratic * (frames / self.count.clamp(min=1e-10))[:, None, None, None]
        pull = (extra @ identity(count, dim, extra.device)[..., None])[..., 0]
        return replace(self, linear=self.linear + pull, quadratic=self.quadratic + extra)

    def restricted(self, free: Tensor, start: Tensor) -> tuple[Tensor, Tensor]:
        """The inverse quadratic terms and the linear ones, with entries outside `free` (R, D, E + 1) at `start`."""
        fixed = start.where(~free, 0)
        linear = (self.linear - (self.quadratic @ fixed[..., None])[..., 0]).where(free, 0)
        pairs = outer(free, free)
        scale = self.quadratic.diagonal(dim1=2, dim2=3)
        inverse = torch.linalg.inv(
            self.quadratic.where(pairs, 0) + torch.diag_embed((1e-12 * scale + 1e-30).where(free, 1))
        )
        return inverse.where(pairs, 0), linear


def _update_rows(*arrays: np.ndarray, coupling: np.ndarray | None, tolerance: float) -> None:
    """Changes the first array. These are thousands of tiny steps, which cost several times less in numpy."""
    matrices, counts, quadratic, inverse, optimum = arrays
    dim = matrices.shape[1]
    if coupling is not None:  # for each row, the gradient that the others take from it
        coupling = (
            (coupling * (1 - np.eye(dim))[..., None, None]).swapaxes(2, 3).reshape(len(matrices), dim, dim + 1, -1)
        )
    for _ in range(_ITERATIONS):
        before, reverse = matrices.copy(), np.linalg.inv(matrices[..., :-1])
        for row in range(dim):
            best, cofactors = optimum[:, row, :, None], reverse[:, :, row, None].copy()
            if coupling is not None:
                best = best - inverse[:, row] @ (coupling[:, row] @ matrices.reshape(len(matrices), -1, 1))
            direction, across = inverse[:, row, :, :dim] @ cofactors, cofactors.swapaxes(1, 2)
            a, b = (across @ direction[:, :dim])[:, 0, 0], (across @ best[:, :dim])[:, 0, 0]
            # The better root of a·t² + b·t = count, in a form that holds for a = 0.
            step = 2 * counts / (b + np.copysign(np.sqrt(b * b + 4 * a * counts), b))
            change = (best + step[:, None, None] * direction)[..., 0] - matrices[:, row]
            matrices[:, row] += change
            pulled = change[:, None, :-1] @ reverse
            reverse -= cofactors * (pulled / (1 + pulled[:, :, row, None]))
        moved = matrices - before
        if not (moved[..., None, :] @ quadratic @ moved[..., None]).sum() >= tolerance * counts.sum():
            break


def estimate_cmllr(
    statistics: RowStatistics, start: Tensor | None = None, free: Tensor | None = None, tolerance: float = _CONVERGED
) -> Tensor:
    """(R, D, D + 1), by row-wise updates that never lower the objective. Only entries in `free` change."""
    count, dim, _ = statistics.linear.shape
    initial = identity(count, dim, statistics.count.device) if start is None else start
    matrices = initial.clone()
    free = torch.ones_like(matrices, dtype=torch.bool) if free is None else free
    inverse, linear = statistics.restricted(free, matrices)
    optimum = (inverse @ linear[..., None])[..., 0] + matrices.where(~free, 0)
    arrays = [part.cpu().numpy() for part in (matrices, statistics.count, statistics.quadratic, inverse, optimum)]
    coupling = None if statistics.coupling is None else statistics.coupling.cpu().numpy()
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        _update_rows(*arrays, coupling=coupling, tolerance=tolerance)
    matrices = torch.from_numpy(arrays[0]).to(initial.device)
    # Features that never vary would be stretched without limit.
    return matrices.where(matrices.isfinite().all(2, keepdim=True).all(1, keepdim=True), initial)


def as_transforms(matrices: Tensor, dtype: torch.dtype) -> Transforms:
    """The same likelihoods, as JUD transforms with no uncertainty."""
    gain, bias = torch.linalg.inv(matrices[..., :-1]).to(dtype), matrices[..., -1].to(dtype)
    return Transforms(bias, torch.zeros_like(bias), gain, torch.zeros_like(gain))
