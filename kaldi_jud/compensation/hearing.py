"""The windows behind a model's Gaussians, as a recording with a missing band or a hidden pitch shows them."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor
from torch import constant_pad_nd as pad

from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.hearing import Hearing
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import Gaussians, LazyStripes, Window, as_diagonal

_DETAIL_SHARE = 0.5  # of the spectrum's fine detail, which lasts through a window
_PITCH_MEMORY = 0.8  # the correlation of the pitch tracker's errors in neighbouring frames
_TOGETHER = 16


def _stripes(gaussians: Gaussians, scales: Tensor, added: Tensor, rows: slice) -> Tensor:
    part = gaussians[rows]
    assert part.window is not None
    return torch.cat([scales[:, None, None] * part.window.factor, added.expand(len(part), -1, -1, -1)], -1)


def heard(gaussians: Gaussians, counts: Tensor, front_end: FrontEnd, hearing: Hearing) -> Gaussians:
    """The same Gaussians with other windows, so that JUD's transforms lead to the features as they are filled in."""
    assert gaussians.window is not None
    window, width, size = gaussians.window, front_end.width, front_end.spec.dim
    matrix, detail = map(front_end.tensor, hearing.from_statics(front_end.spec))
    shares, statics = (counts / counts.sum()).to(matrix), gaussians.static_means(size)
    if window.is_striped:
        within = shares @ as_diagonal(gaussians.cov)[:, :size]
    else:
        factor, scales = window.factor.unflatten(1, (width, size))[:, width // 2], as_diagonal(gaussians.cov)
        scales = pad(scales, (0, factor.shape[2] - gaussians.dim), value=1.0)
        within = shares @ (factor.square() * scales[:, None]).sum(2)
    spread = within + shares @ (statics - shares @ statics).square()
    errors = hearing.pitch * (1 - hearing.pitch) * spread * front_end.space.is_pitch
    times = torch.arange(width, device=matrix.device).to(matrix)
    lasting = _DETAIL_SHARE + (1 - _DETAIL_SHARE) * (times[:, None] == times).to(matrix)
    fading = _PITCH_MEMORY ** (times[:, None] - times).abs()
    mean = window.mean @ matrix.T

    if window.is_striped:  # each coefficient keeps its own course, at the variance that the map gives it
        added = detail.diagonal().relu().sqrt()[:, None, None] * torch.linalg.cholesky(lasting)
        added += errors.sqrt()[:, None, None] * torch.linalg.cholesky(fading)
        make = partial(_stripes, gaussians, (matrix.square() @ within / within).sqrt(), added)
        return replace(gaussians, window=LazyStripes(mean, make))
    added = (torch.kron(lasting, detail.contiguous()) + torch.kron(fading, errors.diag())).double()
    added += 1e-4 * within.repeat(width).diag()  # or it might be singular
    factors = []
    for part in window.factor.split(_TOGETHER):
        gain, hidden = (matrix @ part.unflatten(1, (width, size))).flatten(1, 2).tensor_split([gaussians.dim], 2)
        hidden = hidden.double()
        factors.append(torch.cat([gain, torch.linalg.cholesky(matmul(hidden, hidden.mT) + added).to(gain)], 2))
    return replace(gaussians, window=Window(mean, torch.cat(factors)))
