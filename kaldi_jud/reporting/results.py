"""Word error rates by condition, with bootstrap intervals."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_jud.config import Config
from kaldi_jud.config_file import load_config
from kaldi_jud.errors import JudError
from kaldi_jud.jobs.decode_dir import read_sources
from kaldi_jud.kaldi.text import read_map, read_transcripts
from kaldi_jud.search.wer import WordErrors

# Aurora 4: clean; six noises; the second microphone; that microphone with the noises.
GROUPS = {"A": range(1, 2), "B": range(2, 8), "C": range(8, 9), "D": range(9, 15)}
EVERYTHING = "all"
_AURORA_SUFFIXES = "0123456789abcd"
_RESAMPLES = 1000


@dataclass(frozen=True)
class Rate:
    """A word error rate in per cent, with its 95% interval."""

    wer: float
    low: float
    high: float
    words: int


@dataclass(frozen=True)
class Result:
    """A decode directory's `rates`: for each condition, each group and all."""

    directory: Path
    config: Config | None
    rates: dict[str, Rate]


def find_conditions(data_dir: Path, keys: Collection[str]) -> dict[str, str]:
    """From utt2condition, or else from keys that end in -01 to -14, or in Aurora 4's 0-9 and a-d."""
    if (data_dir / "utt2condition").exists():
        return {key: value.split()[0] for key, value in read_map(data_dir / "utt2condition").items()}
    if all(re.search(r"-(0[1-9]|1[0-4])$", key) for key in keys):
        return {key: key[-2:] for key in keys}
    if {key[-1] for key in keys} == set(_AURORA_SUFFIXES):
        return {key: f"{_AURORA_SUFFIXES.index(key[-1]) + 1:02}" for key in keys}
    return {}


def bootstrap(scored: Iterable[tuple[str, WordErrors]], seed: int) -> Rate:
    """Resamples sentences, not utterances: one sentence's errors in different noises are not independent."""
    sentences: dict[str, WordErrors] = {}
    for sentence, errors in scored:
        sentences[sentence] = sentences.get(sentence, WordErrors()) + errors
    counts = np.array([(errors.errors, errors.words) for errors in sentences.values()])
    random = np.random.default_rng(seed)
    totals = np.array([counts[random.integers(len(counts), size=len(counts))].sum(0) for _ in range(_RESAMPLES)])
    low, high = np.percentile(100 * totals[:, 0] / np.maximum(totals[:, 1], 1), [2.5, 97.5])
    total = sum(sentences.values(), WordErrors())
    return Rate(total.wer, low, high, total.words)


def data_of(directory: Path, given: Path | None) -> Path:
    data_dir = given or read_sources(directory).get("data")
    if data_dir is None:
        raise JudError(f"{directory} does not say which data it decoded. Give --data")
    return data_dir


def score_directory(directory: Path, data_dir: Path | None, ignored: Collection[str], seed: int) -> Result:
    """An utterance with no hypothesis counts as deleted."""
    hypotheses = read_transcripts(directory / "hyp.txt")
    data_dir = data_of(directory, data_dir)
    references = read_transcripts(data_dir / "text")
    if (data_dir / "feats.scp").exists():
        listed = read_map(data_dir / "feats.scp")
        references = {key: words for key, words in references.items() if key in listed}
    if not references.keys() & hypotheses.keys():
        raise JudError(f"{data_dir / 'text'} has none of the utterances of {directory}. Give their data with --data")
    conditions = find_conditions(data_dir, references)
    subsets: dict[str, list[tuple[str, WordErrors]]] = {}
    for key, words in references.items():
        reference, found = ([word for word in side if word not in ignored] for side in (words, hypotheses.get(key, [])))
        own = [conditions[key]] if key in conditions else []
        groups = [name for name, numbers in GROUPS.items() if own and own[0] in map("{:02}".format, numbers)]
        entry = " ".join(reference), WordErrors.between(reference, found)
        for name in {*own, *groups, EVERYTHING}:
            subsets.setdefault(name, []).append(entry)
    order = sorted(subsets, key=lambda name: (name == EVERYTHING, name in GROUPS, name))
    config = load_config(directory / "config.yaml", {}) if (directory / "config.yaml").exists() else None
    return Result(directory, config, {name: bootstrap(subsets[name], seed) for name in order})
