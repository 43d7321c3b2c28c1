"""Progress and the closing count: a bar on a terminal, plain log lines elsewhere."""

import sys
import time
from typing import Any

from kaldi_jud.errors import JudError, log

_LOG_INTERVAL = 20.0


class Progress:
    """Counts `unit`s done and failed. Leaving the block with nothing done is an error, unless it `is_part` of more."""

    def __init__(self, unit: str, total: int | None, source: object, is_part: bool = False) -> None:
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
        if kind is None:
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
                log(f"{self.done + self.failed}{f' of {self._total}' if self._total else ''} {self._unit}")
            else:
                self._bar.update(self._task, completed=self.done + self.failed, refresh=True)
