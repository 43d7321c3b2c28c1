"""The one rule for output folders: replace or remove only what we wrote and nobody has changed, and never an input."""

import filecmp
import hashlib
import os
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import FileLock, Timeout

from kaldi_jud.caching.digests import file_digest
from kaldi_jud.errors import JudError, log
from kaldi_jud.formats.input_files import identities, identity
from kaldi_jud.formats.kaldi.speaker_tables import numbered_files
from kaldi_jud.formats.streams import Name, make_directory, write_bytes
from kaldi_jud.formats.written_record import Written, read_written, write_written

_LOCK, _DRAFT, _SCRATCH = ".lock", ".kaldi-jud-draft", ".kaldi-jud-inputs"
_CHANGED = "has been changed since kaldi-jud wrote it"


@dataclass(frozen=True)
class OutputDir:
    """`names` are the files that `command` may write in `path`, or that must not stay beside those that it writes.

    So are those that fit one of the `numbered` patterns, such as ali.{}.gz. `known` has the content of some files
    beforehand: to find just that there already is no obstacle. `is_replaceable` allows files that are not on record.
    A file that `is_lasting` stays when a later run does not write it, and when the user has corrected it.
    """

    path: Path
    command: str
    names: Collection[str]
    numbered: Collection[str] = ()
    inputs: Collection[Name] = ()
    overwrite: bool = False
    known: Mapping[str, bytes] = field(default_factory=dict)
    is_replaceable: Callable[[str], bool] = lambda _: False
    is_lasting: Callable[[str], bool] = lambda _: False

    def _in_the_way(self) -> list[str]:
        numbered = (path.name for pattern in self.numbered for path in numbered_files(self.path, pattern))
        names = {*self.names, *self.known, *numbered}
        return sorted(name for name in names if os.path.lexists(self.path / name))

    def _obstacle(self, name: str, record: Written) -> str | None:
        if self.overwrite or self.is_replaceable(name):
            return None
        if name not in record:
            return "is not on record as one that kaldi-jud wrote"
        by, digests = record[name]
        if file_digest(self.path / name) not in digests:
            return _CHANGED
        return None if by == self.command else f"is from {by}"

    def _refuse(self, record: Written, is_same: Callable[[str], bool]) -> set[str]:
        """Gives the files that are not ours to replace, but may stay as they are."""
        kept, obstacles, names = set(), [], self._in_the_way()
        inputs = identities(self.inputs) if names else set()
        for name in names:
            path = self.path / name
            if path.is_dir():
                raise JudError(f"{path} is a folder, where a file is to go. Move it, or choose another output folder")
            is_input = identity(path) in inputs
            if not (obstacle := is_input or self._obstacle(name, record)):
                continue
            if is_same(name) or (obstacle == _CHANGED and self.is_lasting(name)):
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
            return name in self.known and file_digest(self.path / name) == hashlib.sha256(self.known[name]).hexdigest()

        self._refuse(read_written(self.path), is_same)

    def _leftovers(self, record: Written, claimed: Collection[str]) -> Iterator[tuple[str, bool]]:
        """What an earlier run of this command wrote and this one has no use for, and whether it is unchanged."""
        earlier = [name for name, (by, _) in record.items() if by == self.command and name not in claimed]
        inputs = identities(self.inputs) if earlier else set()
        for name in earlier:
            if (path := self.path / name).is_symlink() and not os.readlink(path).startswith(("/", "..")):
                yield name, True  # a second name for a TextGrid
            elif path.exists() and identity(path) not in inputs and not self.is_lasting(name):
                yield name, file_digest(path) in record[name][1]

    def _place(self, draft: Path) -> None:
        drafts = {path.relative_to(draft).as_posix(): path for path in sorted(draft.rglob("*")) if path.is_file()}

        def is_same(name: str) -> bool:
            placed = self.path / name
            return name in drafts and placed.exists() and filecmp.cmp(drafts[name], placed, shallow=False)

        # The user may have edited a file while the work went on.
        whole, record = replace(self, names={*self.names, *drafts}), read_written(self.path)
        kept, claimed = whole._refuse(record, is_same), set(whole._in_the_way())
        gone = [name for name in claimed - drafts.keys() if not self.is_lasting(name)]
        for name in sorted(kept & drafts.keys()):
            if self.is_lasting(name) and not is_same(name) and file_digest(drafts[name]) not in record[name][1]:
                fix = "For this run's, move it away and run again, or give --overwrite"
                log(f"{self.path / name} stays as you corrected it. {fix}", "WARNING")
        for name, is_unchanged in self._leftovers(record, claimed):
            if is_unchanged:
                gone.append(name)
            else:
                log(
                    f"{self.path / name} is from an earlier run. It stays, because it has been changed since", "WARNING"
                )
        new = {name: (self.command, [file_digest(path)]) for name, path in drafts.items() if name not in kept}
        # A kill from here on leaves old files among the new, so for now the record vouches for both.
        both = {name: (by, [*sums, *record.get(name, ("", []))[1]]) for name, (by, sums) in new.items()}
        write_written(self.path, record | both)
        for name in gone:
            (self.path / name).unlink()
        for name in new:
            make_directory((target := self.path / name).parent)
            if is_same(name) and not target.is_symlink():  # it keeps its date
                continue
            target.unlink(missing_ok=True)  # a link goes, and what it points to stays
            shutil.move(drafts[name], target)
        write_written(self.path, {name: entry for name, entry in (record | new).items() if (self.path / name).exists()})

    @contextmanager
    def _emptied(self, name: str) -> Iterator[Path]:
        shutil.rmtree(folder := self.path / name, ignore_errors=True)
        make_directory(folder)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    @contextmanager
    def held(self) -> Iterator[Path]:
        """Keeps other runs out of the folder. Gives one for whatever the run needs only while it lasts."""
        self.check()
        make_directory(self.path)
        try:
            lock = FileLock(self.path / _LOCK).acquire(blocking=False)
        except Timeout:
            raise JudError(
                f"{self.path} is in use by another run. Let that one end, or choose another folder"
            ) from None
        with lock, self._emptied(_SCRATCH) as scratch:
            yield scratch

    @contextmanager
    def drafting(self) -> Iterator[Path]:
        """While it is held: an empty folder to write in. Its files move to their places only if the block succeeds."""
        with self._emptied(_DRAFT) as draft:
            yield draft
            for name, data in self.known.items():
                make_directory((draft / name).parent)
                write_bytes(draft / name, data)
            self._place(draft)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        with self.held(), self.drafting() as draft:
            yield draft


def write_folder(path: Path, command: str, files: Mapping[str, bytes], overwrite: bool) -> None:
    with OutputDir(path, command, (), overwrite=overwrite, known=files).writing():
        pass
