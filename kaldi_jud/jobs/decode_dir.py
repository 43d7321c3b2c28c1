"""sources.json: where a decode directory's results came from."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.streams import Name, write_bytes
from kaldi_jud.kaldi.text import read_text

_VERSION = 1


@dataclass(frozen=True)
class Sources:
    model: Name
    data: Path
    mfcc_config: Path | None
    stats: Path | None


def write_sources(draft: Path, directory: Path, sources: Sources) -> None:
    """Paths are relative to `directory`, where the file will go, so that a recipe's folder can be moved."""
    content: dict[str, object] = {"version": _VERSION}
    for name, path in vars(sources).items():
        exists = path is not None and os.path.exists(path)
        content[name] = os.path.relpath(os.path.realpath(path), directory.resolve()) if exists else None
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
