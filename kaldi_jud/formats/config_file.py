"""Configurations as YAML."""

import difflib
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import yaml

from kaldi_jud.config import PRESETS, Config
from kaldi_jud.errors import JudError
from kaldi_jud.formats.text import read_text

_NAMES = [setting.name for setting in fields(Config)]
_YAML_BOOLEANS = {"yes": "true", "on": "true", "no": "false", "off": "false"}


def _read_settings(path: Path) -> dict[str, Any]:
    # The nodes keep each value as it was typed, and show a key that is given twice.
    try:
        root = yaml.compose(read_text(path).replace("\t", " "), yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        raise JudError(f"{path}{place}: this is not valid YAML. Write 'name: value' on each line") from None
    if root is None:
        return {}
    if not isinstance(root, yaml.MappingNode):
        raise JudError(f"{path}: this is not a YAML mapping. Write 'name: value' on each line")
    settings = {}
    for key, value in root.value:
        place = f"{path}, line {key.start_mark.line + 1}"
        name = str(key.value).replace("-", "_")
        if name not in _NAMES:
            close = difflib.get_close_matches(name.lower(), _NAMES, 1)
            fix = f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(_NAMES)}"
            raise JudError(f"{place}: there is no setting '{key.value}'. {fix}")
        if name in settings or not isinstance(value, yaml.ScalarNode):
            raise JudError(f"{place}: '{key.value}' has more than one value. Keep one")
        settings[name] = _YAML_BOOLEANS.get(value.value.lower(), value.value)
    return settings


def find_config(path: Path) -> Path:
    """A file, or else the installed preset that 'best', 'best.yaml' or 'conf/best.yaml' names."""
    if path.exists() and not path.is_dir():
        return path
    if (name := path.name.removesuffix(".yaml")) in PRESETS and path.parent in (Path(), Path("conf")):
        return PRESETS[name]
    raise JudError(f"there is no file or preset {path}. Give a YAML file, or one of {', '.join(PRESETS)}")


def load_config(path: Path | None, overrides: Mapping[str, Any]) -> Config:
    """The defaults, then the file, then `overrides`."""
    settings = {} if path is None else _read_settings(find_config(path))
    try:
        Config(**settings)
    except JudError as error:
        raise JudError(f"{path}: {error}") from None
    return Config(**{**settings, **overrides})


def dump_config(config: Config) -> bytes:
    """A file that `load_config` reads back."""
    return yaml.safe_dump(asdict(config), sort_keys=False).encode()
