"""A speaker's CMLLR or MLLR, on top of the compensated model."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from kaldi_jud.adaptation.cmllr import RowStatistics
from kaldi_jud.adaptation.linear import CmllrEstimator, LinearEstimator, MllrEstimator, TransformOptions
from kaldi_jud.models.statistics import add_up
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker


@dataclass(frozen=True, eq=False)
class _Linear(Pass):
    options: TransformOptions
    pools = True
    kind: ClassVar[type[LinearEstimator]]
    what: ClassVar[str]

    def describe(self) -> str:
        classes = f", in {self.options.adapt_classes} classes" * (self.options.adapt_classes > 1)
        return f"Estimate each speaker's {self.what} from those labels{classes}."

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> RowStatistics | None:
        estimator, labelling = speaker.recogniser.models.tool(self.kind, self.options), fit.labelling
        assert labelling is not None
        return add_up(estimator.statistics(labelling.noisy, own, shares) for _, own, shares in labelling.blocks())

    def conclude(self, speaker: Speaker, total: RowStatistics | None) -> None:
        if total is None:
            return
        estimator = speaker.recogniser.models.tool(self.kind, self.options)
        transform = partial(estimator.apply, matrices=estimator.estimate(total))

        def adapt(fit: UtteranceFit) -> None:
            fit.transform = transform

        speaker.adaptations[_Linear] = adapt


@dataclass(frozen=True, eq=False)
class Cmllr(_Linear):
    kind, what = CmllrEstimator, "CMLLR transform of the noisy features"


@dataclass(frozen=True, eq=False)
class Mllr(_Linear):
    kind, what = MllrEstimator, "MLLR transform of the noisy means"
