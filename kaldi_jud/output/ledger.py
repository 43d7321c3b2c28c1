"""What a results folder holds, utterance by utterance. A run adds to it, and the CTMs and tables are made from it."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from kaldi_jud.errors import JudError
from kaldi_jud.formats.ctm import format_ctm
from kaldi_jud.formats.streams import open_output, write_bytes

LEDGER = ".results.jsonl"
_VERSION = 1


@dataclass(frozen=True)
class Origin:
    """A recording's file: its `path` from the results folder, its `name` among the others, and a digest."""

    path: str
    name: str
    digest: str


@dataclass(frozen=True)
class Entry:
    """`ctm_name` is a CTM's file and channel. `model` and `signature` are digests: of the model whose numbers its
    archives use, and of all that its result came from. `text` has what is known of its transcript even if it failed.

    A `result` has its `noise` model, its `times` for each CTM, the digest of its entry in each of the `archives`, and
    whatever else its command keeps.
    """

    key: str
    speaker: str
    recording: str
    ctm_name: Sequence[str]
    origin: Origin | None = None
    model: str = ""
    signature: str = ""
    text: dict[str, Any] = field(default_factory=dict)
    result: dict[str, Any] | None = None
    problem: str | None = None

    @property
    def archives(self) -> dict[str, str]:
        return {} if self.result is None else self.result["archives"]

    def without_archives(self) -> "Entry":
        """With only its words and times, which hold whatever the folder's model is."""
        result = self.result and {**self.result, "archives": {}, "noise": None}
        return replace(self, model="", signature="", result=result)


def read_ledger(folder: Path, command: str) -> list[Entry] | None:
    """None if the folder has none of that command's."""
    if not (path := folder / LEDGER).is_file():
        return None
    try:
        with path.open("rb") as lines:
            if (header := json.loads(next(lines)))["version"] > _VERSION:
                raise JudError(f"{path} is from a newer release. Upgrade kaldi-jud, or choose another folder")
            entries = (Entry(**json.loads(line)) for line in lines)
            found = [replace(entry, origin=entry.origin and Origin(**entry.origin)) for entry in entries]  # type: ignore[arg-type]
        return found if header["command"] == command else None
    except (ValueError, KeyError, TypeError, StopIteration):
        raise JudError(f"{path} is damaged. Delete it, and the results are read from the folder's tables") from None


def write_ledger(draft: Path, command: str, entries: Iterable[Entry]) -> None:
    with open_output(draft / LEDGER) as file:
        for line in ({"version": _VERSION, "command": command}, *entries):
            file.write(json.dumps(line, default=vars).encode() + b"\n")


def write_ctm(draft: Path, name: str, entries: Iterable[Entry]) -> None:
    timed = ((entry.ctm_name, entry.result["times"].get(name, ())) for entry in entries if entry.result)
    rows = ((file, channel, interval) for (file, channel), intervals in timed for interval in intervals)
    write_bytes(draft / name, format_ctm(rows))


def real_place(data: Path) -> Path:
    """A file that is a link stays one, since several links may give one recording several transcripts."""
    return data.resolve() if data.is_dir() else data.parent.resolve() / data.name


def earlier_root(folder: Path, command: str, data: Path) -> Path | None:
    """The folder that `data` was a part of when it came before, so that its recordings keep their names."""
    place = real_place(data)
    for origin in (entry.origin for entry in read_ledger(folder, command) or () if entry.origin):
        path, depth = Path(os.path.normpath(folder.resolve() / origin.path)), len(PurePosixPath(origin.name).parts)
        if path.is_relative_to(place) and depth > max(len(path.relative_to(place).parts), 1):
            return path.parents[depth - 1]
    return None


@dataclass(frozen=True)
class Change:
    """What a run does to the `earlier` entries of a `folder`, when it has the `given` ones."""

    folder: Path
    earlier: list[Entry]
    given: list[Entry]

    @property
    def replaced(self) -> set[str]:
        """The earlier recordings that are given again, under any name."""
        keys = {entry.key for entry in self.given}
        paths = {entry.origin.path for entry in self.given if entry.origin and entry.problem is None}
        recordings = {name for entry in self.given for name in (entry.recording, entry.ctm_name[0])}
        return {
            entry.recording
            for entry in self.earlier
            if entry.key in keys or entry.recording in recordings or (entry.origin and entry.origin.path in paths)
        }

    @property
    def kept(self) -> list[Entry]:
        """The others, but for any that never had a result, and whose file has gone."""
        replaced, done = self.replaced, {entry.recording for entry in self.earlier if entry.result}
        return [
            entry
            for entry in self.earlier
            if entry.recording not in replaced
            and (entry.recording in done or entry.origin is None or (self.folder / entry.origin.path).exists())
        ]

    def refuse_namesakes(self) -> None:
        """Recorders give the same names on every day."""
        origins = {name: entry.origin for entry in self.given for name in (entry.key, entry.recording)}
        paths = {origin.path for origin in origins.values() if origin}
        for entry in (entry for entry in self.earlier if entry.result):
            old, new = entry.origin, origins.get(entry.recording) or origins.get(entry.key)
            if old and new and old.path not in paths and old.digest != new.digest:
                theirs, ours = (os.path.relpath(self.folder.resolve() / origin.path) for origin in (old, new))
                raise JudError(
                    f"{self.folder} has the results of {theirs}, which those of {ours} would replace, since they have "
                    "one name. Rename the new recording, choose another folder, or give --overwrite"
                )

    def merged(self, keeps_times: bool) -> list[Entry]:
        """With `keeps_times`, a recording that now fails wholly keeps its earlier times, beside its new problem."""
        done, lapsed = {entry.recording for entry in self.given if entry.result}, list[Entry]()
        if keeps_times:
            problems = {entry.recording: entry.problem for entry in self.given if entry.recording not in done}
            for entry in (entry for entry in self.earlier if entry.result and entry.recording in problems):
                problem = f"{problems[entry.recording]}. Its times are from an earlier run"
                lapsed.append(replace(entry.without_archives(), problem=problem))
        recordings, others = {entry.recording for entry in lapsed}, self.kept + lapsed
        given = [entry for entry in self.given if entry.recording not in recordings]
        return sorted(given + others, key=lambda entry: entry.key) if others else given
