"""Maximum-likelihood estimation of a noise model: the M-step.

Liao and Gales 2006, section 4, take numerical derivatives and update each parameter apart. Here the
gradient is exact for any predictor, and all parameters move together: BFGS, started from the Fisher
information, so that the first step is already a Gauss-Newton step.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from torch import Tensor

from kaldi_jud.errors import UtteranceError
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.models.noise import MIN_VARIANCE, NoiseModel
from kaldi_jud.noise.auxiliary import Evaluation, Objective, unpack

_LONGEST_STEP = 3.0  # in log power, and in log variance
_DAMPING, _CAUTION = 1.0, 0.005  # in all, and for each frame
_CHANNEL_PRECISION = 1000.0  # of a log power in one bin
_ENOUGH_GAIN = 0.005  # per frame
_BACK_OFFS = 6


def pack(noise: NoiseModel) -> np.ndarray:
    mean, channel, variances = (field.double().cpu().numpy() for field in (noise.mean, noise.channel, noise.variances))
    return np.concatenate([mean, channel, np.log(np.maximum(variances, MIN_VARIANCE)).ravel()])


@lru_cache(maxsize=4)
def _measures(spec: FeatureSpec) -> tuple[np.ndarray, np.ndarray]:
    """Two maps from the parameters: to log powers and log variances, and to the shape of the channel's log powers."""
    inverse, size = np.linalg.pinv(spec.dct()), spec.dim
    spectral, shape = np.zeros((2 * len(inverse), 5 * size)), np.zeros((len(inverse), 5 * size))
    spectral[:, : 2 * size], shape[:, size : 2 * size] = np.kron(np.eye(2), inverse), inverse - inverse.mean(0)
    is_own = (np.arange(5 * size) >= 2 * size) | (np.arange(5 * size) % size >= spec.spectral_dim)  # or pitch
    return np.vstack([spectral, np.eye(5 * size)[is_own]]), shape


def _with_prior(objective: Objective, precision: np.ndarray, mode: np.ndarray) -> Callable[..., Evaluation]:
    def evaluate(parameters: np.ndarray, order: int) -> Evaluation:
        terms, pull = objective.evaluate(parameters, order), precision @ (parameters - mode)
        value = terms.value - 0.5 * float(pull @ (parameters - mode))
        return Evaluation(value, lambda: terms.gradient() - pull, lambda: terms.information() + precision)

    return evaluate


def _back_off(
    evaluate: Callable[..., Evaluation], start: np.ndarray, value: float, step: np.ndarray, slope: float, order: int
) -> tuple[np.ndarray, Evaluation] | None:
    """The first point along `step` that is better than `value`."""
    size, length = len(step) // 5, 1.0
    for _ in range(_BACK_OFFS):
        parameters = start + length * step
        parameters[2 * size :] = np.maximum(parameters[2 * size :], math.log(MIN_VARIANCE))
        try:
            candidate = evaluate(parameters, order)
        except UtteranceError:
            length /= 4
            continue
        if (gain := candidate.value - value) > 0:
            return parameters, candidate
        # The top of the parabola through what is known, within sensible bounds.
        length *= max(0.1, 0.5 * slope * length / (slope * length - gain)) if math.isfinite(gain) else 0.1
    return None


def _bfgs(curvature: np.ndarray, moved: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Powell's damped update, which keeps the curvature positive definite."""
    expected = curvature @ moved
    predicted, seen = moved @ expected, moved @ change
    if seen < 0.2 * predicted:
        change, seen = expected + 0.8 * predicted / (predicted - seen) * (change - expected), 0.2 * predicted
    return curvature + np.outer(change, change) / seen - np.outer(expected, expected) / predicted


@np.errstate(all="ignore")
def update_noise(
    noise: NoiseModel,
    objective: Objective,
    front_end: FrontEnd,
    steps: int,
    channel: Tensor | None = None,
    is_cautious: bool = False,
) -> NoiseModel:
    """At most `steps` steps from `noise`, each of which raises the `objective`.

    With `channel` (K,), a Gaussian prior holds the channel's shape near it. Its level, the speaker's loudness, is free.
    A first step overshoots where the data says little. One that `is_cautious` does so less, and needs no second.
    """
    (measure, shape), parameters = _measures(front_end.spec), pack(noise)
    evaluate: Callable[..., Evaluation] = objective.evaluate
    if channel is not None:
        mode = pack(NoiseModel(noise.mean, channel, noise.variances))
        evaluate = _with_prior(objective, _CHANNEL_PRECISION * shape.T @ shape, mode)
    if not math.isfinite((point := evaluate(parameters, 2)).value):
        raise UtteranceError("its likelihood is not finite. Check that the features are those the model expects")
    # Damping keeps still what the data says nothing about, such as the channel in a masked band.
    damping = max(_DAMPING, is_cautious * _CAUTION * objective.count)
    curvature, gradient = point.information() + damping * measure.T @ measure, point.gradient()
    start = parameters
    for remaining in reversed(range(steps)):
        try:
            step = np.linalg.solve(curvature, gradient)
        except np.linalg.LinAlgError:
            break
        step *= min(1.0, _LONGEST_STEP / (np.abs(measure @ step).max() + 1e-30))
        slope = float(step @ gradient)
        is_last = not remaining
        better = _back_off(evaluate, parameters, point.value, step, slope, int(not is_last)) if slope > 0 else None
        if better is None:
            break
        moved, gain, (parameters, point) = better[0] - parameters, better[1].value - point.value, better
        if is_last or max(gain, slope / 2) < _ENOUGH_GAIN * objective.count:
            break
        change = gradient - (gradient := point.gradient())
        curvature = _bfgs(curvature, moved, change)
    return noise if parameters is start else unpack(front_end.tensor(parameters))
