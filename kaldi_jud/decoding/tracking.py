"""Following noise that changes, a block at a time, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from kaldi_jud.decoding.passes import Passes
from kaldi_jud.decoding.utterance import Utterance
from kaldi_jud.noise.model import NoiseModel


@dataclass(frozen=True)
class Block:
    """The model's `features` (T, D) for some frames, and the noise model that holds there."""

    features: Tensor
    noise: NoiseModel


class Tracker:
    """Estimates each block's noise from a window that reaches `track_context` frames beyond it on both sides.

    The blocks do not depend on how the frames are cut into calls.
    """

    def __init__(self, passes: Passes) -> None:
        self._passes, self._size = passes, passes.config.track
        self._context = max(passes.config.track_context, *passes.front_end.context)
        self._statics = passes.front_end.offset.new_zeros(0, passes.front_end.spec.dim)
        self._start = 0  # of the next block, in `_statics`
        self._noise: NoiseModel | None = None

    def _block(self) -> Block:
        passes, stop = self._passes, self._start + self._size
        window = Utterance(self._statics[: stop + self._context], passes.front_end)
        self._noise = noise = passes.follow([window], self._noise)
        features = passes.front_end.features(window.filled(passes.filler(window, noise)), self._start, stop)
        dropped = max(stop - self._context, 0)
        self._statics, self._start = self._statics[dropped:], stop - dropped
        return Block(features, noise)

    def push(self, statics: Tensor, last: bool = False) -> Iterator[Block]:
        """The blocks that `statics` (T, K) complete; with `last`, all that remain."""
        self._statics = torch.cat([self._statics, statics])
        while len(self._statics) >= self._start + (1 if last else self._size + self._context):
            yield self._block()
