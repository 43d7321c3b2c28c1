"""The passes of each kind of run, in order. This is the only place that says which comes after which."""

import pkgutil
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from kaldi_jud.config import Config
from kaldi_jud.methods import METHODS
from kaldi_jud.models.system import Model
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.passes.denoised import HearDenoised
from kaldi_jud.run.passes.fmllr import FinalModel, Fmllr, KeepLabels
from kaldi_jud.run.passes.held_out import HeldOutMap, HeldOutShifts
from kaldi_jud.run.passes.labels import Label, Rescore, Search
from kaldi_jud.run.passes.linear import Cmllr, Mllr
from kaldi_jud.run.passes.noise import ShareChannel, UpdateNoise
from kaldi_jud.run.passes.room import FindRoom, NoiseInRoom, SpotClean, SpotClear
from kaldi_jud.run.passes.stretches import Cut, Join, Sample, Track
from kaldi_jud.run.plan.request import Request
from kaldi_jud.run.plan.steps import ACTIONS, Passes, Steps, from_settings, when


class Schedule(NamedTuple):
    """The list of passes, in the parts that a caller may run apart.

    The `guess` and the `estimation` are for whatever shares a noise model, and the `adaptation` for each speaker.
    """

    guess: Passes = ()
    estimation: Passes = ()
    adaptation: Passes = ()
    last: Passes = ()

    @property
    def passes(self) -> Passes:
        return self.guess + self.estimation + self.adaptation + self.last

    def without(self, *kinds: type[Pass]) -> "Schedule":
        return Schedule(*(tuple(step for step in part if not isinstance(step, kinds)) for part in self))


def _plain(steps: Steps) -> Iterator[Pass]:
    """A speaker gets at most one transform, of their noisy features."""
    if steps.method.adapter is not None:
        yield from_settings(pkgutil.resolve_name(steps.method.adapter), steps.config, options=steps.options)
    is_quick = steps.adaptation.quick
    yield from steps.linear(steps.config.adapt_passes, Rescore if is_quick else Search, rough=is_quick)


def _sat(steps: Steps) -> Iterator[Pass]:
    """fMLLR of the clean speech, as a model of speaker-adaptive training expects. Then the noisy model is adapted."""
    # The first transform has the furthest to go, unless the words are known.
    yield steps.label(Rescore, rough=True)
    yield steps.fmllr(has_far_to_go=not steps.has_words)
    has_final, steps = steps.model.final is not None, steps.after_fmllr()
    # Each round settles the noise under the transform so far. Those beyond the default's may find other words.
    for done in range(steps.config.adapt_passes):
        searches = done > 0 and not steps.has_words
        yield steps.label(Search if searches else Rescore, rough=True)
        if steps.method.noise and steps.config.updates:
            yield steps.update_noise(skips_clean=steps.spots_clean)
            yield from steps.measure_noise()
        yield steps.fmllr(has_far_to_go=searches)
    yield from when(has_final, FinalModel())
    yield from steps.linear(2, Rescore)
    if steps.adaptation.shifts:
        if steps.config.adapt_passes > 1:  # the lattice lacks words that the adapted model can find
            yield from (*steps.linear(1, Search), *steps.linear(1, Rescore))
        yield steps.label(Rescore, rough=False, whole=True)
        yield HeldOutShifts()


def _brief_sat(steps: Steps) -> Iterator[Pass]:
    """Known words need one round of fMLLR. Then one set of labels serves both the noise and CMLLR."""
    yield steps.label(Rescore, rough=True, skips_labelled=True)
    yield replace(steps.fmllr(has_far_to_go=False), skips_labelled=True)
    steps = steps.after_fmllr()
    yield steps.label(Rescore, rough=False)
    yield steps.update_noise(is_near=True, skips_clean=True)
    yield Cmllr(steps.options)
    yield from steps.linear(1, Rescore, needs_room=True)


def _sgmm(steps: Steps) -> Iterator[Pass]:
    """MAP of the clean SGMM, and then any transform of the noisy features."""
    yield from when(steps.config.adapt_noise, ShareChannel())
    for done in range(steps.config.adapt_passes):
        yield steps.label(Rescore if done else Search, rough=False)
        yield from when(steps.config.adapt_noise, steps.update_noise())
        yield HeldOutMap()
    yield from steps.linear(1, Rescore)


