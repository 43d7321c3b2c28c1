"""Aligning transcripts with their audio, into an alignment directory."""

import gzip
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_jud.alignment.kaldi_words import ids_by_token
from kaldi_jud.alignment.lexicon import Lexicon
from kaldi_jud.alignment.outcome import DOUBTFUL
from kaldi_jud.alignment.spans import Span
from kaldi_jud.alignment.training_lattices import LangWords
from kaldi_jud.config import Config
from kaldi_jud.corpus.record import Corpus, Item, Kind
from kaldi_jud.errors import JudError, log
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.formats.ctm import Interval
from kaldi_jud.formats.input_files import identities, identity
from kaldi_jud.formats.kaldi.fst_files import compact_lattice
from kaldi_jud.formats.kaldi.model_dir import ALIGNMENT_MODEL_FILES, alignment_model_files
from kaldi_jud.formats.kaldi.posteriors import encode_alignment
from kaldi_jud.formats.kaldi.speaker_tables import CLEAN, OBSERVED, joined_transforms
from kaldi_jud.formats.lexicons import LexiconFiles, read_lang_words
from kaldi_jud.formats.mfa import unpacked
from kaldi_jud.formats.phone_maps import PHONE_MAP, encode_phone_map
from kaldi_jud.formats.streams import write_bytes
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.noise.ratio import frame_powers, signal_to_noise
from kaldi_jud.output.alignment_tables import CTMS, GUESSES, MORE_GUESSES, TABLES, mention_tables, write_tables
from kaldi_jud.output.archives import ALIGNMENTS, LATTICES, Archives
from kaldi_jud.output.ledger import Change, earlier_root, read_ledger
from kaldi_jud.output.results_dir import intervals, open_results, results_output
from kaldi_jud.output.textgrids import (
    audio_names,
    beside_grid,
    elan_names,
    file_name,
    grid_names,
    grid_of,
    write_audio,
    write_textgrids,
)
from kaldi_jud.run.aligner import Aligner, read_aligner
from kaldi_jud.run.corpus_run import CorpusRun
from kaldi_jud.run.inputs import Inputs
from kaldi_jud.run.plan.request import Goal
from kaldi_jud.run.signatures import of_text
from kaldi_jud.run.state import Speaker, UtteranceFit
from kaldi_jud.run.turn_times import with_turn_times

MOST_WORDS = 500_000  # in one transcript: some fifty hours of speech
_ADD_TRANSCRIPTS = "Give it a file named text, or put a .txt, .TextGrid, .eaf, .cha or .srt beside each recording"
Plot = Callable[[Item, FrontEnd, NoiseModel, list[Span], Path], None]


def read_transcribed(inputs: Inputs, data: Path, out: Path, language: str | None) -> Corpus:
    """Recordings keep the names that they have in the folder `out`."""
    corpus = inputs.read_corpus(
        data, with_texts=True, by_turns=True, top=earlier_root(out, "align", data), language=language
    )
    if not (inputs.part or any(item.text is not None or item.fault for item in corpus.items.values())):
        fix = "Give a manifest whose supervisions have a text" if corpus.kind is Kind.MANIFEST else _ADD_TRANSCRIPTS
        raise JudError(f"{data} has no transcripts. {fix}")
    fault = f"its transcript has over {MOST_WORDS:,} words. Cut the recording and its text into parts"
    too_long = (item for item in corpus.items.values() if len((item.text or "").split()) > MOST_WORDS)
    return corpus.with_items(replace(item, text=None, fault=fault) for item in too_long)


def _ratios(powers: np.ndarray, spans: list[Span]) -> list[float]:
    starts = [min(round(span.start), powers.shape[1] - 1) for span in spans]
    parts = (powers[:, start : max(round(span.stop), start + 1)] for start, span in zip(starts, spans, strict=True))
    return [round(signal_to_noise(part), 1) for part in parts]


