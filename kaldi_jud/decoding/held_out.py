"""MAP adaptation in which each utterance gets a model learnt from the speaker's other utterances.

A model with this many free parameters would learn an utterance's own recognition errors, and repeat them.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import add

import torch
from torch import Tensor

from kaldi_jud.adaptation.map import MapAdapter, MapStatistics, SpeakerChange
from kaldi_jud.compensation.scheme import SgmmScheme
from kaldi_jud.decoding.case import Case, Cases
from kaldi_jud.decoding.estimator import Estimator
from kaldi_jud.errors import UtteranceError
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.noise.model import NoiseModel

_FOLDS = 16  # with more utterances, several are held out together


def _teachers(sums: dict[int, MapStatistics], fold: int) -> list[MapStatistics]:
    return [part for other, part in sums.items() if other != fold]


class HeldOutAdaptation:
    """Learns from one speaker's `cases`. Calling it gives a case its adapted model and its latest noise model."""

    def __init__(self, adapter: MapAdapter, cases: Cases, rounds: int) -> None:
        self._adapter = adapter
        self._folds: dict[str, int] = {}
        self._noises: dict[str, NoiseModel] = {}
        self._changes: dict[int, SpeakerChange] = {}
        channels, frames = [], []
        for case in cases():
            self._folds[case.keys[0]] = len(self._folds) % _FOLDS
            channels.append(case.noise.channel)
            frames.append(len(case.utterance))
        self._channel: Tensor | None = None
        if len(channels) > 1:
            self._channel = channels[0].new_tensor(frames) @ torch.stack(channels) / sum(frames)
        for _ in range(rounds):
            self._learn(cases)

    def __call__(self, case: Case) -> Case:
        key = case.keys[0]
        case = replace(case, noise=self._noises.get(key, case.noise))
        if (change := self._changes.get(self._folds[key])) is None:
            return case
        return replace(case, passes=case.passes.with_scheme(self._adapter.apply(case.passes.scheme, change)))

    def _statistics(self, unadapted: Case) -> Iterator[MapStatistics]:
        case = self(unadapted)
        passes, clean = case.passes, unadapted.passes.scheme.model
        scheme, noisy = passes.scheme, passes.compensate(case.noise)
        assert isinstance(scheme, SgmmScheme) and isinstance(clean, Sgmm) and isinstance(noisy, Sgmm)
        blocks = []
        for features, pdfs in case.utterance.supervised_blocks(case.labels(noisy)):
            shares, substates = noisy.gaussian_posteriors(features, pdfs, passes.early_scoring)
            blocks.append((features[shares.frames], shares, substates))
        if passes.config.adapt_noise and blocks:
            moments = reduce(add, (scheme.moments(*block) for block in blocks))
            case.noise = self._noises[case.keys[0]] = Estimator(passes).refine(case.noise, moments, self._channel)
        transforms = passes.transforms(case.noise)
        return (self._adapter.statistics(clean, transforms, *block) for block in blocks)

    def _learn(self, cases: Cases) -> None:
        sums: dict[int, MapStatistics] = {}
        for case in cases():
            fold = self._folds[case.keys[0]]
            with suppress(UtteranceError):  # the last pass reports it
                for part in self._statistics(case):
                    sums[fold] = MapStatistics.total([sums[fold], part]) if fold in sums else part
        self._changes = {
            fold: self._adapter.estimate(MapStatistics.total(others))
            for fold in set(self._folds.values())
            if (others := _teachers(sums, fold))
        }
