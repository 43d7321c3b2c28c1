"""Regression classes: groups of acoustically close Gaussians that share a prediction."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.statistics import Moments, sum_by

_REFINEMENTS = 6
_POINTS_TOGETHER, _DISTANCES_TOGETHER = 512, 65536
_ROUNDING, _NO_SCATTER = 1e-5, 1e-12  # both are relative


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


class _Finder:
    """Finds each of `points` (M, D) its nearest centroid, as double precision would.

    It ranks them in single precision, within the space that the points span, and works out only the near ties again.
    """

    def __init__(self, points: np.ndarray) -> None:
        self._points, self._centre = points, points.mean(0)
        centred = points - self._centre
        scatter, directions = np.linalg.eigh(centred.T @ centred)
        self._basis = directions[:, scatter > _NO_SCATTER * scatter[-1]]
        self._rough = np.vstack([self._basis.T @ centred.T, np.ones(len(points))], dtype=np.float32)
        self._squares = np.square(self._rough[:-1]).sum(0)

    def nearest(self, centroids: np.ndarray) -> np.ndarray:
        """(M,), a few points at a time so that their distances stay in the cache."""
        heights = np.square(centred := centroids - self._centre).sum(1)
        planes = np.column_stack([-2 * centred @ self._basis, heights]).astype(np.float32)
        margins = _ROUNDING * (self._squares + np.float32(heights.max()))
        tally, found = np.array([np.arange(len(planes)), np.ones(len(planes))], np.float32), []
        for start in range(0, len(margins), step := max(_DISTANCES_TOGETHER // len(planes), 1)):
            distances = planes @ self._rough[:, start : start + step]
            np.less_equal(distances, distances.min(0) + margins[start : start + step], out=distances)
            found.append(tally @ distances)
        numbers, ties = np.hstack(found).astype(np.int64)
        tied = np.flatnonzero(ties != 1)
        numbers[tied] = (self._points[tied] @ (-2 * centroids.T) + np.square(centroids).sum(1)).argmin(1)
        return numbers


def cluster(points: Tensor, weights: Tensor, count: int) -> Tensor:
    """(M,): at most `count` classes of `points` (M, D), by splitting the widest and refining with k-means.

    It draws no random numbers, so a model always has the same classes. Stored transforms rely on that.
    """
    device, values, masses = points.device, points.cpu().double().numpy(), weights.cpu().double().numpy()
    members, size, finder = np.zeros(len(values), np.int64), 1, _Finder(values)
    sums, squares = np.append(masses @ values, masses.sum())[None], torch.from_numpy(np.square(values))
    squares *= torch.from_numpy(masses)[:, None]

    def reassign(wanted: np.ndarray) -> None:
        """Few points move, so only theirs are added up again. Classes that end up empty go."""
        nonlocal members, sums
        moved, sums = np.flatnonzero(wanted != members), np.vstack([sums, np.zeros_like(sums)])
        for part in np.split(moved, range(_POINTS_TOGETHER, len(moved), _POINTS_TOGETHER)):
            rows = np.column_stack([values[part], np.ones(len(part))])
            rows *= masses[part, None]
            for places, sign in ((wanted, 1), (members, -1)):
                torch.from_numpy(sums).index_add_(0, torch.from_numpy(places[part]), torch.from_numpy(rows), alpha=sign)
        is_used = np.bincount(wanted, minlength=len(sums)) > 0
        members, sums = (is_used.cumsum() - 1)[wanted], sums[is_used]

    while size < count:
        centroids = sums[:, :-1] / sums[:, -1:]
        spread = sum_by(torch.from_numpy(members), squares, size).numpy() - centroids * sums[:, :-1]
        splitting = (-spread.sum(1)).argsort(kind="stable")[: min((size + 1) // 2, count - size)]
        widest = spread.argmax(1)[members]
        offsets = values[np.arange(len(values)), widest] - centroids[members, widest]
        reassign(members + size * (np.isin(members, splitting) & (offsets > 1e-9)))
        for _ in range(_REFINEMENTS):
            reassign(finder.nearest(sums[:, :-1] / sums[:, -1:]))
        if len(sums) <= size:
            break
        size = len(sums)
    return torch.from_numpy(members).to(device)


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
