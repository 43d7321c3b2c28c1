"""Work that is finished, so that a run redoes only what is new or has changed, after a kill too."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from kaldi_jud.errors import CHANGED

UTTERANCES = "utterances"  # the last stage. Any others find what groups of utterances share
_HEADER = b'{"version": 2}\n'


class Finished(NamedTuple):
    """`signature` is a digest of all that the `result`, or the `problem`, came from."""

    signature: str
    result: Any
    problem: str | None


class Journal:
    """Results by stage and key. `signatures` are this run's, by the same. Without them, it remembers nothing."""

    def __init__(self, signatures: Mapping[tuple[str, str], str] | None = None, file: IO[bytes] | None = None) -> None:
        self._signatures, self._file, self._earlier = signatures or {}, file, dict[tuple[str, str], Finished]()

    def keep(self, stage: str, key: str, finished: Finished) -> None:
        """What an earlier run finished, and still holds."""
        self._earlier[stage, key] = finished

    def recall(self, stage: str, keys: Sequence[str]) -> list[Finished] | None:
        """For keys that are worked on together, if an earlier run finished them all and did not wholly fail."""
        found = [self._earlier[stage, key] for key in keys if (stage, key) in self._earlier]
        problems = [finished.problem for finished in found if finished.problem is not None]
        is_whole = len(problems) < len(found) == len(keys) and not any(CHANGED in problem for problem in problems)
        return found if is_whole else None

    def add(self, stage: str, key: str, result: Any, problem: str | None) -> None:
        if self._file is not None:
            self._file.write(json.dumps([stage, key, self._signatures[stage, key], result, problem]).encode() + b"\n")


@contextmanager
def open_journal(path: Path) -> Iterator[tuple[IO[bytes], list[tuple[str, str, Finished]]]]:
    """The file to add to, and what interrupted runs left in it."""
    earlier = []
    with path.open("a+b", buffering=0) as file, path.open("rb") as lines:
        whole = len(_HEADER) if lines.readline() == _HEADER else 0
        with suppress(ValueError, TypeError):  # the kill may have cut the last line short
            while whole and (line := lines.readline()).endswith(b"\n"):
                stage, key, *finished = json.loads(line)
                earlier.append((stage, key, Finished(*finished)))
                whole += len(line)
        file.truncate(whole)
        if not whole:
            file.write(_HEADER)
        yield file, earlier
