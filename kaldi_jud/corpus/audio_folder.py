"""A folder of recordings as people keep them: a sub-folder for each speaker, and a transcript beside each file."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from kaldi_jud.caching.digests import digest
from kaldi_jud.corpus.clip import Clip
from kaldi_jud.corpus.record import Corpus, Item, Keys, Kind
from kaldi_jud.errors import JudError
from kaldi_jud.formats.audio import MEDIA_SUFFIXES, PLAIN_SUFFIXES
from kaldi_jud.formats.transcripts.reading import SUFFIXES, candidates, chosen, read_transcript
from kaldi_jud.formats.transcripts.turns import Transcription, Turn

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


def _orphans(files: list[Path], claimed: set[Path]) -> tuple[Path, ...]:
    """Transcripts with no audio that can be read, outside the folders that an alignment wrote."""
    outputs = {path.parent for path in files if path.name == "phones.ctm"}
    found = (path for path in files if path.suffix.lower() in SUFFIXES and path not in claimed)
    return tuple(sorted(path for path in found if outputs.isdisjoint(path.parents)))


def _speaker(speakers: Keys, name: Path, title: str = "") -> str:
    """A title such as 'A' need not mean one person in all recordings, so it holds only within a sub-folder."""
    owner = name.parent if name.parent.parts else name
    return speakers.of((owner, owner == name, title), *owner.parts, title)


def _utterances(whole: Item, turns: list[Turn], by_turns: bool, keys: Keys, speakers: Keys) -> Iterator[Item]:
    turns, passages = sorted(turns, key=lambda turn: turn.start or 0), defaultdict[int | None, list[Turn]](list)
    if not (by_turns and turns):
        yield replace(whole, text=" ".join(turn.text for turn in turns) if turns else None)
        return
    for turn in turns:
        passages[turn.passage].append(turn)
    digests = {number: digest(whole.key, repr(members)) for number, members in passages.items() if number is not None}
    for number, turn in enumerate(turns, 1):
        speaker = _speaker(speakers, whole.name or Path(), turn.speaker)
        item = replace(whole, speaker=speaker, text=turn.text, title=turn.speaker, marks=turn.marks)
        if turn.start is not None or turn.passage is not None:
            clip = replace(
                whole.clip, start=turn.start or 0.0, end=turn.end, listed_in="the transcript", may_overrun=True
            )
            key = keys.of((whole.key, number), whole.key, f"{number:04}")
            passage = None if turn.passage is None else (digests[turn.passage], number)
            item = replace(item, key=key, clip=clip, passage=passage)
        yield item


def read_folder(place: Path, top: Path | None, with_texts: bool, by_turns: bool, language: str | None) -> Corpus:
    """`place` may also be one file. Names are from there, or from any `top`.

    `by_turns`, each turn of a transcript is an utterance. Otherwise each recording is. `language` chooses among
    transcripts that are named for theirs.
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
    beside = candidates({Path(item.clip.name) for item in recordings} | set(_audio_among(files)), files)
    items, transcripts, paths = dict[str, Item](), dict[str, Transcription](), list[Path]()
    for whole in recordings:
        try:
            if with_texts and beside[audio := Path(whole.clip.name)]:
                paths.append(chosen(audio, beside[audio], language))
                transcripts[whole.key] = read_transcript(paths[-1], audio)
        except JudError as error:
            whole = replace(whole, fault=str(error))
        turns = transcripts[whole.key].turns if whole.key in transcripts else []
        items |= {item.key: item for item in _utterances(whole, turns, by_turns, keys, speakers)}
    corpus = Corpus(place, Kind.FOLDER, dict(sorted(items.items())), lists=tuple(paths), transcripts=transcripts)
    claimed = {path for found in beside.values() for path in found}
    return corpus if is_one else replace(corpus, orphans=_orphans(files, claimed))
