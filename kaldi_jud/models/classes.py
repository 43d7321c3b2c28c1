"""Regression classes: groups of acoustically close Gaussians that share a prediction."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.statistics import Moments, sum_by

_REFINEMENTS = 6


@dataclass(frozen=True, eq=False)
class Classes:
    """`members` (M,) gives each Gaussian's class, or is None if each is its own. `counts` is (R,)."""

    gaussians: Gaussians
    counts: Tensor
    members: Tensor | None = None

    def occupied(self, units: Tensor) -> tuple[Gaussians, Tensor | None]:
        """The classes of the Gaussians `units`, and each one's place among them."""
        if self.members is None:
            return self.gaussians[units], None
        classes, members = self.members[units].unique(return_inverse=True)
        return self.gaussians[classes], members


def _centroids(points: Tensor, weights: Tensor, members: Tensor, count: int) -> Tensor:
    return sum_by(members, points * weights[:, None], count) / sum_by(members, weights, count)[:, None]


def cluster(points: Tensor, weights: Tensor, count: int) -> Tensor:
    """(M,): at most `count` classes of `points` (M, D), by splitting the widest and refining with k-means.

    It draws no random numbers, so a model always has the same classes.
    """
    members = torch.zeros(len(points), dtype=torch.int64, device=points.device)
    size = 1
    while size < count:
        offsets = points - _centroids(points, weights, members, size)[members]
        spread = sum_by(members, offsets**2 * weights[:, None], size)
        splitting = spread.sum(1).argsort(descending=True, stable=True)[: min((size + 1) // 2, count - size)]
        moved = torch.isin(members, splitting) & (offsets.gather(1, spread.argmax(1)[members, None])[:, 0] > 1e-9)
        members = (members + size * moved).unique(return_inverse=True)[1]
        for _ in range(_REFINEMENTS):
            centroids = _centroids(points, weights, members, int(members.max()) + 1)
            nearest = torch.addmm((centroids**2).sum(1), points, centroids.T, alpha=-2).argmin(1)
            members = nearest.unique(return_inverse=True)[1]
        if int(members.max()) + 1 <= size:
            break
        size = int(members.max()) + 1
    return members


def make_classes(gaussians: Gaussians, counts: Tensor, count: int, points: Tensor) -> Classes:
    """Clusters `gaussians`, which have `counts` (M,), by their `points` (M, E).

    Each class gets the moments of its members' mixture (Liao and Gales 2006, equations 46–49).
    """
    counts = counts.double()
    if count >= len(gaussians):
        members = torch.arange(len(gaussians), device=counts.device)
    else:
        members = cluster(points.double(), counts, count)
    moments = Moments.of(gaussians, members, counts, full=True)
    return Classes(moments.gaussians().to(counts.device, gaussians.mean.dtype), moments.count, members)
