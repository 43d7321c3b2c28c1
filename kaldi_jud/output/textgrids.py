"""What an alignment directory has for Praat and ELAN: their files, and WAV files of what Praat cannot play."""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

from kaldi_jud.corpus.clip import Clip
from kaldi_jud.corpus.record import Corpus, Kind
from kaldi_jud.errors import JudError
from kaldi_jud.formats.audio import MEDIA_SUFFIXES, write_wav
from kaldi_jud.formats.ctm import Interval
from kaldi_jud.formats.elan import encode_elan
from kaldi_jud.formats.streams import make_directory, write_bytes
from kaldi_jud.formats.textgrid import Entry, Tier, encode_textgrid
from kaldi_jud.formats.transcripts.tiers import speaker_of
from kaldi_jud.formats.transcripts.turns import Transcription
from kaldi_jud.formats.written_record import written_files
from kaldi_jud.output import ledger
from kaldi_jud.output.measures import spoken_words, syllables

Kinds = dict[str, list[Entry]]  # tiers by their kind, such as words
_LONGEST_NAME = 200
_BRIEFEST = 0.01  # seconds
_NOT_FOR_PRAAT = {".mp3", *MEDIA_SUFFIXES}


def file_name(key: str) -> str:
    """For any key: it stays inside its folder, and is not hidden."""
    name = re.sub(r"^\.|[/\\%\x00-\x1f]", lambda match: f"%{ord(match[0]):02X}", key)
    return name if len(name.encode()) <= _LONGEST_NAME else f"{name[:40]}-{hashlib.sha256(key.encode()).hexdigest()}"


def grid_name(recording: str, name: str | None) -> str:
    """From the alignment directory. It mirrors the `name` of a recording in a folder, and is otherwise its key."""
    last = PurePosixPath(name or ".hidden").name
    is_usable = len(os.fsencode(last)) <= _LONGEST_NAME and not last.startswith(".")
    return f"textgrids/{name if is_usable else file_name(recording)}.TextGrid"


def grid_of(entry: ledger.Entry) -> str:
    return grid_name(entry.recording, entry.origin.name if entry.origin else None)


def grid_names(corpus: Corpus) -> dict[str, str]:
    """By recording."""
    names = {item.clip.recording: item.name for item in corpus.items.values()}
    return {recording: grid_name(recording, name.as_posix() if name else None) for recording, name in names.items()}


def _problems(mismatches: dict[str, list[Interval]]) -> list[Entry]:
    """As one tier. Words that were not said may have no pause to stand in."""
    entries = [(f"{kind}: {span[0]}".rstrip(": "), *span[1:3]) for kind, spans in mismatches.items() for span in spans]
    merged: list[Entry] = []
    for label, start, end in sorted(entries, key=lambda entry: (entry[1], -entry[2])):
        if merged and start < merged[-1][2]:
            label, start, end = f"{merged[-1][0]}; {label}", merged[-1][1], max(end, merged.pop()[2])
        merged.append((label, start, max(end, round(start + _BRIEFEST, 6))))
    return merged


def _utterance_tiers(result: dict[str, Any], has_all: bool) -> Kinds:
    """Pauses become empty intervals."""
    words = spoken_words(result)
    units = {"words": [[word] for word, _ in words], "phones": [[phone] for _, phones in words for phone in phones]}
    units |= {"syllables": [run for _, phones in words for run in syllables(phones)]} if has_all else {}
    tiers = {
        kind: [(" ".join(unit.label for unit in run), run[0].start, run[-1].end) for run in runs]
        for kind, runs in units.items()
    }
    return tiers | ({"problems": _problems(result["mismatches"])} if has_all else {})


def _layers(results: list[dict[str, Any]], has_all: bool) -> list[Kinds]:
    """One speaker's tiers. Segments that overlap go on further ones."""
    layers: list[Kinds] = [{"words": [], "phones": []}]
    for result in sorted(results, key=lambda result: result["times"]["phones.ctm"][0][1]):
        new = _utterance_tiers(result, has_all)
        for layer in [*layers, {}]:
            if not any(entries and new[kind] and entries[-1][2] > new[kind][0][1] for kind, entries in layer.items()):
                break
        layers += [layer] * (not layer)
        for kind in (kind for kind in new if new[kind] or kind in ("words", "phones")):
            layer.setdefault(kind, []).extend(new[kind])
    return layers


