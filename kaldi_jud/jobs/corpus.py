"""Taking a corpus through the pipeline: first what groups share, then each utterance."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from kaldi_jud.adaptation.fit import UtteranceFit
from kaldi_jud.errors import UtteranceError, log
from kaldi_jud.jobs.inputs import OpenedInputs
from kaldi_jud.jobs.journal import Journal
from kaldi_jud.jobs.sweep import Outcome, Sweep, attempt
from kaldi_jud.kaldi.data_dir import Item
from kaldi_jud.models.noise import NoiseModel, check_noise
from kaldi_jud.utterance import normalised

# What a command makes of an utterance once its noise and speaker are known.
Task = Callable[[UtteranceFit], Any]
_LONGEST_RUN = 16


def _runs(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Neighbours by one speaker, in groups that keep memory flat, share out among workers and let a run resume."""
    for _, neighbours in groupby(items, lambda item: item.speaker):
        run = list(neighbours)
        parts = -(-len(run) // _LONGEST_RUN)
        yield from (run[part * len(run) // parts : (part + 1) * len(run) // parts] for part in range(parts))


class FittedCorpus:
    """`shared_noise` and `normalisation` hold what groups of utterances share, where there is any."""

    def __init__(
        self, opened: OpenedInputs, journal: Journal | None = None, failures: dict[str, str] | None = None
    ) -> None:
        self._failures = failures
        self._opened, self._journal, config = opened, journal, opened.config
        self.shared_noise = self.normalisation = None
        if config.noise_per != "utterance" and (config.updates or opened.noise is None):
            self.shared_noise = self._over_groups(config.noise_per, opened.shared_noise, "noise models")
        if opened.pipeline.plan.normalises:
            self.normalisation = self._over_groups("speaker", opened.normalisation, "speaker means")

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_journal": None}  # an open file cannot go to a worker

    def _sweep(self, unit: str, total: int | None) -> Sweep:
        config = self._opened.config
        return Sweep(unit, self._opened.corpus.name, total, config.nj, config.device, self._journal, self._failures)

    def _over_groups(self, per: str, work: Callable[[str, Any], Any], unit: str) -> dict[str, Any]:
        groups = self._opened.corpus.groups(per)
        return dict(self._sweep(unit, len(groups)).run(work, groups.items()))

    def _fit(self, item: Item, noise: NoiseModel | None = None) -> UtteranceFit:
        opened, keys = self._opened, (item.key, item.speaker)
        utterance, clean, name = opened.load(item), opened.clean_model(*keys), item.group(opened.config.noise_per)
        graph = utterance.graph or opened.graph
        if noise is not None:
            fit = UtteranceFit(utterance, clean, noise, graph)
        elif self.shared_noise is None:
            fit = opened.pipeline.fit(utterance, clean, graph, opened.given_noise(*keys))
        elif name in self.shared_noise:
            shared = check_noise(NoiseModel.from_vector(np.array(self.shared_noise[name])), utterance.front_end)
            fit = UtteranceFit(utterance, clean, shared, graph)
        else:
            raise UtteranceError(f"the noise model of '{name}' could not be estimated")
        fit.noise = noise or opened.with_recording(fit.noise, *keys)
        if noise is None:
            opened.checks.fit(fit)
        if self.normalisation is not None:
            fit.utterance = normalised(fit.utterance, np.array(self.normalisation[item.speaker]))
        return fit

    def _fitted(self, item: Item) -> Callable[[], UtteranceFit]:
        """Only its noise model is kept between the passes, so a speaker may have more speech than fits in memory."""
        fit = self._fit(item)
        return (lambda: fit) if self._opened.pipeline.plan.adapts_in_runs else partial(self._fit, item, fit.noise)

    def _process(self, task: Task, _: str, item: Item) -> Any:
        return task(self._fit(item))

    def _process_speaker(self, task: Task, batch: list[tuple[str, Item]]) -> list[Outcome]:
        fitted = [attempt(key, partial(self._fitted, item)) for key, item in batch]
        if not (good := [outcome.result for outcome in fitted if not outcome.problem]):
            return fitted
        adapt = self._opened.pipeline.adapt(lambda: (load() for load in good))

        def finish(load: Callable[[], UtteranceFit]) -> Any:
            return task(adapt(load()))

        return [known if known.problem else attempt(known.key, partial(finish, known.result)) for known in fitted]

    def each(self, task: Task) -> Iterator[tuple[str, Any]]:
        config, corpus = self._opened.config, self._opened.corpus
        if not config.adapts:
            items = corpus.items(config.noise_per == "speaker" or self.normalisation is not None)
            pairs = ((item.key, item) for item in items)
            return self._sweep("utterances", corpus.count()).run(partial(self._process, task), pairs)
        speakers: Iterable[list[Item]] = corpus.groups("speaker").values()
        if self._opened.pipeline.plan.adapts_in_runs:
            speakers = list(_runs(corpus.items(config.noise_per == "speaker" or self.normalisation is not None)))
        if "map" in config.adapt and (alone := sum(len(items) == 1 for items in speakers)):
            log(f"map learns from a speaker's other utterances, so it skips {alone} who have only one", "WARNING")
        batches = ([(item.key, item) for item in items] for items in speakers)
        return self._sweep("utterances", corpus.count()).run_batches(partial(self._process_speaker, task), batches)
