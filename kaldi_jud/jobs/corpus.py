"""Taking a corpus through the plan's passes: first what groups share, then each speaker or utterance."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from kaldi_jud.adaptations import ADAPTATIONS
from kaldi_jud.errors import UtteranceError, log, log_once
from kaldi_jud.jobs.checks import Checks
from kaldi_jud.jobs.inputs import OpenedInputs
from kaldi_jud.jobs.journal import Journal
from kaldi_jud.jobs.pass_list import log_shares
from kaldi_jud.jobs.sweep import Doubt, Outcome, Sweep
from kaldi_jud.kaldi.data_dir import Item, group_name
from kaldi_jud.memory import release_freed_memory
from kaldi_jud.models.noise import NoiseModel, check_noise
from kaldi_jud.passes.noise import GivenNoise, NoisePass
from kaldi_jud.passes.normalise import Normalise
from kaldi_jud.pipeline import Pass, run_passes
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker

# What a command makes of an utterance once its noise and speaker are known.
Task = Callable[[UtteranceFit], Any]
_LONGEST_RUN = 16


def _runs(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Neighbours by one speaker, in groups that keep memory flat, share out among workers and let a run resume."""
    for _, neighbours in groupby(items, lambda item: item.speaker):
        run = list(neighbours)
        parts = -(-len(run) // _LONGEST_RUN)
        yield from (run[part * len(run) // parts : (part + 1) * len(run) // parts] for part in range(parts))


@dataclass(frozen=True, eq=False)
class _CheckFit(Pass):
    """It changes nothing, so the plan does not list it."""

    checks: Checks

    def describe(self) -> str:
        return "Warn if compensation fits worse than none."

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> None:
        self.checks.fit(fit)


class FittedCorpus:
    """`shared_noise` and `normalisation` hold what groups of utterances share, where there is any."""

    def __init__(
        self, opened: OpenedInputs, journal: Journal | None = None, failures: dict[str, str] | None = None
    ) -> None:
        self._opened, self._journal, self._failures = opened, journal, failures
        self._seconds = np.zeros(len(opened.schedule.passes))
        self.shared_noise = self.normalisation = None
        if any(step.pools for step in opened.schedule.guess if isinstance(step, NoisePass)):
            groups = opened.corpus.groups(opened.config.noise_per)
            batches = ([group] for group in groups.items())
            self.shared_noise = dict(self._sweep("noise models", len(groups)).run_batches(self._share_noise, batches))
        if any(isinstance(step, Normalise) for step in opened.schedule.adaptation):
            groups = opened.corpus.groups("speaker")
            self.normalisation = dict(self._sweep("speaker means", len(groups)).run(opened.moments, groups.items()))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_journal": None}  # an open file cannot go to a worker

    def _sweep(self, unit: str, total: int | None) -> Sweep:
        config, name, is_part = self._opened.config, self._opened.corpus.name, self._opened.inputs.part
        return Sweep(unit, name, total, config.nj, config.device, self._journal, self._failures, self._seconds, is_part)

    def _timed(self, outcomes: list[Outcome], speaker: Speaker) -> list[Outcome]:
        seconds = [speaker.clock.seconds[step] for step in self._opened.schedule.passes]
        return [replace(outcomes[0], seconds=seconds), *outcomes[1:]]

    def _share_noise(self, batch: list[tuple[str, list[Item]]]) -> list[Outcome]:
        ((name, items),), schedule = batch, self._opened.schedule
        run_passes(schedule.guess + schedule.estimation, speaker := self._opened.speaker(name, items))
        if not speaker.usable:
            return self._timed([Outcome(name, problem=speaker.notes[0].problem)], speaker)
        return self._timed([Outcome(name, speaker.noise().to_vector().tolist())], speaker)

    def _noise_of(self, key: str, speaker: str) -> NoiseModel:
        assert self.shared_noise is not None
        name = group_name(key, speaker, self._opened.config.noise_per)
        if name not in self.shared_noise:
            raise UtteranceError(f"the noise model of '{name}' could not be estimated")
        return check_noise(NoiseModel.from_vector(np.array(self.shared_noise[name])), self._opened.recogniser.front_end)

    def _moments_of(self, key: str, speaker: str) -> np.ndarray:
        assert self.normalisation is not None
        if speaker not in self.normalisation:
            raise UtteranceError(f"the mean of its speaker '{speaker}' could not be found")
        return np.array(self.normalisation[speaker])

    def _process(
        self, task: Task, keep: Callable[[Speaker], None] | None, batch: list[tuple[str, Item]]
    ) -> list[Outcome]:
        opened, schedule = self._opened, self._opened.schedule
        if len(batch) > 1:
            release_freed_memory()
        speaker = opened.speaker(batch[0][1].speaker, [item for _, item in batch], task)
        moments = opened.stored_moments if self.normalisation is None else self._moments_of
        speaker.given = replace(speaker.given, moments=moments)
        noise: Sequence[Pass] = schedule.guess + schedule.estimation
        if self.shared_noise is not None:
            noise, speaker.given = [GivenNoise("utterance")], replace(speaker.given, noise=self._noise_of)
        run_passes([*noise, _CheckFit(opened.checks), *schedule.adaptation, *schedule.last], speaker)
        if speaker.room is not None and opened.corpus.has_unread_audio:
            log_once(
                f"Some speech seems to be in a room. If so, a copy of {opened.corpus.directory} without feats.scp "
                "gives fewer errors, since only audio can be dereverberated",
                "LOG",
            )
        if keep is not None and speaker.usable:
            keep(speaker)
        return self._timed([Outcome(own.keys[0], own.result, own.problem) for own in speaker.notes], speaker)

    def _speakers(self) -> Iterable[list[Item]]:
        """The utterances that go through the passes together."""
        config, corpus = self._opened.config, self._opened.corpus
        kind, by_speaker = ADAPTATIONS[config.adapt], config.noise_per == "speaker" or self.normalisation is not None
        if not config.adapts:
            return ([item] for item in corpus.items(by_speaker))
        speakers = corpus.groups("speaker").values()
        if kind.holds_out and (alone := sum(len(items) == 1 for items in speakers)):
            log(f"MAP learns from a speaker's other utterances, so it skips {alone} who have only one", "WARNING")
        return _runs(corpus.items(by_speaker)) if kind.quick else speakers

    def each(
        self, task: Task, keep: Callable[[Speaker], None] | None = None, doubt: Doubt | None = None
    ) -> Iterator[tuple[str, Any]]:
        """`keep` sees each speaker after the last pass."""
        batches = ([(item.key, item) for item in items] for items in self._speakers())
        sweep = replace(self._sweep("utterances", self._opened.corpus.count()), doubt=doubt)
        yield from sweep.run_batches(partial(self._process, task, keep), batches)
        if self._opened.inputs.verbose:
            log_shares(self._opened.schedule.passes, self._seconds)
