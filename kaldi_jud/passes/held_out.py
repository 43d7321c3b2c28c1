"""MAP adaptation in which each utterance gets a model learnt from the speaker's other utterances.

A model with this many free parameters would learn an utterance's own recognition errors, and repeat them.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, cast

from torch import Tensor

from kaldi_jud.adaptation.map import MapEstimator, MapStatistics, SpeakerChange
from kaldi_jud.adaptation.map_prior import Spreads
from kaldi_jud.adaptation.shifts import ShiftEstimator, Shifts
from kaldi_jud.models import AcousticModel, Gmm, Model, Scorer
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.labelling import Labelling
from kaldi_jud.recognition.speaker import Speaker

_FOLDS = 16  # with more utterances, several are held out together


@dataclass(frozen=True)
class _Folds:
    sums: dict[int, Any]
    total: Callable[[list[Any]], Any]

    def __add__(self, other: "_Folds") -> "_Folds":
        both = {n: self.total([self.sums[n], other.sums[n]]) for n in self.sums.keys() & other.sums.keys()}
        return replace(self, sums={**self.sums, **other.sums, **both})


@dataclass(frozen=True, eq=False)
class _HeldOut(Pass):
    pools = True

    @abstractmethod
    def statistics(self, fit: UtteranceFit, labelling: Labelling, speaker: Speaker) -> Iterator[Any]: ...

    @abstractmethod
    def total(self, parts: list[Any]) -> Any: ...

    @abstractmethod
    def estimate(self, statistics: Any, speaker: Speaker) -> Any: ...

    @abstractmethod
    def apply(self, change: Any, fit: UtteranceFit, speaker: Speaker) -> None: ...

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> _Folds | None:
        assert fit.labelling is not None
        folds, total = speaker.learnt.setdefault(_HeldOut, {}), None
        fold = folds.setdefault(fit.notes, len(folds) % _FOLDS)
        for statistics in self.statistics(fit, fit.labelling, speaker):
            part = _Folds({fold: statistics}, self.total)
            total = part if total is None else total + part
        return total

    def conclude(self, speaker: Speaker, total: _Folds | None) -> None:
        folds, sums, changes = speaker.learnt[_HeldOut], {} if total is None else total.sums, {}
        for fold in set(folds.values()):
            if teachers := [part for other, part in sums.items() if other != fold]:
                changes[fold] = self.estimate(self.total(teachers), speaker)

        def adapt(fit: UtteranceFit) -> None:
            if (change := changes.get(folds[fit.notes])) is not None:
                self.apply(change, fit, speaker)

        speaker.adaptations[_HeldOut] = adapt


def map_estimator(model: Model) -> MapEstimator:
    return MapEstimator(cast(Sgmm, model.acoustic), model.front_end.block, Spreads())


@dataclass(frozen=True, eq=False)
class HeldOutMap(_HeldOut):
    """For a model with a subspace."""

    def describe(self) -> str:
        return "Adapt the clean SGMM to each speaker by MAP. An utterance's model learns only from the other ones."

    def statistics(self, fit: UtteranceFit, labelling: Labelling, speaker: Speaker) -> Iterator[MapStatistics]:
        estimator, clean = speaker.recogniser.models.tool(map_estimator), cast(Sgmm, fit.given.acoustic)
        transforms = fit.clean.transforms(fit.noise)
        for _, features, shares in labelling.in_whole_model():
            yield estimator.statistics(clean, transforms, features, shares)

    def total(self, parts: list[MapStatistics]) -> MapStatistics:
        return MapStatistics.total(parts)

    def estimate(self, statistics: MapStatistics, speaker: Speaker) -> SpeakerChange:
        return speaker.recogniser.models.tool(map_estimator).estimate(statistics)

    def apply(self, change: SpeakerChange, fit: UtteranceFit, speaker: Speaker) -> None:
        fit.clean = speaker.recogniser.models.tool(map_estimator).apply(fit.clean, change)


_shift_estimator = lru_cache(maxsize=1)(ShiftEstimator)


@dataclass(frozen=True, eq=False)
class HeldOutShifts(_HeldOut):
    """For a GMM that stays diagonal, after one transform of its noisy features."""

    def describe(self) -> str:
        return "Shift the noisy Gaussians to each speaker by MAP. An utterance's model learns only from the other ones."

    def statistics(self, fit: UtteranceFit, labelling: Labelling, speaker: Speaker) -> Iterator[Tensor]:
        estimator = speaker.learnt[ShiftEstimator] = _shift_estimator(cast(Gmm, fit.clean.acoustic))
        for _, features, shares in labelling.blocks():
            yield estimator.statistics(cast(Gmm, labelling.noisy), labelling.seen(features), shares)

    def total(self, parts: list[Tensor]) -> Tensor:
        return sum(parts[1:], parts[0])

    def estimate(self, statistics: Tensor, speaker: Speaker) -> Shifts:
        return speaker.learnt[ShiftEstimator].estimate(statistics)

    def apply(self, change: Shifts, fit: UtteranceFit, speaker: Speaker) -> None:
        linear = fit.transform

        def shifted(noisy: AcousticModel) -> Scorer:
            own = change.applied_to(cast(Gmm, noisy))
            return own if linear is None else linear(own)

        fit.transform = shifted
