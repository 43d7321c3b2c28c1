"""Placing boundaries by each frame's own spectrum, since a model that sees several frames blurs them."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldi_jud.alignment.paths import Cues, Path, runs
from kaldi_jud.alignment.transcript_graph import SILENCE
from kaldi_jud.models.utterance import Utterance

_FALL = 1.5  # the weight of a fall in power beside a rise, since a room smears it
_FLOOR = 0.5  # of the typical change: anything smaller is no evidence
_AROUND = 5  # frames on each side, against which a change is judged
_LONG = 20_000  # frames
_WEIGHT = 4.0  # beside a graph's costs
_ABOVE_PAUSE, _BELOW_WORD = 3.0, 4.0  # in log power: 13 dB in the quarter of the bands that rise most, and 17 dB
_PAUSE_FRAMES, _FURTHEST, _LEFT_OF_PHONE = 20, 10, 2
_LEAD, _SHORTEST_PAUSE = 5, 10  # frames: of a hesitation before a pause that it has taken, and of that pause
_SILENT_EDGE = 8  # frames at each end of digital silence, which may hold a word's end or a stop's closure


def boundary_bonuses(powers: np.ndarray, cuts: Iterable[int] = ()) -> np.ndarray:
    """(T,): what a phone gains by starting at each frame. `powers` (T, bands) are the log mel powers.

    At the frames in `cuts` it is the noise that changes, which says nothing about the phones.
    """
    sizes = np.zeros(len(powers), powers.dtype)
    for bands in np.array_split(powers, 1 + min(len(powers) // _LONG, powers.shape[1] - 1), 1):  # to save memory
        padded = np.pad(bands, ((2, 1), (0, 0)), "edge")
        steps = padded[2:-1] - padded[1:-2] + (padded[3:] - padded[:-3]) / 2
        sizes += np.square(np.where(steps < 0, _FALL * steps, steps)).sum(1)
    sizes = np.sqrt(sizes)
    sizes = np.log(sizes / max(np.median(sizes), 1e-3) + _FLOOR)
    for frame in cuts:
        sizes[max(frame - _AROUND, 0) : frame + _AROUND] = np.log(1 + _FLOOR)
    nearby = np.convolve(np.pad(sizes, _AROUND, "edge"), np.ones(2 * _AROUND + 1) / (2 * _AROUND + 1), "valid")
    return (_WEIGHT * (sizes - nearby)).astype(np.float32)


def read_cues(utterance: Utterance, cuts: list[int]) -> tuple[np.ndarray, Cues]:
    """Also gives its log mel powers, with its quietest sound in place of any digital silence."""
    powers = utterance.front_end.space.log_powers(utterance.statics).cpu().numpy()
    is_silent = np.zeros(len(powers), bool) if utterance.silent is None else utterance.silent.cpu().numpy()
    if is_silent.any() and not is_silent.all():
        levels = powers.mean(1)
        powers[is_silent] = powers[~is_silent & (levels <= np.quantile(levels[~is_silent], 0.1))].mean(0)
    bonuses = boundary_bonuses(powers, [*cuts, *np.flatnonzero(np.diff(is_silent)) + 1])
    is_deep = sliding_window_view(np.pad(is_silent, _SILENT_EDGE, "edge"), 2 * _SILENT_EDGE + 1).all(1)
    return powers, Cues(bonuses, np.asarray(is_deep))


def _silent_frames(pause: np.ndarray, word: np.ndarray, onsets: np.ndarray) -> int:
    """How many at the start of `word`. It and the `pause` are log powers that run away from where they meet.

    `onsets` are those of the word's frames after the first.
    """
    rises, levels = np.sort(word[:_FURTHEST] - pause[:_PAUSE_FRAMES].mean(0), 1), word.mean(1)
    is_silent = rises[:, -max(rises.shape[1] // 4, 1) :].mean(1) < _ABOVE_PAUSE
    is_silent &= levels[:_FURTHEST] < levels.max() - _BELOW_WORD
    silent, phone = int(np.append(is_silent, False).argmin()), 1 + int(np.append(onsets, True).argmax())
    return max(min(silent, phone - _LEFT_OF_PHONE), 0)


def trimmed(path: Path, powers: np.ndarray) -> Path:
    """Moves a word's edge at a pause to where its sound is. `powers` (T, bands) are the frames' log mel powers.

    A model learns that the silence next to a word is part of it. In noise no frame is that quiet, and nothing moves.
    """
    owners, phones, onsets, places = path.owners.copy(), path.phones.copy(), path.onsets.copy(), runs(path.owners)
    for (left, start, edge), (right, _, stop) in pairwise(places):
        before, after = powers[start:edge][::-1], powers[edge:stop]
        if left == SILENCE:
            moved, pause = edge + _silent_frames(before, after, onsets[edge + 1 : stop]), edge - 1
        elif right == SILENCE:
            moved, pause = edge - _silent_frames(after, before, onsets[start + 1 : edge][::-1]), edge
        if SILENCE in (left, right) and moved != edge:
            part = slice(*sorted((edge, moved)))
            owners[part], phones[part], onsets[[edge, moved]] = SILENCE, path.phones[pause], (False, True)
    return replace(path, owners=owners, phones=phones, onsets=onsets)


def with_pauses_freed(path: Path, hesitations: Collection[int], silence: int) -> Path:
    """A hesitation may be heard as any sound, so it can reach back across a pause to the word before it.

    `hesitations` are those words' numbers, and `silence` is the phone of a pause.
    """
    owners, phones, onsets = path.owners.copy(), path.phones.copy(), path.onsets.copy()
    for _, start, stop in (run for run in path.word_runs() if run[0] in hesitations):
        for is_pause, first, last in runs((path.pause > path.sound)[start:stop]):
            if is_pause and first <= _LEAD and first + _SHORTEST_PAUSE <= last <= stop - start - _SHORTEST_PAUSE:
                owners[start : start + last], phones[start : start + last] = SILENCE, silence
                onsets[start + 1 : start + last], onsets[start + last] = False, True
    return replace(path, owners=owners, phones=phones, onsets=onsets)
