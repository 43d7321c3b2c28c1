"""The one rule for output folders: replace or remove only what we wrote and nobody has changed, and never an input."""

import filecmp
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from kaldi_jud.errors import JudError, log
from kaldi_jud.jobs.input_files import identities, identity
from kaldi_jud.jobs.unrecorded import written_by_release
from kaldi_jud.kaldi.fmllr_files import numbered_files
from kaldi_jud.kaldi.streams import Name, make_directory, write_bytes

RECORD = ".written.json"
_VERSION = 1
_DRAFT = ".kaldi-jud-draft"
_RESULTS = ("decode", "align")  # unlike a trained model, theirs may give way to another command's files
Record = dict[str, tuple[str, list[str]]]  # for each file: the command that wrote it, and the digests that it may have


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    with suppress(OSError), path.open("rb") as file:
        while chunk := file.read(1 << 22):
            digest.update(chunk)
        return digest.hexdigest()
    return ""


def _read_record(folder: Path) -> Record | None:
    """None if there is none. A damaged one vouches for nothing."""
    if not (folder / RECORD).exists():
        return None
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        content = json.loads((folder / RECORD).read_bytes())
        if content["version"] > _VERSION:
            raise JudError(f"{folder / RECORD} is from a newer release. Upgrade kaldi-jud, or choose another folder")
        entries = ((PurePosixPath(name), own["by"], list(own["sha256"])) for name, own in content["files"].items())
        return {
            str(name): (by, sums) for name, by, sums in entries if not name.is_absolute() and ".." not in name.parts
        }
    return {}


def _write_record(folder: Path, record: Record) -> None:
    files = {name: {"by": by, "sha256": sums} for name, (by, sums) in sorted(record.items())}
    write_bytes(folder / RECORD, json.dumps({"version": _VERSION, "files": files}, indent=1).encode() + b"\n")


def has_changed(folder: Path, names: Iterable[str]) -> bool:
    """Whether one of those files is on record, and is no longer as it was written."""
    record = _read_record(folder) or {}
    return any(name in record and _digest(folder / name) not in record[name][1] for name in names)


