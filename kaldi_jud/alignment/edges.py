"""Moving a word's edge at a pause to where its sound is.

A frame's features see several frames on each side, so a model learns that the silence next to a word is part of it.
The frame's own spectrum shows that it is not. In noise, no frame is that far below the word, and nothing moves.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from kaldi_jud.alignment.evidence import runs
from kaldi_jud.alignment.paths import Path
from kaldi_jud.alignment.transcript_graph import SILENCE

_ABOVE_PAUSE, _BELOW_WORD = 3.0, 4.0  # in log power: 13 dB in the quarter of the bands that rise most, and 17 dB
_PAUSE_FRAMES, _FURTHEST, _LEFT_OF_PHONE = 20, 10, 2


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
    """`powers` (T, bands) are the frames' log mel powers."""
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
