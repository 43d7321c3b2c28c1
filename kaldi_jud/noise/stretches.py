"""Cutting a whole recording into stretches of steady noise.

Each second proposes a noise, and the best path through the proposals gives stretches. Their noises are refined, and
then compete in the same way, which merges those that are alike and sharpens the changes.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch

from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.utterance import Utterance
from kaldi_jud.noise.estimator import NoiseEstimator
from kaldi_jud.noise.first_guess import guess_from

Stretch = tuple[slice, NoiseModel]

_PROBE, _REACH, _TOGETHER = 100, 300, 4000  # frames: for one proposal, on each side of it, and in one path
_SECTION = 10_000
_STEP = 4  # the frames between places where the noise may change
_QUIET_SHARE = 0.3
_MOST_EVIDENCE = 6.0  # from one frame, so that a click is not taken for a change
_CHANGE_COSTS = (150.0, 250.0)  # in log-likelihood; each noise fits its own frames better, even if it is the same
_SPEECH_SPREAD = 2.0  # in log power: less of a range than this may be noise alone
_FLOOR_SPAN, _FLOOR_RISE = 15, 2.3  # in tenths of a second, and in log power
_CLEAN_RANGE = 5.0  # in log power: clean speech with no pause raises the floor too, but reaches far above it


def may_change(utterance: Utterance) -> bool:
    """A quick test with no model: whether the floor under its spectrum lies much higher in one place than elsewhere."""
    powers = utterance.front_end.space.log_powers(utterance.statics[utterance.informative])
    if len(powers) < 2 * _PROBE:
        return False
    smooth = powers.unfold(0, 10, 10).mean(2)
    floors, peaks = smooth.unfold(0, _FLOOR_SPAN, 1).aminmax(dim=2)
    return bool((((floors - smooth.amin(0)).mean(1) > _FLOOR_RISE) & ((peaks - floors).mean(1) < _CLEAN_RANGE)).any())


def _part(utterance: Utterance, frames: slice) -> Utterance:
    part = replace(utterance, statics=utterance.statics[frames])
    vars(part)["silent"] = None if utterance.silent is None else utterance.silent[frames]
    return part


def _spread(utterance: Utterance) -> float:
    levels = utterance.front_end.space.level(utterance.statics[utterance.informative])
    return float(levels.quantile(0.9) - levels.quantile(0.1)) if len(levels) else 0.0


def _proposal(probe: Utterance, channel: torch.Tensor) -> NoiseModel:
    def quietest(_: Utterance, frames: torch.Tensor) -> torch.Tensor:
        levels = probe.front_end.space.level(probe.statics[frames])
        return frames[(levels <= levels.quantile(_QUIET_SHARE)) | (levels < levels.quantile(0.1) + _SPEECH_SPREAD / 2)]

    return replace(guess_from([probe], quietest), channel=channel)


def _best_path(scores: np.ndarray, cost: float) -> np.ndarray:
    """The column for each row, at `cost` a change."""
    totals, origins, columns = np.zeros(scores.shape[1]), np.empty(scores.shape, int), np.arange(scores.shape[1])
    for row, gains in enumerate(scores):
        best = totals.argmax()
        origins[row] = np.where(totals < totals[best] - cost, best, columns)
        totals = np.maximum(totals, totals[best] - cost) + gains
    path = [totals.argmax()]
    for row in origins[:0:-1]:
        path.append(row[path[-1]])
    return np.array(path[::-1])


def _compete(estimator: NoiseEstimator, heard: Utterance, rivals: list[Stretch], cost: float) -> list[Stretch]:
    scores = np.full((len(heard), len(rivals)), -np.inf)
    for column, (frames, noise) in enumerate(rivals):
        around = slice(max(frames.start - _REACH, 0), frames.stop + _REACH)
        scores[around, column] = estimator.frame_fits(_part(heard, around), noise).cpu().numpy()
    scores = np.maximum(scores - scores.max(1, keepdims=True), -_MOST_EVIDENCE)
    path = _best_path(np.add.reduceat(scores, range(0, len(heard), _STEP)), cost)
    ends = [*(_STEP * np.flatnonzero(np.diff(path, prepend=-1))).tolist(), len(heard)]
    return [(slice(start, stop), rivals[path[start // _STEP]][1]) for start, stop in pairwise(ends)]


def _refined(estimator: NoiseEstimator, heard: Utterance, frames: slice, noise: NoiseModel) -> Stretch:
    """Noise alone says nothing about the channel, and would drive it down until every word sounded like the noise."""
    found = estimator.refined([part := _part(heard, frames)], noise)
    return frames, found if _spread(part) > _SPEECH_SPREAD else replace(found, channel=noise.channel)


def _steady(estimator: NoiseEstimator, quick: NoiseEstimator, heard: Utterance) -> list[Stretch]:
    ends = np.linspace(0, len(heard), max(len(heard) // _PROBE, 1) + 1).astype(int).tolist()
    probes = [_part(heard, slice(*span)) for span in pairwise(ends)]
    channel = estimator.rough(sorted(probes, key=_spread)[-min(-(-len(probes) // 3), 8) :]).channel
    found = [(slice(*span), _proposal(probe, channel)) for span, probe in zip(pairwise(ends), probes, strict=True)]
    if len(found := _compete(quick, heard, found, _CHANGE_COSTS[0])) == 1:
        return [_refined(estimator, heard, *found[0])]
    return _compete(estimator, heard, [_refined(estimator, heard, *stretch) for stretch in found], _CHANGE_COSTS[1])


def _in_pauses(heard: Utterance, frames: slice, longest: int) -> Iterator[slice]:
    start = frames.start
    while frames.stop - start > 3 * longest // 2:
        earliest = start + 2 * longest // 3
        levels = heard.front_end.space.level(heard.statics[earliest : start + longest])
        yield slice(start, start := earliest + 4 + int(levels.unfold(0, 9, 1).mean(1).argmin()))
    yield slice(start, frames.stop)


def sections(heard: Utterance) -> list[slice]:
    """Parts whose stretches can be found side by side."""
    return list(_in_pauses(heard, slice(0, len(heard)), _SECTION))


def find_stretches(
    estimator: NoiseEstimator, quick: NoiseEstimator, heard: Utterance, longest: int, section: slice
) -> Iterator[Stretch]:
    """With a rough noise model for each. Steady noise is cut too, after about `longest` frames, where it is quiet.

    The `quick` estimator judges the first proposals, which are many.
    """
    start = section.start
    while start < section.stop:
        is_rest = section.stop - start < 3 * _TOGETHER // 2
        part = _part(heard, slice(start, section.stop if is_rest else start + _TOGETHER))
        steady = _steady(estimator, quick, part)
        found = [(piece, noise) for frames, noise in steady for piece in _in_pauses(part, frames, longest)]
        for frames, noise in found if is_rest else found[:-1] or found:
            yield slice(start + frames.start, stop := start + frames.stop), noise
        start = stop
