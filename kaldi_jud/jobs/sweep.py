"""One sweep of work over a corpus, in which a bad utterance is skipped and counted."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import torch

from kaldi_jud.errors import DEGENERATE, UtteranceError
from kaldi_jud.jobs.journal import Journal
from kaldi_jud.jobs.progress import Progress
from kaldi_jud.jobs.workers import parallel_map

Doubt = Callable[[Any], str | None]  # says why a result should not be trusted


@dataclass(frozen=True)
class Outcome:
    key: str
    result: Any = None
    problem: str | None = None
    is_new: bool = True
    seconds: Sequence[float] = ()  # in each pass


def _attempt(key: str, work: Callable[[], Any]) -> Outcome:
    try:
        return Outcome(key, work())
    except UtteranceError as error:
        return Outcome(key, problem=str(error))
    except torch.linalg.LinAlgError:
        return Outcome(key, problem=DEGENERATE)


def _one_by_one(work: Callable[[str, Any], Any], batch: list[tuple[str, Any]]) -> list[Outcome]:
    return [_attempt(key, partial(work, key, value)) for key, value in batch]


def _unless_known(work: Callable[[list[tuple[str, Any]]], list[Outcome]], unit: tuple[Any, list[Any]]) -> list[Outcome]:
    """A batch passes through if an earlier run finished all of it."""
    batch, known = unit
    if any(result is None for result in known):
        return work(batch)
    return [Outcome(key, result, is_new=False) for (key, _), result in zip(batch, known, strict=True)]


@dataclass(frozen=True)
class Sweep:
    """One sweep over `unit`s, with its progress, its count of failures and its journal."""

    unit: str
    source: object
    total: int | None
    workers: int
    device: str
    journal: Journal | None = None
    failures: dict[str, str] | None = None  # receives the problem of each key that failed
    seconds: np.ndarray | None = None  # receives the sum of those of the outcomes
    is_part: bool = False
    doubt: Doubt | None = None

    def run(self, work: Callable[[str, Any], Any], inputs: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
        """Each key with its result, in order, but for those that failed."""
        return self.run_batches(partial(_one_by_one, work), ([pair] for pair in inputs))

    def run_batches(
        self, work: Callable[[list[tuple[str, Any]]], list[Outcome]], batches: Iterable[list[tuple[str, Any]]]
    ) -> Iterator[tuple[str, Any]]:
        """The same, for inputs that a worker must see together."""
        journal = self.journal or Journal()
        units = ((batch, [journal.take(self.unit, key) for key, _ in batch]) for batch in batches)
        workers = min(self.workers, self.total or self.workers)
        with (
            Progress(self.unit, self.total, self.source, self.is_part) as progress,
            closing(parallel_map(partial(_unless_known, work), units, workers, self.device)) as results,
        ):
            for outcome in chain.from_iterable(results):
                if outcome.is_new and outcome.problem is None:
                    journal.add(self.unit, outcome.key, outcome.result)
                if self.seconds is not None and outcome.seconds:
                    self.seconds[:] += outcome.seconds
                progress.advance(outcome.key, outcome.problem)
                if outcome.problem is None:
                    if self.doubt is not None and (reason := self.doubt(outcome.result)):
                        progress.distrust(outcome.key, reason)
                    yield outcome.key, outcome.result
                elif self.failures is not None:
                    self.failures[outcome.key] = outcome.problem
