"""Decoding a data directory into a decode directory."""

import gzip
import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_jud.adaptation.fit import UtteranceFit
from kaldi_jud.config import Config
from kaldi_jud.config_file import dump_config
from kaldi_jud.jobs.corpus import FittedCorpus
from kaldi_jud.jobs.decode_dir import Sources, write_sources
from kaldi_jud.jobs.inputs import Inputs, OpenedInputs
from kaldi_jud.jobs.journal import fingerprint, open_journal
from kaldi_jud.jobs.progress import log
from kaldi_jud.kaldi.fmllr_files import transform_files
from kaldi_jud.kaldi.lattice_files import encode_lattice
from kaldi_jud.kaldi.streams import Name, make_directory, open_output, read_bytes, write_bytes
from kaldi_jud.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.kaldi.text import format_transcript, read_transcripts
from kaldi_jud.pipeline import Pipeline
from kaldi_jud.plan.request import Goal
from kaldi_jud.search.wer import WordErrors

RESULT_VERSION = 1
_FRONT_END_FILES = ("cmvn_opts", "delta_opts", "splice_opts", "final.mat", "lda.mat", "final.occs", "final.mdl")


def _waiting(folder: Path, kind: str, key: str) -> Path:
    """A large result waits in a file of its own, so that it outlives a kill without filling the journal."""
    make_directory(folder)
    return folder / f"{kind}.{hashlib.sha256(key.encode()).hexdigest()}"


def _recognise(pipeline: Pipeline, folder: Path, lattices: bool, fit: UtteranceFit) -> tuple[list[str], list[float]]:
    (key, speaker), hypothesis = fit.utterance.keys, pipeline.recognise(fit)
    if not hypothesis.complete:
        log(f"{key} reached no final state of the graph: keeping its best partial path", "WARNING")
    if lattices:
        entry = key.encode() + b" " + encode_lattice(hypothesis, pipeline.plan.search)
        write_bytes(_waiting(folder, "lattice", key), gzip.compress(entry, 1, mtime=0))
    if fit.fmllr is not None:
        write_bytes(_waiting(folder, "fmllr", speaker), encode(fit.fmllr.cpu().numpy()))
    return hypothesis.words, fit.noise.to_vector().tolist()


def _write_fmllr(opened: OpenedInputs, waiting: Path, speakers: set[str], out: Path) -> None:
    if "fmllr" in opened.config.adapt:
        for stale in transform_files(out):
            stale.unlink()
        with write_table(Wspecifier(out / "trans.1")) as writer:
            for speaker in sorted(speakers):
                writer.write(speaker, read_bytes(_waiting(waiting, "fmllr", speaker)))


def _files_read(opened: OpenedInputs, data_dir: Path) -> Iterator[Name]:
    """All that the results depend on, as far as it has a name."""
    model = Path(opened.pipeline.model.name)
    yield from (
        model,
        opened.model.feature_config or "",
        opened.inputs.stats or "",
        data_dir / "feats.scp",
        data_dir / "utt2spk",
    )
    yield from (model.parent / name for name in _FRONT_END_FILES)
    yield from (opened.inputs.model, *transform_files(opened.inputs.transform_dir or Path(os.devnull)))
    graph = opened.inputs.graph or Path()
    yield from (graph / "HCLG.fst", graph / "words.txt")
    for table in (opened.corpus.index(), *opened.tables):
        yield from table.files()


def _score(hypotheses: Path, text: Path, keys: list[str]) -> dict[str, float] | None:
    """A skipped utterance counts as deleted, so that a failure never improves the rate."""
    references, found = read_transcripts(text), read_transcripts(hypotheses)
    scored = [key for key in keys if key in references]
    if len(scored) < len(keys):
        log(f"{text} lacks {len(keys) - len(scored)} of the utterances, which are not scored", "WARNING")
    total = sum((WordErrors.between(references[key], found.get(key, [])) for key in scored), WordErrors())
    if not total.words:
        return None
    return {"version": RESULT_VERSION, **total.to_dict(), "utterances": len(scored), "failed": len(keys) - len(found)}


def decode(
    inputs: Inputs, config: Config, data_dir: Path, out: Path, lattices: bool = False
) -> dict[str, float] | None:
    """Writes hyp.txt, noise.ark, config.yaml and, if there is a reference, wer.json, whose content it returns."""
    opened = OpenedInputs(inputs, config, Goal.LATTICES if lattices else Goal.WORDS, data_dir)
    waiting, speakers = out / ".waiting", set()
    make_directory(out)
    identity = fingerprint((inputs, replace(config, nj=1), lattices), _files_read(opened, data_dir))
    with open_journal(out / ".journal", identity) as journal, ExitStack() as stack:
        hypotheses = stack.enter_context(open_output(out / "hyp.txt"))
        noises = stack.enter_context(write_table(Wspecifier(out / "noise.ark")))
        archive = stack.enter_context(open_output(out / "lat.1.gz")) if lattices else None
        task = partial(_recognise, opened.pipeline, waiting, lattices)
        for key, (words, noise) in FittedCorpus(opened, journal).each(task):
            hypotheses.write(format_transcript(key, words))
            noises.write(key, np.array(noise))
            if archive is not None:
                archive.write(_waiting(waiting, "lattice", key).read_bytes())
            speakers.add(opened.corpus.speakers.get(key, key))
        _write_fmllr(opened, waiting, speakers, out)
        (out / "wer.json").unlink(missing_ok=True)
        if lattices:  # scoring reads every lat.*.gz
            for stale in out.glob("lat.*.gz"):
                stale.unlink()
            write_bytes(out / "num_jobs", b"1\n")
        write_bytes(out / "config.yaml", dump_config(opened.config))
        write_sources(out, Sources(inputs.model, data_dir, opened.model.feature_config, inputs.stats))
    shutil.rmtree(waiting, ignore_errors=True)
    if not (data_dir / "text").exists():
        return None
    result = _score(out / "hyp.txt", data_dir / "text", list(opened.corpus.index().entries))
    if result is not None:
        write_bytes(out / "wer.json", json.dumps(result, indent=2).encode() + b"\n")
    return result
