"""The arguments of align, and the slips that people make in them."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import click

from kaldi_jud import english
from kaldi_jud.jobs.output_dir import RECORD
from kaldi_jud.kaldi.audio_folder import is_audio
from kaldi_jud.kaldi.data_dir import has_speech


def _slip(paths: Sequence[Path]) -> str | None:
    if not all(path.exists() for path in paths[:-1]) or len(paths) > 3:
        for first, last in combinations(range(len(paths)), 2):
            if Path(name := " ".join(map(str, paths[first : last + 1]))).exists():
                return f"The name '{name}' has a space, so put quotes around it."
    if len(paths) > 2 and paths[0].is_file() and is_audio(paths[0]):
        return (
            "Give one recording or one folder of them, and then OUT_DIR. "
            "Do not name the transcript: it is found beside its recording."
        )
    if len(paths) not in (2, 3):
        return f"Got {len(paths)} arguments. Give DATA and OUT_DIR, with any LANG before them."
    if not (paths[-1] / RECORD).exists() and has_speech(paths[-1]) and not has_speech(paths[-2]):
        return f"{paths[-2]} has no speech, but {paths[-1]} has. Give the recordings first, and OUT_DIR last."
    return None


def split_paths(paths: Sequence[Path]) -> tuple[Path, Path, Path]:
    """LANG, DATA and OUT_DIR."""
    if slip := _slip(paths):
        raise click.UsageError(slip)
    return paths[0] if len(paths) == 3 else english.dictionary(), paths[-2], paths[-1]
