"""A speaker's room: the one under which a small mixture gives their speech the highest likelihood."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import islice

from kaldi_jud.adaptation.fit import Speaker, UtteranceFit
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.room import Room
from kaldi_jud.errors import UtteranceError

# Few, so that the model in one room serves many speakers. The search goes up each list while that pays.
_LEVELS, _TIMES = (-12.0, -8.0, -4.0, 0.0), (0.35, 0.7)
_UTTERANCES, _FRAMES = 4, 1024
_HIDDEN = 7.0  # in dB. The noise models were fitted without a room, and have taken part of its tail for noise


class RoomFinder:
    """`background` is a mixture with windows."""

    def __init__(self, background: CleanModel) -> None:
        self._background, self._rooms = background, dict[Room | None, CleanModel]()

    def background(self, room: Room | None) -> CleanModel:
        if room not in self._rooms:
            self._rooms[room] = self._background.in_room(room)
        return self._rooms[room]

    def _fit(self, fits: list[UtteranceFit], room: Room | None) -> float:
        total, frames = 0.0, 0
        for fit in fits:
            with suppress(UtteranceError):  # the last pass reports it
                features = self._background.front_end.features(fit.utterance.statics, 0, _FRAMES)
                features = features[fit.utterance.informative[:_FRAMES]]
                scores = self.background(room).in_noise(fit.noise).mixture.gaussian_scores(features).logsumexp(1)
                total, frames = total + float(scores.sum()), frames + len(features)
        return total / max(frames, 1)

    def __call__(self, speaker: Speaker) -> Room | None:
        """None in a dry room."""
        fits = list(islice(speaker(), _UTTERANCES))
        fit = cache(lambda room: self._fit(fits, room))
        best: Room | None = None
        for level in _LEVELS:
            if fit(room := Room(level, _TIMES[0])) <= fit(best):
                break
            best = room
        if best is None:
            return None
        best = max((replace(best, time=time) for time in _TIMES), key=fit)
        return replace(best, level=best.level + _HIDDEN)
