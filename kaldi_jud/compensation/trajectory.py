"""Static features from estimates of the model's features, which overlap in time and so need not agree."""

import torch
from torch import Tensor
from torch.nn.functional import conv1d, conv_transpose1d, pad

from kaldi_jud.frontend import FrontEnd
from kaldi_jud.models.window_prior import typical_covariance

_ITERATIONS = 60
_CONVERGED = 1e-6  # of the first square residual
_ANCHOR = 0.05  # of a typical precision: decides what a linear transform leaves open


class Trajectory:
    """The statics (T, K) whose features come closest to some targets, measured by `precisions` (T, D)."""

    def __init__(self, front_end: FrontEnd, precisions: Tensor) -> None:
        self._front_end, self._precisions = front_end, precisions.T
        self._kernel = front_end.projection.unflatten(1, (front_end.width, -1)).mT.contiguous()
        self._anchor = _ANCHOR * torch.linalg.inv(front_end.tensor(typical_covariance(front_end.spec)))
        self._anchor *= not front_end.has_streams
        typical = torch.einsum("d,diw,djw->ij", precisions.mean(0), self._kernel, self._kernel)
        self._preconditioner = torch.linalg.inv(typical + self._anchor)

    def _features(self, statics: Tensor) -> Tensor:
        return conv1d(pad(statics, self._front_end.context, "replicate"), self._kernel)

    def _pull(self, errors: Tensor) -> Tensor:
        """The transpose of `_features`, for weighted errors. A repeated edge frame collects its copies' shares."""
        left, right = self._front_end.context
        spread = conv_transpose1d(errors * self._precisions, self._kernel)
        own = spread[..., left : spread.shape[2] - right].clone()
        own[..., 0] += spread[..., :left].sum(2)
        own[..., -1] += spread[..., spread.shape[2] - right :].sum(2)
        return own

    def solve(self, targets: Tensor, start: Tensor) -> Tensor:
        """(N, T, K) for N sets of `targets` (N, T, D), by conjugate gradients from the statics `start` (T, K)."""

        def dot(left: Tensor, right: Tensor) -> Tensor:
            return (left * right).sum((1, 2), keepdim=True)

        statics = start.T.expand(len(targets), -1, -1)
        residual = self._pull((targets - self._front_end.offset).mT - self._features(statics))
        direction = self._preconditioner @ residual
        size = first = dot(residual, direction)
        for _ in range(_ITERATIONS):
            if bool((size <= _CONVERGED * first).all()):
                break
            response = self._pull(self._features(direction)) + self._anchor @ direction
            length = size / dot(direction, response).clamp(min=1e-30)
            statics, residual = statics + length * direction, residual - length * response
            smoothed = self._preconditioner @ residual
            previous, size = size, dot(residual, smoothed)
            direction = smoothed + size / previous.clamp(min=1e-30) * direction
        return statics.mT
