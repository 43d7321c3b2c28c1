"""Passes that change a speaker's features for all the passes after them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from kaldi_jud.features.dereverberation import EchoFilter, shows_echo
from kaldi_jud.features.hearing import STILL, Hearing, levels, live_bins, of_bins, pitch_error, pitch_share
from kaldi_jud.features.statics import compute_features, resampled
from kaldi_jud.models.utterance import BLOCK_FRAMES
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.state import Speaker, UtteranceFit

_FEWEST_FRAMES = 20
_BLURRED = 2  # cepstra smooth the spectrum, so that sound leaks into the bins that have none


@dataclass(frozen=True, eq=False)
class Dereverberate(Pass):
    seconds: int = 90

    def describe(self) -> str:
        return (
            "If a speaker's audio shows a room, take out its echo by WPE, "
            f"with a filter from their first {self.seconds} seconds."
        )

    def conclude(self, speaker: Speaker, total: Any) -> None:
        rate = speaker.recogniser.front_end.spec.sample_frequency

        def pieces() -> Iterator[np.ndarray]:
            for state in speaker.usable:
                state.sound = state.sound or state.audio()  # wav.scp may hold slow commands
                yield from resampled(*state.sound, rate) if state.sound else ()

        if shows_echo(pieces(), rate):
            speaker.echo = EchoFilter.estimate(pieces(), rate, self.seconds)
        for state in speaker.usable if speaker.echo is None else ():
            state.sound = None


@dataclass(frozen=True, eq=False)
class Listen(Pass):
    """The cepstra show whether a `band` may be missing. The first `seconds` of the audio then show where it ends."""

    band: bool
    pitch: bool
    seconds: int = 30

    def describe(self) -> str:
        band = ["fill in any mel bins above the band of a speaker's audio"] * self.band
        pitch = ["turn a speaker's pitch down as far as noise hides it"] * self.pitch
        return f"{', and '.join(band + pitch).capitalize()}. Do the same to the model."

    def process(self, fit: UtteranceFit, speaker: Speaker) -> list[tuple[np.ndarray, float]]:
        """The levels and the pitch's error in each block."""
        observed, spec = fit.observed, fit.observed.front_end.spec
        statics = observed.statics[observed.informative]
        parts = statics.tensor_split(-(-len(statics) // BLOCK_FRAMES)) if len(statics) >= _FEWEST_FRAMES else ()
        blocks = (observed.front_end.space.log_powers(part).cpu().numpy() for part in parts)
        return [(levels(block), pitch_error(block, spec) if self.pitch else 0.0) for block in blocks]

    def _bins(self, speaker: Speaker) -> int | None:
        spec, found, left = speaker.recogniser.front_end.spec, [], float(self.seconds)
        for state in speaker.usable:
            if (sound := state.audio()) is None:
                return None
            samples, rate = sound[0][: int(left * sound[1])], sound[1]
            log_powers, left = compute_features(samples, rate, of_bins(spec)), left - len(samples) / rate
            found.append(levels(log_powers))
            if left < 1:
                break
        return live_bins(found, spec)

    def conclude(self, speaker: Speaker, total: list[tuple[np.ndarray, float]] | None) -> None:
        if not total:
            return
        recogniser, (found, errors) = speaker.recogniser, zip(*total, strict=True)
        may_lack = self.band and live_bins(found, recogniser.front_end.spec, _BLURRED * STILL) is not None
        bins = self._bins(speaker) if may_lack else None
        if (hearing := Hearing(bins, pitch_share(float(np.mean(errors))))) != Hearing():
            speaker.recogniser = recogniser.with_hearing(hearing)
            for state in speaker.utterances:
                state.restored = None


class Normalise(Pass):
    """The model's CMN or CMVN, for a method that has no channel to take its place."""

    description = "Normalise each speaker's features, as in the model's training."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        speaker.normalisation = speaker.moments()
