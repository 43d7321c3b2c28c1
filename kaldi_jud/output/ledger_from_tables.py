"""The entries of a results folder that has no ledger, as the release before ledgers left it."""

import csv
import io
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from kaldi_jud.alignment.outcome import DOUBTFUL, UNSPOKEN, UNTRANSCRIBED
from kaldi_jud.errors import JudError
from kaldi_jud.formats.kaldi.codec import Reader
from kaldi_jud.formats.kaldi.tables import Rspecifier, read_table
from kaldi_jud.formats.tabular import unguarded
from kaldi_jud.formats.text import read_lines, read_text, read_transcripts
from kaldi_jud.formats.written_record import written_files
from kaldi_jud.output.alignment_tables import CONFIDENCE_COLUMNS, GUESSES, MISMATCHES, MORE_GUESSES, SUMMARY
from kaldi_jud.output.archives import BY_UTTERANCE, stored_entries
from kaldi_jud.output.ledger import Entry, read_ledger

Found = dict[str, dict[str, Any]]  # by key: the fields of an entry


def _rows(path: Path) -> list[dict[str, str]]:
    rows = csv.DictReader(io.StringIO(read_text(path) if path.exists() else ""), restval="")
    return [{name: unguarded(cell) for name, cell in row.items() if name} for row in rows]


def _aligned(folder: Path) -> Found:
    files = (folder / name for name in (GUESSES, MORE_GUESSES) if (folder / name).exists())
    guesses, found = {line.split()[0].casefold(): line for path in files for _, line in read_lines(path)}, Found()
    for row in _rows(folder / SUMMARY):
        unknown = row["unknown_words"].split()
        cells = [row[name] for name in ("snr_db", "fit", "misfit", "worst_words")]
        result = {
            "cells": cells,
            "confidence_cells": [row.get(name, "") for name in CONFIDENCE_COLUMNS],
            "guesses": [guesses[word.casefold()] for word in unknown if word.casefold() in guesses],
            "mismatches": {UNTRANSCRIBED: [], UNSPOKEN: [], DOUBTFUL: []},
        }
        entry = {"speaker": row["speaker"], "text": {"unknown": unknown}, "problem": row["problem"] or None}
        found[row["utterance"]] = {**entry, "result": result if row["fit"] else None}
    for row in _rows(folder / MISMATCHES):
        times = row["words"], float(row["start"]), float(row["end"]), None
        found[row["utterance"]]["result"]["mismatches"][row["kind"]].append(times)
    return found


def _decoded(folder: Path) -> Found:
    hypotheses = read_transcripts(folder / "hyp.txt")
    return {key: {"speaker": key, "result": {"words": words}} for key, words in hypotheses.items()}


def _times(folder: Path) -> dict[tuple[str, str], dict[str, list[Any]]]:
    """By a CTM's file and channel, and then by the CTM's name."""
    times = defaultdict[tuple[str, str], dict[str, list[Any]]](dict)
    for name in (name for name in ("ctm", "phones.ctm") if (folder / name).exists()):
        for _, line in read_lines(folder / name):
            file, channel, start, length, label, *more = line.split()
            interval = label, float(start), float(start) + float(length), float(more[0]) if more else None
            times[file, channel].setdefault(name, []).append(interval)
    return times


def _entries(folder: Path, found: Found, model: str) -> list[Entry]:
    """The tables do not say whose a CTM's line is, so all of a recording's lines go in an entry with no key."""
    times, noises, entries = _times(folder), {}, []
    with suppress(JudError):
        noises = read_table(Rspecifier(False, folder / "noise.ark"), Reader.vector)
    stored, files = defaultdict[tuple[bool, str], dict[str, str]](dict), {file for file, _ in times}
    for kind, key, name, _ in stored_entries(folder):
        stored[kind in BY_UTTERANCE, key][kind] = name
    speakers = sorted((key for by_utterance, key in stored if not by_utterance), key=len, reverse=True)
    for key, fields in found.items():
        recording = whole if key not in files and (whole := re.sub(r"-[0-9]{4,}$", "", key)) in files else key
        if fields["speaker"] == key:  # a decode does not list them, but Kaldi's keys start with the speaker
            fields["speaker"] = next((speaker for speaker in speakers if key.startswith(speaker)), key)
        if fields["result"] is not None:
            archives = stored[True, key] | stored[False, fields["speaker"]]
            noise = noises[key].tolist() if key in noises else None
            fields["result"] |= {"noise": noise, "times": {}, "archives": archives}
        entries.append(Entry(key, recording=recording, ctm_name=(recording, "1"), model=model, **fields))
    for (file, channel), lines in times.items():
        entries.append(Entry("", "", file, (file, channel), result={"noise": None, "times": lines, "archives": {}}))
    return entries


def earlier_entries(folder: Path, command: str, model: str = "") -> list[Entry]:
    """From the ledger, or else from the tables. `model` is the digest of the one that those were made with."""
    if (entries := read_ledger(folder, command)) is not None:
        return entries
    table = SUMMARY if command == "align" else "hyp.txt"
    if not {table, "noise.ark"} <= written_files(folder, command):
        return []
    with suppress(JudError, ValueError, KeyError, TypeError, csv.Error):  # the rule for outputs guards a changed table
        return _entries(folder, _aligned(folder) if command == "align" else _decoded(folder), model)
    return []
