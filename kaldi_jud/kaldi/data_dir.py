"""A command's utterances: a table of features or some audio, with what a data directory keeps beside them."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.audio import Clip, read_clips, read_segments
from kaldi_jud.kaldi.audio_folder import AudioFolder, Transcribed, is_audio
from kaldi_jud.kaldi.codec import Reader
from kaldi_jud.kaldi.feature_config import with_whole
from kaldi_jud.kaldi.manifests import Manifest, find_manifest
from kaldi_jud.kaldi.samples import Samples
from kaldi_jud.kaldi.streams import Name, check_readable
from kaldi_jud.kaldi.tables import Loader, Rspecifier, Table, Unreadable, read_table
from kaldi_jud.kaldi.text import read_map, read_pairs, read_transcripts
from kaldi_jud.spectrum import FeatureSpec

EVERYTHING = "all"  # the key of a noise model that all utterances share
_TABLES = ("feats.scp", "wav.scp", "segments", "utt2spk", "spk2utt", "text", "cmvn.scp", "reco2file_and_channel")


@dataclass(frozen=True)
class Item:
    """An utterance whose features have not been read yet."""

    key: str
    speaker: str
    load: Loader


def group_name(key: str, speaker: str, per: str) -> str:
    return {"utterance": key, "speaker": speaker, "all": EVERYTHING}[per]


def table_file(name: str) -> Name:
    """A file such as utt2spk, which Kaldi's users write with or without 'ark:'."""
    return Rspecifier.parse(name).name if name.startswith(("ark:", "ark,")) else Path(name)


def _audio_folder(place: Path) -> AudioFolder:
    if place.is_file() and not is_audio(place):
        fix = f"For features, write {'scp' if place.suffix == '.scp' else 'ark'}:{place}"
        raise JudError(
            f"{place} is neither an rspecifier nor a data directory, nor named as audio or a manifest is. {fix}"
        )
    if not (folder := AudioFolder(place)).clips:
        lacks = "wav.scp" if (place / "feats.scp").exists() else "feats.scp, wav.scp"
        problem = f"has no {lacks} or audio files" if place.exists() else "does not exist"
        raise JudError(
            f"{place} {problem}. Give a data directory, a Lhotse manifest, a folder of audio or an audio file"
        )
    return folder


def is_data_dir(place: Path) -> bool:
    return any((place / name).is_file() for name in ("feats.scp", "wav.scp"))


def has_speech(place: Path) -> bool:
    """Whether it is a data directory, a manifest or some audio."""
    return is_data_dir(place) or find_manifest(place) is not None or is_audio(place)


def read_references(data: Path) -> dict[str, list[str]] | None:
    """The words that a decode of `data` is scored against, if it has any."""
    if not is_data_dir(data) and (path := find_manifest(data)):
        return Manifest(path).references
    return read_transcripts(data / "text") if (data / "text").exists() else None


