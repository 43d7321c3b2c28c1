"""The scores of some frames, with what a path through them has to beat."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d

from kaldi_jud.search.filler import Filler

Self = TypeVar("Self", bound="ByFrame")

# In noise a weak phone sounds like silence, so it could take a whole pause. So silence gets a bonus
# where the frames around it show no speech on average.
_AROUND, _NO_SPEECH, _LONG_PAUSE_BONUS = 30, -0.5, 2.0
_FAR, _CLEAR, _FAR_BONUS = 80, 2.0, 6.0  # and more where no syllable nearby is clearly speech
_LENIENCE = 2.0  # in log-likelihood a frame


def _pause_bonuses(contrast: Tensor) -> Tensor:
    """(T, 1), from how far any sound beats silence in each frame (T,)."""
    around = avg_pool1d(contrast.clamp(-3, 3)[None], 2 * _AROUND + 1, 1, _AROUND, count_include_pad=False)
    clearest = max_pool1d(avg_pool1d(contrast[None], 9, 1, 4), 2 * _FAR + 1, 1, _FAR)
    return (around.T < _NO_SPEECH) * (_LONG_PAUSE_BONUS + _FAR_BONUS * (clearest.T < _CLEAR))


@dataclass(frozen=True)
class ByFrame:
    """Each field is an array with a row for each frame."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self: Self, frames: slice | np.ndarray) -> Self:
        return type(self)(*(values[frames] for values in vars(self).values()))

    @classmethod
    def joined(cls: type[Self], parts: Iterable[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


@dataclass(frozen=True)
class Evidence(ByFrame):
    """`scores` (T, pdfs + 1) end with the filler's. Then come the `best` pdf's, any `sound`'s and silence's, and
    the `bonuses` for a phone that starts there."""

    scores: np.ndarray
    best: np.ndarray
    sound: np.ndarray
    pause: np.ndarray
    bonuses: np.ndarray

    @classmethod
    def of(cls, scores: Tensor, filler: Filler, bonuses: np.ndarray, favours_pauses: bool) -> "Evidence":
        sound, pause = filler.rivals(scores)
        whole = torch.cat([scores, filler.score(sound, pause)[:, None]], 1)
        if favours_pauses:
            whole[:, filler.pauses] += _pause_bonuses(sound - pause)
        return cls(*[*(own.float().cpu().numpy() for own in (whole, scores.amax(1), sound, pause)), bonuses])

    def lenient(self) -> "Evidence":
        """With a filler that is less of a rival, for a voice that the model suits badly."""
        scores = self.scores.copy()
        scores[:, -1] -= _LENIENCE * (self.sound - self.pause).clip(0, 1)
        return replace(self, scores=scores)


def runs(values: np.ndarray) -> list[tuple[int, int, int]]:
    """Each value, with where its run starts and stops."""
    values = values.astype(np.int64)
    starts = np.flatnonzero(np.diff(values, prepend=values[:1] - 1))
    return list(zip(values[starts].tolist(), starts.tolist(), [*starts[1:].tolist(), len(values)], strict=False))


def worst_stretch(losses: np.ndarray) -> float:
    """The largest sum of neighbours."""
    sums = np.append(0, losses.cumsum(dtype=np.float64))
    return float((sums - np.minimum.accumulate(sums)).max())
