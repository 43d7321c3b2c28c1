"""A run's list of passes: in words for the log, and as the record that its directory keeps."""

import json
import shlex
from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_jud.config import Config
from kaldi_jud.errors import log
from kaldi_jud.run.loop import Pass

PASSES = "passes.json"
_VERSION = 1
_SKIPPERS = {  # by `skips_clean` and `skips_rooms`
    (False, False): "",
    (True, False): " Clean speech skips this.",
    (False, True): " Speech in a room skips this.",
    (True, True): " Clean speech and speech in a room skip this.",
}
_TAKERS = {  # by `skips_spare` and `needs_room`
    (False, False): "",
    (True, False): " Only the sample takes this.",
    (False, True): " Only speech in a room takes this.",
    (True, True): " Only the sample takes this, and only in a room.",
}


def _limits(step: Pass) -> str:
    kept = " Any labels that were kept serve instead." * (step.skips_labelled and step.only_labels)
    return kept + _SKIPPERS[step.skips_clean, step.skips_rooms] + _TAKERS[step.skips_spare, step.needs_room]


def in_words(passes: Sequence[Pass]) -> list[str]:
    return [f"{number:2}. {step.describe()}{_limits(step)}" for number, step in enumerate(passes, 1)]


def as_options(
    config: Config, always: Sequence[str] = (), among: Collection[str] | None = None, **inputs: object
) -> str:
    """The options that give `config` and the `inputs` again, as a shell reads them. Settings are from `among`."""
    settings = {name: value for name, value in vars(config).items() if among is None or name in among}
    changed = {name: value for name, value in settings.items() if value != getattr(Config, name) or name in always}

    def words() -> Iterator[str]:
        for name, value in {**changed, **inputs}.items():
            if value is not None:
                yield f"--{name.replace('_', '-')}"
                yield str(value).lower() if isinstance(value, bool) else str(value)

    return shlex.join(words())


def log_shares(passes: Sequence[Pass], seconds: np.ndarray) -> None:
    log(f"The passes took {seconds.sum():.1f} s of CPU time:")
    for line, spent in zip(in_words(passes), seconds.tolist(), strict=True):
        log(f"{100 * spent / max(seconds.sum(), 1e-9):5.1f}% {line}")


def _stored(value: Any) -> Any:
    if isinstance(value, Pass):
        settings = {field.name: _stored(getattr(value, field.name)) for field in fields(value)}
        return {"pass": type(value).__name__, "settings": settings, "description": value.describe()}
    if isinstance(value, tuple):
        return [_stored(item) for item in value]
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value


def encode_passes(passes: Sequence[Pass]) -> bytes:
    return json.dumps({"version": _VERSION, "passes": _stored(tuple(passes))}, indent=2).encode() + b"\n"


def _steps(record: bytes) -> list[tuple[Any, Any]]:
    """Without their descriptions, whose wording may change."""

    def without_words(entry: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in entry.items() if name != "description"}

    return [(step["pass"], step["settings"]) for step in json.loads(record, object_hook=without_words)["passes"]]


def compare_passes(directory: Path, passes: Sequence[Pass]) -> None:
    """Warns if the run that made `directory` had other passes."""
    try:
        earlier = _steps((directory / PASSES).read_bytes())
    except (OSError, ValueError, KeyError, TypeError):  # none, or not ours
        return
    if earlier != (now := _steps(encode_passes(passes))):
        first = next((n for n, pair in enumerate(zip(earlier, now, strict=False)) if pair[0] != pair[1]), len(now) - 1)
        log(
            f"This run's passes differ from those in {directory / PASSES}, from number {first + 1} on. "
            "So its results are not those of that run: a setting or a default has changed",
            "WARNING",
        )
