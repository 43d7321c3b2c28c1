"""What decode and align share: resuming, and the files that say how a directory was made."""

import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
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
from kaldi_jud.jobs.pass_list import compare_record, encode_record, write_record
from kaldi_jud.kaldi.audio import Clip
from kaldi_jud.kaldi.fmllr_files import transform_files
from kaldi_jud.kaldi.streams import Name, make_directory, read_bytes, write_bytes
from kaldi_jud.kaldi.table_writer import TableWriter, Wspecifier, encode, write_table
from kaldi_jud.kaldi.time_files import Interval
from kaldi_jud.recognition.fit import UtteranceFit

MODEL_FILES = ("cmvn_opts", "delta_opts", "splice_opts", "final.mat", "lda.mat", "final.occs", "final.mdl", "tree")


def _files_read(opened: OpenedInputs) -> Iterator[Name]:
    """All that the results depend on, as far as it has a name."""
    inputs, model = opened.inputs, Path(opened.model.name)
    yield from (model, inputs.model, opened.model.feature_config or "", inputs.stats or "")
    yield from (model.parent / name for name in MODEL_FILES)
    yield from transform_files(inputs.transform_dir or Path(os.devnull))
    yield from (Path(inputs.graph or os.devnull, name) for name in ("HCLG.fst", "words.txt"))
    yield from opened.corpus.files()
    for table in opened.tables:
        yield from table.files()


@dataclass(frozen=True)
class Waiting:
    """Large results wait in files of their own, so that they outlive a kill without filling the journal."""

    folder: Path

    def path(self, kind: str, key: str) -> Path:
        make_directory(self.folder)
        return self.folder / f"{kind}.{hashlib.sha256(key.encode()).hexdigest()}"

    def keep(self, fit: UtteranceFit) -> list[float]:
        """Keeps any transform of the speaker, and gives the noise model."""
        if fit.fmllr is not None:
            write_bytes(self.path("fmllr", fit.utterance.keys[1]), encode(fit.fmllr.cpu().numpy()))
        return fit.noise.to_vector().tolist()


@dataclass
class ResultsDir:
    """A task's results are pairs: its own, and what `Waiting.keep` gave. `failures` says why an utterance has none."""

    opened: OpenedInputs
    waiting: Waiting
    journal: Journal
    noises: TableWriter
    speakers: set[str] = field(default_factory=set)
    failures: dict[str, str] = field(default_factory=dict)

    def each(self, task: Task) -> Iterator[tuple[str, Any]]:
        for key, (result, noise) in FittedCorpus(self.opened, self.journal, self.failures).each(task):
            self.noises.write(key, np.array(noise))
            self.speakers.add(self.opened.corpus.speakers.get(key, key))
            yield key, result

    def clip(self, key: str) -> Clip:
        return self.opened.corpus.clips.get(key, Clip("", key))

    def intervals(self, key: str, spans: Iterable[Span]) -> list[Interval]:
        """In the time of the utterance's recording."""
        origin, shift = self.clip(key).start or 0.0, self.opened.model.front_end.spec.frame_shift / 1000
        return [
            (span.label, round(origin + shift * span.start, 6), round(origin + shift * span.stop, 6), span.confidence)
            for span in spans
        ]


@contextmanager
def open_results(opened: OpenedInputs, data: Path, out: Path, more: object) -> Iterator[ResultsDir]:
    """Continues an interrupted run that had the same inputs and `more`. Writes noise.ark, trans.1 and the settings."""
    waiting, inputs = Waiting(out / ".waiting"), opened.inputs
    make_directory(out)
    compare_record(out, passes := opened.schedule.passes)
    settings = (replace(inputs, verbose=False), replace(opened.config, nj=1), encode_record(passes), more)
    identity = fingerprint(settings, _files_read(opened))
    with open_journal(out / ".journal", identity) as journal, write_table(Wspecifier(out / "noise.ark")) as noises:
        yield (results := ResultsDir(opened, waiting, journal, noises))
        if ADAPTATIONS[opened.config.adapt].fmllr:
            for stale in transform_files(out):
                stale.unlink()
            with write_table(Wspecifier(out / "trans.1")) as writer:
                for speaker in sorted(results.speakers):
                    writer.write(speaker, read_bytes(waiting.path("fmllr", speaker)))
        write_bytes(out / "config.yaml", dump_config(opened.config))
        write_record(out, passes)
        write_sources(out, Sources(inputs.model, data, opened.model.feature_config, inputs.stats))
    shutil.rmtree(waiting.folder, ignore_errors=True)
