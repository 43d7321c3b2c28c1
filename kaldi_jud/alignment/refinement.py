"""Placing each boundary between frames, by where the lattice puts it and by the spectrum on its two sides.

Each frame nearby gets a score for being the boundary, and the boundary is their mean under the softmax of the scores.
"""

from collections.abc import Collection

import numpy as np
import torch

from kaldi_jud.alignment.paths import Path
from kaldi_jud.alignment.transcript_graph import SILENCE

_STEPS = np.arange(-14, 15)  # in frames from the path's boundary
_OF_PHONE, _OF_PAUSE = 8, 20  # frames that show what lies on one side
_TOGETHER = 500  # boundaries
# Rows are for a boundary between phones, after a pause and before one. Columns are as `_cues` lists them.
_WEIGHTS = np.array(
    [
        [0.76, 0.41, 0.36, 0.59, 0.81, 0.11, -0.97],
        [0.40, 0.70, 0.00, 1.00, 0.00, 0.50, 0.00],
        [1.00, 0.00, 0.00, 0.00, 0.50, 0.00, 0.00],
    ]
)


def _sides(powers: np.ndarray, edges: np.ndarray, lengths: np.ndarray, direction: int) -> np.ndarray:
    """(B, bands): the mean of `lengths` frames before or after each of the `edges`."""
    offsets = np.arange(_OF_PAUSE)
    frames = (edges[:, None] + direction * offsets - (direction < 0)).clip(0, len(powers) - 1)
    return (powers[frames] * (offsets < lengths[:, None])[..., None]).sum(1) / lengths[:, None]


def _cues(path: Path, powers: np.ndarray, edges: np.ndarray, lengths: np.ndarray, is_attack: np.ndarray) -> np.ndarray:
    """(7, B, steps), for `edges` (B,) that have `lengths` (2, B) of frames to judge their two sides by."""
    far, before, after, onward = (powers[(edges[:, None] + _STEPS + n).clip(0, len(path) - 1)] for n in range(-2, 2))
    left, right = _sides(powers, edges, lengths[0], -1), _sides(powers, edges, lengths[1], 1)
    change = (right - left) / (np.square(right - left).sum(1, keepdims=True) + 1e-3)
    likeness = np.einsum("bsd,bd->bs", before - (left + right)[:, None] / 2, change).clip(-0.5, 0.5)
    drifts, spreads, lateness = path.drifts[edges, None], path.spreads[edges, None], np.tanh(_STEPS / 4)
    cues = [
        np.log(np.exp(-np.square((_STEPS - drifts) / spreads) / 2) / spreads + 0.01),  # the lattice's view
        -likeness.cumsum(1),  # the frames before it are like the left side, and the others like the right
        (before + after).mean(2) / 2,  # people put a boundary on the louder part of a slope
        *(np.log(np.linalg.norm((sign * (onward - far)).clip(0), axis=2) / 5 + 0.5) for sign in (1, -1)),
        lateness,
        lateness * is_attack[:, None],  # a glottal stop belongs to the word whose vowel follows it
    ]
    return np.stack(np.broadcast_arrays(*cues))


def refined_edges(path: Path, powers: np.ndarray, vowels: Collection[int]) -> np.ndarray:
    """(T + 1,): where each frame starts, once the phones are stretched to their new boundaries.

    `powers` (T, bands) are the log mel powers. A boundary stays if the lattice did not place it.
    """
    bounds = np.append(np.flatnonzero(path.onsets), len(path))
    moved, free = bounds.astype(np.float64), np.flatnonzero(path.spreads[bounds[:-1]] > 0)
    for start in range(0, len(free), _TOGETHER):
        edges = bounds[part := free[start : start + _TOGETHER]]
        rooms, owners = np.diff(bounds)[[part - 1, part]], path.owners[[edges - 1, edges]]
        lengths = np.minimum(rooms, np.where(owners == SILENCE, _OF_PAUSE, _OF_PHONE))
        is_attack = (owners[0] != owners[1]) & np.isin(path.phones[edges], [*vowels])
        weights = _WEIGHTS[np.select(list(owners == SILENCE), [1, 2])]
        scores = np.einsum("cbs,bc->bs", _cues(path, powers, edges, lengths, is_attack), weights)
        scores[(-rooms[0, :, None] >= _STEPS) | (rooms[1, :, None] <= _STEPS)] = -np.inf
        moved[part] += torch.from_numpy(scores).softmax(1).numpy() @ _STEPS
    # Both ends of a phone may have moved inwards. It keeps a frame, and its ends give way equally.
    spare = moved - np.arange(len(moved))
    spare = (np.maximum.accumulate(spare) + np.minimum.accumulate(spare[::-1])[::-1]) / 2
    return np.interp(np.arange(len(path) + 1), bounds, spare + np.arange(len(moved)))
