"""Taking a corpus through an engine: first what groups share, then each utterance."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from kaldi_jud.decoding.case import Case
from kaldi_jud.decoding.speakers import adapt_to_speaker
from kaldi_jud.decoding.utterance import Utterance, normalised
from kaldi_jud.errors import UtteranceError
from kaldi_jud.jobs.engine import Engine
from kaldi_jud.jobs.journal import Journal
from kaldi_jud.jobs.progress import log
from kaldi_jud.jobs.stage import Outcome, Stage, attempt
from kaldi_jud.kaldi.data_dir import Corpus, Item
from kaldi_jud.noise.model import NoiseModel

# What a command makes of an utterance once its noise is known.
Task = Callable[[Case], Any]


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
        if config.normalises and engine.passes.front_end.norm_means:
            normalisation = _over_groups(engine, corpus, "speaker", engine.normalisation, "speaker means", journal)
        return cls(engine, shared, normalisation)

    def _noise(self, item: Item, utterance: Utterance) -> NoiseModel:
        if self.shared_noise is None:
            return self.engine.estimate(item, utterance)
        name = item.group(self.engine.config.noise_per)
        if name not in self.shared_noise:
            raise UtteranceError(f"the noise model of '{name}' could not be estimated")
        return self.engine.passes.check(NoiseModel.from_vector(np.array(self.shared_noise[name])))

    def _case(self, item: Item, noise: NoiseModel | None = None) -> Case:
        keys, utterance = (item.key, item.speaker), self.engine.load(item)
        noise = noise or self.engine.with_recording(self._noise(item, utterance), *keys)
        if self.normalisation is not None:
            utterance = normalised(utterance, np.array(self.normalisation[item.speaker]))
        return Case(self.engine.passes_for(*keys), utterance, noise, self.engine.graph, keys)

    def _process(self, task: Task, _: str, item: Item) -> Any:
        return task(self._case(item))

    def _process_speaker(self, task: Task, batch: list[tuple[str, Item]]) -> list[Outcome]:
        """Only noise models are kept between the passes, so a speaker may have more speech than fits in memory."""
        noises = [attempt(key, partial(lambda item: self._case(item).noise, item)) for key, item in batch]
        good = [(item, outcome.result) for (_, item), outcome in zip(batch, noises, strict=True) if not outcome.problem]
        if not good:
            return noises
        rounds = self.engine.config.adapt_passes
        adapt = adapt_to_speaker(self.engine.adapters, lambda: (self._case(*pair) for pair in good), rounds)

        def finish(item: Item, noise: NoiseModel) -> Any:
            return task(adapt(self._case(item, noise)))

        pairs = zip(batch, noises, strict=True)
        return [
            known if known.problem else attempt(key, partial(finish, item, known.result))
            for (key, item), known in pairs
        ]

    def each(self, task: Task, corpus: Corpus, journal: Journal | None = None) -> Iterator[tuple[str, Any]]:
        config = self.engine.config
        if config.adapts:
            corpus.require_speakers("adapting to a speaker")
            speakers = corpus.groups("speaker").values()
            alone = sum(len(items) == 1 for items in speakers)
            if alone and "map" in config.adapt:
                log(f"map learns from a speaker's other utterances, so it skips {alone} who have only one", "WARNING")
        stage = Stage("utterances", corpus.features.name, corpus.count(), config.nj, config.device, journal)
        if config.adapts:
            batches = ([(item.key, item) for item in items] for items in speakers)
            return stage.run_batches(partial(self._process_speaker, task), batches)
        need_speakers = config.noise_per == "speaker" or self.normalisation is not None
        return stage.run(partial(self._process, task), ((item.key, item) for item in corpus.items(need_speakers)))
