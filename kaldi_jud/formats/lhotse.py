"""The files of Lhotse's manifests. They are plain JSON, so Lhotse is not needed."""

import json
from pathlib import Path
from typing import Any

from kaldi_jud.errors import JudError
from kaldi_jud.formats.text import read_lines, read_text

_SUFFIXES = (".jsonl.gz", ".jsonl", ".json.gz", ".json")
_KINDS = ("cuts", "supervisions", "recordings")
Fields = dict[str, Any]


def find_manifest(place: Path) -> Path | None:
    """`place` if it is one, or the one that a folder has under its usual name."""
    paths = [place / f"{kind}{suffix}" for kind in _KINDS for suffix in _SUFFIXES] if place.is_dir() else [place]
    return next((path for path in paths if path.name.lower().endswith(_SUFFIXES) and path.is_file()), None)


def _parsed(text: str, path: Path, line: int) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line += getattr(error, "lineno", 1) - 1
        raise JudError(f"{path}, line {line}: this is not valid JSON. Write the manifest again with Lhotse") from None


def read_entries(path: Path) -> list[Fields]:
    if path.name.lower().removesuffix(".gz").endswith(".jsonl"):
        found = [_parsed(line, path, number) for number, line in read_lines(path)]
    else:
        found = _parsed(read_text(path), path, 1)
    is_listed = isinstance(found, list) and all(isinstance(entry, dict) and "id" in entry for entry in found)
    if not (found and is_listed):
        raise JudError(f"{path} is no list of Lhotse's cuts, supervisions or recordings. Give a manifest of those")
    return found


def manifest_beside(path: Path, kind: str, other: str) -> Path | None:
    """Lhotse's recipes give a pair of manifests the same name but for their kind."""
    before, found, after = path.name[: path.name.lower().rindex(".json")].rpartition(kind)
    paths = (path.with_name(before + other + after + suffix) for suffix in _SUFFIXES)
    return next(filter(Path.is_file, paths), None) if found else None
