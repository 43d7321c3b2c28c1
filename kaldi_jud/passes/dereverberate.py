"""Dereverberating a speaker's audio, before any other pass hears it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kaldi_jud.dereverberation import EchoFilter, shows_echo
from kaldi_jud.features import Sliceable, compute_features, resampled
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import Notes, UtteranceFit
from kaldi_jud.recognition.speaker import Speaker
from kaldi_jud.utterance import Utterance, check_statics


@dataclass(frozen=True, eq=False)
class Dereverberate(Pass):
    seconds: int = 90
    pools = True

    def describe(self) -> str:
        return (
            "If a speaker's audio shows a room, take out its echo by WPE, "
            f"with a filter from their first {self.seconds} seconds."
        )

    def conclude(self, speaker: Speaker, total: Any) -> None:
        audio, front_end, clock = speaker.given.audio, speaker.recogniser.front_end, speaker.clock
        if audio is None:  # a denoised copy may come as features
            return
        spec, recordings, kept = replace(front_end.spec, pitch=None), set(speaker.usable), dict[Notes, Utterance]()
        rate, opening = spec.sample_frequency, dict[Notes, tuple[Sliceable, float]]()

        def pieces() -> Iterator[np.ndarray]:
            for notes in speaker.usable:
                if notes not in opening:  # wav.scp may hold slow commands
                    opening[notes] = audio(*notes.keys)
                yield from resampled(*opening[notes], rate)

        if not shows_echo(pieces(), rate):
            return
        echo = EchoFilter.estimate(pieces(), rate, self.seconds)

        def dry(fit: UtteranceFit) -> None:
            if fit.notes in kept:
                fit.heard = kept[fit.notes]
            elif fit.notes in recordings:  # and not a stretch, which is cut from the dry recording
                with clock.timing(self):
                    spectral = compute_features(*(opening.pop(fit.notes, None) or audio(*fit.notes.keys)), spec, echo)
                statics = fit.heard.statics.clone()  # any pitch stays as it was heard
                statics[:, : spec.dim] = front_end.tensor(spectral[: len(statics)])
                fit.heard = replace(fit.heard, statics=check_statics(statics, front_end))
                if fit.notes.utterance is not None:
                    kept[fit.notes] = fit.heard

        speaker.adaptations[Dereverberate] = dry
