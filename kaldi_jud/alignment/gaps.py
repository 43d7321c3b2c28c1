"""Ways round a transcript's words: for sound that it lacks, and for words that were never said.

Boundary k is the place before word k. Each has a state that emits the filler, which is reached from the end of a pause
there, and leads back to its start. Another state is for skipping the word before it, which takes a frame.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

_GAP_COST, _OUTER_COST, _BESIDE_NOISE_COST = 18.0, 12.0, 2.0  # between two words; at either end; by an annotation
_FRAME_COST = 0.03  # so that silence stays a pause
_SKIP_COST, _WORD_COST = 30.0, 1.0  # for skipping at all, and for each word
_DEAREST_WORDS = 20.0  # for any number of them at either end
_NEAREST_FIRST = 0.01  # for each word, since a text may repeat itself


class Way(IntEnum):
    """What an arc is for. A search that allows one of these allows those before it."""

    WORDS = 0
    SOUND = 1
    SKIP = 2
    LEAP = 3  # from the start to any word, for next to nothing


@dataclass(frozen=True)
class Boundary:
    """The `slot` of its pause, and the graph's states at that pause's `starts` and `ends`."""

    slot: int
    starts: set[int]
    ends: set[int]
    is_beside_noise: bool


def _leap(words: int) -> float:
    return _SKIP_COST + min(_WORD_COST * words, _DEAREST_WORDS)


def gap_arcs(boundaries: list[Boundary], first: int, label: int) -> np.ndarray:
    """Rows of origin, target, label, cost, slot and `Way`. Each boundary's two states are numbered from `first`."""
    rows: list[tuple[int, int, int, float, int, Way]] = []
    for number, here in enumerate(boundaries):
        gap, cost = first + 2 * number, _GAP_COST if 0 < number < len(boundaries) - 1 else _OUTER_COST
        cost = _BESIDE_NOISE_COST if here.is_beside_noise else cost
        sound = [(end, gap, label, cost) for end in here.ends] + [(gap, start, 0, 0.0) for start in here.starts]
        rows += [(*arc, here.slot, Way.SOUND) for arc in [*sound, (gap, gap, label, _FRAME_COST)]]
        if number:
            before, skip = boundaries[number - 1], gap + 1
            skips = [(0, skip, label, _leap(number)), (skip - 2, skip, label, _WORD_COST)]
            skips += [(start, skip, label, _leap(1)) for start in before.starts]
            skips += [(gap - 2, skip, label, _leap(1) - _OUTER_COST), (skip, gap, label, 0.0)]
            skips += [(skip, state, 0, 0.0) for state in (*here.starts, *here.ends)]
            rows += [(*arc, here.slot, Way.SKIP) for arc in skips]
            rows.append((0, skip, label, _NEAREST_FIRST * number, here.slot, Way.LEAP))
    return np.array(rows).reshape(-1, 6)


def early_ends(boundaries: list[Boundary], size: int) -> np.ndarray:
    """(`size`,): the cost of ending in each state with words left over."""
    costs = np.full(size, np.inf, np.float32)
    for number, here in enumerate(boundaries[:-1]):
        costs[list(here.ends)] = _leap(len(boundaries) - 1 - number)
    return costs
