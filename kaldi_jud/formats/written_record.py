""".written.json: which command wrote each file of a folder, and what it held then."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath

from kaldi_jud.caching.digests import file_digest
from kaldi_jud.errors import JudError
from kaldi_jud.formats.streams import write_bytes

WRITTEN = ".written.json"
_VERSION = 1
Written = dict[str, tuple[str, list[str]]]  # for each file: the command that wrote it, and the digests that it may have


def read_written(folder: Path) -> Written:
    """A damaged one vouches for nothing."""
    with suppress(FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, AttributeError):
        content = json.loads((folder / WRITTEN).read_bytes())
        if content["version"] > _VERSION:
            raise JudError(f"{folder / WRITTEN} is from a newer release. Upgrade kaldi-jud, or choose another folder")
        files = {PurePosixPath(name): entry for name, entry in content["files"].items()}
        inside = (name for name in files if not name.is_absolute() and ".." not in name.parts)
        return {str(name): (files[name]["by"], list(files[name]["sha256"])) for name in inside}
    return {}


def write_written(folder: Path, record: Written) -> None:
    files = {name: {"by": by, "sha256": sums} for name, (by, sums) in sorted(record.items())}
    write_bytes(folder / WRITTEN, json.dumps({"version": _VERSION, "files": files}, indent=1).encode() + b"\n")


def has_changed(folder: Path, names: Iterable[str]) -> bool:
    """Whether one of those files is on record, and is no longer as it was written."""
    record = read_written(folder)
    return any(name in record and file_digest(folder / name) not in record[name][1] for name in names)


def written_files(folder: Path, command: str) -> set[str]:
    """Those that are still there."""
    return {name for name, (by, _) in read_written(folder).items() if by == command and (folder / name).exists()}
