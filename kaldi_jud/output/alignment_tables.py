"""An alignment directory's tables: how each utterance went, and the words and stretches to look at."""

from collections import Counter
from pathlib import Path
from typing import Any

from kaldi_jud.alignment.outcome import DOUBTFUL, UNSPOKEN, UNTRANSCRIBED
from kaldi_jud.errors import log
from kaldi_jud.formats.ctm import Interval
from kaldi_jud.formats.streams import write_bytes
from kaldi_jud.formats.tabular import layout
from kaldi_jud.formats.text import format_counts
from kaldi_jud.output.archives import ALIGNMENTS
from kaldi_jud.output.ledger import Entry, write_ctm
from kaldi_jud.output.measures import MEASURES, write_measures

SUMMARY, MISMATCHES, UNKNOWN = "utterances.csv", "mismatches.csv", "unknown_words.txt"
TABLES = SUMMARY, MISMATCHES, UNKNOWN, *MEASURES
CTMS = "ctm", "phones.ctm"
GUESSES, MORE_GUESSES = "guessed_words.txt", "more_guessed_words.txt"  # the latter, when the former is an input
_UTTERANCE_COLUMNS = ["utterance", "speaker", "snr_db", "fit", "misfit", "worst_words", "unknown_words", "problem"]
CONFIDENCE_COLUMNS = ["confidence", "least_sure"]
_LEAST_SURE = 3
_MISMATCH_COLUMNS = ["utterance", "start", "end", "kind", "words"]
_MISMATCHES = {
    UNTRANSCRIBED: "Some speech or noise is not in the transcripts, and gets no word",
    UNSPOKEN: "Some words of the transcripts were not heard, and are left out",
}


def _problem(mismatches: dict[str, list[Interval]]) -> str:
    seconds = sum(end - start for _, start, end, _ in mismatches[UNTRANSCRIBED])
    words = sum(len(span[0].split()) for span in mismatches[UNSPOKEN])
    parts = [f"{seconds:.1f} s of sound {UNTRANSCRIBED}"] * bool(seconds) + [f"{words} words {UNSPOKEN}"] * bool(words)
    return mismatches[DOUBTFUL][0][0] if mismatches[DOUBTFUL] else ", and ".join(parts)


def _format_guesses(lines: list[str]) -> bytes:
    """For each word, the pronunciation that was heard most often."""
    chosen: dict[str, str] = {}
    for line, _ in Counter(sorted(lines)).most_common():
        chosen.setdefault(line.split()[0].casefold(), line)
    return "".join(f"{chosen[word]}\n" for word in sorted(chosen)).encode()


def _confidence_cells(result: dict[str, Any]) -> list[str]:
    """A result that was read from the tables has these in place of its words. One of an earlier release has neither."""
    if "confidence_cells" in result:
        return result["confidence_cells"]
    words = result.get("times", {}).get("ctm", [])
    rated = sorted((confidence, start, label) for label, start, _, confidence in words if confidence is not None)
    least = " ".join(f"{label}@{start:.2f}:{confidence:.2f}" for confidence, start, label in rated[:_LEAST_SURE])
    return [f"{sum(word[0] for word in rated) / len(rated):.2f}" if rated else "", least]


def _utterance_row(entry: Entry) -> list[str]:
    cells, problem = (entry.result["cells"], _problem(entry.result["mismatches"])) if entry.result else ([""] * 4, "")
    unknown = " ".join(entry.text["unknown"])
    return [entry.key, entry.speaker, *cells, unknown, entry.problem or problem, *_confidence_cells(entry.result or {})]


def _mismatch_rows(entries: list[Entry]) -> list[list[str]]:
    rows = []
    for key, mismatches in ((entry.key, entry.result["mismatches"]) for entry in entries if entry.result):
        found = sorted((start, end, kind, words) for kind in _MISMATCHES for words, start, end, _ in mismatches[kind])
        rows += [[key, f"{start:.2f}", f"{end:.2f}", *rest] for start, end, *rest in found]
    return rows


def _guesses(entries: list[Entry]) -> list[str]:
    return [line for entry in entries if entry.result for line in entry.result["guesses"]]


def write_tables(draft: Path, entries: list[Entry], guesses: str = GUESSES) -> None:
    for name in CTMS:
        write_ctm(draft, name, entries)
    write_measures(draft, entries)
    entries, header = [entry for entry in entries if entry.key], _UTTERANCE_COLUMNS + CONFIDENCE_COLUMNS
    write_bytes(draft / SUMMARY, layout([header, *map(_utterance_row, entries)], "csv").encode())
    write_bytes(draft / MISMATCHES, layout([_MISMATCH_COLUMNS, *_mismatch_rows(entries)], "csv").encode())
    write_bytes(draft / UNKNOWN, format_counts(Counter(word for entry in entries for word in entry.text["unknown"])))
    if lines := _guesses(entries):
        write_bytes(draft / guesses, _format_guesses(lines))


def mention_tables(out: Path, entries: list[Entry], guesses: str = GUESSES, is_for_kaldi: bool = True) -> None:
    """What the user should look at, among this run's `entries`."""
    if unknown := {word for entry in entries for word in entry.text["unknown"]}:
        log(f"{len(unknown)} words are not in the lexicon: {out / UNKNOWN} lists them", "WARNING")
    if any(word.isdigit() for word in unknown):
        log("Numbers are among them. To have those read aloud, give --language, or write them out")
    if _guesses(entries):
        log(f"{out / guesses} has their guessed pronunciations. You can correct it, and give it with --add-words")
    for kind, meaning in _MISMATCHES.items():
        if rows := [row for row in _mismatch_rows(entries) if row[3] == kind]:
            key, start, end, *_ = rows[0]
            more = f", and {len(rows) - 1} more" * (len(rows) > 1)
            log(f"{meaning}: {key} from {start} to {end} s{more}. See {out / MISMATCHES}", "WARNING")
    if lacking := [entry.key for entry in entries if entry.result and ALIGNMENTS not in entry.archives]:
        log(
            f"{len(lacking)} utterances, such as {lacking[0]}, are left out of ali.*.gz, though they have their times. "
            "Kaldi needs a word for each token, and some of theirs are punctuation or were not said",
            "WARNING" if is_for_kaldi else "LOG",
        )
    log(f"The TextGrids are in {out / 'textgrids'}, and {out / SUMMARY} says how well each transcript fits")
