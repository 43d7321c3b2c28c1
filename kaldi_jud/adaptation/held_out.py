"""MAP adaptation in which each utterance gets a model learnt from the speaker's other utterances.

A model with this many free parameters would learn an utterance's own recognition errors, and repeat them.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor

from kaldi_jud.adaptation.fit import Recogniser, Speaker, UtteranceFit
from kaldi_jud.adaptation.map import MapEstimator, MapStatistics, SpeakerChange
from kaldi_jud.adaptation.map_prior import Spreads
from kaldi_jud.errors import UtteranceError
from kaldi_jud.models import Model, NoiseModel
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import add_up

_FOLDS = 16  # with more utterances, several are held out together


def _teachers(sums: dict[int, MapStatistics], fold: int) -> list[MapStatistics]:
    return [part for other, part in sums.items() if other != fold]


class MapAdapter:
    """For a model with a subspace. With `adapt_noise`, each round re-estimates the noise too."""

    def __init__(self, model: Model, adapt_noise: bool) -> None:
        self.estimator = MapEstimator(cast(Sgmm, model.acoustic), model.front_end.block, Spreads())
        self.adapt_noise = adapt_noise

    def learn(self, speaker: Speaker, rounds: int, recogniser: Recogniser) -> "_HeldOut":
        return _HeldOut(self, speaker, rounds, recogniser)


class _HeldOut:
    """Gives each of a speaker's utterances its adapted model and its latest noise model."""

    def __init__(self, adapter: MapAdapter, speaker: Speaker, rounds: int, recogniser: Recogniser) -> None:
        self._estimator, self._adapt_noise, self._recogniser = adapter.estimator, adapter.adapt_noise, recogniser
        self._folds: dict[str, int] = {}
        self._noises: dict[str, NoiseModel] = {}
        self._changes: dict[int, SpeakerChange] = {}
        channels, frames = [], []
        for fit in speaker():
            self._folds[fit.utterance.keys[0]] = len(self._folds) % _FOLDS
            channels.append(fit.noise.channel)
            frames.append(len(fit.utterance))
        self._channel: Tensor | None = None
        if len(channels) > 1:
            self._channel = channels[0].new_tensor(frames) @ torch.stack(channels) / sum(frames)
        for _ in range(rounds):
            self._learn(speaker)

    def __call__(self, fit: UtteranceFit) -> UtteranceFit:
        key = fit.utterance.keys[0]
        fit = replace(fit, noise=self._noises.get(key, fit.noise))
        if (change := self._changes.get(self._folds[key])) is None:
            return fit
        return replace(fit, clean=self._estimator.apply(fit.clean, change))

    def _statistics(self, unadapted: UtteranceFit) -> Iterator[MapStatistics]:
        fit, recogniser = self(unadapted), self._recogniser
        noisy = recogniser.noisy_model(fit.clean, fit.noise)
        blocks = [
            (features, noisy.gaussian_posteriors(features, pdfs, recogniser.early_scoring))
            for features, pdfs in fit.utterance.supervised_blocks(recogniser.labels(fit, noisy))
        ]
        if self._adapt_noise and blocks:
            moments = add_up(fit.clean.moments(*block) for block in blocks)
            fit.noise = self._noises[fit.utterance.keys[0]] = recogniser.refined_noise(fit, moments, self._channel)
        clean, transforms = cast(Sgmm, unadapted.clean.acoustic), fit.clean.transforms(fit.noise)
        return (self._estimator.statistics(clean, transforms, *block) for block in blocks)

    def _learn(self, speaker: Speaker) -> None:
        sums: dict[int, MapStatistics] = {}
        for fit in speaker():
            fold = self._folds[fit.utterance.keys[0]]
            with suppress(UtteranceError):  # the last pass reports it
                for part in self._statistics(fit):
                    sums[fold] = MapStatistics.total([sums[fold], part]) if fold in sums else part
        self._changes = {
            fold: self._estimator.estimate(MapStatistics.total(others))
            for fold in set(self._folds.values())
            if (others := _teachers(sums, fold))
        }
