"""A folder of recordings as people keep them: a sub-folder for each speaker, and a transcript beside each file."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from kaldi_jud.corpus.clip import Clip
from kaldi_jud.corpus.record import Corpus, Item, Keys, Kind
from kaldi_jud.errors import JudError
from kaldi_jud.formats.audio import MEDIA_SUFFIXES, PLAIN_SUFFIXES
from kaldi_jud.formats.textgrid import Tier
from kaldi_jud.formats.transcripts import DOCUMENTS, SUFFIXES, Turn, read_transcript

AUDIO_SUFFIXES = PLAIN_SUFFIXES | MEDIA_SUFFIXES


def _files(folder: Path, above: tuple[str, ...] = ()) -> Iterator[Path]:
    """Those in it and below it, through links too, apart from hidden ones and an alignment's own audio."""
    if (real := os.path.realpath(folder)) in above or not folder.is_dir():
        return
    if above and folder.name == "textgrids" and folder.with_name("phones.ctm").exists():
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


def _transcripts(recordings: Iterable[Item], files: list[Path]) -> Iterator[tuple[str, Path]]:
    beside = {(path.with_suffix(""), path.suffix.lower()): path for path in sorted(files)}
    for item in recordings:
        stems = Path(item.clip.name).with_suffix(""), Path(item.clip.name)
        names = ((stem, suffix) for suffix in (*SUFFIXES, *DOCUMENTS) for stem in stems)
        if found := next(filter(None, map(beside.get, names)), None):
            yield item.key, found


def _orphans(files: list[Path]) -> tuple[Path, ...]:
    """Transcripts with no audio that can be read, outside the folders that an alignment wrote."""
    stems = {stem for path in _audio_among(files) for stem in (path.with_suffix(""), path)}
    outputs = {path.parent for path in files if path.name == "phones.ctm"}
    found = (path for path in files if path.suffix.lower() in SUFFIXES and path.with_suffix("") not in stems)
    return tuple(sorted(path for path in found if outputs.isdisjoint(path.parents)))


def _speaker(speakers: Keys, name: Path, title: str = "") -> str:
    """A title such as 'A' need not mean one person in all recordings, so it holds only within a sub-folder."""
    owner = name.parent if name.parent.parts else name
    return speakers.of((owner, owner == name, title), *owner.parts, title)


def _utterances(whole: Item, turns: list[Turn], by_turns: bool, keys: Keys, speakers: Keys) -> Iterator[Item]:
    turns = sorted(turns, key=lambda turn: turn.start or 0)
    if not (by_turns and turns and turns[0].start is not None):
        yield replace(whole, text=" ".join(turn.text for turn in turns) if turns else None)
        return
    for number, turn in enumerate(turns, 1):
        clip = replace(whole.clip, start=turn.start, end=turn.end, listed_in="the transcript", may_overrun=True)
        key = keys.of((whole.key, number), whole.key, f"{number:04}")
        speaker = _speaker(speakers, whole.name or Path(), turn.speaker)
        yield replace(whole, key=key, clip=clip, speaker=speaker, text=turn.text, title=turn.speaker)


def read_folder(place: Path, top: Path | None, with_texts: bool, by_turns: bool) -> Corpus:
    """`place` may also be one file. Names are from there, or from any `top`.

    `by_turns`, each interval or run of subtitles is an utterance. Otherwise each recording is.
    """
    is_one, keys, speakers, wholes = place.is_file(), Keys(), Keys(), dict[str, Item]()
    root, files = (place.parent, list(place.parent.iterdir())) if is_one else (place, list(_files(place)))
    real_root = root.resolve()
    for file in [place] if is_one else _audio_among(files):
        real_path = real_root / file.relative_to(root)
        name = real_path.relative_to(top or real_root).with_suffix("")
        if (key := keys.of(name, *name.parts)) in wholes:
            raise JudError(f"{wholes[key].clip.name} and {file} would both be called '{key}'. Rename or remove one")
        wholes[key] = Item(key, Clip(file, key), name=name, real_path=real_path)
    recordings = [replace(item, speaker=_speaker(speakers, item.name or root)) for _, item in sorted(wholes.items())]
    transcripts = dict(_transcripts(recordings, files) if with_texts else ())
    items, tiers = dict[str, Item](), dict[str, list[Tier]]()
    for whole in recordings:
        turns = list[Turn]()
        try:
            if whole.key in transcripts:
                turns, tiers[whole.key] = read_transcript(transcripts[whole.key])
        except JudError as error:
            whole = replace(whole, fault=str(error))
        items |= {item.key: item for item in _utterances(whole, turns, by_turns, keys, speakers)}
    corpus = Corpus(place, Kind.FOLDER, dict(sorted(items.items())), lists=tuple(transcripts.values()), tiers=tiers)
    return corpus if is_one else replace(corpus, orphans=_orphans(files))
