"""Taking a corpus through a runner's passes: first what groups share, then each speaker or utterance."""

import gc
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import Any, Generic

import numpy as np

from kaldi_jud.config import Config
from kaldi_jud.corpus.record import Corpus, Item
from kaldi_jud.corpus.sources import read_denoised
from kaldi_jud.errors import UtteranceError, log, log_once
from kaldi_jud.formats.input_files import files_behind
from kaldi_jud.formats.kaldi.speaker_tables import stored_moments
from kaldi_jud.formats.streams import Name
from kaldi_jud.methods import ADAPTATIONS
from kaldi_jud.models.noise import NoiseModel, check_noise
from kaldi_jud.models.utterance import Utterance, speaker_moments
from kaldi_jud.run.checks import Watch, check_features
from kaldi_jud.run.inputs import AnyRunner, Inputs, Make, open_runner
from kaldi_jud.run.journal import UTTERANCES, Journal
from kaldi_jud.run.loop import run_passes
from kaldi_jud.run.pass_list import log_shares
from kaldi_jud.run.passes.features import Normalise
from kaldi_jud.run.passes.noise import NoisePass
from kaldi_jud.run.plan.request import Goal
from kaldi_jud.run.plausibility import is_made_from
from kaldi_jud.run.restoring import Sound
from kaldi_jud.run.runner import in_runs
from kaldi_jud.run.state import Speaker, Task, UtteranceState
from kaldi_jud.run.sweep import Doubt, Outcome, Sweep
from kaldi_jud.run.workers import can_fork, keep_freed_memory

NOISES, MEANS = "noise models", "speaker means"  # the stages that find what groups share
Batch = list[tuple[str, Any]]


