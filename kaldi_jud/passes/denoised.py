"""Hearing a denoised copy of the speech as well.

The copy has lost noise but gained distortions, so its errors are not those of the original, and their scores
together are better than either.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from kaldi_jud.errors import UtteranceError
from kaldi_jud.pipeline import Pass, run_passes
from kaldi_jud.recognition.fit import Notes, UtteranceFit
from kaldi_jud.recognition.speaker import Speaker
from kaldi_jud.utterance import Utterance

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
    delay = max(delays, key=lambda own: float((ours * theirs[shifted(own)]).sum()))
    return replace(copy, statics=copy.statics[shifted(delay)])


@dataclass(frozen=True, eq=False)
class HearDenoised(Pass):
    """The copy goes through the `passes` as a speaker of its own. Its scores get the `weight`, out of 1."""

    passes: tuple[Pass, ...]
    weight: float = 0.3
    pools = True

    def describe(self) -> str:
        return f"Do all of that for the denoised copy too. From here on, {self.weight:.0%} of each score is the copy's."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        given, recogniser = speaker.given, speaker.recogniser.for_another_speaker()
        assert given.denoised is not None
        read, audio = given.denoised
        copies = {notes: Notes(notes.keys, partial(read, *notes.keys)) for notes in speaker.usable}
        other = Speaker(speaker.name, list(copies.values()), replace(given, audio=audio, moments=None), recogniser)
        run_passes(self.passes, other)

        def mixed(fit: UtteranceFit, scores: Iterator[Tensor]) -> Iterator[Tensor]:
            if (copy := other.open(copies[fit.notes])) is None:
                raise UtteranceError(f"its denoised copy failed, since {copies[fit.notes].problem}")
            copy.heard = lined_up(copy.heard, fit.heard)
            pairs = zip(scores, recogniser.scores(copy, recogniser.setup.search_scoring), strict=True)
            return (torch.lerp(own, theirs, self.weight) for own, theirs in pairs)

        def mix(fit: UtteranceFit) -> None:
            fit.mixed = mixed

        speaker.adaptations[HearDenoised] = mix