class Corpus:
    """The features of an rspecifier or a data directory, or else those of the `audio` at a path or in a `manifest`.

    A script file's folder serves as its data directory. Audio needs a `spec` before it is read. `by_turns` cuts
    the recordings of a `folder` at the times that their transcripts give.
    """

    def __init__(
        self, source: str | Path, utt2spk: str | None = None, audio_only: bool = False, by_turns: bool = False
    ) -> None:
        self.folder: AudioFolder | None = None
        self.manifest: Manifest | None = None
        self._by_turns = by_turns
        self.audio: dict[str, Clip] | None = None
        self.spec: FeatureSpec | None = None
        self.inspect: Callable[[Iterator[Item]], Iterator[Item]] = iter  # sees the items of features on their way
        self._table: Table | None = None
        self._features: Rspecifier | None = None
        if isinstance(source, str) and re.match(r"[a-z,\s]+:|.*\.(scp|ark)$", source) and not os.path.isdir(source):
            self._features = Rspecifier.parse(source)
            if self._features.is_script:
                check_readable(self._features.name)
            is_file = self._features.is_script and Path(self._features.name).is_file()
            self.directory = Path(self._features.name).parent if is_file else None
        else:
            place = Path(source)
            self.directory = place if place.is_dir() else None
            if (place / "feats.scp").is_file() and not audio_only:
                self._features = Rspecifier(True, place / "feats.scp")
            elif (place / "wav.scp").is_file():
                self.audio = read_clips(place)
            elif path := find_manifest(place):
                self.manifest = Manifest(path)
                self.audio = dict(sorted(self.transcribed.clips.items()))
            else:
                self.folder = _audio_folder(place)
                self.audio = self.transcribed.clips if by_turns else self.folder.clips
        self.name = source if self._features is None else self._features.name
        self._utt2spk = None if utt2spk is None else table_file(utt2spk)
        if utt2spk is None and self._has("utt2spk"):
            self._utt2spk = Path(self.directory or "", "utt2spk")

    def choose_channel(self, channel: int) -> None:
        """For audio whose segments or manifest do not name one."""
        if self.audio is None:
            raise JudError(f"--channel is for audio, but {self.name} gives features. Drop it, or give the audio")
        self.audio = {key: replace(own, channel=channel) if own.channel < 0 else own for key, own in self.audio.items()}

    def _has(self, name: str) -> bool:
        return self.directory is not None and (self.directory / name).is_file()

    @cached_property
    def speakers(self) -> dict[str, str]:
        """Without an utt2spk, each sub-folder of audio is a speaker, and so is each other recording."""
        if self.manifest is not None:
            return self.transcribed.speakers | ({} if self._utt2spk is None else read_pairs(self._utt2spk))
        found = {} if self.folder is None else self.transcribed.speakers if self._by_turns else self.folder.speakers
        if self._utt2spk is not None:  # it cannot know the turns
            return {key: own for key, own in found.items() if self.clip(key).start is not None} | read_pairs(
                self._utt2spk
            )
        return found or {key: clip.recording for key, clip in (self.audio or {}).items()}

    @property
    def has_speakers(self) -> bool:
        return self._utt2spk is not None or self.audio is not None

    @cached_property
    def clips(self) -> dict[str, Clip]:
        """Where utterances lie in their recordings, as far as that is known."""
        return self.audio or (read_segments(self.directory or Path()) if self._has("segments") else {})

    def clip(self, key: str) -> Clip:
        return self.clips.get(key, Clip("", key))

    def samples(self, key: str, *_: str) -> tuple[Samples, int]:
        """With their rate, if there is `audio`."""
        assert self.spec is not None
        return self.clip(key).samples(self.spec.channel)

    @property
    def has_unread_audio(self) -> bool:
        return self.audio is None and self._has("wav.scp")

    def source_audio(self, key: str) -> Clip | None:
        """What wav.scp says that its features were made from, if that is a plain file. Commands are not run."""
        with suppress(JudError):
            clip = read_clips(self.directory).get(key) if self.directory and self._has("wav.scp") else None
            return clip if clip and Path(clip.name).is_file() else None
        return None

    def ctm_names(self) -> dict[str, tuple[str, str]]:
        """Each utterance's file and channel. As in steps/get_ctm.sh, reco2file_and_channel goes with segments."""
        clips = {key: self.clip(key) for key in self.index().entries}
        if self.manifest is not None:
            return {key: (clip.recording, str(self.manifest.channels[key] + 1)) for key, clip in clips.items()}
        folders = with_whole(self.directory) if self.directory and self._has("segments") else []
        if (path := next(filter(Path.exists, (own / "reco2file_and_channel" for own in folders)), None)) is None:
            return {key: (clip.recording, str(max(clip.channel, 0) + 1)) for key, clip in clips.items()}
        lines, names = read_map(path), {}
        for key, clip in clips.items():
            if len(fields := lines.get(clip.recording, "").split()) != 2:
                raise JudError(f"{path} has no line of '{clip.recording}', a file and a channel. Add one")
            names[key] = fields[0], fields[1]
        return names

    @cached_property
    def transcribed(self) -> Transcribed:
        """From a manifest or a data directory's text, or else from the transcript beside each audio file."""
        if self.manifest is not None:
            return self.manifest.transcribed
        if self._has("text"):
            texts = read_map(Path(self.directory or "", "text"), allow_empty=True)
            return (
                Transcribed(self.folder.clips, self.folder.speakers, texts) if self.folder else Transcribed(texts=texts)
            )
        return Transcribed() if self.folder is None else self.folder.transcribed(self._by_turns)

    def index(self) -> Table:
        if self._table is None and self.audio is not None:
            assert self.spec is not None
            self._table = Table.of(
                str(self.name), {key: partial(clip.features, self.spec) for key, clip in self.audio.items()}
            )
        elif self._table is None:
            assert self._features is not None
            self._table = Table(self._features, Reader.matrix)
        return self._table

    def files(self) -> Iterator[Name]:
        """Those that the features come from, and a data directory's other tables."""
        yield from (clip.name for clip in (self.audio or {}).values())
        yield from self.folder.transcripts.values() if self.folder and self._by_turns else []
        yield from [] if self.manifest is None else self.manifest.files
        yield from [] if self._stream else self.index().files()
        yield from [] if self._features is None else [self._features.name]
        yield from [] if self._utt2spk is None else [self._utt2spk]
        yield from (Path(self.directory or "", name) for name in _TABLES if self._has(name))

    @property
    def _stream(self) -> Rspecifier | None:
        """An archive that has not been indexed."""
        return None if self._table or self._features is None or self._features.is_script else self._features

    def count(self) -> int | None:
        """The number of utterances, unless that would mean reading an archive."""
        return None if self._stream else len(self.audio or self.index().entries)

    def items(self, need_speakers: bool = False) -> Iterator[Item]:
        return self._items(need_speakers) if self.audio is not None else self.inspect(self._items(need_speakers))

    def _items(self, need_speakers: bool) -> Iterator[Item]:
        entries: Iterable[tuple[str, Loader]]
        entries = read_table(self._stream, Reader.matrix) if self._stream else self.index().entries.items()
        for key, load in entries:
            if need_speakers and self._utt2spk is not None and key not in self.speakers:
                load = Unreadable(f"{self._utt2spk} does not give its speaker. Run utils/fix_data_dir.sh")
            yield Item(key, self.speakers.get(key, key), load)

    def groups(self, per: str) -> dict[str, list[Item]]:
        """The utterances by speaker or all together, in a form that can be read many times."""
        self.index()
        groups: dict[str, list[Item]] = {}
        for item in self.items(need_speakers=per == "speaker"):
            groups.setdefault(group_name(item.key, item.speaker, per), []).append(item)
        return groups
