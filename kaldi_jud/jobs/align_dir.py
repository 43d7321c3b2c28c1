"""The parts of an alignment directory beside the alignments: TextGrids, and the model as Kaldi's scripts expect it."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from kaldi_jud.jobs.inputs import OpenedInputs
from kaldi_jud.kaldi.fmllr_files import transform_files
from kaldi_jud.kaldi.model_dir import COMPANIONS, locate_model
from kaldi_jud.kaldi.streams import Name, make_directory, read_bytes, write_bytes
from kaldi_jud.kaldi.time_files import Interval, encode_textgrid

_COPIED = (*COMPANIONS, "full.mat")
_LONGEST_NAME = 200


def file_name(key: str) -> str:
    """For any key: it stays inside its folder, and is not hidden."""
    name = re.sub(r"^\.|[/\\%\x00-\x1f]", lambda match: f"%{ord(match[0]):02X}", key)
    return name if len(name.encode()) <= _LONGEST_NAME else f"{name[:40]}-{hashlib.sha256(key.encode()).hexdigest()}"


@dataclass
class TextGrids:
    """By recording: its duration, and each utterance's speaker, words and phones."""

    durations: dict[str, float] = field(default_factory=dict)
    utterances: dict[str, list[tuple[str, list[Interval], list[Interval]]]] = field(default_factory=dict)

    def add(self, recording: str, speaker: str, words: list[Interval], phones: list[Interval], duration: float) -> None:
        self.durations[recording] = max(self.durations.get(recording, 0.0), duration, phones[-1][2])
        self.utterances.setdefault(recording, []).append((speaker, words, phones))

    def _tiers(self, recording: str) -> dict[str, list[Interval]]:
        """Two tiers, or two for each speaker. Segments that overlap go on further ones."""
        utterances, tiers = (
            sorted(self.utterances[recording], key=lambda own: own[2][0][1]),
            dict[str, list[Interval]](),
        )
        has_several = len({speaker for speaker, _, _ in utterances}) > 1
        for speaker, words, phones in utterances:
            prefix, suffix, level = f"{speaker} - " * has_several, "", 1
            while (earlier := tiers.get(f"{prefix}phones{suffix}")) and earlier[-1][2] > phones[0][1]:
                level += 1
                suffix = f" {level}"
            tiers.setdefault(f"{prefix}words{suffix}", []).extend(words)
            tiers.setdefault(f"{prefix}phones{suffix}", []).extend(phones)
        return tiers

    def write(self, folder: Path) -> None:
        make_directory(folder)
        for recording, duration in self.durations.items():
            write_bytes(folder / f"{file_name(recording)}.TextGrid", encode_textgrid(self._tiers(recording), duration))


def model_files(model: Name, opened: OpenedInputs) -> dict[str, bytes]:
    """By name. A published model's option files are written from what was inferred."""
    (final, directory), front_end = locate_model(model, speaker_independent=False), opened.model.front_end
    assert directory is not None
    files = {"cmvn_opts": f"--norm-means={str(front_end.norm_means).lower()}\n".encode()}
    if front_end.splice is not None:
        files["splice_opts"] = "--left-context={} --right-context={}\n".format(*front_end.splice).encode()
    if front_end.splice is not None and (directory / "lda.mat").exists():
        files["final.mat"] = read_bytes(directory / "lda.mat")
    files |= {name: read_bytes(directory / name) for name in _COPIED if (directory / name).exists()}
    files["final.mdl"] = read_bytes(final)
    if (independent := locate_model(model)[0]) != final:
        files["final.alimdl"] = read_bytes(independent)
    return files


def copy_model(files: Mapping[str, bytes], transform_dir: Path | None, out: Path) -> None:
    """What another model left there goes: Kaldi's scripts choose the features by which files they find."""
    given = b"".join(map(read_bytes, transform_files(transform_dir))) if transform_dir else b""
    for stale in (*(out / name for name in (*_COPIED, "final.alimdl")), *out.glob("ali.*.gz"), *transform_files(out)):
        stale.unlink(missing_ok=True)
    for name, data in {**files, "num_jobs": b"1\n", **({"trans.1": given} if given else {})}.items():
        write_bytes(out / name, data)
