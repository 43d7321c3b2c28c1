"""Regression classes: groups of acoustically close Gaussians that share a prediction."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.statistics import Moments, sum_by

_REFINEMENTS = 6
_POINTS_TOGETHER = 256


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


def _nearest(points: Tensor, centroids: Tensor) -> Tensor:
    """(M,), a few points at a time so that their distances stay in the cache."""
    slopes, heights = (-2 * centroids.T).cpu().numpy(), centroids.square().sum(1).cpu().numpy()
    found = [(block.cpu().numpy() @ slopes + heights).argmin(1) for block in points.split(_POINTS_TOGETHER)]
    return torch.from_numpy(np.concatenate(found)).to(points.device)


def cluster(points: Tensor, weights: Tensor, count: int) -> Tensor:
    """(M,): at most `count` classes of `points` (M, D), by splitting the widest and refining with k-means.

    It draws no random numbers, so a model always has the same classes. Stored transforms rely on that.
    """
    members, size = torch.zeros(len(points), dtype=torch.int64, device=points.device), 1
    weighted = torch.cat([points * weights[:, None], weights[:, None]], 1).double()
    squares, sums = points.double() * weighted[:, :-1], weighted.sum(0, keepdim=True)

    def reassign(wanted: Tensor) -> None:
        """Few points move, so only theirs are added up again. Classes that end up empty go."""
        nonlocal members, sums
        moved, sums = (wanted != members).nonzero()[:, 0], pad(sums, (0, 0, 0, len(sums)))
        sums.index_add_(0, wanted[moved], weighted[moved]).index_add_(0, members[moved], weighted[moved], alpha=-1)
        is_used = torch.bincount(wanted, minlength=len(sums)) > 0
        members, sums = (is_used.cumsum(0) - 1)[wanted], sums[is_used]

    while size < count:
        centroids = sums[:, :-1] / sums[:, -1:]
        spread = sum_by(members, squares, size) - centroids * sums[:, :-1]
        splitting = spread.sum(1).argsort(descending=True, stable=True)[: min((size + 1) // 2, count - size)]
        widest = spread.argmax(1)[members]
        offsets = points.gather(1, widest[:, None])[:, 0] - centroids[members, widest]
        reassign(members + size * (torch.isin(members, splitting) & (offsets > 1e-9)))
        for _ in range(_REFINEMENTS):
            reassign(_nearest(points, (sums[:, :-1] / sums[:, -1:]).to(points)))
        if len(sums) <= size:
            break
        size = len(sums)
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
