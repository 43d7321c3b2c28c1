"""sources.json: where a decode directory's results came from."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.formats.streams import Name, write_bytes
from kaldi_jud.formats.text import read_text

_VERSION = 1


def write_sources(draft: Path, directory: Path, sources: Mapping[str, Name | None]) -> None:
    """Paths are relative to `directory`, where the file will go, so that a recipe's folder can be moved."""
    content: dict[str, object] = {"version": _VERSION}
    for name in ("model", "data", "mfcc_config", "stats"):
        path = sources.get(name) or ""
        content[name] = os.path.relpath(os.path.realpath(path), directory.resolve()) if os.path.exists(path) else None
    write_bytes(draft / "sources.json", json.dumps(content, indent=2).encode() + b"\n")


def read_sources(directory: Path) -> dict[str, Path]:
    """The sources that were recorded, by name."""
    path = directory / "sources.json"
    if not path.exists():
        return {}
    try:
        content = json.loads(read_text(path))
        if content.pop("version") == _VERSION:
            return {name: directory / value for name, value in content.items() if value is not None}
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise JudError(f"{path} is not of format version {_VERSION}. Upgrade kaldi-jud, or decode again")
