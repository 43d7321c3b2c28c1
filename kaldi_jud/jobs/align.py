"""Aligning transcripts with their audio, into an alignment directory."""

import gzip
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_jud.alignment.aligner import check_length, force_align, measure_fit, signal_to_noise
from kaldi_jud.alignment.lexicon import Word
from kaldi_jud.alignment.spans import Span, aligned_spans, frame_arcs
from kaldi_jud.alignment.transcript_graph import GraphCompiler, TranscriptGraph
from kaldi_jud.config import Config
from kaldi_jud.errors import JudError, UtteranceError, log
from kaldi_jud.jobs.align_dir import given_transforms, model_files
from kaldi_jud.jobs.inputs import Inputs, OpenedInputs
from kaldi_jud.jobs.output_dir import OutputDir
from kaldi_jud.jobs.results_dir import Waiting, open_results, results_output
from kaldi_jud.jobs.textgrids import TextGrids, file_name, grid_names
from kaldi_jud.kaldi.aligner_models import unpacked
from kaldi_jud.kaldi.data_dir import Item
from kaldi_jud.kaldi.fmllr_files import CLEAN, OBSERVED
from kaldi_jud.kaldi.lexicon_files import read_lexicon
from kaldi_jud.kaldi.model_dir import ALIGNMENT_MODEL_FILES, locate_model
from kaldi_jud.kaldi.posteriors import encode_alignment
from kaldi_jud.kaldi.streams import write_bytes
from kaldi_jud.kaldi.text import format_counts
from kaldi_jud.kaldi.time_files import Interval
from kaldi_jud.kaldi.tree_files import read_tree
from kaldi_jud.plan.request import Goal
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.tabular import layout
from kaldi_jud.utterance import Utterance

_KEPT_FRAMES = 8192  # up to here, an utterance's scores are kept for its second use of them
_KEPT_WORDS = 20_000  # in the graphs that are kept between passes
_COLUMNS = ["utterance", "speaker", "snr_db", "fit", "misfit", "worst_words", "unknown_words", "problem"]
Plot = Callable[[OpenedInputs, str, list[Span], Path], None]  # takes a key, its words, and a folder with noise.ark


class AlignInputs(OpenedInputs):
    """Each utterance comes with the graph of its transcript."""

    def __init__(self, inputs: Inputs, config: Config, lang: Path, data: Path, more_words: Sequence[Path] = ()) -> None:
        super().__init__(inputs, config, Goal.ALIGNMENT, data)
        if not (self.corpus.transcripts or inputs.part):
            raise JudError(
                f"{data} has no transcripts. Give it a file named text, or a .txt or .lab beside each recording"
            )
        self.texts, self.dictionaries = self.corpus.transcripts or {}, [lang, *more_words]
        with unpacked(inputs.model) as place:
            directory = locate_model(place)[1]
            if directory is None or not (directory / "tree").exists():
                raise JudError(
                    f"there is no file named tree beside {self.model.name}. Copy it from the model's training"
                )
            self.lexicon = read_lexicon(lang, directory, self.model.transitions, more_words)
            self._compiler = GraphCompiler(
                read_tree(directory / "tree"), self.model.transitions, self.model.name, self.config.uses_noise
            )
            self.model_files = model_files(place, lang, self)
        self._graphs: dict[str, TranscriptGraph] = {}

    def transcript(self, key: str) -> TranscriptGraph:
        if key not in self._graphs:
            if key not in self.texts:
                raise UtteranceError("it has no transcript. Add one")
            words = self.lexicon.words(self.texts[key])
            if unknown := [word.text for word in words if not word.pronunciations]:
                raise UtteranceError(f"its word {unknown[0]!r} is unknown, and the lexicon has no OOV word. Add either")
            if not words and self.lexicon.silence is None:
                raise UtteranceError("its transcript is empty. Add its words")
            if sum(len(graph.words) + 10 for graph in self._graphs.values()) > _KEPT_WORDS:
                self._graphs.clear()
            self._graphs[key] = self._compiler.compile(words, self.lexicon.silence, self.lexicon.edges)
        return self._graphs[key]

    def load(self, item: Item) -> Utterance:
        transcript, utterance = self.transcript(item.key), super().load(item)
        check_length(transcript, len(utterance), utterance.front_end.spec.frame_shift)
        return replace(utterance, graph=transcript.graph)

    def unknown_words(self, key: str) -> list[str]:
        return [word.text for word in self.lexicon.words(self.texts.get(key, "")) if not word.is_known]


