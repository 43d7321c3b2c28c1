"""A speaker's room: the one under which a small mixture gives their speech the highest likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from torch import Tensor

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.room import Room
from kaldi_jud.models import NoiseModel
from kaldi_jud.models.gaussians import Window
from kaldi_jud.utterance import Utterance

# Few, so that the model in one room serves many speakers. The search goes up each list while that pays.
_LEVELS, _TIMES = (-12.0, -8.0, -4.0, 0.0), (0.35, 0.7)
_SHORT = 0.15  # a noise model can imitate a long tail, and hardly one as short as this
_FRAMES = 1024
_HIDDEN = 7.0  # in dB. The noise models were fitted without a room, and have taken part of its tail for noise


class RoomFinder:
    """`dry` is a small mixture with windows."""

    def __init__(self, dry: CleanModel) -> None:
        self.dry, self._windows = dry, dict[Room, Window]()

    def _candidate(self, room: Room | None) -> CleanModel:
        """The short rooms and the latest long one are kept for the next speaker, in half precision."""
        if room is None:
            return self.dry
        if room not in self._windows:
            if room.time > _TIMES[0]:
                self._windows = {own: window for own, window in self._windows.items() if own.time <= _TIMES[0]}
            window = self.dry.in_room(room).classes.gaussians.window
            assert window is not None
            self._windows[room] = Window(window.mean, window.factor.half())
        window, classes = self._windows[room], self.dry.classes
        gaussians = replace(classes.gaussians, window=Window(window.mean, window.factor.to(window.mean)))
        return replace(self.dry, classes=replace(classes, gaussians=gaussians))

    def _fit(self, heard: Sequence[tuple[Tensor, NoiseModel]], room: Room | None) -> float:
        mixture = self._candidate(room)
        scores = (mixture.in_noise(noise).mixture.gaussian_scores(features) for features, noise in heard)
        return sum(float(own.logsumexp(1).sum()) for own in scores)

    def likeliest(self, heard: Sequence[tuple[Tensor, NoiseModel]], is_keen: bool = False) -> Room | None:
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

    def __call__(self, heard: Sequence[tuple[Utterance, NoiseModel]], is_keen: bool = False) -> Room | None:
        """For some utterances, each with the noise that was estimated for it."""
        features = self.dry.front_end.features
        room = self.likeliest(
            [(features(own.statics, 0, _FRAMES)[own.informative[:_FRAMES]], noise) for own, noise in heard], is_keen
        )
        return room and replace(room, level=room.level + _HIDDEN)
