"""Choosing the reader for a command's data, and adding what lies beside any kind of source."""

import os
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from kaldi_jud.corpus.audio_folder import is_audio, read_folder
from kaldi_jud.corpus.kaldi_data import read_audio_dir, read_feature_table
from kaldi_jud.corpus.lhotse import read_manifest
from kaldi_jud.corpus.record import Corpus, Item, Kind
from kaldi_jud.errors import JudError
from kaldi_jud.formats.kaldi.tables import Rspecifier
from kaldi_jud.formats.lhotse import find_manifest
from kaldi_jud.formats.streams import Name
from kaldi_jud.formats.text import read_map, read_pairs, read_transcripts

_TABLES = ("feats.scp", "wav.scp", "segments", "utt2spk", "spk2utt", "text", "cmvn.scp", "reco2file_and_channel")


def is_data_dir(place: Path) -> bool:
    return any((place / name).is_file() for name in ("feats.scp", "wav.scp"))


def has_speech(place: Path) -> bool:
    """Whether it is a data directory, a manifest or some audio."""
    return is_data_dir(place) or find_manifest(place) is not None or is_audio(place)


def read_speakers(utt2spk: str) -> tuple[Name, dict[str, str]]:
    """The file, which Kaldi's users write with or without 'ark:', and its content."""
    file = Rspecifier.parse(utt2spk).name if utt2spk.startswith(("ark:", "ark,")) else Path(utt2spk)
    return file, read_pairs(file)


def _read(
    source: str | Path, audio_only: bool, top: Path | None, with_texts: bool, by_turns: bool, language: str | None
) -> Corpus:
    if isinstance(source, str) and re.match(r"[a-z,\s]+:|.*\.(scp|ark)$", source) and not os.path.isdir(source):
        return read_feature_table(Rspecifier.parse(source), Kind.TABLE)
    if ((place := Path(source)) / "feats.scp").is_file() and not audio_only:
        return read_feature_table(Rspecifier(True, place / "feats.scp"), Kind.DATA_DIR)
    if (place / "wav.scp").is_file():
        return read_audio_dir(place)
    if manifest := find_manifest(place):
        return replace(read_manifest(manifest), name=place, directory=place if place.is_dir() else None)
    if is_audio(place) and place.exists():
        corpus = read_folder(place, top, with_texts and not (place / "text").is_file(), by_turns, language)
        return replace(corpus, directory=place if place.is_dir() else None)
    if place.is_file():
        fix = f"For features, write {'scp' if place.suffix == '.scp' else 'ark'}:{place}"
        raise JudError(
            f"{place} is neither an rspecifier nor a data directory, nor named as audio or a manifest is. {fix}"
        )
    lacks = "wav.scp" if (place / "feats.scp").exists() else "feats.scp, wav.scp"
    problem = f"has no {lacks} or audio files" if place.exists() else "does not exist"
    raise JudError(f"{place} {problem}. Give a data directory, a Lhotse manifest, a folder of audio or an audio file")


def _with_speakers(corpus: Corpus, utt2spk: str) -> Corpus:
    """The file cannot know a transcript's turns, and need not repeat a manifest."""
    (file, speakers), items = read_speakers(utt2spk), []
    for item in corpus.items.values():
        is_known = corpus.kind is Kind.MANIFEST or (corpus.kind is Kind.FOLDER and item.clip.start is not None)
        items.append(replace(item, speaker=speakers.get(item.key, item.speaker if is_known else None)))
    return replace(corpus.with_items(items), utt2spk=file, lists=(*corpus.lists, file))


def with_turns(corpus: Corpus) -> Corpus:
    """A speaker's channel is chosen from all that they say in a recording."""
    groups, items = defaultdict[tuple[Name, str], list[Item]](list), list[Item]()
    for item in corpus.items.values():
        if item.clip.start is not None and item.clip.channel < 0:
            groups[item.clip.name, item.keys[1]].append(item)
    for group in groups.values():
        turns = tuple((item.clip.start or 0.0, item.clip.end) for item in group)
        items += [replace(item, clip=replace(item.clip, turns=turns)) for item in group]
    return corpus.with_items(items)


def with_channel(corpus: Corpus, channel: int) -> Corpus:
    """For audio whose segments or manifest do not name one."""
    if corpus.table is not None:
        raise JudError(f"--channel is for audio, but {corpus.name} gives features. Drop it, or give the audio")
    free = (item for item in corpus.items.values() if item.clip.channel < 0)
    return corpus.with_items(replace(item, clip=replace(item.clip, channel=channel)) for item in free)


def read_corpus(
    source: str | Path,
    utt2spk: str | None = None,
    *,
    audio_only: bool = False,
    with_texts: bool = False,
    by_turns: bool = False,
    top: Path | None = None,
    language: str | None = None,
) -> Corpus:
    """From an rspecifier, a data directory, a manifest or some audio. The last three are for `read_folder`."""
    corpus = _read(source, audio_only, top, with_texts, by_turns, language)
    tables = {name: path for name in _TABLES if corpus.directory and (path := corpus.directory / name).is_file()}
    corpus = replace(corpus, lists=(*corpus.lists, *tables.values()))
    if with_texts and "text" in tables and corpus.kind is not Kind.MANIFEST:
        texts = read_map(tables["text"], allow_empty=True)
        corpus = corpus.with_items(replace(item, text=texts.get(key)) for key, item in corpus.items.items())
    if utt2spk is not None or "utt2spk" in tables:
        corpus = _with_speakers(corpus, utt2spk or str(tables["utt2spk"]))
    return with_turns(corpus)


def read_denoised(source: str, original: Corpus) -> Corpus:
    """Any data with the keys of the `original`. A lone file copies a lone file of any name."""
    copy, keys = read_corpus(source), list(original.items)
    if copy.kind is Kind.FOLDER and Path(source).is_file() and len(keys) == 1:
        copy = replace(copy, items=dict(zip(keys, copy.items.values(), strict=True)))
    if keys and copy.items.keys().isdisjoint(keys):
        raise JudError(
            f"--denoised {source} has none of the utterances of {original.name}, such as '{keys[0]}'. "
            "Give the copy the same keys or file names, and any segments"
        )
    return copy


def read_references(data: Path, corpus: Corpus | None = None) -> dict[str, list[str]] | None:
    """The words that a decode of `data` is scored against, if it has any. A manifest's are in its `corpus`."""
    if not is_data_dir(data) and find_manifest(data):
        items = (corpus or read_corpus(data)).items
        return {key: item.text.split() for key, item in items.items() if item.text is not None} or None
    return read_transcripts(data / "text") if (data / "text").exists() else None
