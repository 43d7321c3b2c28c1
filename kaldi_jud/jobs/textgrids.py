"""An alignment directory's TextGrids."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from pathlib import Path

from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.streams import make_directory, read_bytes, write_bytes
from kaldi_jud.kaldi.time_files import Interval, encode_textgrid

PART = "times.json"  # a job's share of them: a recording's speakers may be in different jobs
_LONGEST_NAME = 200


def file_name(key: str) -> str:
    """For any key: it stays inside its folder, and is not hidden."""
    name = re.sub(r"^\.|[/\\%\x00-\x1f]", lambda match: f"%{ord(match[0]):02X}", key)
    return name if len(name.encode()) <= _LONGEST_NAME else f"{name[:40]}-{hashlib.sha256(key.encode()).hexdigest()}"


def _grid_name(recording: str) -> str:
    return f"textgrids/{file_name(recording)}.TextGrid"


def grid_names(corpus: Corpus) -> set[str]:
    """From the alignment directory."""
    return {_grid_name(corpus.clip(key).recording) for key in corpus.audio or corpus.index().entries}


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

    def write(self, out: Path) -> None:
        make_directory(out / "textgrids")
        for recording, duration in self.durations.items():
            write_bytes(out / _grid_name(recording), encode_textgrid(self._tiers(recording), duration))

    def write_part(self, job: Path) -> None:
        write_bytes(job / PART, json.dumps([self.durations, self.utterances]).encode())

    def add_part(self, job: Path) -> None:
        durations, utterances = json.loads(read_bytes(job / PART))
        for recording, own in utterances.items():
            for speaker, words, phones in own:
                self.add(recording, speaker, words, phones, durations[recording])
