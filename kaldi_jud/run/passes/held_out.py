"""MAP adaptation in which each utterance gets a model learnt from the speaker's other utterances.

A model with this many free parameters would learn an utterance's own recognition errors, and repeat them.
"""

from abc import abstractmethod
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, cast

from torch import Tensor

from kaldi_jud.adaptation.map import MapStatistics
from kaldi_jud.adaptation.shifts import ShiftEstimator
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.run.labelling import Labelling
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.state import Speaker, UtteranceFit, UtteranceState

_FOLDS = 16  # with more utterances, several are held out together


class _HeldOut(Pass):
    @abstractmethod
    def statistics(self, fit: UtteranceFit, labelling: Labelling, speaker: Speaker) -> Iterator[Any]: ...

    @abstractmethod
    def total(self, parts: list[Any]) -> Any: ...

    @abstractmethod
    def learn(self, statistics: Any, held_out: list[UtteranceState], speaker: Speaker) -> None: ...

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        assert fit.labelling is not None
        fold, sums = speaker.folds.setdefault(fit.state, len(speaker.folds) % _FOLDS), speaker.fold_sums
        for part in self.statistics(fit, fit.labelling, speaker):
            sums[fold] = self.total([sums[fold], part]) if fold in sums else part

    def conclude(self, speaker: Speaker, total: Any) -> None:
        sums, speaker.fold_sums = speaker.fold_sums, {}
        for fold in set(speaker.folds.values()):
            if teachers := [part for other, part in sums.items() if other != fold]:
                held_out = [state for state, other in speaker.folds.items() if other == fold]
                self.learn(self.total(teachers), held_out, speaker)


class HeldOutMap(_HeldOut):
    """For a model with a subspace."""

    description = "Adapt the clean SGMM to each speaker by MAP. An utterance's model learns only from the other ones."

    def statistics(self, fit: UtteranceFit, labelling: Labelling, speaker: Speaker) -> Iterator[MapStatistics]:
        estimator, clean = speaker.recogniser.models.map_estimator, cast(Sgmm, fit.unadapted.acoustic)
        transforms = fit.clean.transforms(fit.noise)
        for _, features, shares in labelling.in_whole_model():
            yield estimator.statistics(clean, transforms, features, shares)

    def total(self, parts: list[MapStatistics]) -> MapStatistics:
        return MapStatistics.total(parts)

    def learn(self, statistics: MapStatistics, held_out: list[UtteranceState], speaker: Speaker) -> None:
        change = speaker.recogniser.models.map_estimator.estimate(statistics)
        for state in held_out:
            state.map_change = change


_shift_estimator = lru_cache(maxsize=1)(ShiftEstimator)


class HeldOutShifts(_HeldOut):
    """For a GMM that stays diagonal, after one transform of its noisy features."""

    def describe(self) -> str:
        return "Shift the noisy Gaussians to each speaker by MAP. An utterance's model learns only from the other ones."

    def statistics(self, fit: UtteranceFit, labelling: Labelling, speaker: Speaker) -> Iterator[Tensor]:
        estimator = _shift_estimator(cast(Gmm, fit.clean.acoustic))
        for _, features, shares in labelling.blocks():
            yield estimator.statistics(cast(Gmm, labelling.noisy), labelling.seen(features), shares)

    def total(self, parts: list[Tensor]) -> Tensor:
        return sum(parts[1:], parts[0])

    def learn(self, statistics: Tensor, held_out: list[UtteranceState], speaker: Speaker) -> None:
        shifts = _shift_estimator(cast(Gmm, cast(CleanModel, speaker.clean).acoustic)).estimate(statistics)
        for state in held_out:
            state.shifts = shifts
