"""What decode and align share: resuming, and the files that say how a directory was made."""

import gzip
import hashlib
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_jud.adaptations import ADAPTATIONS
from kaldi_jud.alignment.spans import Span
from kaldi_jud.config_file import dump_config
from kaldi_jud.jobs.corpus import FittedCorpus, Task
from kaldi_jud.jobs.decode_dir import Sources, write_sources
from kaldi_jud.jobs.inputs import OpenedInputs
from kaldi_jud.jobs.journal import Journal, fingerprint, open_journal
from kaldi_jud.jobs.output_dir import OutputDir
from kaldi_jud.jobs.pass_list import RECORD, compare_record, encode_record, write_record
from kaldi_jud.jobs.sweep import Doubt
from kaldi_jud.kaldi.fmllr_files import CLEAN, OBSERVED
from kaldi_jud.kaldi.streams import Name, make_directory, open_output, read_bytes, write_bytes
from kaldi_jud.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.kaldi.time_files import Interval, format_ctm
from kaldi_jud.passes.fmllr import Fmllr
from kaldi_jud.passes.kaldi_fmllr import KaldiFmllr
from kaldi_jud.recognition.speaker import Speaker


@dataclass(frozen=True)
class Waiting:
    """Large results wait in files of their own, so that they outlive a kill without filling the journal."""

    folder: Path

    def path(self, kind: str, key: str) -> Path:
        make_directory(self.folder)
        return self.folder / f"{kind}.{hashlib.sha256(key.encode()).hexdigest()}"

    def keep_transforms(self, speaker: Speaker) -> None:
        if Fmllr in speaker.learnt:
            clean = speaker.learnt[Fmllr][0]
            for pattern, matrix in ((CLEAN, clean), (OBSERVED, speaker.learnt.get(KaldiFmllr, clean))):
                write_bytes(self.path(pattern.format(1), speaker.name), encode(matrix.cpu().numpy()))


@dataclass
class ResultsDir:
    """Files are written in `draft`. `failures` says why an utterance has no result."""

    opened: OpenedInputs
    draft: Path
    waiting: Waiting
    journal: Journal
    ctm_names: dict[str, tuple[str, str]]
    failures: dict[str, str] = field(default_factory=dict)

    def run(self, task: Task, doubt: Doubt | None = None) -> dict[str, Any]:
        """The results, in the order of the data. `task` gives a pair: its result, and the noise model as a list."""
        fitted = FittedCorpus(self.opened, self.journal, self.failures)
        found = dict(fitted.each(task, self.waiting.keep_transforms, doubt))
        keys = [key for key in self.opened.corpus.index().entries if key in found]
        with write_table(Wspecifier(self.draft / "noise.ark")) as noises:
            for key in keys:
                noises.write(key, np.array(found[key][1]))
        if ADAPTATIONS[self.opened.config.adapt].fmllr:
            self._write_transforms(sorted({self.opened.corpus.speakers.get(key, key) for key in keys}))
        return {key: found[key][0] for key in keys}

    def _write_transforms(self, speakers: list[str]) -> None:
        write_bytes(self.draft / "num_jobs", b"1\n")
        for pattern in (OBSERVED,) if self.opened.config.normalises else (OBSERVED, CLEAN):
            with write_table(Wspecifier(self.draft / (name := pattern.format(1)))) as writer:
                for speaker in speakers:
                    writer.write(speaker, read_bytes(self.waiting.path(name, speaker)))

    def write_archive(self, name: str, kind: str, keys: Collection[str]) -> None:
        """From waiting entries, each of which is compressed by itself."""
        write_bytes(self.draft / "num_jobs", b"1\n")
        with open_output(self.draft / name) as archive:
            archive.write(b"" if keys else gzip.compress(b"", mtime=0))
            for key in keys:
                archive.write(self.waiting.path(kind, key).read_bytes())

    def write_ctm(self, name: str, intervals: Mapping[str, Iterable[Interval]]) -> None:
        write_bytes(
            self.draft / name, b"".join(format_ctm(*self.ctm_names[key], own) for key, own in intervals.items())
        )

    def intervals(self, key: str, spans: Iterable[Any]) -> list[Interval]:
        """In the time of the utterance's recording, from the fields of `Span`s."""
        clip, spec = self.opened.corpus.clip(key), self.opened.model.front_end.spec

        def time(frames: int) -> float:
            seconds = (clip.start or 0.0) + spec.seconds(frames)
            return round(min(seconds, clip.end) if clip.end > seconds - spec.frame_shift / 2000 else seconds, 4)

        return [(span.label, time(span.start), time(span.stop), span.confidence) for span in starmap(Span, spans)]


def results_output(opened: OpenedInputs, out: Path, command: str, more_inputs: Iterable[Name] = ()) -> OutputDir:
    """With the files that both commands write."""
    names, numbered = ["noise.ark", "config.yaml", RECORD, "sources.json"], []
    if ADAPTATIONS[opened.config.adapt].fmllr:
        names, numbered = [*names, "num_jobs"], [OBSERVED, CLEAN]
    return OutputDir(out, command, names, numbered, [*opened.files(), *more_inputs], opened.inputs.overwrite)


@contextmanager
def open_results(opened: OpenedInputs, data: Path, output: OutputDir, more: object) -> Iterator[ResultsDir]:
    """Continues an interrupted run that had the same inputs and `more`. Writes the settings and the sources."""
    out, inputs, passes, names = output.path, opened.inputs, opened.schedule.passes, opened.corpus.ctm_names()
    settings = (
        replace(inputs, verbose=False, overwrite=False),
        replace(opened.config, nj=1),
        encode_record(passes),
        more,
    )
    waiting = Waiting(out / ".waiting")
    # The journal outlasts a refusal to put the files in their places.
    with ExitStack() as resuming, output.writing() as draft:
        compare_record(out, passes)
        journal = resuming.enter_context(open_journal(out / ".journal", fingerprint(settings, opened.files())))
        yield ResultsDir(opened, draft, waiting, journal, names)
        write_bytes(draft / "config.yaml", dump_config(opened.config))
        write_record(draft, passes)
        write_sources(draft, out, Sources(inputs.model, data, opened.model.feature_config, inputs.stats))
    shutil.rmtree(waiting.folder, ignore_errors=True)
