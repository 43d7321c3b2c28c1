"""Constrained MLLR (Gales 1998): affine feature transforms [A b], one for each class of diagonal Gaussians."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch import constant_pad_nd as pad

from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, as_full, outer, pack_squares, pack_symmetric, packed_places
from kaldi_jud.models.scoring import arrays, fits_rows
from kaldi_jud.models.statistics import Buckets, sum_by
from kaldi_jud.models.transforms import Transforms

_ITERATIONS = 40
_LARGEST = 1e8  # of a matrix's entries
_CONVERGED = 0.002  # about twice the gain in log-likelihood per frame


def identity(count: int, dim: int, device: torch.device) -> Tensor:
    return torch.eye(dim, dim + 1, dtype=torch.float64, device=device).repeat(count, 1, 1)


def composed(second: Tensor, first: Tensor) -> Tensor:
    """(D, D + 1): the affine map that applies `first`, then `second`."""
    return second[:, :-1] @ first + pad(second[:, -1:], (len(second), 0))


def _weighted_squares(centred: Tensor, weights: Tensor, centre: Tensor, out: Tensor) -> None:
    """`out[d]` gets Σ weights[p, d] x xᵀ over x = centred[p] + centre. The last entry of x is 1."""
    if fits_rows(weights):
        from kaldi_jud.models.gmm_kernels import weighted_squares

        return weighted_squares(*arrays(centred, weights, centre, out))
    squares = matmul(weights.T, pack_squares(centred)).double()[:, packed_places(len(centre), out.device)]
    back = torch.eye(len(centre), dtype=torch.float64, device=out.device)
    back[:, -1] += centre
    out.copy_(matmul(back, matmul(squares, back.T)))


@dataclass(frozen=True)
class RowStatistics:
    """Row i of a class's transform, w, has the objective w·linear[i] − ½ wᵀ quadratic[i] w.

    `count` is (R,), `linear` (R, D, E + 1) and `quadratic` (R, D, E + 1, E + 1), for inputs [x; 1].
    With full covariances the rows interact, through `coupling`: (D, D, E + 1, E + 1) for the only class, with both
    pairs of axes packed as triangles.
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
        quadratic = points.new_empty(size, weights.shape[1], dim + 1, dim + 1, dtype=torch.float64)
        linear = torch.empty_like(quadratic[..., 0])
        pulls = weights * targets.mean
        extended = pad(points, (0, 1), value=1.0)
        for r in range(size):
            in_class = slice(None) if size == 1 else members == r
            _weighted_squares(centred[in_class], weights[in_class], pad(centre.double(), (0, 1)), quadratic[r])
            linear[r] = matmul(pulls[in_class].double().T, extended[in_class].double())
        return cls(sum_by(members, counts.double(), size), linear, quadratic)

    @classmethod
    def coupled(cls, count: Tensor, linear: Tensor, precisions: Tensor, squares: Tensor) -> "RowStatistics":
        """For Gaussians with full `precisions` (U, D, D), whose inputs have the sums of `squares` (U, E + 1, E + 1)."""
        coupling = matmul(pack_symmetric(precisions).T, pack_symmetric(squares)).double()
        rows, columns = (packed_places(part.shape[1], part.device) for part in (precisions, squares))
        return cls(count.double()[None], linear.double()[None], coupling[rows.diagonal()][None, :, columns], coupling)

    def __add__(self, other: "RowStatistics") -> "RowStatistics":
        coupling = None if self.coupling is None or other.coupling is None else self.coupling + other.coupling
        count, linear = self.count + other.count, self.linear + other.linear
        return RowStatistics(count, linear, self.quadratic + other.quadratic, coupling)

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
        ridge = torch.diag_embed((1e-12 * scale + 1e-30).where(free, 1))
        inverse = torch.linalg.inv(self.quadratic.where(pairs, 0) + ridge)
        return inverse.where(pairs, 0), linear


def _update_rows(*parts: np.ndarray, coupling: np.ndarray, tolerance: float) -> None:
    """Changes the first array."""
    from kaldi_jud.adaptation.cmllr_kernels import update_rows

    matrices, counts, quadratic, inverse, optimum = parts
    for _ in range(_ITERATIONS):
        before, reverse = matrices.copy(), np.linalg.inv(matrices[..., :-1])
        for arguments in zip(matrices, reverse, counts, inverse, optimum, strict=True):
            update_rows(*arguments, coupling)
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
    inputs = matrices, statistics.count, statistics.quadratic, inverse, optimum
    parts = [part.cpu().contiguous().numpy() for part in inputs]
    coupling = np.zeros((0, 0, 0))
    if statistics.coupling is not None:
        coupling = statistics.coupling[:, packed_places(dim + 1, initial.device)].cpu().contiguous().numpy()
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        _update_rows(*parts, coupling=coupling, tolerance=tolerance)
    matrices = torch.from_numpy(parts[0]).to(initial.device)
    # Features that never vary would be stretched without limit.
    return matrices.where(matrices.abs().amax((1, 2), keepdim=True) < _LARGEST, initial)


def as_transforms(matrices: Tensor, dtype: torch.dtype) -> Transforms:
    """The same likelihoods, as JUD transforms with no uncertainty."""
    gain, bias = torch.linalg.inv(matrices[..., :-1]).to(dtype), matrices[..., -1].to(dtype)
    return Transforms(bias, torch.zeros_like(bias), gain, torch.zeros_like(gain))