class CorpusRun(Generic[AnyRunner]):
    """After `each`, `shared_noise` and `normalisation` hold what groups of utterances share, where there is any."""

    def __init__(
        self, inputs: Inputs, config: Config, goal: Goal, corpus: Corpus, make: Make[AnyRunner], quiet: bool = False
    ) -> None:
        keep_freed_memory()
        self.tables = open_runner(inputs, config, goal, corpus, make, quiet)
        self.runner, self.inputs, self.corpus = self.tables.runner, inputs, corpus
        self.spec = self.runner.model.front_end.spec
        self.denoised = None if inputs.denoised is None else read_denoised(inputs.denoised, corpus)
        self.shared_noise, self.normalisation = dict[str, list[float]](), dict[str, list[list[float]]]()
        self.failures, self._watch = dict[str, str](), Watch(self.runner.recogniser, not quiet)
        self._has_garbage = False
        for checked in () if quiet else filter(None, (self.denoised, corpus)):
            check_features(self.runner, checked, checked is self.denoised)

    def files(self) -> Iterator[Name]:
        """All that the results depend on, as far as it has a name."""
        yield from self.tables.files()
        for corpus in filter(None, (self.corpus, self.denoised)):
            yield from chain.from_iterable(map(files_behind, corpus.files()))

    def _read(self, item: Item) -> Utterance:
        if item.text is None and self.runner.request.goal is Goal.ALIGNMENT:
            place = f" as {Path(item.clip.name).with_suffix('.txt')}" if item.name else ""
            raise UtteranceError(item.fault or f"it has no transcript. Add one{place}")
        labels = None if self.tables.labels is None else self.tables.labels.find(item.key)
        utterance = self.runner.recogniser.utterance(item.features(self.spec), labels, item.keys)
        if labels is not None:
            self._watch.labels(item.key, labels, self.inputs.ali or self.inputs.post)
        return utterance

    def _audio(self, corpus: Corpus, key: str) -> Sound | None:
        """Audio that lies beside features is used only if they were made from it."""
        if (item := corpus.find(key)).stored is None:
            return item.samples(self.spec)
        if not (corpus is self.corpus or corpus.has_audio):
            return None
        try:
            sound = item.samples(self.spec)
            if is_made_from(self.runner.recogniser.utterance(item.stored()), *sound):
                return sound
            cause = "its features were not made from that audio"
        except UtteranceError as error:
            cause = str(error)
        message = f"Some speech in {corpus.directory} is taken from its features alone, such as {key}: {cause}"
        log_once(message, "LOG", "origins")
        return None

    def _state(self, item: Item) -> UtteranceState:
        state = UtteranceState(item.keys, partial(self._read, item), partial(self._audio, self.corpus, item.key))
        state.text, start = item.text or "", item.clip.start or 0.0
        state.marks = [
            (self.spec.frames_in(first - start), self.spec.frames_in(last - start)) for first, last in item.marks
        ]
        if (copy := self.denoised) is not None:

            def read() -> Utterance:
                return self.runner.recogniser.utterance(copy.find(item.key).features(self.spec), None, item.keys)

            state.denoised = UtteranceState(item.keys, read, partial(self._audio, copy, item.key))
        return state

    def speaker(self, name: str, items: Iterable[Item], task: Task | None = None) -> Speaker:
        """Utterances that go through the passes together."""
        tables = self.tables
        side = replace(self.runner.side, clean_model=tables.clean_model, moments=self._moments)
        side = replace(side, noise=tables.given_noise, noise_recording=tables.noise_recording)
        return Speaker(name, list(map(self._state, items)), self.runner.recogniser, side, task)

    def _moments(self, key: str, speaker: str) -> np.ndarray | None:
        """Those that the first stage found, or else any that cmvn.scp has."""
        if self._normalises:
            if speaker not in self.normalisation:
                raise UtteranceError(f"the mean of its speaker '{speaker}' could not be found")
            return np.array(self.normalisation[speaker])
        with suppress(UtteranceError):
            return stored_moments(self.tables.cmvn, speaker, self.spec.dim) if self.tables.cmvn else None
        return None

    @property
    def _normalises(self) -> bool:
        return any(isinstance(step, Normalise) for step in self.runner.schedule.adaptation)

    @property
    def shares_noise(self) -> bool:
        return any(step.needs_whole_speaker for step in self.runner.schedule.guess if isinstance(step, NoisePass))

    def _find_moments(self, speaker: str, items: list[Item]) -> list[list[float]]:
        """What apply-cmvn would use: the data's own statistics, which may be fake, or else the speaker's moments."""
        if self.tables.cmvn is not None and speaker in self.tables.cmvn.entries:
            return stored_moments(self.tables.cmvn, speaker, self.spec.dim).tolist()
        return speaker_moments(self.speaker(speaker, items)).tolist()

    def _timed(self, outcomes: list[Outcome], speaker: Speaker) -> list[Outcome]:
        seconds = [speaker.seconds[step] + speaker.seconds[type(step).__name__] for step in self.runner.schedule.passes]
        return [replace(outcomes[0], seconds=np.array(seconds)), *outcomes[1:]]

    def _find_noise(self, batch: Batch) -> list[Outcome]:
        ((name, items),), schedule = batch, self.runner.schedule
        run_passes(schedule.guess + schedule.estimation, speaker := self.speaker(name, items))
        if not speaker.usable:
            return self._timed([Outcome(name, problem=speaker.utterances[0].problem)], speaker)
        return self._timed([Outcome(name, speaker.noise().to_vector().tolist())], speaker)

    def _take_noise(self, state: UtteranceState, name: str) -> None:
        if name not in self.shared_noise:
            state.problem = f"the noise model of '{name}' could not be estimated"
        else:
            noise = NoiseModel.from_vector(np.array(self.shared_noise[name]))
            state.noise = check_noise(noise, self.runner.recogniser.front_end)

    def _process(self, task: Task, keep: Callable[[Speaker], None] | None, helpers: int, batch: Batch) -> list[Outcome]:
        # A speaker's models lie in cycles of few objects, which the collector would leave for hundreds of speakers.
        if self._has_garbage:
            gc.collect(1)
        schedule, items = self.runner.schedule, [item for _, item in batch]
        speaker = replace(self.speaker(items[0].keys[1], items, task), helpers=helpers)
        for state, item in zip(speaker.utterances, items, strict=True) if self.shares_noise else ():
            self._take_noise(state, item.group(self.runner.config.noise_per))
        pending = () if self.shares_noise else schedule.guess + schedule.estimation
        if self._watch.fits_left:  # to stop here costs a long speaker one more reading, so only the first do
            run_passes(pending, speaker)
            self._watch.fits(speaker)
            pending = ()
        run_passes(pending + schedule.adaptation + schedule.last, speaker)
        if keep is not None and speaker.usable:
            keep(speaker)
        outcomes = [Outcome(state.keys[0], state.result, state.problem) for state in speaker.utterances]
        outcomes = self._timed(outcomes, speaker)
        vars(speaker).clear()
        self._has_garbage = True
        return outcomes

    def _batches(self) -> Iterable[list[Item]]:
        """The utterances that go through the passes together."""
        config, corpus = self.runner.config, self.corpus
        kind, items = ADAPTATIONS[config.adapt], corpus.listed(config.noise_per == "speaker" or self._normalises)
        if not config.adapts:
            return ([item] for item in items)
        if not corpus.has_speakers:
            log("There is no utt2spk, so adaptation learns from each utterance alone")
        if kind.quick:
            return (run for _, group in groupby(items, lambda item: item.keys[1]) for run in in_runs(list(group)))
        speakers = corpus.groups("speaker").values()
        if kind.map and (alone := sum(len(items) == 1 for items in speakers)):
            log(
                f"MAP learns from a speaker's other speech, so it can do little for {alone} with one utterance",
                "WARNING",
            )
        return speakers

    def _stage(self, stage: str, per: str, last: Sweep) -> tuple[Batch, Sweep]:
        """The groups that an earlier run did not finish, and a sweep over those."""
        groups, recall = self.corpus.groups(per), partial(last.journal.recall, UTTERANCES)
        left = [(name, items) for name, items in groups.items() if not all(recall([item.key]) for item in items)]
        is_part = last.is_part or len(left) < len(groups)
        return left, Sweep(stage, last.source, len(left), last.config, last.journal, is_part)

    def each(
        self,
        task: Task,
        journal: Journal | None = None,
        keep: Callable[[Speaker], None] | None = None,
        doubt: Doubt = Sweep.doubt,
    ) -> Iterator[tuple[str, Any]]:
        """Each key with what `task` makes of it. `keep` sees each speaker after the last pass."""
        config, corpus, journal = self.runner.config, self.corpus, journal or Journal()
        sweep = Sweep(UTTERANCES, corpus.name, len(corpus.items), config, journal, bool(self.inputs.part), doubt)
        if self.shares_noise:
            groups, stage = self._stage(NOISES, config.noise_per, sweep)
            self.shared_noise = dict(stage.run_batches(self._find_noise, ([group] for group in groups)))
            sweep.seconds = stage.seconds
        if self._normalises:
            groups, stage = self._stage(MEANS, "speaker", sweep)
            self.normalisation = dict(stage.run(self._find_moments, groups))
        batches = [[(item.key, item) for item in items] for items in self._batches()]
        recalled = [len(journal.recall(UTTERANCES, [key for key, _ in batch]) or ()) for batch in batches]
        if kept := sum(recalled):
            log(f"Resuming: {kept} of {len(corpus.items)} utterances keep the results of an earlier run")
        # Jobs that no speaker would keep busy help with the others.
        due = max(recalled.count(0), 1)
        helpers = max(config.nj // due, 1) if can_fork(config.device) else 1
        sweep.config = replace(config, nj=min(config.nj, due))
        yield from sweep.run_batches(partial(self._process, task, keep, helpers), batches)
        self.failures = sweep.failures
        if self.inputs.verbose:
            log_shares(self.runner.schedule.passes, sweep.seconds + np.zeros(len(self.runner.schedule.passes)))
