"""A folder of recordings as people keep them: a sub-folder for each speaker, and a transcript beside each file."""

import os
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.audio import Clip
from kaldi_jud.kaldi.recordings import MEDIA_SUFFIXES, PLAIN_SUFFIXES
from kaldi_jud.kaldi.transcript_files import DOCUMENTS, SUFFIXES, read_turns

AUDIO_SUFFIXES = PLAIN_SUFFIXES | MEDIA_SUFFIXES


def _files(folder: Path, above: tuple[str, ...] = ()) -> Iterator[Path]:
    """Those in it and below it, through links too, apart from hidden ones."""
    if (real := os.path.realpath(folder)) in above or not folder.is_dir():
        return
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise JudError(f"cannot list {folder}: {error.strerror}. Allow reading it, or move it") from None
    for path in paths:
        yield from _files(path, (*above, real)) if path.is_dir() else [path]


def _audio_among(files: list[Path]) -> list[Path]:
    """A video gives way to the audio file of the same name that was made from it."""
    plain = {path.with_suffix("") for path in files if path.suffix.lower() in PLAIN_SUFFIXES}
    found = (path for path in files if path.suffix.lower() in AUDIO_SUFFIXES)
    return sorted(path for path in found if path.suffix.lower() in PLAIN_SUFFIXES or path.with_suffix("") not in plain)


def audio_files(folder: Path) -> list[Path]:
    return _audio_among(list(_files(folder)))


def is_audio(place: Path) -> bool:
    """Whether it is named as a recording is, or is a folder that has one."""
    return bool(audio_files(place)) if place.is_dir() else place.suffix.lower() in AUDIO_SUFFIXES


class Keys:
    """Names that Kaldi can take as keys. Where two things would get the same, the later one's has a number."""

    def __init__(self) -> None:
        self._given: dict[Hashable, str] = {}
        self._taken: set[str] = set()

    def of(self, thing: Hashable, *parts: str) -> str:
        if thing not in self._given:
            name = "_".join("-".join(filter(None, parts)).split())
            key = plain = name.encode(errors="surrogateescape").decode(errors="replace") or "_"  # in any locale
            count = 1
            while key in self._taken:
                key = f"{plain}~{(count := count + 1)}"
            self._given[thing] = key
            self._taken.add(key)
        return self._given[thing]


@dataclass
class Transcribed:
    """Utterances by key. `faults` say why one has no text. `titles` are what a transcript calls each speaker."""

    clips: dict[str, Clip] = field(default_factory=dict)
    speakers: dict[str, str] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)


class AudioFolder:
    """`place` may also be one file. By recording, `paths` are from there, with no suffix."""

    def __init__(self, place: Path) -> None:
        root = place.parent if place.is_file() else place
        self._files = list(root.iterdir() if place.is_file() else _files(place))
        self._root, self._is_one, self._keys, self._speakers = root, place.is_file(), Keys(), Keys()
        self.clips, self.paths = dict[str, Clip](), dict[str, Path]()
        for file in [place] if self._is_one else _audio_among(self._files):
            path = file.relative_to(root).with_suffix("")
            if (key := self._keys.of(path, *path.parts)) in self.clips:
                raise JudError(f"{self.clips[key].name} and {file} would both be called '{key}'. Rename or remove one")
            self.clips[key], self.paths[key] = Clip(file, key), path
        self.clips = dict(sorted(self.clips.items()))
        self.speakers = {key: self._speaker(key) for key in self.clips}
        beside = {(path.with_suffix(""), path.suffix.lower()): path for path in sorted(self._files)}
        self.transcripts = dict[str, Path]()
        for key, clip in self.clips.items():
            stems = root / self.paths[key], Path(clip.name)
            names = ((stem, suffix) for suffix in (*SUFFIXES, *DOCUMENTS) for stem in stems)
            if found := next(filter(None, map(beside.get, names)), None):
                self.transcripts[key] = found

    def _speaker(self, recording: str, title: str = "") -> str:
        """A title such as 'A' need not mean one person in all recordings, so it holds only within a sub-folder."""
        path = self.paths[recording]
        owner = path.parent if path.parent.parts else path
        return self._speakers.of((owner, owner == path, title), *owner.parts, title)

    def text_path(self, recording: str) -> Path:
        """Where its transcript would go."""
        return Path(self.clips[recording].name).with_suffix(".txt")

    def recording_named(self, name: str) -> str | None:
        """As a user would name it: by its path or from this folder, and with or without its suffix."""
        for key, clip in self.clips.items():
            path, file = self.paths[key], Path(clip.name)
            if Path(name) in (Path(key), path, path.with_name(file.name), file, file.with_suffix("")):
                return key
        return None

    def orphans(self) -> list[Path]:
        """Transcripts with no audio that can be read, outside the folders that an alignment wrote."""
        stems = {own for key, clip in self.clips.items() for own in (self._root / self.paths[key], Path(clip.name))}
        outputs = {path.parent for path in self._files if path.name == "phones.ctm"}
        found = (path for path in self._files if path.suffix.lower() in SUFFIXES and path.with_suffix("") not in stems)
        return [] if self._is_one else sorted(path for path in found if outputs.isdisjoint(path.parents))

    def transcribed(self, by_turns: bool) -> Transcribed:
        """`by_turns`, each interval or run of subtitles is an utterance. Otherwise each recording is."""
        found = Transcribed()
        for recording, clip in self.clips.items():
            try:
                turns = read_turns(self.transcripts[recording]) if recording in self.transcripts else []
            except JudError as error:
                turns, found.faults[recording] = [], str(error)
            if not (by_turns and turns and turns[0].start is not None):
                found.clips[recording], found.speakers[recording] = clip, self.speakers[recording]
                if turns:
                    found.texts[recording] = " ".join(own.text for own in sorted(turns, key=lambda own: own.start or 0))
                continue
            for number, turn in enumerate(sorted(turns, key=lambda turn: turn.start or 0), 1):
                key = self._keys.of((recording, number), recording, f"{number:04}")
                found.clips[key] = replace(
                    clip, start=turn.start, end=turn.end, listed_in="the transcript", may_overrun=True
                )
                found.speakers[key] = speaker = self._speaker(recording, turn.speaker)
                found.texts[key], found.titles[speaker] = turn.text, turn.speaker or speaker
        found.clips = dict(sorted(found.clips.items()))
        return found
