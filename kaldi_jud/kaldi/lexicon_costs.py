"""The probabilities of a lang directory's pronunciations and pauses. Only its L.fst has them.

Between two words, L.fst is in one of two final states: one after a pause, and one after none. They may be the same.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_jud.alignment.lexicon import EVEN, Pauses, Pronunciation
from kaldi_jud.errors import log
from kaldi_jud.kaldi.fst_files import read_fst

Reached = dict[int, float]  # the least cost of each state
_HALF = math.log(2)
_LONGEST_CHAIN = 8  # of epsilon arcs
_NEVER = (0.0, 0.0, math.inf, -_HALF)


def _tidy(*costs: float) -> Pauses:
    """Without the rounding of single precision, so that even odds cost just what they do in a dictionary."""
    first, second, third, fourth = (round(cost, 5) + 0.0 for cost in costs)
    return first, second, third, fourth


class LexiconCosts:
    """`edges` are as in `Lexicon`. What the file does not show gets even odds."""

    def __init__(self, path: Path, silence: int | None) -> None:
        self.edges, self._usual, self._silence = EVEN, EVEN, silence
        self._direct: int | None = None
        self._paused: int | None = None
        if not path.exists():
            return
        start, self._states, self._arcs = read_fst(path, "utils/prepare_lang.sh")
        self._by_word: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        direct, paused = self._after_word({start: 0.0})
        self._direct, self._paused = (next(filter(self._is_final, own), None) for own in (direct, paused))
        if self._direct is None:
            log(
                f"{path} is not laid out as utils/prepare_lang.sh does it, so its probabilities are not used", "WARNING"
            )
        elif self._paused is None:
            self.edges = self._usual = _NEVER
        else:
            finals = self._states["final"][[self._paused, self._direct]].tolist()
            self.edges = _tidy(*finals, paused[self._paused] - _HALF, direct[self._direct] - _HALF)

    def _is_final(self, state: int) -> bool:
        return bool(self._states["final"][state] < np.inf)

    def _leaving(self, state: int, word: int) -> list[tuple[int, int, float, int]]:
        """Its arcs that give out `word`. The states between words have an arc for every word, so they are sorted."""
        if state not in self._by_word:
            first, count = int(self._states["first"][state]), int(self._states["arcs"][state])
            arcs = self._arcs[first : first + count]
            arcs = arcs[arcs["output"].argsort(kind="stable")]
            self._by_word[state] = arcs, arcs["output"].astype(np.int64)
        arcs, words = self._by_word[state]
        return arcs[slice(*words.searchsorted([word, word + 1]))].tolist()

    def _step(self, reached: Reached, phone: int, word: int = 0) -> Reached:
        onward: Reached = {}
        for state, cost in reached.items():
            for label, _, more, target in self._leaving(state, word):
                if label == phone:
                    onward[target] = min(onward.get(target, math.inf), cost + more)
        return onward

    def _closure(self, reached: Reached) -> Reached:
        latest = reached
        for _ in range(_LONGEST_CHAIN):
            latest = self._step(latest, 0)
            reached = latest | reached
        return reached

    def _after_word(self, reached: Reached) -> tuple[Reached, Reached]:
        """Where it can go on to, with no pause and with one."""
        direct = self._closure(reached)
        return direct, {} if self._silence is None else self._closure(self._step(direct, self._silence))

    def _exits(self, origin: int, word: int, phones: tuple[int, ...]) -> tuple[float, float]:
        """The costs of the word from `origin`, before a pause and before none."""
        reached = self._step({origin: 0.0}, phones[0], word)
        for phone in phones[1:]:
            reached = self._step(reached, phone)
        direct, paused = self._after_word(reached)
        return paused.get(self._paused, math.inf), direct.get(self._direct, math.inf)  # type: ignore[arg-type]

    def pronunciation(self, word: int, phones: tuple[int, ...]) -> Pronunciation:
        exits = (math.inf,) * 2 if self._direct is None else self._exits(self._direct, word, phones)
        if min(exits) == math.inf:
            return phones, 0.0, self._usual
        after_pause = 0.0
        if self._paused is not None and self._paused != self._direct:
            after_pause = min(self._exits(self._paused, word, phones)) - min(exits)
        cost = -float(np.logaddexp(-exits[0], -exits[1]))  # a pause's probability and its absence's add up to 1
        return phones, round(cost, 5) + 0.0, _tidy(after_pause, 0.0, *(own - cost - _HALF for own in exits))


@dataclass(frozen=True)
class Weighted:
    """A word's pronunciations. Their costs are found when they are wanted, which for most words is never."""

    costs: LexiconCosts
    word: int
    phones: list[tuple[int, ...]]

    def __iter__(self) -> Iterator[Pronunciation]:
        return (self.costs.pronunciation(self.word, own) for own in self.phones)
