"""An alignment directory's TextGrids."""

import hashlib
import json
import os
import re
import shutil
from bisect import bisect
from dataclasses import dataclass, field
from pathlib import Path

from kaldi_jud.kaldi.audio_folder import AudioFolder
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.streams import make_directory, read_bytes, write_bytes
from kaldi_jud.kaldi.textgrid_files import Entry, Tier, encode_textgrid, read_textgrid
from kaldi_jud.kaldi.time_files import Interval
from kaldi_jud.kaldi.transcript_files import TEXTGRID

PART = "times.json"  # a job's share of them: a recording's speakers may be in different jobs
_LONGEST_NAME = 200
_BRIEFEST = 0.01  # seconds


def file_name(key: str) -> str:
    """For any key: it stays inside its folder, and is not hidden."""
    name = re.sub(r"^\.|[/\\%\x00-\x1f]", lambda match: f"%{ord(match[0]):02X}", key)
    return name if len(name.encode()) <= _LONGEST_NAME else f"{name[:40]}-{hashlib.sha256(key.encode()).hexdigest()}"


def _grid_names(recording: str, folder: AudioFolder | None) -> tuple[str, str]:
    """Its own, which mirrors the recording's; and the one after its key, which leads there."""
    by_key, path = f"textgrids/{file_name(recording)}.TextGrid", folder and folder.paths[recording]
    if not path or len(os.fsencode(path.name)) > _LONGEST_NAME or path.name.startswith("."):
        return by_key, by_key
    return f"textgrids/{path.as_posix()}.TextGrid", by_key


def grid_name(recording: str, folder: AudioFolder | None) -> str:
    return _grid_names(recording, folder)[0]


def grid_names(corpus: Corpus) -> set[str]:
    """From the alignment directory."""
    recordings = {corpus.clip(key).recording for key in corpus.audio or corpus.index().entries}
    return {name for recording in recordings for name in _grid_names(recording, corpus.folder)}


def _link(name: Path, target: Path) -> None:
    try:
        name.symlink_to(os.path.relpath(target, name.parent))
    except OSError:  # some file systems have no links
        shutil.copyfile(target, name)


def _problems(mismatches: dict[str, list[Interval]]) -> list[Entry]:
    """As one tier. Words that were not said may have no pause to stand in."""
    entries = [(f"{kind}: {own[0]}".rstrip(": "), *own[1:3]) for kind, spans in mismatches.items() for own in spans]
    merged: list[Entry] = []
    for label, start, end in sorted(entries, key=lambda entry: (entry[1], -entry[2])):
        if merged and start < merged[-1][2]:
            label, start, end = f"{merged[-1][0]}; {label}", merged[-1][1], max(end, merged.pop()[2])
        merged.append((label, start, max(end, round(start + _BRIEFEST, 6))))
    return merged


@dataclass
class TextGrids:
    """By recording: its duration, and each utterance's speaker, with its tiers by name."""

    durations: dict[str, float] = field(default_factory=dict)
    utterances: dict[str, list[tuple[str, float, dict[str, list[Entry]]]]] = field(default_factory=dict)

    def add(
        self,
        recording: str,
        speaker: str,
        words: list[Interval],
        phones: list[Interval],
        mismatches: dict[str, list[Interval]],
        duration: float,
    ) -> None:
        """Pauses become empty intervals."""
        self.durations[recording] = max(self.durations.get(recording, 0.0), duration or phones[-1][2])
        edges = [time for word in words for time in word[1:3]]
        spoken = [own[:3] for own in phones if bisect(edges, (own[1] + own[2]) / 2) % 2]
        tiers = {"words": [own[:3] for own in words], "phones": spoken, "problems": _problems(mismatches)}
        self.utterances.setdefault(recording, []).append((speaker, phones[0][1], tiers))

    def _tiers(self, recording: str, taken: set[str]) -> list[Tier]:
        """A set for each speaker. Segments that overlap go on further ones. No name is one that is `taken`."""
        utterances, tiers = sorted(self.utterances[recording], key=lambda own: own[1]), dict[str, list[Entry]]()
        has_several = len({speaker for speaker, _, _ in utterances}) > 1
        for speaker, _, own in utterances:
            prefix, level = f"{speaker} - " * has_several, 1
            names = {kind: prefix + kind for kind in own}
            while any(
                name in taken or (own[kind] and tiers.get(name) and tiers[name][-1][2] > own[kind][0][1])
                for kind, name in names.items()
            ):
                level += 1
                names = {kind: f"{prefix}{kind} {level}" for kind in own}
            for kind, name in names.items():
                if own[kind] or kind != "problems":
                    tiers.setdefault(name, []).extend(own[kind])
        return [Tier(*own) for own in tiers.items()]

    def write(self, out: Path, folder: AudioFolder | None = None) -> None:
        """A transcript in `folder` that is a TextGrid keeps its tiers, above ours."""
        make_directory(out / "textgrids")
        for recording, duration in self.durations.items():
            source, name = folder and folder.transcripts.get(recording), out / grid_name(recording, folder)
            theirs = read_textgrid(source) if source and source.suffix.lower() == TEXTGRID else []
            make_directory(name.parent)
            write_bytes(name, encode_textgrid(theirs + self._tiers(recording, {own.name for own in theirs}), duration))
        for name, by_key in (map(out.joinpath, _grid_names(recording, folder)) for recording in self.durations):
            if not by_key.exists():
                _link(by_key, name)

    def write_part(self, job: Path) -> None:
        write_bytes(job / PART, json.dumps([self.durations, self.utterances]).encode())

    def add_part(self, job: Path) -> None:
        durations, utterances = json.loads(read_bytes(job / PART))
        for recording, own in utterances.items():
            self.durations[recording] = max(self.durations.get(recording, 0.0), durations[recording])
            self.utterances.setdefault(recording, []).extend(own)
