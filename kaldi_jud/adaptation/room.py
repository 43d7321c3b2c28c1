"""A speaker's room: the one under which a small mixture gives their speech the highest likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from statistics import median

from torch import Tensor

from kaldi_jud.caching.digests import digest
from kaldi_jud.caching.store import cached
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.room import Room
from kaldi_jud.models.gaussians import Window
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.utterance import Utterance

Heard = Sequence[tuple[Tensor, NoiseModel]]
# Few, so that the model in one room serves many speakers. The search goes up each list while that pays.
_LEVELS, _TIMES = (-12.0, -8.0, -4.0, 0.0), (0.35, 0.7)
_SHORT = 0.15  # a noise model can imitate a long tail, and hardly one as short as this
_FRAMES = 1024
_HIDDEN = 7.0  # in dB. The noise models were fitted without a room, and have taken part of its tail for noise
# Other voices fill the pauses as a faint room does, but a room's tail only follows a sound. So a room must gain this
# much log-likelihood a frame, counting a share of what a strong one gains over the same speech played backwards.
_LEAST_EVIDENCE, _DIRECTION_SHARE, _STRONG = 0.19, 0.25, Room(_LEVELS[2], _TIMES[0])
_RESTLESS = 1.6  # the variance of a bin's log power in a dozen voices or fewer. Steadier noise needs no such test


class RoomFinder:
    """`dry` is a small mixture with windows."""

    def __init__(self, dry: CleanModel) -> None:
        self.dry, self._windows = dry, dict[Room, Window]()

    @cached_property
    def _digest(self) -> str:
        return digest(self.dry.classes, self.dry.front_end)

    def _window(self, room: Room) -> Window:
        window = self.dry.in_room(room).classes.gaussians.window
        assert window is not None
        return Window(window.mean, window.factor.half())

    def _candidate(self, room: Room | None) -> CleanModel:
        """The short rooms and the latest long one are kept for the next speaker, in half precision."""
        if room is None:
            return self.dry
        if room not in self._windows:
            if room.time > _TIMES[0]:
                self._windows = {kept: window for kept, window in self._windows.items() if kept.time <= _TIMES[0]}
            self._windows[room] = cached(partial(self._window, room), "room", self._digest, room)
        window, classes = self._windows[room], self.dry.classes
        gaussians = replace(classes.gaussians, window=Window(window.mean, window.factor.to(window.mean)))
        return replace(self.dry, classes=replace(classes, gaussians=gaussians))

    def _fit(self, heard: Heard, room: Room | None) -> float:
        mixture = self._candidate(room)
        scores = (mixture.in_noise(noise).mixture.gaussian_scores(features) for features, noise in heard)
        return sum(float(part.logsumexp(1).sum()) for part in scores)

    def likeliest(self, heard: Heard, is_keen: bool = False) -> Room | None:
        """For some sets of features (T, D), each with its true noise. None in a dry room.

        A search that `is_keen` takes a short tail as proof of a room. It is for noise that VTS has only sketched, which
        hides faint rooms. With better noise models it would find rooms where there are none.
        """
        fit = cache(lambda room: self._fit(heard, room))
        if fit(Room(_LEVELS[0], _SHORT if is_keen else _TIMES[0])) <= fit(None):
            return None
        best = Room(_LEVELS[0], _TIMES[0])
        for level in _LEVELS[1:]:
            if fit(room := Room(level, _TIMES[0])) <= fit(best):
                break
            best = room
        if fit(longer := replace(best, time=_TIMES[1])) <= fit(best):
            return best
        # A short room needed a higher level to give the same tail.
        return max((replace(longer, level=level) for level in _LEVELS if 0 <= best.level - level <= 4), key=fit)

    def _is_babble(self, forwards: Heard, backwards: Heard) -> bool:
        squares = self.dry.front_end.space.inverse.square()
        if median(float((squares @ noise.variances[0]).mean()) for _, noise in forwards) < _RESTLESS:
            return False
        least, dry = _LEAST_EVIDENCE * sum(len(features) for features, _ in forwards), self._fit(forwards, None)
        if (gain := self._fit(forwards, Room(_LEVELS[0], _TIMES[0])) - dry) > least:
            return False
        direction = self._fit(forwards, _STRONG) - dry - self._fit(backwards, _STRONG) + self._fit(backwards, None)
        return gain + _DIRECTION_SHARE * direction < least

    def __call__(
        self, heard: Sequence[tuple[Utterance, NoiseModel]], is_keen: bool = False, has_echoed: bool = False
    ) -> Room | None:
        """For some utterances, each with the noise that was estimated for it.

        Babble does not mislead a search that `is_keen`, and it is ruled out if the audio `has_echoed`.
        """
        features, forwards, backwards = self.dry.front_end.features, [], []
        for utterance, noise in heard:
            is_used = utterance.informative[:_FRAMES]
            forwards.append((features(utterance.statics, 0, _FRAMES)[is_used], noise))
            backwards.append((features(utterance.statics[:_FRAMES].flip(0))[is_used.flip(0)], noise))
        room = self.likeliest(forwards, is_keen)
        if room is None or (not (is_keen or has_echoed) and self._is_babble(forwards, backwards)):
            return None
        return replace(room, level=room.level + _HIDDEN)
