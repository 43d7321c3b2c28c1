"""Maximum-likelihood estimation of a noise model: the M-step.

Liao and Gales 2006, section 4, take numerical derivatives and update each parameter apart. Here the
gradient is exact for any predictor, and all parameters move together: BFGS, started from the Fisher
information, so that the first step is already a Gauss-Newton step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from kaldi_jud.compensation.joint import Joint, Sensitivity
from kaldi_jud.compensation.predictor import Predictor
from kaldi_jud.errors import UtteranceError
from kaldi_jud.models.noise import MIN_VARIANCE, NoiseModel
from kaldi_jud.models.statistics import sum_by
from kaldi_jud.noise.auxiliary import Auxiliary
from kaldi_jud.spectrum import CepstralSpace

_LONGEST_STEP = 3.0  # in log power, and in log variance
_DAMPING = 1.0
_CHANNEL_PRECISION = 1000.0  # of a log power in one bin
_ENOUGH_GAIN = 0.005  # per frame
_BACK_OFFS = 6


def _pack(noise: NoiseModel) -> Tensor:
    return torch.cat([noise.mean, noise.channel, noise.variances.clamp(min=MIN_VARIANCE).log().flatten()])


def _unpack(parameters: Tensor) -> NoiseModel:
    rows = parameters.view(5, -1)
    return NoiseModel(rows[0], rows[1], rows[2:].exp())


@dataclass(frozen=True)
class _Point:
    parameters: Tensor
    objective: Tensor
    value: float
    joint: Joint
    precisions: Tensor

    def gradient(self) -> Tensor:
        return torch.autograd.grad(self.objective, self.parameters)[0].double()


def _information(auxiliary: Auxiliary, point: _Point, sensitivity: Sensitivity) -> tuple[Tensor, Tensor]:
    """The Fisher information of the means (2K, 2K) and log variances (3K, 3K), for diagonal Gaussians."""
    first = point.precisions * auxiliary.counts[:, None].to(point.precisions.dtype)
    second = 0.5 * first * point.precisions
    if auxiliary.members is not None:
        first, second = (sum_by(auxiliary.members, weights, len(auxiliary.classes)) for weights in (first, second))

    def gram(slopes: Tensor, weights: Tensor) -> Tensor:
        return (slopes * weights[..., None]).flatten(0, 1).T @ slopes.flatten(0, 1)

    means = gram(sensitivity.means, first[:, : sensitivity.means.shape[1]])
    variances = _unpack(point.parameters).variances.flatten()
    size = sensitivity.variances.shape[2]
    if size == len(variances):
        spread = gram(sensitivity.variances, second)
    else:
        blocks = [gram(sensitivity.variances, weights) for weights in second.split(size, 1)[:3]]
        spread = torch.block_diag(*blocks, *[torch.zeros_like(blocks[0])] * (3 - len(blocks)))
    return means, spread * variances * variances[:, None]


def _back_off(evaluate: Callable[[Tensor], _Point], point: _Point, step: Tensor, slope: float) -> _Point | None:
    """The first point along `step` that is better than `point`."""
    size = len(step) // 5
    length = 1.0
    for _ in range(_BACK_OFFS):
        parameters = point.parameters.detach() + (length * step).to(point.parameters.dtype)
        parameters[2 * size :].clamp_(min=math.log(MIN_VARIANCE))
        try:
            candidate = evaluate(parameters)
        except UtteranceError:
            length /= 4
            continue
        gain = candidate.value - point.value
        if gain > 0:
            return candidate
        # The top of the parabola through what is known, within sensible bounds.
        length *= max(0.1, 0.5 * slope * length / (slope * length - gain)) if math.isfinite(gain) else 0.1
    return None


def _ridge(space: CepstralSpace) -> Tensor:
    """(5K, 5K): the square distance between noise models, in log powers and log variances."""
    spectral = space.inverse.T @ space.inverse
    return torch.block_diag(spectral, spectral, *[space.identity] * 3)


def _channel_prior(space: CepstralSpace) -> Tensor:
    """(5K, 5K): a precision that holds the channel's shape. Its level, the speaker's loudness, stays free."""
    shape, nothing = space.inverse - space.inverse.mean(0), 0 * space.identity
    return torch.block_diag(nothing, _CHANNEL_PRECISION * shape.T @ shape, nothing, nothing, nothing)


def update_noise(
    noise: NoiseModel, auxiliary: Auxiliary, linear: Predictor, steps: int, channel: Tensor | None = None
) -> NoiseModel:
    """At most `steps` steps from `noise`, each of which raises the auxiliary function.

    `linear` scales the steps if the model's own predictor has no Jacobians. With `channel` (K,), the function
    includes a Gaussian prior around it.
    """
    space, predictor = linear.front_end.space, auxiliary.clean.predictor
    assert predictor is not None
    size = space.dim
    mode = None if channel is None else _pack(replace(noise, channel=channel))
    prior = space.identity.new_zeros(()) if mode is None else _channel_prior(space)

    def evaluate(parameters: Tensor) -> _Point:
        with torch.enable_grad():
            parameters.requires_grad_()
            joint = predictor(auxiliary.classes, _unpack(parameters))
            objective, precisions = auxiliary(joint)
            if mode is not None:
                objective = objective - 0.5 * ((parameters - mode) @ prior @ (parameters - mode))
        return _Point(parameters, objective, objective.item(), joint, precisions)

    point = evaluate(_pack(noise))
    if not math.isfinite(point.value):
        raise UtteranceError("its likelihood is not finite. Check that the features are those the model expects")
    with torch.no_grad():
        # Damping keeps still what the data says nothing about, such as the channel in a masked band.
        ridge = _DAMPING * _ridge(space)
        sensitivity = point.joint.sensitivity() or linear(auxiliary.classes, noise).sensitivity()
        assert sensitivity is not None
        information = torch.block_diag(*_information(auxiliary, point, sensitivity))
        curvature = (information + prior + ridge).double()
    enough = _ENOUGH_GAIN * float(auxiliary.counts.sum())
    gradient = point.gradient()
    for remaining in reversed(range(steps)):
        step = torch.linalg.solve_ex(curvature, gradient)[0]
        reach = torch.cat([(step[: 2 * size].view(2, -1) @ space.inverse.T.double()).flatten(), step[2 * size :]])
        step *= min(1.0, _LONGEST_STEP / (float(reach.abs().max()) + 1e-30))
        slope = float(step @ gradient)
        better = _back_off(evaluate, point, step, slope) if slope > 0 else None
        if better is None:
            break
        previous, point = point, better
        noise = _unpack(point.parameters.detach())
        if not remaining or max(point.value - previous.value, slope / 2) < enough:
            break
        moved = (point.parameters - previous.parameters).detach().double()
        change = gradient - (gradient := point.gradient())
        curvature = _bfgs(curvature, moved, change)
    return noise


def _bfgs(curvature: Tensor, moved: Tensor, change: Tensor) -> Tensor:
    """Powell's damped update, which keeps the curvature positive definite."""
    expected = curvature @ moved
    predicted, seen = float(moved @ expected), float(moved @ change)
    if seen < 0.2 * predicted:
        change = torch.lerp(expected, change, 0.8 * predicted / (predicted - seen))
        seen = 0.2 * predicted
    return curvature + torch.outer(change, change) / seen - torch.outer(expected, expected) / predicted
