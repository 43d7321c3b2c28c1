"""MAP adaptation in which each utterance gets a model learnt from the speaker's other utterances.

A model with this many free parameters would learn an utterance's own recognition errors, and repeat them.
"""

from dataclasses import dataclass
from typing import cast

from kaldi_jud.adaptation.map import MapEstimator, MapStatistics
from kaldi_jud.adaptation.map_prior import Spreads
from kaldi_jud.models import Model
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker

_FOLDS = 16  # with more utterances, several are held out together


def map_estimator(model: Model) -> MapEstimator:
    return MapEstimator(cast(Sgmm, model.acoustic), model.front_end.block, Spreads())


@dataclass(frozen=True)
class _Folds:
    sums: dict[int, MapStatistics]

    def __add__(self, other: "_Folds") -> "_Folds":
        both = {n: MapStatistics.total([self.sums[n], other.sums[n]]) for n in self.sums.keys() & other.sums.keys()}
        return _Folds({**self.sums, **other.sums, **both})


@dataclass(frozen=True, eq=False)
class HeldOutMap(Pass):
    """For a model with a subspace."""

    pools = True

    def describe(self) -> str:
        return "Adapt the clean SGMM to each speaker by MAP. An utterance's model learns only from the other ones."

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> _Folds | None:
        assert fit.labelling is not None
        folds = speaker.learnt.setdefault(HeldOutMap, {})
        fold, estimator = (
            folds.setdefault(fit.notes, len(folds) % _FOLDS),
            speaker.recogniser.models.tool(map_estimator),
        )
        clean, transforms, total = cast(Sgmm, fit.given.acoustic), fit.clean.transforms(fit.noise), None
        for _, features, shares in fit.labelling.in_whole_model():
            part = _Folds({fold: estimator.statistics(clean, transforms, features, shares)})
            total = part if total is None else total + part
        return total

    def conclude(self, speaker: Speaker, total: _Folds | None) -> None:
        estimator, folds = speaker.recogniser.models.tool(map_estimator), speaker.learnt[HeldOutMap]
        sums, changes = {} if total is None else total.sums, {}
        for fold in set(folds.values()):
            if teachers := [part for other, part in sums.items() if other != fold]:
                changes[fold] = estimator.estimate(MapStatistics.total(teachers))

        def adapt(fit: UtteranceFit) -> None:
            if (change := changes.get(folds[fit.notes])) is not None:
                fit.clean = estimator.apply(fit.clean, change)

        speaker.adaptations[HeldOutMap] = adapt
