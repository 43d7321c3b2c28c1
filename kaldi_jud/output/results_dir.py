"""What decode and align share: a folder that grows, in which a run redoes only the speakers that have changed."""

import gzip
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_jud.alignment.spans import Span
from kaldi_jud.caching.digests import digest
from kaldi_jud.config import Config
from kaldi_jud.corpus.kaldi_data import ctm_names
from kaldi_jud.corpus.record import Item
from kaldi_jud.corpus.snapshot import MOST_BYTES, Snapshot
from kaldi_jud.errors import JudError, log
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.formats.config_file import dump_config
from kaldi_jud.formats.ctm import Interval
from kaldi_jud.formats.kaldi.model_dir import locate_model
from kaldi_jud.formats.kaldi.model_files import read_model
from kaldi_jud.formats.kaldi.speaker_tables import CLEAN, OBSERVED
from kaldi_jud.formats.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.formats.kaldi.transitions import TransitionModel
from kaldi_jud.formats.mfa import unpacked
from kaldi_jud.formats.sources import read_sources, write_sources
from kaldi_jud.formats.streams import open_output, write_bytes
from kaldi_jud.methods import ADAPTATIONS
from kaldi_jud.output.archives import BY_UTTERANCE, Archives
from kaldi_jud.output.ledger import LEDGER, Change, Entry, Origin, read_ledger, write_ledger
from kaldi_jud.output.ledger_from_tables import earlier_entries
from kaldi_jud.output.output_dir import OutputDir
from kaldi_jud.run.corpus_run import CorpusRun
from kaldi_jud.run.journal import UTTERANCES, Finished, Journal, open_journal
from kaldi_jud.run.pass_list import PASSES, compare_passes, encode_passes
from kaldi_jud.run.signatures import OfText, signatures
from kaldi_jud.run.state import Speaker, Task
from kaldi_jud.run.sweep import Doubt, Sweep
from kaldi_jud.search.graph import Graph

_JOBS = 8  # about so many of a step's jobs share the room for copies


def intervals(item: Item, spec: FeatureSpec, spans: Iterable[Span]) -> list[Interval]:
    """In the time of the utterance's recording."""

    def time(frames: float) -> float:
        seconds, end = (item.clip.start or 0.0) + spec.seconds(frames), item.clip.end
        return round(min(seconds, end) if end > seconds - spec.frame_shift / 2000 else seconds, 4)

    return [(span.label, time(span.start), time(span.stop), span.confidence) for span in spans]


def _transform_kinds(config: Config) -> tuple[str, ...]:
    return (OBSERVED, CLEAN)[: ADAPTATIONS[config.adapt].fmllr * (2 - config.normalises)]


def _keep_transforms(archives: Archives, kinds: Iterable[str], speaker: Speaker) -> None:
    if (clean := speaker.fmllr) is not None:
        matrices = {CLEAN: clean, OBSERVED: clean if speaker.observed_fmllr is None else speaker.observed_fmllr}
        names = {kind: archives.add(encode(matrices[kind].cpu().numpy())) for kind in kinds}
        for state in speaker.usable:
            state.result["archives"] |= names


@dataclass
class ResultsDir:
    """Files are written in `draft`. `kinds` are the patterns of the archives that the run makes."""

    run: CorpusRun
    draft: Path
    archives: Archives
    kinds: Collection[str]
    journal: Journal
    change: Change

    def fill(self, task: Task, doubt: Doubt = Sweep.doubt) -> None:
        """Gives the entries of `change` their results, which `task` makes."""
        keep = partial(_keep_transforms, self.archives, _transform_kinds(self.run.runner.config))
        found, failures = dict(self.run.each(task, self.journal, keep, doubt)), self.run.failures
        given = [replace(one, result=found.get(one.key), problem=failures.get(one.key)) for one in self.change.given]
        self.change = replace(self.change, given=given)

    def write(self, command: str, keeps_times: bool = False) -> list[Entry]:
        """The ledger and the binary files. Gives all of the folder's entries."""
        write_ledger(self.draft, command, entries := self.change.merged(keeps_times))
        with write_table(Wspecifier(self.draft / "noise.ark")) as noises:
            for entry in entries:
                if entry.result and entry.result["noise"]:
                    noises.write(entry.key, np.array(entry.result["noise"]))
        for kind in self.kinds:
            write_bytes(self.draft / "num_jobs", b"1\n")
            with open_output(self.draft / kind.format(1)) as archive:
                for part in self._archive(kind, entries):
                    archive.write(part)
        if kept := {entry.recording for entry in self.change.kept if entry.result and entry.key}:
            log(f"{self.change.folder} also keeps the results of {len(kept)} recordings from earlier runs")
        return entries

    def _archive(self, kind: str, entries: list[Entry]) -> Iterator[bytes]:
        def stored(entries: list[Entry]) -> list[Entry]:
            return [entry for entry in entries if kind in entry.archives and entry.archives[kind] in self.archives]

        if kind in BY_UTTERANCE:
            yield b"" if stored(entries) else gzip.compress(b"", mtime=0)
            yield from (self.archives[entry.archives[kind]] for entry in stored(entries))
            return
        latest = {entry.speaker: entry.archives[kind] for entry in stored(entries + self.change.given)}
        yield from (speaker.encode() + b" " + self.archives[latest[speaker]] for speaker in sorted(latest))


