"""Aligning transcripts with their audio, into an alignment directory."""

import gzip
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_jud.alignment.outcome import DOUBTFUL
from kaldi_jud.alignment.spans import Span
from kaldi_jud.alignment.transcript import Transcript
from kaldi_jud.config import Config
from kaldi_jud.errors import JudError, UtteranceError, log
from kaldi_jud.jobs.align_dir import given_transforms
from kaldi_jud.jobs.align_tables import GUESSES, MORE_GUESSES, TABLES, Tables
from kaldi_jud.jobs.aligned_audio import audio_names, suggest_saving, write_audio
from kaldi_jud.jobs.aligner import Aligner
from kaldi_jud.jobs.input_files import identities, identity
from kaldi_jud.jobs.inputs import Inputs, OpenedInputs
from kaldi_jud.jobs.output_dir import OutputDir
from kaldi_jud.jobs.results_dir import Waiting, open_results, results_output
from kaldi_jud.jobs.textgrids import TextGrids, file_name, grid_names
from kaldi_jud.kaldi.data_dir import Corpus, Item
from kaldi_jud.kaldi.fmllr_files import CLEAN, OBSERVED
from kaldi_jud.kaldi.model_dir import ALIGNMENT_MODEL_FILES
from kaldi_jud.kaldi.posteriors import encode_alignment
from kaldi_jud.kaldi.streams import write_bytes
from kaldi_jud.kaldi.time_files import Interval
from kaldi_jud.noise.ratio import signal_to_noise
from kaldi_jud.plan.request import Goal
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker
from kaldi_jud.utterance import Utterance

_ADD_TRANSCRIPTS = "Give it a file named text, or put a .txt, .lab, .TextGrid, .srt or .vtt beside each recording"
Plot = Callable[[OpenedInputs, str, list[Span], Path], None]  # takes a key, its words, and a folder with noise.ark


class AlignInputs(OpenedInputs):
    """Each utterance comes with its transcript."""

    def __init__(self, inputs: Inputs, config: Config, lang: Path, data: Path, more_words: Sequence[Path] = ()) -> None:
        super().__init__(inputs, config, Goal.ALIGNMENT, data)
        self.texts, self.faults = self.corpus.transcribed.texts, self.corpus.transcribed.faults
        if not (self.texts or self.faults or inputs.part):
            fix = _ADD_TRANSCRIPTS if self.corpus.manifest is None else "Give a manifest whose supervisions have a text"
            raise JudError(f"{data} has no transcripts. {fix}")
        self.aligner, self.dictionaries = Aligner(self, lang, more_words), [lang, *more_words]

    def load(self, item: Item) -> Utterance:
        if item.key not in self.texts:
            folder = self.corpus.folder
            place = f" as {folder.text_path(item.key)}" if folder and item.key in folder.clips else ""
            raise UtteranceError(self.faults.get(item.key, f"it has no transcript. Add one{place}"))
        return super().load(item)

    def _transcript(self, utterance: Utterance) -> Transcript:
        return self.aligner.transcript(self.texts[utterance.keys[0]], utterance)

    def speaker(self, name: str, items: list[Item], task: Callable[[UtteranceFit], Any] | None = None) -> Speaker:
        speaker = super().speaker(name, items, task)
        return replace(speaker, given=replace(speaker.given, transcript=self._transcript))


def _align(opened: AlignInputs, waiting: Waiting, fit: UtteranceFit) -> Any:
    (outcome, ids), heard, key, snr = opened.aligner(fit), fit.heard, fit.heard.keys[0], ""
    write_bytes(waiting.path("alignment", key), gzip.compress(key.encode() + b" " + encode_alignment(ids), mtime=0))
    if opened.recogniser.setup.noise is not None:
        stretches = fit.notes.stretches or [(slice(None), fit.notes)]
        parts = ((heard.statics[frames], own.noise or fit.noise) for frames, own in stretches)
        snr = f"{signal_to_noise(heard.front_end, parts):.1f}"
    clip = opened.corpus.clips.get(key)
    samples, rate = clip.whole(heard.front_end.spec.channel) if clip and opened.corpus.audio else ((), 1)
    spans = {"words": outcome.words, "phones": outcome.phones, "worst": outcome.worst, **outcome.mismatches}
    result = {
        "numbers": [snr, f"{-outcome.shortfall:.2f}", f"{outcome.misfit:.1f}"],
        "duration": len(samples) / rate,
        "guesses": outcome.guesses,
        "spans": {name: [(own.label, own.start, own.stop) for own in tier] for name, tier in spans.items()},
    }
    return result, fit.noise.to_vector().tolist()


def _doubt(result: Any) -> str | None:
    return next((span[0] for span in result[0]["spans"][DOUBTFUL]), None)


