"""Decoding a data directory into a decode directory."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_jud.config import Config
from kaldi_jud.config_file import dump_config
from kaldi_jud.decoding.case import Case
from kaldi_jud.decoding.search import Graph
from kaldi_jud.decoding.wer import WordErrors
from kaldi_jud.jobs.decode_dir import Sources, write_sources
from kaldi_jud.jobs.engine import Engine, Inputs
from kaldi_jud.jobs.journal import fingerprint, open_journal
from kaldi_jud.jobs.progress import log
from kaldi_jud.jobs.run import Run
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.streams import make_directory, open_output, write_bytes
from kaldi_jud.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.kaldi.text import format_transcript, read_transcripts

RESULT_VERSION = 1
_FRONT_END_FILES = ("cmvn_opts", "delta_opts", "splice_opts", "final.mat", "final.occs")


def _recognise(graph: Graph, case: Case) -> tuple[list[str], list[float]]:
    hypothesis = case.recognise(graph)
    if not hypothesis.complete:
        log(f"{case.keys[0]} reached no final state of the graph: keeping its best partial path", "WARNING")
    return hypothesis.words, case.noise.to_vector().tolist()


def _files_read(engine: Engine, corpus: Corpus, data_dir: Path) -> Iterator[str | Path]:
    """All that the results depend on, as far as it has a name."""
    model = Path(engine.passes.model.name)
    yield from (
        model,
        engine.feature_config,
        engine.inputs.stats or "",
        data_dir / "feats.scp",
        data_dir / "utt2spk",
    )
    yield from (model.parent / name for name in _FRONT_END_FILES)
    graph = engine.inputs.graph or Path()
    yield from (graph / "HCLG.fst", graph / "words.txt")
    for table in (corpus.index(), *engine.tables):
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
    return {
        "version": RESULT_VERSION,
        **total.to_dict(),
        "utterances": len(scored),
        "failed": len(keys) - len(found),
    }


def decode(inputs: Inputs, config: Config, data_dir: Path, out: Path) -> dict[str, float] | None:
    """Writes hyp.txt, noise.ark, config.yaml and, if there is a reference, wer.json, whose content it returns."""
    corpus = Corpus.from_directory(data_dir)
    engine = Engine(inputs, config, data_dir)
    assert engine.graph is not None
    make_directory(out)
    identity = fingerprint((inputs, replace(config, nj=1)), _files_read(engine, corpus, data_dir))
    with (
        open_journal(out / ".journal", identity) as journal,
        open_output(out / "hyp.txt") as hypotheses,
        write_table(Wspecifier(out / "noise.ark")) as noises,
    ):
        run = Run.prepare(engine, corpus, journal)
        for key, (words, noise) in run.each(partial(_recognise, engine.graph), corpus, journal):
            hypotheses.write(format_transcript(key, words))
            noises.write(key, encode(np.array(noise)))
        (out / "wer.json").unlink(missing_ok=True)
        write_bytes(out / "config.yaml", dump_config(engine.passes.config))
        write_sources(out, Sources(inputs.model, data_dir, engine.feature_config, inputs.stats))
    if not (data_dir / "text").exists():
        return None
    result = _score(out / "hyp.txt", data_dir / "text", list(corpus.index().entries))
    if result is not None:
        write_bytes(out / "wer.json", json.dumps(result, indent=2).encode() + b"\n")
    return result
