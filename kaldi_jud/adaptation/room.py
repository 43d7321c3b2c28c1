"""A speaker's room: the one under which a small mixture gives their speech the highest likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.room import Room
from kaldi_jud.models import NoiseModel
from kaldi_jud.utterance import Utterance

# Few, so that the model in one room serves many speakers. The search goes up each list while that pays.
_LEVELS, _TIMES = (-12.0, -8.0, -4.0, 0.0), (0.35, 0.7)
_FRAMES = 1024
_HIDDEN = 7.0  # in dB. The noise models were fitted without a room, and have taken part of its tail for noise


class RoomFinder:
    """`dry` is a small mixture with windows."""

    def __init__(self, dry: CleanModel) -> None:
        self._dry, self._rooms = dry, dict[Room | None, CleanModel]()

    def mixture(self, room: Room | None) -> CleanModel:
        if room not in self._rooms:
            self._rooms[room] = self._dry.in_room(room)
        return self._rooms[room]

    def _fit(self, heard: Sequence[tuple[Utterance, NoiseModel]], room: Room | None) -> float:
        total = 0.0
        for utterance, noise in heard:
            features = self._dry.front_end.features(utterance.statics, 0, _FRAMES)[utterance.informative[:_FRAMES]]
            total += float(self.mixture(room).in_noise(noise).mixture.gaussian_scores(features).logsumexp(1).sum())
        return total

    def __call__(self, heard: Sequence[tuple[Utterance, NoiseModel]]) -> Room | None:
        """For some utterances, each with its noise. None in a dry room."""
        fit = cache(lambda room: self._fit(heard, room))
        best: Room | None = None
        for level in _LEVELS:
            if fit(room := Room(level, _TIMES[0])) <= fit(best):
                break
            best = room
        if best is None:
            return None
        best = max((replace(best, time=time) for time in _TIMES), key=fit)
        return replace(best, level=best.level + _HIDDEN)