def results_output(run: CorpusRun, out: Path, command: str, kinds: Collection[str]) -> OutputDir:
    """With the files that both commands write, and archives of those `kinds`."""
    numbered = [*kinds, *[OBSERVED, CLEAN] * bool(_transform_kinds(run.runner.config))]
    names = [LEDGER, "noise.ark", "config.yaml", PASSES, "sources.json", *["num_jobs"] * bool(numbered)]
    return OutputDir(out, command, names, numbered, list(run.files()), run.inputs.overwrite)


def _numbering_digest(graph: Graph | None, transitions: TransitionModel | None) -> str:
    """Of what the numbers in alignments and lattices mean."""
    assert transitions is not None
    return digest(transitions.tuples, transitions.log_probs, graph and graph.words)


def _earlier(graph: Graph | None, output: OutputDir) -> list[Entry]:
    folder, model = output.path, ""
    if not (folder / LEDGER).exists() and (folder / "sources.json").exists():
        used = folder if output.command == "align" else read_sources(folder).get("model", folder)
        with suppress(JudError), unpacked(used) as place:
            model = _numbering_digest(graph, read_model(locate_model(place)[0])[0])
    return earlier_entries(folder, output.command, model)


def _given(run: CorpusRun, out: Path, signed: Mapping[tuple[str, str], str], of_text: OfText) -> Iterator[Entry]:
    model = _numbering_digest(run.runner.graph, run.runner.model.transitions)
    names, here = ctm_names(run.corpus), out.resolve()
    for key, item in run.corpus.items.items():
        origin = None
        if item.name and item.real_path:
            origin = Origin(os.path.relpath(item.real_path, here), item.name.as_posix(), item.clip.digest)
        signature, facts = signed[UTTERANCES, key], of_text(item)[1]
        yield Entry(*item.keys, item.clip.recording, names[key], origin, model, signature, facts)


def _fitting(change: Change, kinds: Collection[str], overwrite: bool) -> Change:
    """A folder's archives are all of one model, and a transform or a lattice is of no use if others lack theirs."""
    model = next((entry.model for entry in change.given), "")
    done = (entry for entry in change.kept if entry.result and entry.key)
    odd = {entry.key for entry in done if entry.model != model and (entry.model or entry.archives)}
    odd |= {entry.key for entry in change.kept if entry.archives.keys() - {*kinds}}
    if odd and not overwrite:
        raise JudError(
            f"{change.folder} has results that this run would not redo, such as those of '{min(odd)}'. They are from "
            "another model or graph, or have lattices or transforms that this run does not make. Choose another "
            "folder, or give --overwrite to keep only their words and times"
        )
    earlier = [entry.without_archives() if entry.key in odd else entry for entry in change.earlier]
    return replace(change, earlier=earlier)


@contextmanager
def open_results(
    run: CorpusRun, data: Path, output: OutputDir, more: object, of_text: OfText = lambda _: (None, {})
) -> Iterator[ResultsDir]:
    """Takes up what earlier runs made from the same inputs and `more`. Writes the settings and the sources.

    A job of a step also takes up what is in the step's folder, but its own holds only its part.
    """
    out, inputs, config, step = output.path, run.inputs, run.runner.config, run.inputs.part
    archives = Archives(out / ".waiting", filter(None, [out, step]))
    kinds = [kind for kind in output.numbered if kind in BY_UTTERANCE] + [*_transform_kinds(config)]
    with output.held() as scratch, ExitStack() as stack:
        signed = signatures(run, Snapshot(scratch, MOST_BYTES // (_JOBS if step else 1), config.nj), more, of_text)
        earlier = _earlier(run.runner.graph, output)
        change = Change(out, [] if step else earlier, list(_given(run, out, signed, of_text)))
        if not inputs.overwrite:
            change.refuse_namesakes()
        change = _fitting(change, kinds, inputs.overwrite)
        compare_passes(out, run.runner.schedule.passes)
        file, interrupted = stack.enter_context(open_journal(out / ".journal"))
        journal, stored = Journal(signed, file), [*((step and read_ledger(step, output.command)) or ()), *earlier]
        offers = [(UTTERANCES, entry.key, Finished(entry.signature, entry.result, entry.problem)) for entry in stored]
        for stage, key, finished in offers + interrupted:
            names = finished.result["archives"].values() if stage == UTTERANCES and finished.result else ()
            if finished.signature == signed.get((stage, key)) and all(name in archives for name in names):
                journal.keep(stage, key, finished)
        with output.drafting() as draft:
            write_sources(draft, out, vars(inputs) | {"data": data, "mfcc_config": run.runner.model.feature_config})
            yield ResultsDir(run, draft, archives, kinds, journal, change)
            write_bytes(draft / "config.yaml", dump_config(config))
            write_bytes(draft / PASSES, encode_passes(run.runner.schedule.passes))
        # These outlast a refusal to put the files in their places.
        (out / ".journal").unlink()
        shutil.rmtree(archives.waiting, ignore_errors=True)
