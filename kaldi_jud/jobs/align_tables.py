"""An alignment directory's tables: how each utterance went, and the words and stretches to look at."""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from kaldi_jud.alignment.outcome import DOUBTFUL, UNSPOKEN, UNTRANSCRIBED
from kaldi_jud.errors import log
from kaldi_jud.kaldi.streams import read_bytes, write_bytes
from kaldi_jud.kaldi.text import format_counts
from kaldi_jud.kaldi.time_files import Interval
from kaldi_jud.tabular import layout

TABLES = UTTERANCES, MISMATCHES, UNKNOWN = "utterances.csv", "mismatches.csv", "unknown_words.txt"
GUESSES, MORE_GUESSES = "guessed_words.txt", "more_guessed_words.txt"  # the latter, when the former is an input
TABLES_PART = "tables.json"  # a job's share of them
_UTTERANCE_COLUMNS = ["utterance", "speaker", "snr_db", "fit", "misfit", "worst_words", "unknown_words", "problem"]
_MISMATCH_COLUMNS = ["utterance", "start", "end", "kind", "words"]
_MISMATCHES = {
    UNTRANSCRIBED: "Some speech or noise is not in the transcripts, and gets no word",
    UNSPOKEN: "Some words of the transcripts were not heard, and are left out",
}


def _problem(mismatches: dict[str, list[Interval]]) -> str:
    seconds = sum(end - start for _, start, end, _ in mismatches[UNTRANSCRIBED])
    words = sum(len(own[0].split()) for own in mismatches[UNSPOKEN])
    parts = [f"{seconds:.1f} s of sound {UNTRANSCRIBED}"] * bool(seconds) + [f"{words} words {UNSPOKEN}"] * bool(words)
    return mismatches[DOUBTFUL][0][0] if mismatches[DOUBTFUL] else ", and ".join(parts)


def _format_guesses(lines: list[str]) -> bytes:
    """For each word, the pronunciation that was heard most often."""
    chosen: dict[str, str] = {}
    for line, _ in Counter(sorted(lines)).most_common():
        chosen.setdefault(line.split()[0].casefold(), line)
    return "".join(f"{chosen[word]}\n" for word in sorted(chosen)).encode()


@dataclass
class Tables:
    """`unknown` and `guesses` have an entry for each time that a word comes."""

    utterances: list[list[str]] = field(default_factory=list)
    mismatches: list[list[str]] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)

    def add_failure(self, key: str, speaker: str, unknown: list[str], problem: str) -> None:
        self.utterances.append([key, speaker, *[""] * 4, " ".join(unknown), problem])
        self.unknown += unknown

    def add(
        self,
        key: str,
        speaker: str,
        unknown: list[str],
        numbers: list[str],
        worst: list[Interval],
        guesses: list[str],
        mismatches: dict[str, list[Interval]],
    ) -> None:
        places = " ".join(f"{label or '(pause)'}@{start:.2f}" for label, start, _, _ in worst)
        self.utterances.append([key, speaker, *numbers, places, " ".join(unknown), _problem(mismatches)])
        found = sorted((*own[1:3], kind, own[0]) for kind in (UNTRANSCRIBED, UNSPOKEN) for own in mismatches[kind])
        self.mismatches += [[key, f"{start:.2f}", f"{end:.2f}", *rest] for start, end, *rest in found]
        self.unknown += unknown
        self.guesses += guesses

    def write(self, draft: Path, guesses: str = GUESSES) -> None:
        write_bytes(draft / UTTERANCES, layout([_UTTERANCE_COLUMNS, *self.utterances], "csv").encode())
        write_bytes(draft / MISMATCHES, layout([_MISMATCH_COLUMNS, *self.mismatches], "csv").encode())
        write_bytes(draft / UNKNOWN, format_counts(Counter(self.unknown)))
        if self.guesses:
            write_bytes(draft / guesses, _format_guesses(self.guesses))

    def mention(self, out: Path, guesses: str = GUESSES) -> None:
        if self.unknown:
            log(f"{len(set(self.unknown))} words are not in the lexicon: {out / UNKNOWN} lists them", "WARNING")
        if self.guesses:
            log(f"{out / guesses} has their guessed pronunciations. You can correct it, and give it with --add-words")
        for kind, meaning in _MISMATCHES.items():
            if rows := [row for row in self.mismatches if row[3] == kind]:
                key, start, end, *_ = rows[0]
                more = f", and {len(rows) - 1} more" * (len(rows) > 1)
                log(f"{meaning}: {key} from {start} to {end} s{more}. See {out / MISMATCHES}", "WARNING")
        if self.utterances:
            log(f"The TextGrids are in {out / 'textgrids'}, and {out / UTTERANCES} says how well each transcript fits")

    def write_part(self, job: Path) -> None:
        write_bytes(job / TABLES_PART, json.dumps(vars(self)).encode())

    def add_part(self, job: Path) -> None:
        for name, entries in json.loads(read_bytes(job / TABLES_PART)).items():
            getattr(self, name).extend(entries)
