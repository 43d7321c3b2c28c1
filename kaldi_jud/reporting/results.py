"""Word error rates by condition, with bootstrap intervals, and their tables."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_jud.config import Config
from kaldi_jud.corpus.sources import read_references
from kaldi_jud.errors import JudError, log
from kaldi_jud.formats.config_file import load_config
from kaldi_jud.formats.sources import read_sources
from kaldi_jud.formats.tabular import layout
from kaldi_jud.formats.text import read_map, read_transcripts
from kaldi_jud.search.wer import Transcripts, WordErrors, respelt, without_marks

# Aurora 4: clean; six noises; the second microphone; that microphone with the noises.
GROUPS = {"A": range(1, 2), "B": range(2, 8), "C": range(8, 9), "D": range(9, 15)}
OVERALL = "all"
_AURORA_SUFFIXES = "0123456789abcd"
_RESAMPLES, _FEWEST_SENTENCES = 1000, 5


@dataclass(frozen=True)
class Rate:
    """A word error rate in per cent, with its 95% interval if there are enough sentences for one."""

    wer: float
    low: float | None
    high: float | None
    words: int
    errors: int


@dataclass(frozen=True)
class Result:
    """A decode directory's `rates`: for each condition, each group and all."""

    directory: Path
    config: Config | None
    rates: dict[str, Rate]


def find_conditions(data_dir: Path | None, references: Transcripts) -> dict[str, str]:
    """From utt2condition, or else from keys that end in -01 to -14, or in Aurora 4's 0-9 and a-d.

    Such an ending counts only if it tells copies of one sentence apart. It might just number a speaker's utterances.
    """
    if data_dir is not None and (path := data_dir / "utt2condition").exists():
        found = {key: value.split()[0] for key, value in read_map(path).items()}
        if missing := len(references.keys() - found.keys()):
            log(f"{path} lacks {missing} of the utterances, which count only in '{OVERALL}'", "WARNING")
        return found
    if all(re.search(r"-(0[1-9]|1[0-4])$", key) for key in references):
        found = {key: key[-2:] for key in references}
    elif {key[-1] for key in references} == set(_AURORA_SUFFIXES):
        found = {key: f"{_AURORA_SUFFIXES.index(key[-1]) + 1:02}" for key in references}
    else:
        return {}
    copies: dict[str, set[str]] = {}
    for key, words in references.items():
        copies.setdefault(" ".join(words), set()).add(found[key])
    if 2 * sum(len(copies[" ".join(words)]) > 1 for words in references.values()) <= len(references):
        return {}
    log("The conditions are guessed from the ends of the keys. An utt2condition in the data directory overrides that")
    return found


def bootstrap(scored: Iterable[tuple[str, WordErrors]], seed: int) -> Rate:
    """Resamples sentences, not utterances: one sentence's errors in different noises are not independent."""
    sentences: dict[str, WordErrors] = {}
    for sentence, errors in scored:
        sentences[sentence] = sentences.get(sentence, WordErrors()) + errors
    total = sum(sentences.values(), WordErrors())
    if len(sentences) < _FEWEST_SENTENCES:
        return Rate(total.wer, None, None, total.words, total.errors)
    counts = np.array([(errors.errors, errors.words) for errors in sentences.values()])
    random = np.random.default_rng(seed)
    totals = np.array([counts[random.integers(len(counts), size=len(counts))].sum(0) for _ in range(_RESAMPLES)])
    low, high = np.percentile(100 * totals[:, 0] / np.maximum(totals[:, 1], 1), [2.5, 97.5])
    low, high = (low, high) if low < high else (None, None)
    return Rate(total.wer, low, high, total.words, total.errors)


def data_of(directory: Path, given: Path | None) -> Path:
    data_dir = given or read_sources(directory).get("data")
    if data_dir is None:
        raise JudError(f"{directory} does not say which data it decoded. Give --data")
    return data_dir


