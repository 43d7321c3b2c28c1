"""Joining what the jobs of decode_jud.sh or align_jud.sh wrote into one of Kaldi's directories."""

import re
import shutil
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from kaldi_jud.corpus.sources import read_corpus
from kaldi_jud.errors import JudError
from kaldi_jud.formats.kaldi.model_dir import ALIGNMENT_MODEL_FILES
from kaldi_jud.formats.kaldi.speaker_tables import CLEAN, OBSERVED, numbered_files
from kaldi_jud.formats.sources import read_sources, write_sources
from kaldi_jud.formats.streams import write_bytes
from kaldi_jud.formats.text import read_transcripts
from kaldi_jud.output.alignment_dir import lasting_files, outdated_files
from kaldi_jud.output.alignment_tables import GUESSES, TABLES, mention_tables, write_tables
from kaldi_jud.output.archives import ALIGNMENTS, BY_SPEAKER, BY_UTTERANCE, LATTICES
from kaldi_jud.output.decode_dir import score_decode, write_words
from kaldi_jud.output.ledger import LEDGER, Change, read_ledger, write_ledger
from kaldi_jud.output.ledger_from_tables import earlier_entries
from kaldi_jud.output.output_dir import OutputDir
from kaldi_jud.output.textgrids import grid_names, write_textgrids

_NUMBERED = {kind.format(1): kind for kind in (*BY_UTTERANCE, *BY_SPEAKER)} | {"noise.ark": "noise.{}.ark"}
_JOINED, _COPIED = ("ref.txt", "noise.ark"), ("config.yaml", "passes.json", *ALIGNMENT_MODEL_FILES)
_COMMON = (LEDGER, "ctm", "noise.ark", "num_jobs", "config.yaml", "passes.json", "sources.json")


def step_output(command: str, data: Path, out: Path, transform_dir: Path | None, overwrite: bool) -> OutputDir:
    """All that a step may write, whatever its settings."""
    folders = [] if transform_dir is None else [transform_dir]
    given = [path for folder in folders for kind in BY_SPEAKER for path in numbered_files(folder, kind)]
    is_source = any(path.parent.resolve() == out.resolve() for path in given)
    numbered = ["noise.{}.ark", LATTICES, *[ALIGNMENTS] * (command == "align"), *[OBSERVED, CLEAN] * (not is_source)]
    if command == "decode":
        names = ["hyp.txt", *["ref.txt", "wer.json"] * (data / "text").exists()]
    else:
        names = ["phones.ctm", *TABLES, GUESSES, *ALIGNMENT_MODEL_FILES, *grid_names(read_corpus(data)).values()]
    replaceable = _left_by_kaldi(out, command)
    return OutputDir(out, command, [*_COMMON, *names], numbered, given, overwrite, {}, replaceable, lasting_files(()))


def _join(name: str, jobs: Iterable[Path], out: Path) -> None:
    """The files of that name in those of the `jobs` that have one."""
    for part in filter(Path.exists, (job / name for job in jobs)):
        with part.open("rb") as source, out.open("ab") as target:
            shutil.copyfileobj(source, target)


def _write_texts(draft: Path, output: OutputDir, jobs: Sequence[Path]) -> Change:
    """Kaldi's archives have to match the data's parts, so other recordings keep only their words and times."""
    earlier = [entry.without_archives() for entry in earlier_entries(output.path, output.command)]
    change = Change(output.path, earlier, [entry for job in jobs for entry in read_ledger(job, output.command) or ()])
    write_ledger(draft, output.command, entries := change.merged(keeps_times=output.command == "align"))
    if output.command == "decode":
        write_words(draft, entries)
    else:
        write_tables(draft, entries)
        write_textgrids(draft, output.path, change.given, {})
        mention_tables(output.path, change.given)
    return change


def gather(data: Path, output: OutputDir, jobs: Sequence[Path]) -> None:
    """`jobs` are finished directories of `decode --part` or `align --part`, one for each part of `data`. They stay.

    The step's script holds the lock of its folder.
    """
    for job in jobs:
        if not (job / "sources.json").exists() or job.resolve() == output.path.resolve():
            raise JudError(f"{job} is not the folder of a finished job. Run decode or align into it")
    if not any((job / "noise.ark").stat().st_size for job in jobs):
        raise JudError(f"nothing in {data} could be processed: the warnings in {output.path / 'log'} say why")
    outdated = set[str]()
    with replace(output, is_lasting=lasting_files(outdated)).drafting() as out:
        for number, job in enumerate(jobs, 1):
            for name, pattern in _NUMBERED.items():
                _join(name, [job], out / pattern.format(number))
        for name in (*_JOINED, *_COPIED):
            _join(name, jobs if name in _JOINED else jobs[:1], out / name)
        change = _write_texts(out, output, jobs)
        outdated |= outdated_files(change)
        if (out / "ref.txt").exists():
            score_decode(out, read_transcripts(out / "ref.txt"), [entry.key for entry in change.given], data)
        write_sources(out, output.path, read_sources(jobs[0]) | {"data": data})
        write_bytes(out / "num_jobs", f"{len(jobs)}\n".encode())


def _left_by_kaldi(folder: Path, command: str) -> Callable[[str], bool]:
    """What a step that stands in for one of Kaldi's scripts may replace: what a rerun of that script would."""
    others: tuple[str, ...]  # signs that the folder is of another kind
    signs_of_training = ("[0-9]*.mdl", "graph*", "log/update.*", "log/acc.*")
    if command == "decode":
        pattern, others = r"num_jobs|lat\.[0-9]+\.gz|trans\.[0-9]+", ("ali.1.gz", "final.mdl")
    else:
        files = "|".join(map(re.escape, ALIGNMENT_MODEL_FILES))
        pattern, others = rf"num_jobs|ali\.[0-9]+\.gz|trans\.[0-9]+|{files}", (*signs_of_training, "lat.1.gz")
    is_theirs = (folder / "num_jobs").is_file() and not any(any(folder.glob(sign)) for sign in others)
    return lambda name: is_theirs and bool(re.fullmatch(pattern, name))