def _named(speakers: dict[str, list[Kinds]], theirs: list[Tier]) -> Iterator[Tier]:
    """As the Montreal Forced Aligner names them. A name that is taken gets a number."""
    taken = {tier.name for tier in theirs}
    for speaker, layer in ((speaker, layer) for speaker, layers in speakers.items() for layer in layers):
        prefix = f"{speaker} - " * (len(speakers) > 1)
        endings = (f" {number}" * (number > 1) for number in count(1))
        ending = next(ending for ending in endings if taken.isdisjoint(prefix + kind + ending for kind in layer))
        for kind, entries in layer.items():
            taken.add(prefix + kind + ending)
            yield Tier(prefix + kind + ending, entries)


def _in_order(results: Mapping[str, list[dict[str, Any]]], given: Transcription) -> list[str]:
    """The transcript's speakers, and then any others by name. Scripts go by a tier's number, so each tier counts."""
    listed = [name for name in given.speakers if name in results or (name and given.tiers)]
    return listed + sorted(results.keys() - {*listed})


def write_textgrids(
    draft: Path, out: Path, entries: list[ledger.Entry], transcripts: Mapping[str, Transcription], has_all: bool = False
) -> None:
    """One for each recording that has a result, and any ELAN file. If it `has_all` tiers, the user's are above ours."""
    grids = defaultdict[tuple[str, str], dict[str, list[dict[str, Any]]]](dict)
    for entry in entries:
        if entry.result is not None:
            grids[entry.recording, grid_of(entry)].setdefault(entry.text["title"], []).append(entry.result)
    for (recording, name), results in grids.items():
        given = transcripts.get(recording, Transcription([]))
        speakers = {speaker: _layers(results.get(speaker, []), has_all) for speaker in _in_order(results, given)}
        theirs = given.tiers * has_all
        duration = max(result["duration"] for found in results.values() for result in found)
        make_directory((draft / name).parent)
        write_bytes(draft / name, encode_textgrid([*theirs, *_named(speakers, theirs)], duration))
        if given.elan is not None:
            first = next(iter(speakers))  # a tier that is named only for its kind names no speaker
            found = {tier.name: speakers.get(speaker_of(tier.name) or first, []) for _, tier in given.elan.speech}
            write_bytes(draft / beside_grid(name, "eaf"), encode_elan(given.elan, found, (out / name).parent))


def audio_names(corpus: Corpus, out: Path, saves: bool | None) -> dict[str, str]:
    """Those of the WAV files to go beside TextGrids: by recording, from the alignment directory.

    Unless `saves` says otherwise, they are for recordings that have one already, and for those that need one. Praat
    cannot open M4A or video, and it keeps the silence that an MP3 encoder puts in front, which other players drop.
    """
    if corpus.kind is not Kind.FOLDER and saves:
        raise JudError(f"--save-audio is for a recording or a folder of them, and {corpus.name} is neither. Drop it")
    if corpus.kind is not Kind.FOLDER or saves is False:
        return {}
    names = {recording: beside_grid(name) for recording, name in grid_names(corpus).items()}
    clips = (item.clip for item in corpus.items.values())
    needs = {clip.recording for clip in clips if Path(clip.name).suffix.lower() in _NOT_FOR_PRAAT}
    ours = written_files(out, "align")
    return {recording: name for recording, name in names.items() if saves or recording in needs or name in ours}


def beside_grid(name: str, kind: str = "wav") -> str:
    return name.removesuffix("TextGrid") + kind


def elan_names(corpus: Corpus) -> list[str]:
    grids = grid_names(corpus)
    return [beside_grid(grids[recording], "eaf") for recording, given in corpus.transcripts.items() if given.elan]


def write_audio(clip: Clip, channel: int, path: Path) -> None:
    """The whole recording, in one channel and at its own rate."""
    samples, rate = replace(clip, turns=()).whole(channel)
    with path.open("wb") as file:
        write_wav(file, samples.blocks(), rate)