def _align(
    run: CorpusRun[Aligner], archives: Archives, lang: LangWords | None, fit: UtteranceFit, speaker: Speaker
) -> dict[str, Any]:
    (outcome, path), state, observed = run.runner.align(fit, speaker), fit.state, fit.observed
    assert state.transcript is not None
    item, stored, snr, snrs = run.corpus.items[state.keys[0]], {}, "", {}
    timed = partial(intervals, item, run.spec)
    if (ids := ids_by_token(state.transcript, path, state.text)) is not None:
        ids = state.transcript.graphs.compiler.lengthened(ids, state.frame_edges)
        stored[ALIGNMENTS] = archives.add(gzip.compress(item.key.encode() + b" " + encode_alignment(ids), mtime=0))
        if lang is not None and (lattice := run.runner.lattice(fit, speaker, lang)) is not None:
            entry = item.key.encode() + b" " + compact_lattice(lattice, speaker.recogniser.setup.search.acwt)
            stored[LATTICES] = archives.add(gzip.compress(entry, 1, mtime=0))
        elif lang is not None:
            log(f"{item.key} has no lattice: no path reached the end of its words. Check its transcript", "WARNING")
    if speaker.recogniser.setup.noise is not None:
        stretches = state.stretches or [(slice(None), state)]
        parts = ((observed.statics[frames], stretch.noise or fit.noise) for frames, stretch in stretches)
        powers = frame_powers(observed.front_end, parts)
        snr, spoken = f"{signal_to_noise(powers):.1f}", [word for word in outcome.words if word.label]
        powers = powers if state.frame_edges is None else powers.repeat(np.diff(state.frame_edges), 1)
        snrs = {"ctm": _ratios(powers, spoken), "phones.ctm": _ratios(powers, outcome.phones)}
    samples, rate = item.clip.whole(run.spec.channel) if item.stored is None else ((), 1)
    worst = " ".join(f"{label or '(pause)'}@{start:.2f}" for label, start, _, _ in timed(outcome.worst))
    words, phones = [word for word in timed(outcome.words) if word[0]], timed(outcome.phones)
    return {
        "times": {"ctm": words, "phones.ctm": phones},
        "snrs": snrs,
        "syllables": run.runner.syllables.of(outcome),
        "mismatches": {kind: timed(spans) for kind, spans in outcome.mismatches.items()},
        "cells": [snr, f"{-outcome.shortfall:.2f}", f"{outcome.misfit:.1f}", worst],
        "guesses": outcome.guesses,
        "frames": [(word.label, word.start, word.stop) for word in outcome.words],
        "duration": len(samples) / rate or phones[-1][2],
        "noise": fit.noise.to_vector().tolist(),
        "archives": stored,
    }


def _doubt(result: dict[str, Any]) -> str | None:
    return next((span[0] for span in result["mismatches"][DOUBTFUL]), None)


def _mention_oddities(corpus: Corpus, lexicon: Lexicon) -> None:
    tokens = sorted({token for item in corpus.items.values() for token in (item.text or "").split()})
    if punctuation := [token for token in tokens if not lexicon.without_guesses.words(token)]:
        log(f"These marks stand alone in the transcripts, and are not taken for speech: {' '.join(punctuation[:20])}")
    if names := list(dict.fromkeys(item.title for item in corpus.items.values() if item.title)):
        log(f"The transcripts name these speakers: {', '.join(names[:20])}{', ...' * (len(names) > 20)}")
    if lexicon.letters is not None:
        rest = "by its table, and otherwise " * bool(lexicon.letters.table)
        log(f"Words are read from their letters, {rest}as the International Phonetic Alphabet")
    if orphans := corpus.orphans:
        log(
            f"{len(orphans)} files look like transcripts, but no recording has their name: "
            f"{', '.join(map(str, orphans[:20]))}{', ...' * (len(orphans) > 20)}. "
            "Rename each after its recording, or convert that to WAV if it is in a rare format",
            "WARNING",
        )


def _keys_named(corpus: Corpus, name: str) -> list[str]:
    """A recording stands for all its utterances. A user may name it by its path, and with or without its suffix."""

    def is_named(item: Item) -> bool:
        file = Path(item.clip.name)
        paths = (item.name, item.name.with_name(file.name), file, file.with_suffix("")) if item.name else ()
        return name == item.clip.recording or Path(name) in paths

    if found := [name] if name in corpus.items else [key for key, item in corpus.items.items() if is_named(item)]:
        return found
    raise JudError(f"{corpus.name} has no utterance '{name}'. Give a key, such as '{next(iter(corpus.items), '')}'")


def _picture(key: str) -> str:
    return f"{file_name(key)}.png"


def outdated_files(change: Change) -> set[str]:
    """Earlier ones that this run's results take the place of: those under another name, and old pictures."""
    replaced, done = change.replaced, [entry for entry in change.given if entry.result]
    failed = {entry.recording for entry in change.given} - {entry.recording for entry in done}
    signatures = {entry.signature for entry in done}
    earlier = [entry for entry in change.earlier if entry.recording in replaced - failed and entry.key]
    grids = set(map(grid_of, earlier)) - set(map(grid_of, change.given))
    pictures = (_picture(entry.key) for entry in earlier if entry.signature not in signatures)
    return {*grids, *(beside_grid(grid, kind) for grid in grids for kind in ("wav", "eaf")), *pictures}


def lasting_files(outdated: Collection[str]) -> Callable[[str], bool]:
    return lambda name: (
        (name.startswith("textgrids/") or name.endswith(".png") or name == PHONE_MAP) and name not in outdated
    )