def _align(opened: AlignInputs, waiting: Waiting, fit: UtteranceFit) -> Any:
    recogniser, key = opened.recogniser, fit.utterance.keys[0]
    scores: Any = partial(recogniser.scores, fit, recogniser.setup.search_scoring)
    if len(fit.utterance) <= _KEPT_FRAMES:
        scores = partial(iter, list(scores()))
    transcript = opened.transcript(key)
    hypothesis = force_align(transcript, scores, recogniser.setup.search)
    fit.notes.path = hypothesis.pdfs
    entry = key.encode() + b" " + encode_alignment(transcript.graph.arcs["input"][frame_arcs(hypothesis)])
    write_bytes(waiting.path("alignment", key), gzip.compress(entry, mtime=0))
    words, phones = aligned_spans(transcript, hypothesis, opened.lexicon.phone_names)
    quality, clip = measure_fit(scores(), hypothesis.pdfs, words), opened.corpus.clips.get(key)
    snr = "" if recogniser.setup.noise is None else f"{signal_to_noise(fit.utterance, fit.noise):.1f}"
    samples, rate = clip.whole(fit.utterance.front_end.spec.channel) if clip and opened.corpus.audio else ((), 1)
    tiers = [[astuple(span) for span in spans] for spans in (words, phones, quality.worst)]
    numbers = [snr, f"{-quality.shortfall:.2f}", f"{quality.misfit:.1f}"]
    return (numbers, len(samples) / rate, *tiers), fit.noise.to_vector().tolist()


def _write_tables(opened: AlignInputs, rows: dict[str, list[str]], failures: dict[str, str], out: Path) -> int:
    """Gives the number of unknown words."""
    table, counts = [_COLUMNS], Counter[str]()
    for key in opened.corpus.index().entries:
        counts.update(unknown := opened.unknown_words(key))
        cells = [*rows.get(key, [""] * 4), " ".join(unknown), failures.get(key, "")]
        table.append([key, opened.corpus.speakers.get(key, key), *cells])
    write_bytes(out / "utterances.csv", layout(table, "csv").encode())
    write_bytes(out / "unknown_words.txt", format_counts(counts))
    return len(counts)


def _mention_punctuation(words: dict[str, list[Word]]) -> None:
    if dropped := [token for token, own in words.items() if not own]:
        log(f"These marks stand alone in the transcripts, and are taken for punctuation: {' '.join(dropped[:20])}")


def _output(opened: AlignInputs, lang: Path, out: Path, plotted: Collection[str]) -> OutputDir:
    if out.exists() and any(out.samefile(path) for path in (Path(opened.model.name).parent, lang) if path.exists()):
        raise JudError(f"{out} holds the model or the lexicon, whose files would be replaced. Choose another folder")
    output = results_output(opened, out, "align", opened.dictionaries)
    names = ["ctm", "phones.ctm", "utterances.csv", "unknown_words.txt", "num_jobs", *ALIGNMENT_MODEL_FILES]
    names += [*output.names, *grid_names(opened.corpus), *(f"{file_name(key)}.png" for key in plotted)]
    known = opened.model_files | given_transforms(opened)
    return replace(output, names=names, numbered=["ali.{}.gz", OBSERVED, CLEAN], known=known)


def align(
    opened: AlignInputs, lang: Path, data: Path, out: Path, plotted: Collection[str] = (), plot: Plot | None = None
) -> dict[str, list[Interval]]:
    """Gives each utterance's words. `plot` draws the `plotted` ones."""
    for key in set(plotted) - opened.corpus.index().entries.keys():
        raise JudError(f"{data} has no utterance '{key}'. Give one of its keys")
    tokens = sorted({token for text in opened.texts.values() for token in text.split()})
    spoken = {token: opened.lexicon.words(token) for token in tokens}  # the rest of a large lexicon changes nothing
    _mention_punctuation(spoken)
    output, rows, grids, words, phones = _output(opened, lang, out, plotted), {}, TextGrids(), {}, {}
    with open_results(opened, data, output, (opened.texts, spoken, opened.lexicon.edges)) as results:
        for key, (numbers, duration, *tiers) in results.run(partial(_align, opened, results.waiting)).items():
            with_pauses, phones[key], worst = (results.intervals(key, tier) for tier in tiers)
            words[key], speaker = [word for word in with_pauses if word[0]], opened.corpus.speakers.get(key, key)
            grids.add(opened.corpus.clip(key).recording, speaker, words[key], phones[key], duration)
            rows[key] = [*numbers, " ".join(f"{label or '(pause)'}@{start:.2f}" for label, start, _, _ in worst)]
            if plot is not None and key in plotted:
                plot(opened, key, [Span(*own) for own in tiers[0]], results.draft)
        results.write_archive("ali.1.gz", "alignment", rows)
        results.write_ctm("ctm", words)
        results.write_ctm("phones.ctm", phones)
        (grids.write_part if opened.inputs.part else grids.write)(results.draft)
        if count := _write_tables(opened, rows, results.failures, results.draft):
            log(f"{count} words are not in the lexicon: {out / 'unknown_words.txt'} lists them", "WARNING")
    return words
