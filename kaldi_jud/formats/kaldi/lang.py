"""What a lang directory says of a model: the names of its phones, and the probabilities that only its L.fst has."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_jud.alignment.phones import plain_names
from kaldi_jud.alignment.words import EVEN, Pauses, Pronunciation
from kaldi_jud.errors import JudError, log
from kaldi_jud.formats.kaldi.fst_files import read_fst
from kaldi_jud.formats.kaldi.transitions import TransitionModel
from kaldi_jud.formats.mfa import find_meta, phone_tables
from kaldi_jud.formats.text import read_symbols

_NOT_A_PHONE = re.compile(r"#([0-9]+|nonterm.*)")
Reached = dict[int, float]  # the least cost of each state
_HALF = math.log(2)
_LONGEST_CHAIN = 8  # of epsilon arcs
_NEVER = (0.0, 0.0, math.inf, -_HALF)


def _misfit(table: dict[int, str], transitions: TransitionModel, silences: int | None = None) -> str | None:
    """Why `table` cannot be the model's. The first `silences` phones, and no others, are to share an HMM."""
    hmms = transitions.entry_of_phone
    names = {n: name for n, name in plain_names(table).items() if n in hmms or (n and not _NOT_A_PHONE.fullmatch(name))}
    if len(names) != len(hmms):
        return f"it names {len(names)} phones, and the model has {len(hmms)}"
    if lacking := hmms.keys() - names.keys():
        return f"it has no name for the model's phone {min(lacking)}"
    firsts: dict[str, int] = {}
    for number, name in names.items():
        if len(transitions.entries[hmms[number]]) != len(transitions.entries[hmms[firsts.setdefault(name, number)]]):
            return f"the model's phones {firsts[name]} and {number} have unlike HMMs, so they are not both '{name}'"
    alike = [number for number in sorted(hmms) if hmms[number] == hmms[min(hmms)]]
    if silences is not None and len(alike) < len(hmms) and alike != list(range(1, silences + 1)):
        return f"the model has {len(alike)} phones of silence, not {silences}"
    return None


def _checked(path: Path, transitions: TransitionModel, fix: str) -> dict[int, str]:
    if problem := _misfit(table := read_symbols(path), transitions):
        raise JudError(f"{path} does not list the model's phones: {problem}. {fix}")
    return table


def listed_phones(names: dict[int, str]) -> str:
    """Those of the plain `names` that a dictionary may use."""
    return " ".join(sorted({name for number, name in names.items() if number and not _NOT_A_PHONE.fullmatch(name)}))


def model_phones(model_dir: Path, transitions: TransitionModel) -> dict[int, str] | None:
    """None if nothing beside the model names them."""
    if (model_dir / "phones.txt").exists():
        return _checked(model_dir / "phones.txt", transitions, "Copy the one that it was trained with")
    if (meta := find_meta(model_dir)) is None or not (tables := list(phone_tables(meta))):
        return None
    for table, silences in tables:
        if _misfit(table, transitions, silences) is None:
            return table
    raise JudError(
        f"the phones that {meta} lists fit no numbering of the model's {len(transitions.entry_of_phone)} phones. "
        "Put the phones.txt of its training beside it"
    )


def lang_phones(lang: Path, model_dir: Path, transitions: TransitionModel) -> dict[int, str]:
    phones = _checked(lang / "phones.txt", transitions, "Give the model's lang")
    for number, name in (model_phones(model_dir, transitions) or {}).items():
        if number in transitions.entry_of_phone and phones[number] != name:
            raise JudError(
                f"phone {number} is '{name}' to the model, but not in {lang / 'phones.txt'}. Give the model's lang"
            )
    return phones


def _tidy(*costs: float) -> Pauses:
    """Without the rounding of single precision, so that even odds cost just what they do in a dictionary."""
    first, second, third, fourth = (round(cost, 5) + 0.0 for cost in costs)
    return first, second, third, fourth


class LexiconCosts:
    """Of pronunciations and pauses. `edges` are as in `Lexicon`. What the file does not show gets even odds.

    Between two words, L.fst is in one of two final states: one after a pause, and one after none. They may be the same.
    """

    def __init__(self, path: Path, silence: int | None) -> None:
        self.edges, self._usual, self._silence = EVEN, EVEN, silence
        self._direct: int | None = None
        self._paused: int | None = None
        if not path.exists():
            return
        start, self._states, self._arcs = read_fst(path, "utils/prepare_lang.sh")
        self._by_word: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        direct, paused = self._after_word({start: 0.0})
        self._direct, self._paused = (next(filter(self._is_final, states), None) for states in (direct, paused))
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
        return phones, round(cost, 5) + 0.0, _tidy(after_pause, 0.0, *(leaving - cost - _HALF for leaving in exits))


@dataclass(frozen=True)
class Weighted:
    """A word's pronunciations. Their costs are found when they are wanted, which for most words is never."""

    costs: LexiconCosts
    word: int
    phones: list[tuple[int, ...]]

    def __iter__(self) -> Iterator[Pronunciation]:
        return (self.costs.pronunciation(self.word, way) for way in self.phones)
