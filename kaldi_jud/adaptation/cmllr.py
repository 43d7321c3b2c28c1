"""Constrained MLLR (Gales 1998): affine feature transforms [A b], one for each class of diagonal Gaussians."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from kaldi_jud.compensation.jud import Transforms
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, as_full, outer
from kaldi_jud.models.statistics import Buckets, sum_by

ITERATIONS = 40


def identity(count: int, dim: int, device: torch.device) -> Tensor:
    return torch.eye(dim, dim + 1, dtype=torch.float64, device=device).repeat(count, 1, 1)


@dataclass(frozen=True)
class RowStatistics:
    """Row i of a class's transform, w, has the objective w·linear[i] − ½ wᵀ quadratic[i] w.

    `count` is (R,), `linear` (R, D, E + 1) and `quadratic` (R, D, E + 1, E + 1), for inputs [x; 1].
    """

    count: Tensor
    linear: Tensor
    quadratic: Tensor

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

    def restricted(self, free: Tensor, start: Tensor) -> tuple[Tensor, Tensor]:
        """The inverse quadratic terms and the linear ones, when entries outside `free` (R, D, E + 1) stay at `start`."""
        fixed = start.where(~free, 0)
        linear = (self.linear - (self.quadratic @ fixed[..., None])[..., 0]).where(free, 0)
        pairs = outer(free, free)
        scale = self.quadratic.diagonal(dim1=2, dim2=3)
        inverse = torch.linalg.inv(
            self.quadratic.where(pairs, 0) + torch.diag_embed((1e-12 * scale + 1e-30).where(free, 1))
        )
        return inverse.where(pairs, 0), linear


def objective(statistics: RowStatistics, matrices: Tensor) -> Tensor:
    """(R,): each class's log-likelihood, up to a constant."""
    products = (statistics.quadratic @ matrices[..., None])[..., 0]
    log_det = torch.linalg.slogdet(matrices[..., :-1])[1]
    return statistics.count * log_det + (matrices * (statistics.linear - 0.5 * products)).sum((1, 2))


def estimate_cmllr(statistics: RowStatistics, start: Tensor | None = None, free: Tensor | None = None) -> Tensor:
    """(R, D, D + 1), by row-wise updates that never lower the objective. Only entries in `free` change."""
    count, dim, _ = statistics.linear.shape
    matrices = identity(count, dim, statistics.count.device) if start is None else start.clone()
    free = torch.ones_like(matrices, dtype=torch.bool) if free is None else free
    inverse, linear = statistics.restricted(free, matrices)
    optimum = (inverse @ linear[..., None])[..., 0] + matrices.where(~free, 0)
    for _ in range(ITERATIONS):
        reverse = torch.linalg.inv(matrices[..., :-1])
        for row in range(dim):
            cofactors = pad(reverse[:, :, row], (0, 1))
            direction = (inverse[:, row] @ cofactors[..., None])[..., 0]
            a, b = (cofactors * direction).sum(1), (cofactors * optimum[:, row]).sum(1)
            # The better root of a·t² + b·t = count, in a form that holds for a = 0.
            step = 2 * statistics.count / (b + torch.copysign((b * b + 4 * a * statistics.count).sqrt(), b))
            change = optimum[:, row] + step[:, None] * direction - matrices[:, row]
            matrices[:, row] += change
            pulled = (change[:, None, :-1] @ reverse)[:, 0]
            reverse = reverse - outer(cofactors[:, :-1], pulled / (1 + pulled[:, row, None]))
    return matrices


def as_transforms(matrices: Tensor, dtype: torch.dtype) -> Transforms:
    """The same likelihoods, as JUD transforms with no uncertainty."""
    gain, bias = torch.linalg.inv(matrices[..., :-1]).to(dtype), matrices[..., -1].to(dtype)
    return Transforms(bias, torch.zeros_like(bias), gain, torch.zeros_like(gain))
