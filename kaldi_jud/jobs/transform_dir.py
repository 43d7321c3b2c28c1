"""Which of a folder's transforms are of the observed features, as Kaldi's are, and which of clean speech."""

from contextlib import suppress
from pathlib import Path

from kaldi_jud.adaptations import ADAPTATIONS
from kaldi_jud.config_file import load_config
from kaldi_jud.errors import JudError
from kaldi_jud.jobs.output_dir import RECORD, has_changed
from kaldi_jud.kaldi.fmllr_files import CLEAN, OBSERVED, numbered_files


def _kept_one_kind(directory: Path) -> bool:
    """Whether it is from a release that wrote the transforms of clean speech under Kaldi's name."""
    if (directory / RECORD).exists() or not all((directory / own).exists() for own in ("sources.json", "config.yaml")):
        return False
    with suppress(JudError):
        config = load_config(directory / "config.yaml", {})
        return ADAPTATIONS[config.adapt].fmllr and not config.normalises
    return False


def transforms_in(directory: Path) -> dict[str, list[Path]]:
    """The files of each kind that it has, by the pattern of that kind's names."""
    observed, clean = (numbered_files(directory, pattern) for pattern in (OBSERVED, CLEAN))
    if not (observed or clean):
        problem = "has no trans.1" if directory.is_dir() else "is not a folder"
        raise JudError(f"{directory} {problem}. Give a folder that a decode or an alignment with fMLLR wrote")
    if not clean and _kept_one_kind(directory):
        return {CLEAN: observed}
    if clean and has_changed(directory, (path.name for path in observed)):  # Kaldi has run there since
        clean = []
    return {pattern: paths for pattern, paths in ((OBSERVED, observed), (CLEAN, clean)) if paths}


def transforms_for(directory: Path, compensates: bool) -> list[Path]:
    """The kind that suits a run, or else the other."""
    kinds = transforms_in(directory)
    return kinds.get(CLEAN if compensates else OBSERVED) or next(iter(kinds.values()))
