"""Whose files are in a folder that has no record of them: those of an earlier release, or those of Kaldi's scripts."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import yaml

from kaldi_jud.config import Config
from kaldi_jud.errors import JudError
from kaldi_jud.jobs.decode_dir import read_sources
from kaldi_jud.jobs.textgrids import file_name
from kaldi_jud.kaldi.model_dir import ALIGNMENT_MODEL_FILES, COMPANIONS
from kaldi_jud.kaldi.text import read_lines, read_text
from kaldi_jud.kaldi.textgrid_files import read_textgrid

# In seconds after a run's last file. Copying a folder gives its files new times, in any order.
_LATEST = 60
_COMMON = ("ctm", "noise.ark", "config.yaml", "passes.json", "sources.json", "num_jobs")
_OF_TRAINING = ("noise.ark", "jat_work")
_HEADER = "utterance,speaker,snr_db,fit,misfit,worst_words,unknown_words,problem\n"
_TIER = re.compile(r"(.* - )?(words|phones)( [0-9]+)?")
Rows = Counter[tuple[str, int, int]]


def _row(label: str, start: float, end: float) -> tuple[str, int, int]:
    return label, round(1000 * round(start, 3)), round(1000 * round(end, 3))


def _untouched_textgrids(folder: Path) -> Iterator[str]:
    """Those that still say just what the CTMs do. The steps spread a recording over a file for each job."""
    expected, found, names = defaultdict[str, Rows](Counter), defaultdict[str, Rows](Counter), defaultdict(list)
    for ctm in ("ctm", "phones.ctm"):
        for _, line in read_lines(folder / ctm):
            recording, _, start, length, label = line.split()[:5]
            expected[file_name(recording)][_row(label, float(start), float(start) + float(length))] += 1
    for path in folder.glob("textgrids/*.TextGrid"):
        stem = path.stem if path.stem in expected else re.sub(r"\.job[0-9]+$", "", path.stem)
        with suppress(JudError):
            if stem in expected and (tiers := read_textgrid(path)) and all(_TIER.fullmatch(own.name) for own in tiers):
                found[stem].update(_row(*own) for tier in tiers for own in tier.labelled)
                names[stem].append(f"textgrids/{path.name}")
    return (name for stem, own in names.items() if found[stem] == expected[stem] for name in own)


def _settings(folder: Path) -> dict[str, object]:
    """Empty unless config.yaml is just as a run writes it."""
    with suppress(JudError, yaml.YAMLError, TypeError):
        settings = yaml.safe_load(text := read_text(folder / "config.yaml"))
        if set(settings) <= {own.name for own in fields(Config)} and yaml.safe_dump(settings, sort_keys=False) == text:
            return settings
    return {}


def _results(folder: Path) -> tuple[str, list[str]]:
    jobs, is_alignment = 1, (folder / "phones.ctm").exists()
    with suppress(JudError, ValueError):
        jobs = min(int(read_text(folder / "num_jobs")), 10_000)
    patterns = ["noise.{}.ark", "ali.{}.gz" if is_alignment else "lat.{}.gz"]
    patterns += ["trans.{}"] * (is_alignment or "fmllr" in str(_settings(folder).get("adapt")))
    names = [*_COMMON, *(pattern.format(job + 1) for pattern in patterns for job in range(jobs))]
    if not is_alignment:
        return "decode", [*names, "hyp.txt", "ref.txt", "wer.json"]
    with suppress(JudError):
        names += ["utterances.csv"] * read_text(folder / "utterances.csv").startswith(_HEADER)
    with suppress(JudError, csv.Error):  # a plot is named after its utterance
        rows = csv.reader(read_text(folder / "utterances.csv").splitlines())
        names += [f"{file_name(row[0])}.png" for row in rows if row]
    return "align", [*names, "phones.ctm", "unknown_words.txt", *ALIGNMENT_MODEL_FILES]


def _is_results(folder: Path) -> bool:
    with suppress(JudError):
        return bool(read_sources(folder))
    return False


def written_by_release(folder: Path) -> dict[str, str]:
    """The files that a release which kept no record wrote, and that seem unchanged, each with its command."""
    if _is_results(folder):
        last, (command, names) = folder / "sources.json", _results(folder)
    elif (last := folder / "likelihoods.txt").exists() and any((folder / own).exists() for own in _OF_TRAINING):
        command, names = "train-adaptive", [*COMPANIONS, "final.mdl", "likelihoods.txt", "noise.ark", "config.yaml"]
    elif (last := folder / "cmvn_opts").exists() and (folder / "final.ubm").exists():
        command, names = "train-ubm", ["final.ubm", "cmvn_opts"] * (last.read_bytes() == b"--norm-means=false\n")
    else:
        return {}
    until = last.stat().st_mtime + _LATEST
    names = [name for name in names if (folder / name).is_file() and (folder / name).stat().st_mtime <= until]
    names = [name for name in names if name != "config.yaml" or _settings(folder)]
    with suppress(JudError, ValueError):
        names += _untouched_textgrids(folder) if command == "align" else ()
    return dict.fromkeys(names, command)


def left_by_kaldi(folder: Path, command: str) -> Callable[[str], bool]:
    """What a step that stands in for one of Kaldi's scripts may replace: what a rerun of that script would."""
    others: tuple[str, ...]  # signs that the folder is of another kind
    signs_of_training = ("[0-9]*.mdl", "graph*", "log/update.*", "log/acc.*")
    if command == "decode":
        pattern, others = r"num_jobs|lat\.[0-9]+\.gz|trans\.[0-9]+", ("ali.1.gz", "final.mdl")
    else:
        files = "|".join(map(re.escape, ALIGNMENT_MODEL_FILES))
        pattern, others = rf"num_jobs|ali\.[0-9]+\.gz|trans\.[0-9]+|{files}", (*signs_of_training, "lat.1.gz")
    is_theirs = (folder / "num_jobs").is_file() and not any(any(folder.glob(own)) for own in others)
    return lambda name: is_theirs and bool(re.fullmatch(pattern, name))
