"""Scoring a denoised copy of the speech as well.

The copy has lost noise but gained distortions, so its errors are not those of the original, and their scores
together are better than either.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor, avg_pool1d

from kaldi_jud.errors import UtteranceError
from kaldi_jud.models.utterance import BLOCK_FRAMES, Utterance
from kaldi_jud.run.loop import Pass, run_passes
from kaldi_jud.run.state import SideInputs, Speaker, UtteranceFit

_LONGEST_DELAY = 20  # frames, by which a denoiser may also change the length
_TREND = 9  # frames. What changes more slowly says little about the delay


def _changes(utterance: Utterance) -> Tensor:
    """(T, F): the quick changes of the spectrum."""
    spectra = utterance.front_end.space.log_powers(utterance.statics)
    return spectra - avg_pool1d(spectra.T, _TREND, 1, _TREND // 2, count_include_pad=False).T


def lined_up(copy: Utterance, original: Utterance) -> Utterance:
    """With the frames of the `original`: many denoisers delay their output, or pad it."""
    if abs(len(copy) - len(original)) > _LONGEST_DELAY:
        raise UtteranceError(f"it has {len(original)} frames, but its denoised copy {len(copy)}. Denoise this audio")
    frames, ours, theirs = torch.arange(len(original), device=copy.statics.device), _changes(original), _changes(copy)

    def shifted(delay: int) -> Tensor:
        return (frames + delay).clamp(0, len(copy) - 1)

    delays = sorted(range(-_LONGEST_DELAY, _LONGEST_DELAY + 1), key=abs)
    delay = max(delays, key=lambda shift: float((ours * theirs[shifted(shift)]).sum()))
    return replace(copy, statics=copy.statics[shifted(delay)])


def _in_blocks(parts: Iterator[Tensor]) -> Iterator[Tensor]:
    """Of the usual size, since the two copies are cut into stretches at different places."""
    rest: list[Tensor] = []
    for part in parts:
        *whole, last = (torch.cat([*rest, part]) if rest else part).split(BLOCK_FRAMES)
        yield from whole
        rest = [last]
    yield from rest


@dataclass(frozen=True, eq=False)
class HearDenoised(Pass):
    """The copy goes through the `passes` as a speaker of its own. Its scores get the `weight`, out of 1."""

    passes: tuple[Pass, ...]
    weight: float = 0.3

    def describe(self) -> str:
        return f"Do all of that for the denoised copy too. From here on, {self.weight:.0%} of each score is the copy's."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        copies = [state.denoised for state in speaker.utterances if state.denoised and not state.problem]
        side = replace(speaker.side, moments=SideInputs.moments)
        run_passes(self.passes, copy := Speaker(speaker.name, copies, speaker.recogniser.for_another_speaker(), side))
        speaker.denoised = copy, self.weight


def with_denoised(scores: Iterator[Tensor], fit: UtteranceFit, speaker: Speaker) -> Iterator[Tensor]:
    """The `scores` of an utterance, mixed with those of any copy."""
    if speaker.denoised is None or (state := fit.state.denoised) is None:
        return scores
    other, weight = speaker.denoised
    if (copy := other.open(state)) is None:
        raise UtteranceError(f"its denoised copy failed, since {state.problem}")
    copy.observed = lined_up(copy.observed, fit.observed)
    copied = other.recogniser.scores(copy, other.recogniser.setup.search_scoring)
    return (torch.lerp(*pair, weight) for pair in zip(_in_blocks(scores), _in_blocks(copied), strict=True))
