"""The loop that takes one speaker through a list of passes, for the commands and for Python alike."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from kaldi_jud.run.state import Speaker, UtteranceFit, UtteranceState, blaming

_FINDINGS = ("noise", "lattice", "shares", "path", "result", "problem")  # of an `UtteranceState`
_WORTH_SHARING = 12  # utterances


@dataclass(frozen=True, eq=False)
class Pass:
    """One step of a run. Its fields are its settings, which the run stores. All state is the `Speaker`'s."""

    skips_clean: bool = field(default=False, kw_only=True)  # it cannot help speech with neither noise nor a room
    skips_rooms: bool = field(default=False, kw_only=True)  # it does not pay for a speaker who is in a room
    needs_room: bool = field(default=False, kw_only=True)  # it pays only for such a speaker
    skips_spare: bool = field(default=False, kw_only=True)  # a sample of a speaker's speech is enough for it
    skips_labelled: bool = field(default=False, kw_only=True)  # labels that were kept do as well as new ones
    only_labels: ClassVar[bool] = False  # for the passes after it
    can_share: ClassVar[bool] = False  # whether a helper process can run it, since it changes only the `_FINDINGS`
    description: ClassVar[str]  # what it does, as a sentence for users. It may hold {self.field}

    def describe(self) -> str:
        return self.description.format(self=self)

    @property
    def needs_whole_speaker(self) -> bool:
        """Whether it learns from all of the utterances together, so that the next pass has to wait for them."""
        return type(self).conclude is not Pass.conclude

    def skips(self, speaker: Speaker, is_clean: bool) -> bool:
        return (self.skips_clean and is_clean) or (self.needs_room if speaker.room is None else self.skips_rooms)

    def takes(self, speaker: Speaker, state: UtteranceState) -> bool:
        is_needless = (self.skips_spare and state.is_spare) or (self.skips_labelled and state.shares is not None)
        return type(self).process is not Pass.process and not (is_needless or self.skips(speaker, state.is_clean))

    def process(self, fit: UtteranceFit, speaker: Speaker) -> Any:
        """Works on one utterance. A pass that needs the whole speaker may give statistics."""
        return None

    def conclude(self, speaker: Speaker, total: Any) -> None:
        """Learns from the sum of those statistics, which is None if there were none."""
        return None


def _sweeps(passes: Sequence[Pass]) -> Iterator[Sequence[Pass]]:
    """The list, cut after each pass that needs the whole speaker."""
    ends = [index + 1 for index, step in enumerate(passes) if step.needs_whole_speaker or index + 1 == len(passes)]
    return (passes[start:end] for start, end in zip([0, *ends], ends, strict=False))


def _taken(sweep: Sequence[Pass], speaker: Speaker, state: UtteranceState) -> list[Pass]:
    steps = [step for step in sweep if step.takes(speaker, state)]
    return [] if state.is_spare and all(step.only_labels for step in steps) else steps


def _take(steps: Sequence[Pass], speaker: Speaker, state: UtteranceState) -> Any:
    """Gives the last one's statistics."""
    if (fit := speaker.open(state)) is not None:
        with blaming(state):
            statistics = None
            for step in steps:
                with speaker.timing(step):
                    statistics = step.process(fit, speaker)
            return statistics
    return None


def _with_helpers(speaker: Speaker, work: Sequence[tuple[list[Pass], UtteranceState]]) -> Iterator[Any]:
    def take(part: tuple[list[Pass], UtteranceState]) -> Any:
        (steps, state), speaker.seconds, speaker.helpers = part, defaultdict(float), 1
        statistics = _take(steps, speaker, state)
        return statistics, [getattr(state, name) for name in _FINDINGS], [speaker.seconds[step] for step in steps]

    seconds, helpers = speaker.seconds, speaker.helpers
    for (steps, state), (statistics, findings, spent) in zip(work, speaker.spread(take, work), strict=True):
        vars(state).update(zip(_FINDINGS, findings, strict=True))
        seconds.update({step: seconds[step] + more for step, more in zip(steps, spent, strict=True)})
        speaker.seconds, speaker.helpers = seconds, helpers
        yield statistics


def run_passes(passes: Sequence[Pass], speaker: Speaker) -> None:
    """An utterance goes through as many passes as it can in a row, so that only one's models are in memory."""
    for sweep in _sweeps(passes):
        work = [(_taken(sweep, speaker, state), state) for state in speaker.usable]
        # The first reading finds any faults, so it is made even if no pass needs it.
        work = [(steps, state) for steps, state in work if steps or not state.frames]
        can_share = all(state.frames and all(step.can_share for step in steps) for steps, state in work)
        if speaker.helpers > 1 and can_share and len(work) >= _WORTH_SHARING:
            found = _with_helpers(speaker, work)
        else:
            found = (_take(steps, speaker, state) for steps, state in work)
        total = None
        for statistics in (statistics for statistics in found if statistics is not None):
            total = statistics if total is None else total + statistics
        if sweep[-1].needs_whole_speaker and speaker.usable and not sweep[-1].skips(speaker, speaker.is_clean):
            with blaming(*speaker.utterances), speaker.timing(sweep[-1]):
                sweep[-1].conclude(speaker, total)
