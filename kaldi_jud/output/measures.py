"""words.csv and phones.csv: a row for each word and each phone, with what a study of them has to control for."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_jud.alignment.phones import stress_of
from kaldi_jud.formats.streams import open_output
from kaldi_jud.formats.tabular import layout
from kaldi_jud.output.ledger import Entry

MEASURES = WORDS, PHONES = "words.csv", "phones.csv"
_SHARED = ["stress", "start", "end", "duration", "previous", "next", "overlapped", "snr_db", "confidence"]
_COLUMNS = {WORDS: ["word", "syllables", *_SHARED], PHONES: ["word", "phone", "syllable", *_SHARED]}
_TOUCHING, _LEAST_OVERLAP = 0.002, 0.035  # in seconds


@dataclass(frozen=True)
class Unit:
    """A word or a phone. `syllable` counts from 1 in a phone's word, and is 0 if that is not known."""

    label: str
    start: float
    end: float
    confidence: float | None
    snr: float | None
    syllable: int = 0


def spoken_words(result: dict[str, Any]) -> list[tuple[Unit, list[Unit]]]:
    """Each with its phones. A result that was read from an earlier release's tables has only the times."""

    def units(name: str, *more: list[Any]) -> list[Unit]:
        intervals = result["times"].get(name, [])
        snrs = result.get("snrs", {}).get(name) or [None] * len(intervals)
        return [Unit(*interval, *rest) for interval, *rest in zip(intervals, snrs, *filter(None, more), strict=True)]

    words, phones = units("ctm"), sorted(units("phones.ctm", result.get("syllables", [])), key=lambda unit: unit.start)
    places = np.searchsorted(
        [(phone.start + phone.end) / 2 for phone in phones], [(word.start, word.end) for word in words]
    )
    return [(word, phones[start:stop]) for word, (start, stop) in zip(words, places.tolist(), strict=True)]


def syllables(phones: list[Unit]) -> list[list[Unit]]:
    return [list(run) for number, run in groupby(phones, lambda phone: phone.syllable) if number]


def _stress(syllable: list[Unit]) -> str:
    return next(filter(None, (stress_of(phone.label) for phone in syllable)), "")


class _Others:
    """When anyone else is speaking."""

    def __init__(self, words: list[Unit]) -> None:
        self._edges, self._seconds = [0.0], [0.0]
        for word in sorted(words, key=lambda word: word.start):
            if (start := max(word.start, self._edges[-1])) < word.end:
                self._edges += [start, word.end]
                self._seconds += [self._seconds[-1], self._seconds[-1] + word.end - start]

    def overlap(self, units: list[Unit]) -> np.ndarray:
        times = np.reshape([(unit.start, unit.end) for unit in units], (-1, 2))
        return np.diff(np.interp(times, self._edges, self._seconds))[:, 0] > np.minimum(
            np.diff(times)[:, 0] / 2, _LEAST_OVERLAP
        )


def _cells(units: list[Unit], others: _Others) -> Iterator[list[str]]:
    """From `start` on. A neighbour is left out if there is a pause before it."""
    for at, (unit, is_overlapped) in enumerate(zip(units, others.overlap(units), strict=True)):
        before = [other.label for other in units[max(at - 1, 0) : at] if abs(unit.start - other.end) < _TOUCHING]
        after = [other.label for other in units[at + 1 : at + 2] if abs(other.start - unit.end) < _TOUCHING]
        start, end = round(unit.start, 3), round(unit.end, 3)
        times = [f"{time:.3f}" for time in (start, end, end - start)]
        snr = "" if unit.snr is None else f"{unit.snr:.1f}"
        yield [*times, "".join(before), "".join(after), str(is_overlapped).upper(), snr]


def _rows(words: list[tuple[Unit, list[Unit]]], others: _Others) -> Iterator[tuple[str, list[str]]]:
    """One speaker's in one recording, each after its table's name."""
    phone_cells = _cells([phone for _, phones in words for phone in phones], others)
    for (word, phones), cells in zip(words, _cells([word for word, _ in words], others), strict=True):
        stresses = list(map(_stress, syllables(phones)))
        confidence = "" if word.confidence is None else f"{word.confidence:.2f}"
        yield WORDS, [word.label, str(len(stresses) or ""), " ".join(stresses).strip(), *cells, confidence]
        for phone in phones:
            syllable = (
                [str(phone.syllable), stresses[phone.syllable - 1]] if phone.syllable else ["", stress_of(phone.label)]
            )
            yield PHONES, [word.label, phone.label, *syllable, *next(phone_cells), confidence]


def write_measures(draft: Path, entries: list[Entry]) -> None:
    """By recording, speaker and time."""
    recordings = defaultdict[str, list[Entry]](list)
    for entry in (entry for entry in entries if entry.result and entry.result["times"]):
        recordings[entry.origin.name if entry.origin else entry.ctm_name[0]].append(entry)
    with open_output(draft / WORDS) as word_file, open_output(draft / PHONES) as phone_file:
        files = {WORDS: word_file, PHONES: phone_file}
        for name, file in files.items():
            file.write(layout([["recording", "speaker", *_COLUMNS[name]]], "csv").encode())
        for recording, members in sorted(recordings.items()):
            speakers = defaultdict[str, list[tuple[Unit, list[Unit]]]](list)
            for entry in members:
                speakers[entry.text.get("title", entry.speaker)] += spoken_words(entry.result or {})
            for speaker, words in sorted(speakers.items()):
                others = _Others([word for name, said in speakers.items() if name != speaker for word, _ in said])
                rows = list(_rows(sorted(words, key=lambda pair: pair[0].start), others))
                for name, file in files.items():
                    file.write(
                        layout([[recording, speaker, *row] for table, row in rows if table == name], "csv").encode()
                    )
