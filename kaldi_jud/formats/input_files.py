"""A command's input files, which no output may replace."""

import os
import re
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.formats.kaldi.table_writer import Wspecifier
from kaldi_jud.formats.streams import Name

_TABLE = re.compile(r"(?:[a-z]+,)*(?:ark|scp)(?:,[a-z]+)*:")


def identity(name: Name) -> tuple[int, int] | None:
    """The same for every path to one file. None for what is no plain file, such as /dev/null."""
    try:
        status = os.stat(name)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def identities(names: Iterable[Name]) -> set[tuple[int, int]]:
    return set(filter(None, map(identity, names)))


def files_behind(name: Name | None) -> Iterator[Name]:
    """Of a file or an rspecifier. Any word of a command may name one."""
    if not isinstance(name, str):
        yield from [] if name is None else [name]
        return
    yield _TABLE.sub("", name, count=1)
    if name.rstrip().endswith("|"):
        yield from re.split(r"""[\s|<'"=]+""", _TABLE.sub(" ", name))


def check_outputs(outputs: Iterable[Name | None], inputs: Iterable[Name]) -> None:
    """For files and wspecifiers that the command line names. As in Kaldi, these replace any other file of that name."""
    written = {}
    for output in outputs:
        table = Wspecifier.parse(output) if isinstance(output, str) and _TABLE.match(output) else Wspecifier(output)
        for name in () if table.archive is None else (table.archive, table.script):
            if name is not None and (file := identity(name)):
                written[file] = name
    for file in identities(inputs if written else ()) & written.keys():
        raise JudError(f"{Path(written[file])} is an input, and would be replaced. Give the output another name")