def _known_files(run: CorpusRun[Aligner], lang: Path, out: Path) -> dict[str, bytes]:
    """What the folder takes from the inputs: the model and any transforms, as Kaldi expects them."""
    model, inputs = run.runner.model, run.inputs
    if out.exists() and any(out.samefile(path) for path in (Path(model.name).parent, lang) if path.exists()):
        raise JudError(f"{out} holds the model or the lexicon, whose files would be replaced. Choose another folder")
    with unpacked(inputs.model) as place:
        files = alignment_model_files(place, lang, model.front_end)
    if inputs.transform_dir is None:
        return files
    keys = {key for item in run.corpus.items.values() for key in item.keys}
    keys |= {key for entry in read_ledger(out, "align") or () for key in (entry.key, entry.speaker)}
    return files | joined_transforms(inputs.transform_dir, keys)


def _write_phone_map(draft: Path, out: Path, lexicon: Lexicon, files: LexiconFiles) -> None:
    if (stand_ins := lexicon.phones.stand_ins) and identity(out / PHONE_MAP) not in identities(files.paths):
        write_bytes(draft / PHONE_MAP, encode_phone_map(stand_ins))
        log(
            f"The model lacks {len(stand_ins)} of the phones, and {out / PHONE_MAP} says what it heard for each. "
            "You can correct that, and give it with --phone-map"
        )


def align(
    inputs: Inputs,
    config: Config,
    files: LexiconFiles,
    data: Path,
    out: Path,
    plotted: Collection[str] = (),
    plot: Plot = lambda *_: None,
    saves_audio: bool | None = None,
    all_tiers: bool = False,
    lattices: bool = False,
) -> dict[str, list[Interval]]:
    """Gives each utterance's words. `plot` draws the `plotted` ones."""
    corpus = read_transcribed(inputs, data, out, files.language)
    files = files.for_texts(texts := [item.text or "" for item in corpus.items.values()])
    dictionaries = files.dictionaries
    lang, kinds = read_lang_words(dictionaries[0]) if lattices else None, [ALIGNMENTS, *[LATTICES] * lattices]
    run = CorpusRun(
        inputs, config, Goal.ALIGNMENT, corpus, partial(read_aligner, inputs.model, files, lattices=lattices)
    )
    plotted, lexicon = {key for name in plotted for key in _keys_named(corpus, name)}, run.runner.lexicon
    sounds, outdated = audio_names(corpus, out, saves_audio), set[str]()
    files.check_language(lexicon, texts)
    _mention_oddities(corpus, lexicon)
    guesses = MORE_GUESSES if identity(out / GUESSES) in identities(dictionaries) else GUESSES
    known, output = _known_files(run, dictionaries[0], out), results_output(run, out, "align", kinds)
    names = [*output.names, *CTMS, *TABLES, guesses, *ALIGNMENT_MODEL_FILES, *grid_names(corpus).values()]
    output = replace(
        output, names=[*names, *sounds.values(), *elan_names(corpus), *map(_picture, plotted)], known=known
    )
    output = replace(output, numbered=[*kinds, OBSERVED, CLEAN], inputs=[*output.inputs, *files.paths])
    more = (
        known["tree"],
        lexicon.edges,
        lexicon.silence,
        lexicon.unknown,
        lexicon.phones.numbers,
        lexicon.phones.stand_ins,
        lang,
    )
    output = replace(output, is_lasting=lasting_files(outdated))
    with open_results(run, data, output, more, partial(of_text, run.runner)) as results:
        run.corpus = with_turn_times(run, results.journal, plotted)
        results.fill(partial(_align, run, results.archives, lang), _doubt)
        entries, given, items = results.write("align", keeps_times=True), results.change.given, run.corpus.items
        found = {entry.key: entry.result for entry in given if entry.result}
        if not inputs.part:  # a recording's speakers may be in different jobs
            write_tables(results.draft, entries, guesses)
            write_textgrids(results.draft, out, given, corpus.transcripts, all_tiers)
            for recording, key in {items[key].clip.recording: key for key in found}.items():
                if recording in sounds:
                    write_audio(items[key].clip, run.spec.channel, results.draft / sounds[recording])
            for key in plotted & found.keys():
                noise, words = NoiseModel.from_vector(np.array(found[key]["noise"])), found[key]["frames"]
                front_end = run.runner.recogniser.front_end
                plot(items[key], front_end, noise, [Span(*word) for word in words], results.draft / _picture(key))
            _write_phone_map(results.draft, out, lexicon, files)
            mention_tables(out, given, guesses, corpus.kind is not Kind.FOLDER)
            outdated |= outdated_files(results.change)
    return {key: result["times"]["ctm"] for key, result in found.items()}
