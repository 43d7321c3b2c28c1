"""Joining what the jobs of decode_jud.sh or align_jud.sh wrote into one of Kaldi's directories."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.jobs.align_tables import GUESSES, TABLES, TABLES_PART, Tables
from kaldi_jud.jobs.decode_dir import Sources, read_sources, write_sources
from kaldi_jud.jobs.output_dir import RECORD, OutputDir
from kaldi_jud.jobs.references import score_decode
from kaldi_jud.jobs.textgrids import PART, TextGrids, grid_names
from kaldi_jud.jobs.unrecorded import left_by_kaldi
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.fmllr_files import CLEAN, OBSERVED, numbered_files
from kaldi_jud.kaldi.model_dir import ALIGNMENT_MODEL_FILES
from kaldi_jud.kaldi.streams import open_output, write_bytes
from kaldi_jud.kaldi.text import read_transcripts

_NUMBERED = {own.format(1): own for own in ("lat.{}.gz", "ali.{}.gz", OBSERVED, CLEAN)} | {"noise.ark": "noise.{}.ark"}
_JOINED = ("hyp.txt", "ref.txt", "ctm", "phones.ctm", "noise.ark")
_REMADE = ("wer.json", "num_jobs", "sources.json", *TABLES, GUESSES, TABLES_PART, PART, RECORD)
_COMMON = ("ctm", "noise.ark", "num_jobs", "config.yaml", "passes.json", "sources.json")


def step_output(command: str, data: Path, out: Path, transform_dir: Path | None, overwrite: bool) -> OutputDir:
    """All that a step may write, whatever its settings."""
    given = [path for own in (OBSERVED, CLEAN) for path in numbered_files(transform_dir, own)] if transform_dir else []
    numbered = [
        "noise.{}.ark",
        *[OBSERVED, CLEAN] * (not any(path.parent.resolve() == out.resolve() for path in given)),
    ]
    if command == "decode":
        names = ["hyp.txt", *["ref.txt", "wer.json"] * (data / "text").exists()]
    else:
        names = ["phones.ctm", *TABLES, GUESSES, *ALIGNMENT_MODEL_FILES, *grid_names(Corpus(data))]
    numbered.append("lat.{}.gz" if command == "decode" else "ali.{}.gz")
    return OutputDir(out, command, [*_COMMON, *names], numbered, given, overwrite, {}, left_by_kaldi(out, command))


def _join(parts: Iterable[Path], out: Path) -> None:
    with open_output(out) as sink:
        for part in parts:
            with part.open("rb") as file:
                while chunk := file.read(1 << 24):
                    sink.write(chunk)


def _gather_alignments(draft: Path, out: Path, jobs: Sequence[Path]) -> None:
    tables, grids = Tables(), TextGrids()
    for job in jobs:
        tables.add_part(job)
        grids.add_part(job)
    tables.write(draft)
    tables.mention(out)
    grids.write(draft)


def gather(data: Path, output: OutputDir, jobs: Sequence[Path]) -> None:
    """`jobs` are finished directories of `decode --part` or `align --part`, one for each part of `data`. They stay."""
    for job in jobs:
        if not (job / "sources.json").exists() or job.resolve() == output.path.resolve():
            raise JudError(f"{job} is not the folder of a finished job. Run decode or align into it")
    if not any((job / "noise.ark").stat().st_size for job in jobs):
        raise JudError(f"nothing in {data} could be processed: the warnings in {output.path / 'log'} say why")
    with output.writing() as out:
        for number, job in enumerate(jobs, 1):
            for name, pattern in _NUMBERED.items():
                if (job / name).exists():
                    _join([job / name], out / pattern.format(number))
        for name in _JOINED:
            if parts := [job / name for job in jobs if (job / name).exists()]:
                _join(parts, out / name)
        for path in jobs[0].iterdir():
            if path.is_file() and path.name not in (*_NUMBERED, *_JOINED, *_REMADE):
                _join([path], out / path.name)
        if output.command == "align":
            _gather_alignments(out, output.path, jobs)
        if (out / "ref.txt").exists():
            references = read_transcripts(out / "ref.txt")
            score_decode(out, references, list({**references, **read_transcripts(out / "hyp.txt")}), data)
        own = read_sources(jobs[0])
        write_sources(out, output.path, Sources(own.get("model", ""), data, own.get("mfcc_config"), own.get("stats")))
        write_bytes(out / "num_jobs", f"{len(jobs)}\n".encode())
