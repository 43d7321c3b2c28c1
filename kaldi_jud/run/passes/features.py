"""Passes that change a speaker's features for all the passes after them."""

from collections.abc import Iterator, Sequence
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
_TELLING_SECONDS = 15  # in less, noise hides many an echo
_STILL_IN_CEPSTRA = 2 * STILL  # cepstra smooth the spectrum, so that sound leaks into the bins that have none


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
        else:
            sounds = (state.sound for state in speaker.usable if state.sound)
            speaker.sounds_dry = sum(len(samples) / their_rate for samples, their_rate in sounds) >= _TELLING_SECONDS
        for state in speaker.usable if speaker.echo is None else ():
            state.sound = None


@dataclass(frozen=True, eq=False)
class Listen(Pass):
    """The cepstra show whether a band is missing. The first `seconds` of any audio show better where it ends."""

    pitch: bool
    seconds: int = 30

    def describe(self) -> str:
        pitch = ", and turn their pitch down as far as noise hides it" * self.pitch
        return f"Fill in any mel bins that lie above a speaker's band{pitch}. Do the same to the model."

    def process(self, fit: UtteranceFit, speaker: Speaker) -> list[tuple[np.ndarray, float]]:
        """The levels and the pitch's error in each block."""
        observed, spec = fit.observed, fit.observed.front_end.spec
        statics = observed.statics[observed.informative]
        parts = statics.tensor_split(-(-len(statics) // BLOCK_FRAMES)) if len(statics) >= _FEWEST_FRAMES else ()
        blocks = (observed.front_end.space.log_powers(part).cpu().numpy() for part in parts)
        return [(levels(block), pitch_error(block, spec) if self.pitch else 0.0) for block in blocks]

    def _audio_levels(self, speaker: Speaker) -> Iterator[np.ndarray]:
        spec, left = of_bins(speaker.recogniser.front_end.spec), float(self.seconds)
        for state in speaker.usable:
            if left >= 1 and (sound := state.audio()) is not None:
                samples, rate = sound[0][: int(left * sound[1])], sound[1]
                left -= len(samples) / rate
                yield levels(compute_features(samples, rate, spec))

    def _bins(self, speaker: Speaker, found: Sequence[np.ndarray]) -> int | None:
        clean, spec = speaker.recogniser.clean, speaker.recogniser.front_end.spec
        if clean.front_end.has_streams and clean.front_end.norm_means:  # its channel starts right, and does better
            return None
        if (bins := live_bins(found, spec, _STILL_IN_CEPSTRA)) is None:
            return None
        # A model that was trained on such audio expects the bins as they are.
        means = clean.front_end.space.log_powers(clean.classes.gaussians.static_means(spec.dim))
        if levels(means.cpu().numpy())[1, bins + 1 : spec.num_mel_bins].max() < _STILL_IN_CEPSTRA:
            return None
        return live_bins(exact, spec) if (exact := list(self._audio_levels(speaker))) else bins

    def conclude(self, speaker: Speaker, total: list[tuple[np.ndarray, float]] | None) -> None:
        if not total:
            return
        found, errors = zip(*total, strict=True)
        if (hearing := Hearing(self._bins(speaker, found), pitch_share(float(np.mean(errors))))) != Hearing():
            speaker.recogniser = speaker.recogniser.with_hearing(hearing)
            for state in speaker.utterances:
                state.restored = None


class Normalise(Pass):
    """The model's CMN or CMVN, for a method that has no channel to take its place."""

    description = "Normalise each speaker's features, as in the model's training."

    def conclude(self, speaker: Speaker, total: Any) -> None:
        speaker.normalisation = speaker.moments()
