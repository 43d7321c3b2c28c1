"""Following noise that changes: a recording is cut into blocks of steady noise, in bounded memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.utterance import Utterance
from kaldi_jud.noise.estimator import NoiseEstimator

_PROBE = 100  # frames that give one candidate noise model
_STEP = 2  # the frames between places where the noise may change
_SHORTEST = 20
_MOST_EVIDENCE = 6.0  # from one frame, so that a click is not taken for a change
_CHANGE_COST = 350.0  # in log-likelihood; each candidate fits its own frames better, even in steady noise


@dataclass(frozen=True)
class Block:
    """The model's `features` (T, D) for some frames, and the noise model that holds there."""

    features: Tensor
    noise: NoiseModel


def first_change(scores: np.ndarray, cost: float) -> int | None:
    """Where the best path through `scores` (T, candidates) first changes candidate, at `cost` a change."""
    ahead = np.zeros(scores.shape[1])
    change = np.full(scores.shape[1], -1)
    for time in range(len(scores) - 1, -1, -1):
        leaves = ahead < ahead.max() - cost
        ahead, change = np.where(leaves, ahead.max() - cost, ahead) + scores[time], np.where(leaves, time + 1, change)
    found = int(change[ahead.argmax()])
    return None if found < 0 else found


class Tracker:
    """Looks `size` frames ahead for a change. Each block then goes to `estimate`, as an utterance would be.

    The blocks do not depend on how the frames are cut into calls.
    """

    def __init__(
        self,
        estimator: NoiseEstimator,
        front_end: FrontEnd,
        size: int,
        estimate: Callable[[Utterance], NoiseModel],
    ) -> None:
        self._estimator, self._front_end, self._size, self._estimate = estimator, estimator.front_end, size, estimate
        self._seen_through = front_end
        self._statics = self._front_end.offset.new_zeros(0, self._front_end.spec.dim)

    def _block_length(self, window: Utterance, is_rest: bool) -> int:
        probes = window.statics.tensor_split(max(len(window) // _PROBE, 1))
        if len(probes) > 1:
            noises = [self._estimator.rough([Utterance(probe, self._front_end)]) for probe in probes]
            fits = [self._estimator.frame_fits(window, noise) for noise in noises]
            scores = torch.stack(fits, 1).double().cpu().numpy()
            scores = np.maximum(scores - scores.max(1, keepdims=True), -_MOST_EVIDENCE)
            steps = np.add.reduceat(scores, [0, *range(_SHORTEST, len(window) - _SHORTEST, _STEP)])
            if (change := first_change(steps, _CHANGE_COST)) is not None:
                return _SHORTEST + (change - 1) * _STEP
        if is_rest:
            return len(window)
        # Deltas do not reach across blocks, so cut in a pause.
        earliest = 2 * len(window) // 3
        levels = self._front_end.space.level(window.statics[earliest:])
        return earliest + 4 + int(levels.unfold(0, 9, 1).mean(1).argmin())

    def push(self, statics: Tensor, last: bool = False) -> Iterator[Block]:
        """The blocks that `statics` (T, K) complete; with `last`, all that remain."""
        self._statics = torch.cat([self._statics, statics])
        while len(self._statics) > (0 if last else self._size):
            window = Utterance(self._statics[: self._size], self._front_end)
            length = self._block_length(window, len(window) == len(self._statics))
            block, self._statics = Utterance(self._statics[:length], self._front_end), self._statics[length:]
            noise = self._estimate(block)
            for _, features in block.through(self._seen_through).blocks(self._estimator.filler(noise)):
                yield Block(features, noise)