def _references(directory: Path, given: Path | None, hypotheses: Transcripts) -> Transcripts:
    """Those that the decode kept, unless others are `given`."""
    kept = read_transcripts(directory / "ref.txt") if (directory / "ref.txt").exists() else None
    if kept is not None and given is None:
        return kept
    data_dir = data_of(directory, given)
    if (references := read_references(data_dir)) is None:
        raise JudError(f"{data_dir} has no text to score against. Give data that has one with --data")
    if (data_dir / "feats.scp").exists():
        listed = read_map(data_dir / "feats.scp")
        references = {key: words for key, words in references.items() if key in listed}
    if not references.keys() & hypotheses.keys():
        raise JudError(f"the text of {data_dir} has none of the utterances of {directory}. Give their data with --data")
    if kept is not None and (others := references.keys() - kept.keys() - hypotheses.keys()):
        log(f"{len(others)} utterances of {data_dir} were never decoded in {directory}, and are left out", "WARNING")
        references = {key: words for key, words in references.items() if key not in others}
    return respelt(references, {word for words in hypotheses.values() for word in words})


def score_directory(directory: Path, data_dir: Path | None, ignored: Collection[str], seed: int) -> Result:
    """An utterance with no hypothesis counts as deleted. A subset with no words has no rate."""
    hypotheses = read_transcripts(directory / "hyp.txt")
    references = _references(directory, data_dir, hypotheses)
    if missing := len(references.keys() - hypotheses.keys()):
        log(f"{directory} has no hypothesis for {missing} utterances, whose words count as deleted", "WARNING")
    if unscored := len(hypotheses.keys() - references.keys()):
        log(f"{unscored} hypotheses of {directory} have no reference, and are not scored", "WARNING")
    references, hypotheses = without_marks([references, hypotheses], ignored)
    if not any(references.values()):
        raise JudError(f"the references of {directory} have no words, so there is no rate. Give others with --data")
    conditions = find_conditions(data_dir or read_sources(directory).get("data"), references)
    subsets: dict[str, list[tuple[str, WordErrors]]] = {}
    for key, reference in references.items():
        groups = [name for name, numbers in GROUPS.items() if conditions.get(key, "") in map("{:02}".format, numbers)]
        entry = " ".join(reference), WordErrors.between(reference, hypotheses.get(key, []))
        for name in {conditions.get(key, OVERALL), *groups, OVERALL}:
            subsets.setdefault(name, []).append(entry)
    order = sorted(subsets, key=lambda name: (name == OVERALL, name in GROUPS, name))
    config = load_config(directory / "config.yaml", {}) if (directory / "config.yaml").exists() else None
    rates = {name: bootstrap(subsets[name], seed) for name in order}
    return Result(directory, config, {name: rate for name, rate in rates.items() if rate.words})


def _cell(rate: Rate | None) -> str:
    if rate is None:
        return ""
    return f"{rate.wer:.1f}" if rate.low is None else f"{rate.wer:.1f} [{rate.low:.1f}, {rate.high:.1f}]"


def format_results(results: list[Result], style: str) -> str:
    """CSV has a row for each directory and subset. The other styles have a table of groups and one of conditions."""
    if style == "csv":
        rows = [["directory", "subset", "wer", "low", "high", "words", "errors"]]
        for result in results:
            for name, rate in result.rates.items():
                numbers = ("" if value is None else f"{value:.2f}" for value in (rate.wer, rate.low, rate.high))
                rows.append([str(result.directory), name, *numbers, str(rate.words), str(rate.errors)])
        return layout(rows, style)
    names = {name for result in results for name in result.rates}
    groups = [name for name in (*GROUPS, OVERALL) if name in names]
    by_group = [[str(result.directory), *(_cell(result.rates.get(name)) for name in groups)] for result in results]
    text = layout([["WER % [95% interval]", *groups], *by_group], style)
    if conditions := sorted(names - set(groups)):
        by_condition = [[name, *(_cell(result.rates.get(name)) for result in results)] for name in conditions]
        text += "\n" + layout([["condition", *(result.directory.name for result in results)], *by_condition], style)
    return text
