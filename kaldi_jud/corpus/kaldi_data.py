"""Kaldi's data directories, and tables of features."""

import os
from contextlib import suppress
from pathlib import Path

from kaldi_jud.corpus.clip import LATEST_TIME, Clip
from kaldi_jud.corpus.record import Corpus, Item, Kind
from kaldi_jud.errors import JudError
from kaldi_jud.formats.kaldi.codec import Reader
from kaldi_jud.formats.kaldi.feature_config import with_whole
from kaldi_jud.formats.kaldi.tables import Rspecifier, Table
from kaldi_jud.formats.text import read_map


def read_segments(data_dir: Path, recordings: dict[str, str] | None = None) -> dict[str, Clip]:
    """Without `recordings`, the clips name no audio."""
    clips = {}
    for key, line in read_map(data_dir / "segments").items():
        try:
            recording, start, end, *more = line.split()
            (channel,) = more or ["-1"]
            name = "" if recordings is None else recordings[recording]
            clips[key] = Clip(name, recording, float(start), float(end), int(channel))
            if not (0 <= float(start) < LATEST_TIME and (0 <= float(end) < LATEST_TIME or float(end) == -1)):
                raise ValueError
        except (ValueError, KeyError):
            raise JudError(
                f"{data_dir / 'segments'}: '{key}' is not followed by a recording of wav.scp, a start and an end. "
                "Run utils/validate_data_dir.sh"
            ) from None
    return clips


def read_clips(data_dir: Path) -> dict[str, Clip]:
    """Each utterance's audio."""
    recordings = read_map(data_dir / "wav.scp")
    if (data_dir / "segments").exists():
        return read_segments(data_dir, recordings)
    return {key: Clip(name, key) for key, name in recordings.items()}


def read_audio_dir(data_dir: Path) -> Corpus:
    items = {key: Item(key, clip, clip.recording) for key, clip in read_clips(data_dir).items()}
    return Corpus(data_dir, Kind.DATA_DIR, items, data_dir)


def read_feature_table(rspecifier: Rspecifier, kind: Kind) -> Corpus:
    """A script file's folder serves as its data directory. Only a true one's wav.scp may run commands."""
    table, clips = Table(rspecifier, Reader.matrix), {}
    directory = Path(rspecifier.name).parent if rspecifier.is_script and Path(rspecifier.name).is_file() else None
    if directory is not None:
        clips = read_segments(directory) if (directory / "segments").is_file() else {}
        with suppress(JudError):  # the features need no wav.scp
            listed = read_clips(directory).items()
            clips |= {key: clip for key, clip in listed if kind is Kind.DATA_DIR or os.path.isfile(clip.name)}
    items = {key: Item(key, clips.get(key, Clip("", key)), stored=load) for key, load in table.entries.items()}
    return Corpus(rspecifier.name, kind, items, directory, table, lists=(rspecifier.name,))


def ctm_names(corpus: Corpus) -> dict[str, tuple[str, str]]:
    """Each utterance's file and channel. As in steps/get_ctm.sh, reco2file_and_channel goes with segments."""
    folders = with_whole(corpus.directory) if corpus.directory and (corpus.directory / "segments").is_file() else []
    path = next(filter(Path.exists, (folder / "reco2file_and_channel" for folder in folders)), None)
    lines, names = {} if path is None else read_map(path), {}
    for key, item in corpus.items.items():
        channel = max(item.clip.channel, 0) if item.track is None else item.track
        fields = lines.get(item.clip.recording, "").split() if path else [item.clip.recording, str(channel + 1)]
        if len(fields) != 2:
            raise JudError(f"{path} has no line of '{item.clip.recording}', a file and a channel. Add one")
        names[key] = fields[0], fields[1]
    return names
