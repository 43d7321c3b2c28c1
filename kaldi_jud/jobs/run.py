"""Taking a corpus through an engine: first what groups share, then each utterance."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from kaldi_jud.decoding.passes import Passes
from kaldi_jud.decoding.utterance import Utterance, normalised
from kaldi_jud.errors import UtteranceError
from kaldi_jud.jobs.engine import Engine
from kaldi_jud.jobs.journal import Journal
from kaldi_jud.jobs.progress import Progress
from kaldi_jud.jobs.workers import parallel_map
from kaldi_jud.kaldi.data_dir import Corpus, Item
from kaldi_jud.noise.model import NoiseModel

# What a command makes of an utterance once its noise is known.
Task = Callable[[Passes, Item, Utterance, NoiseModel], Any]


@dataclass(frozen=True)
class _Guarded:
    """Gives (key, result, problem, whether it is new). A result that is already known passes through."""

    work: Callable[[str, Any], Any]

    def __call__(self, unit: tuple[str, Any, Any]) -> tuple[str, Any, str | None, bool]:
        key, value, known = unit
        if known is not None:
            return key, known, None, False
        try:
            return key, self.work(key, value), None, True
        except UtteranceError as error:
            return key, None, str(error), False


@dataclass(frozen=True)
class Stage:
    """One sweep over `unit`s, with its progress, its count of failures and its journal."""

    unit: str
    source: object
    total: int | None
    workers: int
    device: str
    journal: Journal | None = None

    def run(self, work: Callable[[str, Any], Any], inputs: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
        """Each key with its result, in order, but for those that failed."""
        journal = self.journal or Journal()
        units = ((key, value, journal.take(self.unit, key)) for key, value in inputs)
        workers = min(self.workers, self.total or self.workers)
        with (
            Progress(self.unit, self.total, self.source) as progress,
            closing(parallel_map(_Guarded(work), units, workers, self.device)) as results,
        ):
            for key, result, problem, is_new in results:
                if is_new:
                    journal.add(self.unit, key, result)
                progress.advance(key, problem)
                if problem is None:
                    yield key, result


def _over_groups(
    engine: Engine,
    corpus: Corpus,
    per: str,
    work: Callable[[str, Any], Any],
    unit: str,
    journal: Journal | None,
) -> dict[str, Any]:
    groups = corpus.groups(per)
    stage = Stage(unit, corpus.features.name, len(groups), engine.config.nj, engine.config.device, journal)
    return dict(stage.run(work, groups.items()))


@dataclass(frozen=True)
class Run:
    """`shared_noise` and `normalisation` hold what groups share, where there is any."""

    engine: Engine
    shared_noise: dict[str, list[float]] | None
    normalisation: dict[str, list[list[float]]] | None

    @classmethod
    def prepare(cls, engine: Engine, corpus: Corpus, journal: Journal | None = None) -> "Run":
        config = engine.config
        shared = normalisation = None
        if config.noise_per != "utterance" and (config.updates or engine.noise is None):
            if config.noise_per == "speaker":
                corpus.require_speakers("--noise-per speaker")
            shared = _over_groups(engine, corpus, config.noise_per, engine.estimate_shared, "noise models", journal)
        if config.method == "none" and engine.passes.front_end.norm_means:
            normalisation = _over_groups(engine, corpus, "speaker", engine.normalisation, "speaker means", journal)
        return cls(engine, shared, normalisation)

    def _noise(self, item: Item, utterance: Utterance) -> NoiseModel:
        if self.shared_noise is None:
            return self.engine.estimate(item, utterance)
        name = item.group(self.engine.config.noise_per)
        if name not in self.shared_noise:
            raise UtteranceError(f"the noise model of '{name}' could not be estimated")
        return self.engine.passes.check(NoiseModel.from_vector(np.array(self.shared_noise[name])))

    def _process(self, task: Task, _: str, item: Item) -> Any:
        utterance = self.engine.load(item)
        noise = self.engine.with_recording(self._noise(item, utterance), item.key, item.speaker)
        if self.normalisation is not None:
            utterance = normalised(utterance, np.array(self.normalisation[item.speaker]))
        return task(self.engine.passes_for(item.key, item.speaker), item, utterance, noise)

    def each(self, task: Task, corpus: Corpus, journal: Journal | None = None) -> Iterator[tuple[str, Any]]:
        config = self.engine.config
        need_speakers = config.noise_per == "speaker" or self.normalisation is not None
        stage = Stage("utterances", corpus.features.name, corpus.count(), config.nj, config.device, journal)
        return stage.run(partial(self._process, task), ((item.key, item) for item in corpus.items(need_speakers)))
