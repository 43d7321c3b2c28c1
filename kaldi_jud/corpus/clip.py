"""A recording, or a part of one, read by Kaldi's rules."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_jud.errors import UtteranceError, log_once
from kaldi_jud.features.channels import FRAME_SECONDS, channel_weights, frame_levels
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.features.statics import compute_features
from kaldi_jud.formats.audio import read_recording
from kaldi_jud.formats.samples import Samples

_LARGEST_OVERSHOOT, _SHORTEST_SEGMENT = 0.5, 0.1  # in seconds, as in extract-segments
_KEPT_BYTES = 1 << 24
LATEST_TIME = 1e7  # in seconds. A later one is a mistake


Turns = tuple[tuple[float, float], ...]


class _Recording:
    """The samples of one channel or of all, and the choice among those for each speaker's turns."""

    def __init__(self, name: str | Path, samples: Samples, rate: int) -> None:
        self._name, self._samples, self.rate, self._chosen = name, samples, rate, dict[Turns, Samples]()
        self.size = len(samples.data)

    @cached_property
    def _levels(self) -> np.ndarray:
        frame, samples = max(round(FRAME_SECONDS * self.rate), 1), self._samples
        starts = range(0, len(samples), 200 * frame)
        return frame_levels((samples.channels(slice(start, start + starts.step)) for start in starts), frame)

    def speech(self, turns: Turns) -> Samples:
        if len(self._samples.weights) == 1 or not len(self._samples):
            return self._samples
        if turns not in self._chosen:
            self._chosen[turns] = replace(self._samples, weights=(weights := channel_weights(self._levels, turns)))
            if weights[0] < 1:
                used = " and ".join(map(str, np.flatnonzero(weights)))
                whose = "A speaker's turns in" if turns else "The speech in"
                log_once(f"{whose} {self._name} will be taken from channel {used}, counting from 0", "LOG")
        return self._chosen[turns]


_latest: dict[tuple[object, ...], _Recording] = {}


def _recording(name: str | Path, channel: int, copy: Path | None, digest: str, version: object) -> _Recording:
    """The latest is kept, and any short ones before it, so that segments and passes do not each decode them."""
    if (key := (name, channel, copy, digest, version)) not in _latest:
        while sum(recording.size for recording in _latest.values()) > _KEPT_BYTES:
            del _latest[next(iter(_latest))]
        _latest[key] = _Recording(name, *read_recording(name, channel, copy, digest))
    return _latest[key]


@dataclass(frozen=True)
class Clip:
    """The file `name`, or if there is a `start`, from then to `end` in seconds. An end of -1 is the file's."""

    name: str | Path
    recording: str = ""
    start: float | None = None
    end: float = -1.0
    channel: int = -1
    listed_in: str = "segments"  # what a user corrects if its times are wrong
    may_overrun: bool = False  # as the rough times of a transcript may
    fault: str = ""  # why it cannot be read
    turns: Turns = field(default=(), compare=False, repr=False)  # all of its speaker's in the file
    copy: Path | None = None  # of the file, as it was when the run began
    digest: str = ""

    def whole(self, channel: int = -1) -> tuple[Samples, int]:
        """Its own channel, or else `channel`, or else its speaker's. On the scale of 16-bit integers, with the rate."""
        if self.fault:
            raise UtteranceError(self.fault)
        version = self.digest or (os.getcwd(), os.path.isfile(self.name) and os.stat(self.name).st_mtime_ns)
        channel = channel if self.channel < 0 else self.channel
        recording = _recording(self.name, channel, self.copy, self.digest, version)
        return recording.speech(self.turns), recording.rate

    def samples(self, channel: int) -> tuple[Samples, int]:
        """As `whole`, but only its own part."""
        samples, rate = self.whole(channel)
        if self.start is not None:
            duration, fix = len(samples) / rate, f"Correct {self.listed_in}"
            if self.start >= duration or (self.end > duration + _LARGEST_OVERSHOOT and not self.may_overrun):
                raise UtteranceError(f"its segment lies past the end of {self.name}, at {duration:g} s. {fix}")
            stop = None if self.end < 0 else int(self.end * rate + 0.5)
            samples = samples.between(int(self.start * rate + 0.5), stop)
            if len(samples) < int(_SHORTEST_SEGMENT * rate):
                raise UtteranceError(f"its segment is shorter than {_SHORTEST_SEGMENT} s. {fix}")
        if not len(samples) or not all(np.isfinite(block).all() for block in samples.blocks()):
            raise UtteranceError(f"{self.name} has no samples, or ones that are not finite. Check the audio")
        return samples, rate

    def read(self, channel: int = -1) -> tuple[np.ndarray, int]:
        samples, rate = self.samples(channel)
        return samples[:], rate

    def features(self, spec: FeatureSpec) -> np.ndarray:
        samples, rate = self.samples(spec.channel)
        if len(samples) < spec.min_duration * rate:
            raise UtteranceError(f"its audio is shorter than --min-duration={spec.min_duration:g}. Lower that")
        if rate > spec.sample_frequency:
            log_once(f"Resampling audio from {rate} Hz to the model's {spec.sample_frequency:g} Hz", "LOG")
        elif rate < spec.sample_frequency:
            log_once(
                f"Resampling audio from {rate} Hz up to {spec.sample_frequency:g} Hz. The model expects more treble",
                "WARNING",
            )
        return compute_features(samples, rate, spec)