def _mention_oddities(opened: AlignInputs, punctuation: list[str]) -> None:
    if punctuation:
        log(f"These marks stand alone in the transcripts, and are taken for punctuation: {' '.join(punctuation[:20])}")
    if opened.corpus.folder is not None and (orphans := opened.corpus.folder.orphans()):
        log(
            f"{len(orphans)} files look like transcripts, but no recording has their name: "
            f"{', '.join(map(str, orphans[:20]))}{', ...' * (len(orphans) > 20)}. "
            "Rename each after its recording, or convert that to WAV if it is in a rare format",
            "WARNING",
        )


def _keys_named(corpus: Corpus, name: str) -> list[str]:
    """A recording's name stands for all its utterances."""
    keys = corpus.index().entries
    recording = corpus.folder.recording_named(name) if corpus.folder else name
    if found := [name] if name in keys else [key for key in keys if corpus.clip(key).recording == recording]:
        return found
    raise JudError(f"{corpus.name} has no utterance '{name}'. Give a key, such as '{next(iter(keys), '')}'")


def _warn_of_lost_grids(output: OutputDir, data: Path) -> None:
    paths = (output.path / name for name in output.to_be_removed() if name.endswith(".TextGrid"))
    if lost := [path for path in paths if not path.is_symlink()]:
        log(
            f"This run removes {len(lost)} earlier TextGrids, such as {lost[0]}, because {data} does not have their "
            "recordings. To keep such results, align into another folder",
            "WARNING",
        )


def _output(opened: AlignInputs, lang: Path, out: Path, more_names: Collection[str]) -> OutputDir:
    if out.exists() and any(out.samefile(path) for path in (Path(opened.model.name).parent, lang) if path.exists()):
        raise JudError(f"{out} holds the model or the lexicon, whose files would be replaced. Choose another folder")
    output = results_output(opened, out, "align", opened.dictionaries)
    names = ["ctm", "phones.ctm", *TABLES, "num_jobs", *ALIGNMENT_MODEL_FILES]
    names += [*output.names, *grid_names(opened.corpus), *more_names]
    known = opened.aligner.model_files | given_transforms(opened)
    return replace(output, names=names, numbered=["ali.{}.gz", OBSERVED, CLEAN], known=known)


def align(
    opened: AlignInputs,
    lang: Path,
    data: Path,
    out: Path,
    plotted: Collection[str] = (),
    plot: Plot | None = None,
    saves_audio: bool = False,
) -> dict[str, list[Interval]]:
    """Gives each utterance's words. `plot` draws the `plotted` ones."""
    corpus, lexicon, keys = opened.corpus, opened.aligner.lexicon, opened.corpus.index().entries
    plotted = {key for name in plotted for key in _keys_named(corpus, name)}
    sounds = audio_names(corpus, out) if saves_audio else {}
    tokens = sorted({token for text in opened.texts.values() for token in text.split()})
    spoken = {token: lexicon.words(token) for token in tokens}  # the rest of a large lexicon changes nothing
    _mention_oddities(opened, [token for token, own in spoken.items() if not own])
    guesses = MORE_GUESSES if identity(out / GUESSES) in identities(opened.dictionaries) else GUESSES
    output = _output(opened, lang, out, [guesses, *sounds.values(), *(f"{file_name(key)}.png" for key in plotted)])
    tables, grids, words, phones = Tables(), TextGrids(), {}, {}
    with open_results(opened, data, output, (opened.texts, spoken, lexicon.edges, corpus.clips)) as results:
        _warn_of_lost_grids(output, data)
        found = results.run(partial(_align, opened, results.waiting), _doubt)
        for key in keys:
            speaker, recording = corpus.speakers.get(key, key), corpus.clip(key).recording
            unknown = [word.text for word in lexicon.words(opened.texts.get(key, "")) if not word.is_known]
            if key not in found:
                tables.add_failure(key, speaker, unknown, results.failures.get(key, ""))
                continue
            tiers = {name: results.intervals(key, spans) for name, spans in found[key]["spans"].items()}
            words[key], phones[key] = [word for word in tiers.pop("words") if word[0]], tiers.pop("phones")
            tables.add(key, speaker, unknown, found[key]["numbers"], tiers.pop("worst"), found[key]["guesses"], tiers)
            title = corpus.transcribed.titles.get(speaker, speaker)
            grids.add(recording, title, words[key], phones[key], tiers, found[key]["duration"])
            if plot is not None and key in plotted:
                plot(opened, key, [Span(*own) for own in found[key]["spans"]["words"]], results.draft)
        results.write_archive("ali.1.gz", "alignment", found)
        results.write_ctm("ctm", words)
        results.write_ctm("phones.ctm", phones)
        if opened.inputs.part:
            grids.write_part(results.draft)
            tables.write_part(results.draft)
        else:
            grids.write(results.draft, corpus.folder)
            if saves_audio:
                for recording, key in {corpus.clip(key).recording: key for key in found}.items():
                    write_audio(corpus, key, results.draft / sounds[recording])
            else:
                suggest_saving(corpus)
            tables.mention(out, guesses)
        tables.write(results.draft, guesses)
    return words
