"""Kaldi's option files, such as mfcc.conf and cmvn_opts."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kaldi_jud.errors import JudError
from kaldi_jud.formats.text import read_lines

_BOOLEANS = {"true": True, "t": True, "1": True, "": True, "false": False, "f": False, "0": False}
_EVERYWHERE = {"verbose": 0, "print-args": True}


def _convert(value: str, default: Any) -> Any:
    if isinstance(default, bool):
        return _BOOLEANS[value.lower()]
    if isinstance(default, str):
        return value
    number = type(default)(value)
    if not math.isfinite(number) or "_" in value:
        raise ValueError(value)
    return number


def read_options(path: Path) -> dict[str, str]:
    """The file's options by name, with '-' for '_'. A later setting replaces an earlier one, as in Kaldi."""
    options = {}
    for number, line in read_lines(path):
        for item in re.split(r"\s+(?=--)", line.partition("#")[0].strip()):
            match = re.fullmatch(r"--([\w-]+)\s*(?:=\s*(.*))?", item)
            if match:
                options[match[1].lower().replace("_", "-")] = (match[2] or "").strip("\"'")
            elif item:
                raise JudError(f"{path}, line {number}: cannot read '{item}'. Write options as --name=value")
    return options


def resolve_options(path: Path, given: Mapping[str, str], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """`defaults`, overridden by `given`. Each value takes the type of its default."""
    options = {**_EVERYWHERE, **defaults}
    for name, value in given.items():
        if name not in options:
            raise JudError(f"{path}: --{name} is not an option here. Choose from: {', '.join(defaults)}")
        try:
            options[name] = _convert(value, options[name])
        except (KeyError, ValueError):
            kind = {bool: "true or false", int: "a whole number", float: "a number"}[type(options[name])]
            raise JudError(f"{path}: --{name}={value} is not valid. Give {kind}") from None
    return options


def load_options(path: Path, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a file that may be absent."""
    return resolve_options(path, read_options(path) if path.exists() else {}, defaults)
