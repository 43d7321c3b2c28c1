"""Decoding data into a decode directory, and scoring it."""

import gzip
import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_jud.alignment.spans import decoded_spans
from kaldi_jud.config import Config
from kaldi_jud.corpus.sources import read_references
from kaldi_jud.errors import log
from kaldi_jud.formats.kaldi.fst_files import encode_lattice
from kaldi_jud.formats.lexicons import read_word_phones
from kaldi_jud.formats.streams import write_bytes
from kaldi_jud.formats.text import format_transcript, read_transcripts
from kaldi_jud.output.archives import LATTICES, Archives
from kaldi_jud.output.ledger import Entry, earlier_root, write_ctm
from kaldi_jud.output.results_dir import intervals, open_results, results_output
from kaldi_jud.run.corpus_run import CorpusRun
from kaldi_jud.run.inputs import Inputs
from kaldi_jud.run.plan.request import Goal
from kaldi_jud.run.runner import Decoder
from kaldi_jud.run.state import Speaker, UtteranceFit
from kaldi_jud.search.wer import Transcripts, WordErrors, check_vocabulary, respelt, without_marks

_SCORE_VERSION = 1
WordPhones = dict[int, list[tuple[int, ...]]]


def _decode(
    run: CorpusRun[Decoder], lattices: Archives | None, lexicon: WordPhones | None, fit: UtteranceFit, speaker: Speaker
) -> dict[str, Any]:
    """Gives the words, and with a `lexicon` their times. Any `lattices` get one for each utterance."""
    recogniser, key, times, archives = speaker.recogniser, fit.state.keys[0], {}, {}
    if not (hypothesis := run.runner.search(fit, speaker)).complete:
        log(f"{key} reached no final state of the graph: keeping its best partial path", "WARNING")
    if lattices is not None:
        entry = key.encode() + b" " + encode_lattice(hypothesis, recogniser.setup.search)
        archives[LATTICES] = lattices.add(gzip.compress(entry, 1, mtime=0))
    if lexicon is not None:
        if (spans := decoded_spans(hypothesis, recogniser.model.transitions, lexicon, bool(archives))) is None:
            log(f"{key} is left out of the ctm: its words do not fit the graph's align_lexicon.int", "WARNING")
        times["ctm"] = intervals(run.corpus.items[key], run.spec, spans or [])
    return {"words": hypothesis.words, "times": times, "noise": fit.noise.to_vector().tolist(), "archives": archives}


def write_words(draft: Path, entries: list[Entry]) -> None:
    found = {entry.key: entry.result for entry in entries if entry.result and entry.key}
    write_bytes(draft / "hyp.txt", b"".join(format_transcript(key, result["words"]) for key, result in found.items()))
    if any(entry.result and entry.result["times"] for entry in entries):
        write_ctm(draft, "ctm", entries)


def score_decode(out: Path, references: Transcripts, keys: list[str], source: object) -> dict[str, float] | None:
    """Writes ref.txt and wer.json. A skipped utterance counts as deleted, so that a failure never improves the rate."""
    scored = {key: references[key] for key in keys if key in references}
    if len(scored) < len(keys):
        log(f"The text of {source} lacks {len(keys) - len(scored)} of the utterances, which are not scored", "WARNING")
    write_bytes(out / "ref.txt", b"".join(format_transcript(*entry) for entry in scored.items()))
    hypotheses = read_transcripts(out / "hyp.txt")  # it also has those of earlier runs
    scored, found = without_marks([scored, {key: hypotheses[key] for key in keys if key in hypotheses}])
    total = sum((WordErrors.between(words, found.get(key, [])) for key, words in scored.items()), WordErrors())
    if not total.words:
        log(f"There is no WER, because the text of {source} has no words for these utterances", "WARNING")
        return None
    result = {"version": _SCORE_VERSION, **total.to_dict(), "utterances": len(scored), "failed": len(keys) - len(found)}
    write_bytes(out / "wer.json", json.dumps(result, indent=2).encode() + b"\n")
    return result


def _lexicon(graph: Path) -> WordPhones | None:
    if not (path := (graph.parent if graph.is_file() else graph) / "phones/align_lexicon.int").exists():
        log(f"No ctm is written, because there is no {path}")
    return read_word_phones(path) if path.exists() else None


def decode(inputs: Inputs, config: Config, data: Path, out: Path, lattices: bool = False) -> dict[str, float] | None:
    """Writes a decode directory. If there is a reference, it gets wer.json, whose content is returned."""
    corpus = inputs.read_corpus(data, top=earlier_root(out, "decode", data))
    run = CorpusRun(inputs, config, Goal.LATTICES if lattices else Goal.WORDS, corpus, Decoder)
    graph, keys = run.runner.graph, list(corpus.items)
    assert graph is not None and inputs.graph is not None
    lexicon = _lexicon(inputs.graph) if run.runner.recogniser.setup.search.fused and graph.gives_lattices else None
    if (texts := read_references(data, corpus)) is not None:
        texts = respelt({key: texts[key] for key in keys if key in texts}, graph.words.values())
        check_vocabulary(texts, graph.words.values(), data)
    output = results_output(run, out, "decode", [LATTICES] * lattices)
    names = ["hyp.txt", *["ctm"] * (lexicon is not None), *["ref.txt", "wer.json"] * (texts is not None)]
    with open_results(run, data, replace(output, names=[*output.names, *names]), (lattices, lexicon)) as results:
        results.fill(partial(_decode, run, results.archives if lattices else None, lexicon))
        write_words(results.draft, results.write("decode"))
        return None if texts is None else score_decode(results.draft, texts, keys, data)
