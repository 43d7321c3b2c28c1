"""Feature tables with what a data directory keeps beside them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.kaldi.codec import Reader
from kaldi_jud.kaldi.streams import Name
from kaldi_jud.kaldi.tables import Loader, Rspecifier, Table, Unreadable, read_table
from kaldi_jud.kaldi.text import read_pairs

EVERYTHING = "all"  # the key of a noise model that all utterances share


@dataclass(frozen=True)
class Item:
    """An utterance whose features have not been read yet."""

    key: str
    speaker: str
    load: Loader

    def group(self, per: str) -> str:
        return {"utterance": self.key, "speaker": self.speaker, "all": EVERYTHING}[per]


def table_file(name: str) -> Name:
    """A file such as utt2spk, which Kaldi's users write with or without 'ark:'."""
    return Rspecifier.parse(name).name if name.startswith(("ark:", "ark,")) else Path(name)


class Corpus:
    """The features of a data directory or an rspecifier. A script file's folder serves as their data directory."""

    def __init__(self, features: str | Path, utt2spk: str | None = None) -> None:
        if isinstance(features, Path) and not (features / "feats.scp").is_file():
            raise JudError(f"{features} has no feats.scp. Give a data directory, after steps/make_mfcc.sh")
        self.features = (
            Rspecifier(True, features / "feats.scp") if isinstance(features, Path) else Rspecifier.parse(features)
        )
        is_file = self.features.is_script and Path(self.features.name).is_file()
        self.directory = Path(self.features.name).parent if is_file else None
        self._utt2spk = None if utt2spk is None else table_file(utt2spk)
        if utt2spk is None and self.directory is not None and (self.directory / "utt2spk").exists():
            self._utt2spk = self.directory / "utt2spk"
        self._table: Table | None = None

    @cached_property
    def speakers(self) -> dict[str, str]:
        return {} if self._utt2spk is None else read_pairs(self._utt2spk)

    def index(self) -> Table:
        if self._table is None:
            self._table = Table(self.features, Reader.matrix)
        return self._table

    def count(self) -> int | None:
        """The number of utterances, unless that would mean reading an archive."""
        return len(self.index().entries) if self.features.is_script or self._table else None

    def items(self, need_speakers: bool = False) -> Iterator[Item]:
        entries = self.index().entries.items() if self.count() is not None else read_table(self.features, Reader.matrix)
        for key, load in entries:
            if need_speakers and self._utt2spk is not None and key not in self.speakers:
                load = Unreadable(f"{self._utt2spk} does not give its speaker. Run utils/fix_data_dir.sh")
            yield Item(key, self.speakers.get(key, key), load)

    def groups(self, per: str) -> dict[str, list[Item]]:
        """The utterances by speaker or all together, in a form that can be read many times."""
        self.index()
        groups: dict[str, list[Item]] = {}
        for item in self.items(need_speakers=per == "speaker"):
            groups.setdefault(item.group(per), []).append(item)
        return groups

    @property
    def has_speakers(self) -> bool:
        return self._utt2spk is not None