@dataclass(frozen=True)
class OutputDir:
    """`names` are the files that `command` may write in `path`, or that must not stay beside those that it writes.

    So are those that fit one of the `numbered` patterns, such as ali.{}.gz. `known` has the content of some files
    beforehand: to find just that there already is no obstacle. `is_replaceable` allows files that are not on record.
    """

    path: Path
    command: str
    names: Collection[str]
    numbered: Collection[str] = ()
    inputs: Collection[Name] = ()
    overwrite: bool = False
    known: Mapping[str, bytes] = field(default_factory=dict)
    is_replaceable: Callable[[str], bool] = lambda _: False

    def _in_the_way(self) -> list[str]:
        numbered = (path.name for pattern in self.numbered for path in numbered_files(self.path, pattern))
        names = {*self.names, *self.known, *numbered}
        return sorted(name for name in names if os.path.lexists(self.path / name))

    def _record(self) -> Record:
        if (record := _read_record(self.path)) is not None:
            return record
        return {name: (by, [_digest(self.path / name)]) for name, by in written_by_release(self.path).items()}

    def _obstacle(self, name: str, record: Record) -> str | None:
        if self.overwrite or self.is_replaceable(name):
            return None
        if name not in record:
            return "is not on record as one that kaldi-jud wrote"
        by, digests = record[name]
        if _digest(self.path / name) not in digests:
            return "has been changed since kaldi-jud wrote it"
        return None if by in (self.command, *_RESULTS) else f"is from {by}"

    def _refuse(self, record: Record, is_same: Callable[[str], bool]) -> set[str]:
        """Gives the files that are not ours to replace, but are already as they should be."""
        kept, obstacles, names = set(), [], self._in_the_way()
        inputs = identities(self.inputs) if names else set()
        for name in names:
            path = self.path / name
            if path.is_dir():
                raise JudError(f"{path} is a folder, where a file is to go. Move it, or choose another output folder")
            is_input = identity(path) in inputs
            if not (obstacle := is_input or self._obstacle(name, record)):
                continue
            if is_same(name):
                kept.add(name)
            elif is_input:
                raise JudError(f"{path} is an input, and would be replaced. Choose another folder for the output")
            else:
                obstacles.append((path, obstacle))
        if obstacles:
            others = [str(path.relative_to(self.path)) for path, _ in obstacles[1:]]
            more = f" So would {', '.join(others[:5])}{f' and {len(others) - 5} more' * (len(others) > 5)}."
            raise JudError(
                f"{obstacles[0][0]} {obstacles[0][1]}, and would be lost.{more * bool(others)} "
                "Choose another folder, move what you want to keep, or give --overwrite"
            )
        return kept

    def check(self) -> None:
        """Refuses if the work would cost a file."""

        def is_same(name: str) -> bool:
            return name in self.known and _digest(self.path / name) == hashlib.sha256(self.known[name]).hexdigest()

        self._refuse(self._record(), is_same)

    def _leftovers(self, record: Record, claimed: Collection[str]) -> Iterator[tuple[str, bool]]:
        """What an earlier run of this command wrote and this one has no use for, and whether it is unchanged."""
        earlier = [name for name, (by, _) in record.items() if by == self.command and name not in claimed]
        inputs = identities(self.inputs) if earlier else set()
        for name in earlier:
            if (path := self.path / name).exists() and identity(path) not in inputs:
                yield name, _digest(path) in record[name][1]

    def to_be_removed(self) -> list[str]:
        """The files of an earlier run that will go when this one ends."""
        return [name for name, is_same in self._leftovers(self._record(), set(self._in_the_way())) if is_same]

    def _place(self, draft: Path) -> None:
        drafts = {path.relative_to(draft).as_posix(): path for path in sorted(draft.rglob("*")) if path.is_file()}

        def is_same(name: str) -> bool:
            own = self.path / name
            return name in drafts and own.exists() and filecmp.cmp(drafts[name], own, shallow=False)

        # The user may have edited a file while the work went on.
        whole, record = replace(self, names={*self.names, *drafts}), self._record()
        kept, claimed = whole._refuse(record, is_same), set(whole._in_the_way())
        gone = list(claimed - drafts.keys())
        for name, is_unchanged in self._leftovers(record, claimed):
            if is_unchanged:
                gone.append(name)
            else:
                log(
                    f"{self.path / name} is from an earlier run. It stays, because it has been changed since", "WARNING"
                )
        new = {name: (self.command, [_digest(path)]) for name, path in drafts.items() if name not in kept}
        # A kill from here on leaves old files among the new, so for now the record vouches for both.
        both = {name: (by, [*sums, *record.get(name, ("", []))[1]]) for name, (by, sums) in new.items()}
        _write_record(self.path, record | both)
        for name in gone:
            (self.path / name).unlink()
        for name in new:
            make_directory((target := self.path / name).parent)
            target.unlink(missing_ok=True)  # a link goes, and what it points to stays
            shutil.move(drafts[name], target)
        _write_record(self.path, {name: own for name, own in (record | new).items() if (self.path / name).exists()})

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """An empty folder to write in. Its files move to their places only if the block succeeds."""
        self.check()
        shutil.rmtree(draft := self.path / _DRAFT, ignore_errors=True)
        make_directory(self.path)
        make_directory(draft)
        try:
            yield draft
            for name, data in self.known.items():
                make_directory((draft / name).parent)
                write_bytes(draft / name, data)
            self._place(draft)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def write_folder(path: Path, command: str, files: Mapping[str, bytes], overwrite: bool) -> None:
    with OutputDir(path, command, (), overwrite=overwrite, known=files).writing():
        pass
