"""One sweep of work over a corpus, in which a bad utterance is skipped and counted. A terminal gets a bar for it."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import torch

from kaldi_jud.config import Config
from kaldi_jud.errors import DEGENERATE, JudError, UtteranceError, log
from kaldi_jud.run.journal import Finished, Journal
from kaldi_jud.run.workers import parallel_map

_LOG_INTERVAL = 20.0
Doubt = Callable[[Any], str | None]  # says why a result should not be trusted


class Progress:
    """Counts `unit`s done and failed. Leaving the block with nothing done is an error, unless it `is_part` of more.

    With no `source`, it only shows how far the work is, and ends silently.
    """

    def __init__(self, unit: str, total: int, source: object = None, is_part: bool = False) -> None:
        self.done = self.failed = self._doubtful = 0
        self._unit, self._total, self._source, self._is_part = unit, total, source, is_part
        self._started = self._logged = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            # No refresh thread: workers are forked while the bar is up.
            self._bar = progress.Progress(
                *progress.Progress.get_default_columns(),
                progress.MofNCompleteColumn(),
                console=Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task(self._unit, total=self._total)
            self._bar.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()
        if kind is None and self._source is not None:
            doubtful, seconds = f", {self._doubtful} doubtful" * bool(self._doubtful), time.monotonic() - self._started
            log(f"Done {self.done} {self._unit}, failed for {self.failed}{doubtful}, in {seconds:.1f} s")
            if not (self.done or self._is_part):
                cause = "the warnings above say why" if self.failed else "it is empty"
                raise JudError(f"nothing in {self._source} could be processed: {cause}")

    def distrust(self, key: str, reason: str) -> None:
        self._doubtful += 1
        log(f"{key} is doubtful: {reason}", "WARNING")

    def advance(self, key: str, problem: str | None = None) -> None:
        if problem is None:
            self.done += 1
        else:
            self.failed += 1
            log(f"Skipping {key}: {problem}", "WARNING")
        now = time.monotonic()
        if now - self._logged > (_LOG_INTERVAL if self._bar is None else 0.1):
            self._logged = now
            if self._bar is None:
                log(f"{self.done + self.failed} of {self._total} {self._unit}")
            else:
                self._bar.update(self._task, completed=self.done + self.failed, refresh=True)


@dataclass(frozen=True)
class Outcome:
    key: str
    result: Any = None
    problem: str | None = None
    is_new: bool = True
    seconds: np.ndarray | float = 0.0  # in each pass


def _attempt(key: str, work: Callable[[], Any]) -> Outcome:
    try:
        return Outcome(key, work())
    except UtteranceError as error:
        return Outcome(key, problem=str(error))
    except torch.linalg.LinAlgError:
        return Outcome(key, problem=DEGENERATE)


def _one_by_one(work: Callable[[str, Any], Any], batch: list[tuple[str, Any]]) -> list[Outcome]:
    return [_attempt(key, partial(work, key, value)) for key, value in batch]


def _unless_known(
    work: Callable[[list[tuple[str, Any]]], list[Outcome]], unit: tuple[Any, list[Finished] | None]
) -> list[Outcome]:
    """A batch passes through if an earlier run finished all of it."""
    batch, known = unit
    if known is None:
        return work(batch)
    return [Outcome(key, done.result, done.problem, False) for (key, _), done in zip(batch, known, strict=True)]


@dataclass
class Sweep:
    """One sweep over `unit`s, with its progress and its journal. It notes the `failures`, and adds up the `seconds`."""

    unit: str
    source: object
    total: int
    config: Config = field(default_factory=Config)
    journal: Journal = field(default_factory=Journal)
    is_part: bool = False
    doubt: Doubt = lambda _: None
    failures: dict[str, str] = field(default_factory=dict)
    seconds: np.ndarray | float = 0.0

    def run(self, work: Callable[[str, Any], Any], inputs: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
        """Each key with its result, in order, but for those that failed."""
        return self.run_batches(partial(_one_by_one, work), ([pair] for pair in inputs))

    def run_batches(
        self, work: Callable[[list[tuple[str, Any]]], list[Outcome]], batches: Iterable[list[tuple[str, Any]]]
    ) -> Iterator[tuple[str, Any]]:
        """The same, for inputs that a worker must see together."""
        units = ((batch, self.journal.recall(self.unit, [key for key, _ in batch])) for batch in batches)
        workers = max(min(self.config.nj, self.total), 1)
        with (
            Progress(self.unit, self.total, self.source, self.is_part) as progress,
            closing(parallel_map(partial(_unless_known, work), units, workers, self.config.device)) as results,
        ):
            for outcome in chain.from_iterable(results):
                if outcome.is_new:
                    self.journal.add(self.unit, outcome.key, outcome.result, outcome.problem)
                self.seconds = self.seconds + outcome.seconds
                progress.advance(outcome.key, outcome.problem)
                if outcome.problem is not None:
                    self.failures[outcome.key] = outcome.problem
                    continue
                if reason := self.doubt(outcome.result):
                    progress.distrust(outcome.key, reason)
                yield outcome.key, outcome.result
