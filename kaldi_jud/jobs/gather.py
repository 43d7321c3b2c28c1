"""Joining what the jobs of decode_jud.sh or align_jud.sh wrote into one of Kaldi's directories."""

import shutil
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from kaldi_jud.errors import JudError
from kaldi_jud.jobs.decode_dir import Sources, read_sources, write_sources
from kaldi_jud.jobs.references import score_decode
from kaldi_jud.kaldi.streams import make_directory, open_output, write_bytes
from kaldi_jud.kaldi.text import format_counts, read_pairs, read_transcripts

_NUMBERED = {"lat.1.gz": "lat.{}.gz", "ali.1.gz": "ali.{}.gz", "trans.1": "trans.{}", "noise.ark": "noise.{}.ark"}
_JOINED = ("hyp.txt", "ref.txt", "ctm", "phones.ctm", "noise.ark")
_REMADE = ("wer.json", "num_jobs", "sources.json", "utterances.csv", "unknown_words.txt")
# Kaldi's scripts choose the features by which files they find, so those of an earlier alignment must go.
_FRONT_END = ("final.alimdl", "final.mat", "full.mat", "splice_opts", "delta_opts")


def _join(parts: Iterable[Path], out: Path) -> None:
    with open_output(out) as sink:
        for part in parts:
            with part.open("rb") as file:
                while chunk := file.read(1 << 24):
                    sink.write(chunk)


def _gather_alignments(out: Path, jobs: Sequence[Path]) -> None:
    tables = [(job / "utterances.csv").read_bytes().partition(b"\n") for job in jobs]
    write_bytes(out / "utterances.csv", b"".join([*tables[0][:2], *(rows for _, _, rows in tables)]))
    counts = Counter[str]()
    for job in jobs:
        counts.update({word: int(count) for word, count in read_pairs(job / "unknown_words.txt").items()})
    write_bytes(out / "unknown_words.txt", format_counts(counts))
    shutil.rmtree(out / "textgrids", ignore_errors=True)
    make_directory(out / "textgrids")
    for number, job in enumerate(jobs, 1):
        for grid in job.glob("textgrids/*"):
            path = out / "textgrids" / grid.name  # speakers who share a recording may be in different jobs
            _join([grid], path.with_suffix(f".job{number}.TextGrid") if path.exists() else path)


def gather(data: Path, out: Path, jobs: Sequence[Path]) -> None:
    """`jobs` are finished directories of `decode` or `align`, one for each part of `data`. They stay."""
    for job in jobs:
        if not (job / "sources.json").exists() or job.resolve() == out.resolve():
            raise JudError(f"{job} is not the folder of a finished job. Run decode or align into it")
    is_alignment = (jobs[0] / "ali.1.gz").exists()
    make_directory(out)
    stale = [path for pattern in _NUMBERED.values() for path in out.glob(pattern.format("[0-9]*"))]
    for path in (*stale, *(out / name for name in (*_JOINED, *_REMADE, *_FRONT_END * is_alignment))):
        path.unlink(missing_ok=True)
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
    if is_alignment:
        _gather_alignments(out, jobs)
    if (out / "ref.txt").exists():
        references = read_transcripts(out / "ref.txt")
        score_decode(out, references, list({**references, **read_transcripts(out / "hyp.txt")}), data)
    own = read_sources(jobs[0])
    write_sources(out, Sources(own.get("model", ""), data, own.get("mfcc_config"), own.get("stats")))
    write_bytes(out / "num_jobs", f"{len(jobs)}\n".encode())
