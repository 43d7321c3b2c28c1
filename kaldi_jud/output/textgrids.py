"""What an alignment directory has for Praat: TextGrids, and WAV files of the recordings that it cannot play."""

import hashlib
import os
import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from kaldi_jud.corpus.clip import Clip
from kaldi_jud.corpus.record import Corpus, Kind
from kaldi_jud.errors import JudError
from kaldi_jud.formats.audio import MEDIA_SUFFIXES, write_wav
from kaldi_jud.formats.ctm import Interval
from kaldi_jud.formats.streams import make_directory, write_bytes
from kaldi_jud.formats.textgrid import Entry, Tier, encode_textgrid
from kaldi_jud.formats.written_record import written_files
from kaldi_jud.output import ledger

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


def _utterance_tiers(result: dict[str, Any]) -> dict[str, list[Entry]]:
    """Pauses become empty intervals."""
    words, phones = ([tuple(interval[:3]) for interval in result["times"][name]] for name in ("ctm", "phones.ctm"))
    edges = [time for word in words for time in word[1:]]
    spoken = [phone for phone in phones if bisect(edges, (phone[1] + phone[2]) / 2) % 2]
    return {"words": words, "phones": spoken, "problems": _problems(result["mismatches"])}


def _tiers(utterances: list[tuple[str, dict[str, Any]]], taken: Collection[str]) -> list[Tier]:
    """A set for each speaker. Segments that overlap go on further ones. No name is one that is `taken`."""
    has_several, tiers = len({speaker for speaker, _ in utterances}) > 1, dict[str, list[Entry]]()
    for speaker, result in sorted(utterances, key=lambda utterance: utterance[1]["times"]["phones.ctm"][0][1]):
        prefix, level, new = f"{speaker} - " * has_several, 1, _utterance_tiers(result)
        names = {kind: prefix + kind for kind in new}
        while any(
            name in taken or (new[kind] and tiers.get(name) and tiers[name][-1][2] > new[kind][0][1])
            for kind, name in names.items()
        ):
            level += 1
            names = {kind: f"{prefix}{kind} {level}" for kind in new}
        for kind, name in names.items():
            if new[kind] or kind != "problems":
                tiers.setdefault(name, []).extend(new[kind])
    return [Tier(*tier) for tier in tiers.items()]


def write_textgrids(draft: Path, entries: list[ledger.Entry], given_tiers: Mapping[str, list[Tier]]) -> None:
    """One for each recording that has a result. A transcript that is a TextGrid keeps its tiers, above ours."""
    grids = defaultdict[tuple[str, str], list[tuple[str, dict[str, Any]]]](list)
    for entry in entries:
        if entry.result is not None:
            grids[entry.recording, grid_of(entry)].append((entry.text["title"], entry.result))
    for (recording, name), utterances in grids.items():
        theirs, duration = given_tiers.get(recording, []), max(result["duration"] for _, result in utterances)
        make_directory((draft / name).parent)
        ours = _tiers(utterances, {tier.name for tier in theirs})
        write_bytes(draft / name, encode_textgrid(theirs + ours, duration))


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


def beside_grid(name: str) -> str:
    return name.removesuffix("TextGrid") + "wav"


def write_audio(clip: Clip, channel: int, path: Path) -> None:
    """The whole recording, in one channel and at its own rate."""
    samples, rate = replace(clip, turns=()).whole(channel)
    with path.open("wb") as file:
        write_wav(file, samples.blocks(), rate)