def _recognition(steps: Steps, adaptation: Iterable[Pass]) -> Schedule:
    """Any run whose words are not known. It finds the room first if it can, so that one search serves what follows."""
    is_windowed = METHODS[steps.form(steps.config.noise_method)].windows
    is_room_first = steps.spots_clean and (is_windowed or steps.adaptation.quick) and not steps.request.noise_recordings
    # Labels add nothing to the sketch of the noise in a room, unless the noise is estimated over windows.
    is_sketched = is_room_first and not is_windowed
    return Schedule(
        guess=(*steps.dereverberate(), *steps.listen(), *steps.guess_noise()),
        estimation=(
            *when(is_room_first, FindRoom(is_keen=is_sketched)),
            *when(steps.spots_clean, SpotClean()),
            *when(is_room_first and steps.config.word_ins_penalty == "auto", SpotClear()),
            *when(is_sketched, NoiseInRoom()),
            *steps.reestimate_noise(skips_rooms=is_sketched),
        ),
        adaptation=(
            *steps.measure_noise(),
            *steps.normalise(),
            *when(not is_room_first, *steps.find_room()),
            *adaptation,
        ),
        last=(*when(steps.cuts, Join()), steps.finish(), *steps.kaldi_fmllr(steps=2)),  # as in decode_fmllr.sh
    )


def _alignment(steps: Steps, adaptation: Iterable[Pass]) -> Schedule:
    """The noise is settled before the room is sought. With a mere guess, rooms are both missed and imagined."""
    # An SGMM's first labels are those of its merged substates.
    keeps_labels = steps.is_brief and steps.request.audio and not steps.model.acoustic.has_subspace
    whole = Schedule(
        guess=(*steps.dereverberate(), *steps.listen(), *steps.guess_noise()),
        estimation=(
            *when(steps.spots_clean, SpotClean()),
            *steps.reestimate_noise(),
            *when(keeps_labels, KeepLabels()),
        ),
        adaptation=(
            *steps.measure_noise(),
            *steps.normalise(),
            # The words hold the labels until fMLLR's rounds re-estimate the noise.
            *steps.find_room(refines_noise=not steps.adaptation.fmllr),
            *adaptation,
        ),
        last=(*when(steps.cuts, Join()), *steps.narrow(), steps.finish(), *steps.kaldi_fmllr(steps=1)),
    )
    return _on_a_sample(whole) if steps.cuts and not steps.adaptation.holds_out else whole


def _on_a_sample(schedule: Schedule) -> Schedule:
    """The rest of a speaker's speech takes only the re-estimations of its noise, and the labels for those."""
    passes, split = [*schedule.estimation, *schedule.adaptation], len(schedule.estimation)
    for index, (step, following) in enumerate(pairwise([*passes, None])):
        if isinstance(step, Label | KeepLabels | Fmllr | Cmllr | Mllr) and not isinstance(following, UpdateNoise):
            passes[index] = replace(step, skips_spare=True)
    guess = [part for step in schedule.guess for part in (step, *when(isinstance(step, Cut), Sample()))]
    return Schedule(tuple(guess), tuple(passes[:split]), tuple(passes[split:]), schedule.last)


def _with_lattices(passes: Passes, has_words: bool = False) -> Passes:
    """A search keeps its lattice if that is rescored. With no search before it, rescoring is a search itself.

    A run that `has_words` drops its lattices when it finds a room, so whatever searches in their place keeps them too.
    """
    result, latest = list(passes), None
    for index, step in enumerate(passes):
        if isinstance(step, Rescore) and latest is not None:
            result[latest] = replace(result[latest], keeps_lattice=True)  # type: ignore[call-arg]
            latest = index if has_words else latest
        elif isinstance(step, Search):
            result[latest := index] = Search(**vars(step))
    return tuple(result)


def make_schedule(config: Config, model: Model, request: Request) -> Schedule:
    """For a `config` with no 'auto' left in it. A goal that reads no features has no passes."""
    if request.goal not in ACTIONS:
        return Schedule()
    steps = Steps(config, model, request)
    sat = _brief_sat if steps.is_brief else _sat
    adapt = sat if steps.adaptation.fmllr else _sgmm if steps.adaptation.map else _plain
    guess, estimation, adaptation, last = (_alignment if steps.has_words else _recognition)(steps, adapt(steps))
    if config.track:
        return Schedule(adaptation=(Track(config.track, guess + estimation),), last=last)
    if not steps.is_per_utterance:  # a shared noise model is all that its estimation leaves
        return Schedule(guess, estimation, _with_lattices(adaptation), last)
    passes = _with_lattices(estimation + adaptation, steps.has_words)
    copy = when(request.denoised, HearDenoised(guess + passes + when(steps.cuts, Join())))
    return Schedule(guess, passes[: len(estimation)], passes[len(estimation) :], copy + last)
