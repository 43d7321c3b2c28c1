"""Decoding a data directory into a decode directory."""

import gzip
import json
from contextlib import ExitStack
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

from kaldi_jud.adaptation.fit import UtteranceFit
from kaldi_jud.alignment.spans import Span, decoded_spans
from kaldi_jud.config import Config
from kaldi_jud.errors import log
from kaldi_jud.jobs.inputs import Inputs, OpenedInputs
from kaldi_jud.jobs.results_dir import Waiting, open_results
from kaldi_jud.kaldi.lattice_files import encode_lattice
from kaldi_jud.kaldi.lexicon_files import read_word_phones
from kaldi_jud.kaldi.streams import open_output, write_bytes
from kaldi_jud.kaldi.text import format_transcript, read_map, read_transcripts
from kaldi_jud.kaldi.time_files import format_ctm
from kaldi_jud.pipeline import Pipeline
from kaldi_jud.plan.request import Goal
from kaldi_jud.search.wer import WordErrors

RESULT_VERSION = 1


@dataclass(frozen=True)
class _Recognise:
    """Gives the words, and with a `lexicon` their spans."""

    pipeline: Pipeline
    waiting: Waiting
    lattices: bool
    lexicon: dict[int, list[tuple[int, ...]]] | None

    def __call__(self, fit: UtteranceFit) -> Any:
        key, hypothesis, spans = fit.utterance.keys[0], self.pipeline.recognise(fit), None
        if not hypothesis.complete:
            log(f"{key} reached no final state of the graph: keeping its best partial path", "WARNING")
        if self.lattices:
            entry = key.encode() + b" " + encode_lattice(hypothesis, self.pipeline.plan.search)
            write_bytes(self.waiting.path("lattice", key), gzip.compress(entry, 1, mtime=0))
        if self.lexicon is not None:
            spans = decoded_spans(hypothesis, self.pipeline.model.transitions, self.lexicon, self.lattices)
            if spans is None:
                log(f"{key} is left out of the ctm: its words do not fit the graph's align_lexicon.int", "WARNING")
        return (hypothesis.words, [astuple(span) for span in spans or []]), self.waiting.keep(fit)


def _lexicon(opened: OpenedInputs) -> dict[int, list[tuple[int, ...]]] | None:
    assert opened.graph is not None and opened.inputs.graph is not None
    path = (
        opened.inputs.graph.parent if opened.inputs.graph.is_file() else opened.inputs.graph
    ) / "phones/align_lexicon.int"
    if not (opened.pipeline.plan.search.fused and opened.graph.gives_lattices):
        return None
    if not path.exists():
        log(f"No ctm is written, because there is no {path}")
    return read_word_phones(path) if path.exists() else None


def _score(hypotheses: Path, references: dict[str, str], source: Path, keys: list[str]) -> dict[str, float] | None:
    """A skipped utterance counts as deleted, so that a failure never improves the rate."""
    found = read_transcripts(hypotheses)
    scored = [key for key in keys if key in references]
    if len(scored) < len(keys):
        log(f"The text of {source} lacks {len(keys) - len(scored)} of the utterances, which are not scored", "WARNING")
    total = sum((WordErrors.between(references[key].split(), found.get(key, [])) for key in scored), WordErrors())
    if not total.words:
        return None
    return {"version": RESULT_VERSION, **total.to_dict(), "utterances": len(scored), "failed": len(keys) - len(found)}


def decode(inputs: Inputs, config: Config, data: Path, out: Path, lattices: bool = False) -> dict[str, float] | None:
    """Writes a decode directory. If there is a reference, it gets wer.json, whose content is returned."""
    opened = OpenedInputs(inputs, config, Goal.LATTICES if lattices else Goal.WORDS, data)
    lexicon, references = _lexicon(opened), read_map(data / "text", True) if (data / "text").exists() else None
    with open_results(opened, data, out, (lattices, lexicon is None)) as results, ExitStack() as stack:
        hypotheses = stack.enter_context(open_output(out / "hyp.txt"))
        archive = stack.enter_context(open_output(out / "lat.1.gz")) if lattices else None
        times = None if lexicon is None else stack.enter_context(open_output(out / "ctm"))
        for key, (words, spans) in results.each(_Recognise(opened.pipeline, results.waiting, lattices, lexicon)):
            hypotheses.write(format_transcript(key, words))
            if archive is not None:
                archive.write(results.waiting.path("lattice", key).read_bytes())
            if times is not None:
                clip = results.clip(key)
                times.write(
                    format_ctm(clip.recording, clip.channel, results.intervals(key, (Span(*own) for own in spans)))
                )
        for stale in (out / "wer.json", out / "ctm", *(out.glob("lat.*.gz") if lattices else ())):
            stale.unlink(missing_ok=True)
        if lattices:
            write_bytes(out / "num_jobs", b"1\n")
    result = (
        None if references is None else _score(out / "hyp.txt", references, data, list(opened.corpus.index().entries))
    )
    if result is not None:
        write_bytes(out / "wer.json", json.dumps(result, indent=2).encode() + b"\n")
    return result
