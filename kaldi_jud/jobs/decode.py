"""Decoding a data directory into a decode directory."""

import gzip
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from kaldi_jud.alignment.spans import decoded_spans
from kaldi_jud.config import Config
from kaldi_jud.errors import log
from kaldi_jud.jobs.inputs import Inputs, OpenedInputs
from kaldi_jud.jobs.references import check_vocabulary, score_decode
from kaldi_jud.jobs.results_dir import Waiting, open_results, results_output
from kaldi_jud.kaldi.data_dir import read_references
from kaldi_jud.kaldi.lattice_files import encode_lattice
from kaldi_jud.kaldi.lexicon_files import read_word_phones
from kaldi_jud.kaldi.streams import write_bytes
from kaldi_jud.kaldi.text import format_transcript
from kaldi_jud.plan.request import Goal
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.recogniser import Recogniser


@dataclass(frozen=True)
class _Recognise:
    """Gives the words, and with a `lexicon` their spans."""

    recogniser: Recogniser
    waiting: Waiting
    lattices: bool
    lexicon: dict[int, list[tuple[int, ...]]] | None

    def __call__(self, fit: UtteranceFit) -> Any:
        key, hypothesis, spans = fit.utterance.keys[0], self.recogniser.recognise(fit), None
        if not hypothesis.complete:
            log(f"{key} reached no final state of the graph: keeping its best partial path", "WARNING")
        if self.lattices:
            entry = key.encode() + b" " + encode_lattice(hypothesis, self.recogniser.setup.search)
            write_bytes(self.waiting.path("lattice", key), gzip.compress(entry, 1, mtime=0))
        if self.lexicon is not None:
            spans = decoded_spans(hypothesis, self.recogniser.model.transitions, self.lexicon, self.lattices)
            if spans is None:
                log(f"{key} is left out of the ctm: its words do not fit the graph's align_lexicon.int", "WARNING")
        return (hypothesis.words, [astuple(span) for span in spans or []]), fit.noise.to_vector().tolist()


def _lexicon(opened: OpenedInputs) -> dict[int, list[tuple[int, ...]]] | None:
    assert opened.graph is not None and opened.inputs.graph is not None
    path = (
        opened.inputs.graph.parent if opened.inputs.graph.is_file() else opened.inputs.graph
    ) / "phones/align_lexicon.int"
    if not (opened.recogniser.setup.search.fused and opened.graph.gives_lattices):
        return None
    if not path.exists():
        log(f"No ctm is written, because there is no {path}")
    return read_word_phones(path) if path.exists() else None


def decode(inputs: Inputs, config: Config, data: Path, out: Path, lattices: bool = False) -> dict[str, float] | None:
    """Writes a decode directory. If there is a reference, it gets wer.json, whose content is returned."""
    opened = OpenedInputs(inputs, config, Goal.LATTICES if lattices else Goal.WORDS, data)
    assert opened.graph is not None
    lexicon, keys = _lexicon(opened), list(opened.corpus.index().entries)
    texts = read_references(data) if opened.corpus.manifest is None else opened.corpus.manifest.references
    if texts is not None:
        check_vocabulary({key: texts[key] for key in keys if key in texts}, opened.graph.words.values(), data)
    output = results_output(opened, out, "decode")
    names = ["hyp.txt", *["ctm"] * (lexicon is not None), *["ref.txt", "wer.json"] * (texts is not None)]
    numbered = [*output.numbered, *["lat.{}.gz"] * lattices]
    output = replace(output, names=[*output.names, *names, *["num_jobs"] * lattices], numbered=numbered)
    with open_results(opened, data, output, (lattices, lexicon is None)) as results:
        found = results.run(_Recognise(opened.recogniser, results.waiting, lattices, lexicon))
        write_bytes(results.draft / "hyp.txt", b"".join(format_transcript(key, own[0]) for key, own in found.items()))
        if lattices:
            results.write_archive("lat.1.gz", "lattice", found)
        if lexicon is not None:
            results.write_ctm("ctm", {key: results.intervals(key, spans) for key, (_, spans) in found.items()})
        return None if texts is None else score_decode(results.draft, texts, keys, data)
