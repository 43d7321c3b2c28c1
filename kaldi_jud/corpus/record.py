"""The record that every kind of source is read into."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from pathlib import Path

import numpy as np

from kaldi_jud.corpus.clip import Clip
from kaldi_jud.errors import UtteranceError
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.formats.kaldi.tables import Loader, Table, Unreadable
from kaldi_jud.formats.samples import Samples
from kaldi_jud.formats.streams import Name
from kaldi_jud.formats.transcripts.turns import Transcription

EVERYTHING = "all"  # the key of a noise model that all utterances share


class Kind(Enum):
    TABLE = auto()  # an rspecifier
    DATA_DIR = auto()
    MANIFEST = auto()
    FOLDER = auto()  # of recordings, or just one


@dataclass(frozen=True)
class Item:
    """An utterance that has not been read yet. Its features are `stored`, or else made from its `clip`.

    The clip of stored features places them in their recording, and names any audio that they are said to be from.
    """

    key: str
    clip: Clip
    speaker: str | None = None  # None if nothing says
    stored: Loader | None = None
    text: str | None = None
    fault: str = ""  # why it has no text
    title: str = ""  # what its transcript calls the speaker
    passage: tuple[str, int] | None = None  # if its clip is that of several turns: a digest of them, and its place
    marks: tuple[tuple[float, float], ...] = ()  # each token's interval in the recording, if its transcript gives them
    track: int | None = None  # its number among the channels of a recording that may have a file for each
    name: Path | None = None  # in a folder: that of its recording among the others, with no suffix
    real_path: Path | None = None  # and that recording's file, the same from any working directory

    @property
    def keys(self) -> tuple[str, str]:
        """Its own and its speaker's, which is its own again if that is unknown."""
        return self.key, self.speaker or self.key

    def group(self, per: str) -> str:
        """The name of what it shares a noise model with."""
        return {"utterance": self.key, "speaker": self.keys[1], "all": EVERYTHING}[per]

    def features(self, spec: FeatureSpec) -> np.ndarray:
        return self.clip.features(spec) if self.stored is None else self.stored()

    def samples(self, spec: FeatureSpec) -> tuple[Samples, int]:
        """With their rate. Kaldi makes features from the first channel, unless it is told otherwise."""
        if self.stored is not None and not self.clip.name:
            raise UtteranceError("wav.scp does not list its audio")
        return self.clip.samples(spec.channel if self.stored is None else max(spec.channel, 0))


@dataclass(frozen=True)
class Corpus:
    """`items` by key. `directory` is where Kaldi's tables and options for them lie, if anywhere."""

    name: Name
    kind: Kind
    items: Mapping[str, Item]
    directory: Path | None = None
    table: Table | None = None  # of stored features
    utt2spk: Name | None = None
    lists: tuple[Name, ...] = ()  # the files that it was read from
    transcripts: Mapping[str, Transcription] = field(default_factory=dict)  # by recording, in a folder
    orphans: tuple[Path, ...] = ()  # transcripts with no audio

    @property
    def has_audio(self) -> bool:
        """An rspecifier asks for the features alone."""
        is_listed = self.kind is Kind.DATA_DIR and any(item.clip.name for item in self.items.values())
        return self.table is None or is_listed

    @property
    def has_speakers(self) -> bool:
        return self.utt2spk is not None or self.table is None

    def with_items(self, items: Iterable[Item]) -> "Corpus":
        """They take the places of those with their keys."""
        return replace(self, items={**self.items, **{item.key: item for item in items}})

    def find(self, key: str) -> Item:
        if key not in self.items:
            raise UtteranceError(f"{self.name} has no entry '{key}'. Make it from the same data")
        return self.items[key]

    def files(self) -> Iterator[Name]:
        yield from (item.clip.name for item in self.items.values())
        yield from (*self.lists, *([] if self.table is None else self.table.files()))

    def listed(self, needs_speakers: bool) -> Iterator[Item]:
        """If it `needs_speakers`, an utterance that utt2spk lacks cannot be read."""
        unlisted = Unreadable(f"{self.utt2spk} does not give its speaker. Run utils/fix_data_dir.sh")
        for item in self.items.values():
            yield replace(item, stored=unlisted) if needs_speakers and self.utt2spk and not item.speaker else item

    def groups(self, per: str) -> dict[str, list[Item]]:
        groups: dict[str, list[Item]] = {}
        for item in self.listed(needs_speakers=per == "speaker"):
            groups.setdefault(item.group(per), []).append(item)
        return groups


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
