"""A speaker's linear transforms of noisy speech: CMLLR or MLLR of the compensated model, or of a noisy-trained one."""

from dataclasses import dataclass
from typing import ClassVar

from kaldi_jud.adaptation.cmllr import RowStatistics
from kaldi_jud.adaptation.linear import CmllrEstimator, LinearEstimator, MllrEstimator, TransformOptions
from kaldi_jud.adaptation.noisy_trained import NoisyTrainedEstimator
from kaldi_jud.models.statistics import add_up
from kaldi_jud.run.loop import Pass
from kaldi_jud.run.state import Speaker, UtteranceFit


@dataclass(frozen=True, eq=False)
class _Linear(Pass):
    options: TransformOptions
    kind: ClassVar[type[LinearEstimator]]
    what: ClassVar[str]
    can_share = True

    def describe(self) -> str:
        classes = f", in {self.options.adapt_classes} classes" * (self.options.adapt_classes > 1)
        return f"Estimate each speaker's {self.what} from those labels{classes}."

    def process(self, fit: UtteranceFit, speaker: Speaker) -> RowStatistics | None:
        estimator, labelling = speaker.recogniser.models.tool(self.kind, self.options), fit.labelling
        assert labelling is not None
        blocks = labelling.blocks()
        return add_up(estimator.statistics(labelling.noisy, features, shares) for _, features, shares in blocks)

    def conclude(self, speaker: Speaker, total: RowStatistics | None) -> None:
        if total is not None:
            estimator = speaker.recogniser.models.tool(self.kind, self.options)
            speaker.linear = estimator, estimator.estimate(total)


class Cmllr(_Linear):
    kind, what = CmllrEstimator, "CMLLR transform of the noisy features"


class Mllr(_Linear):
    kind, what = MllrEstimator, "MLLR transform of the noisy means"


@dataclass(frozen=True, eq=False)
class AdaptNoisyTrained(Pass):
    """For a GMM that was trained on noisy speech. Each utterance is labelled with what the earlier ones taught."""

    options: TransformOptions
    codewords: int
    streams: int
    adapt_passes: int

    def describe(self) -> str:
        rounds = f", in {self.adapt_passes} rounds" * (self.adapt_passes > 1)
        return f"Label each utterance, and adapt the noisy-trained GMM to the speaker's utterances so far{rounds}."

    def process(self, fit: UtteranceFit, speaker: Speaker) -> None:
        recogniser = speaker.recogniser
        estimator = recogniser.models.tool(NoisyTrainedEstimator, self.options, self.codewords, self.streams)
        latest, earlier = speaker.noisy_trained or (estimator.unadapted(), None)
        for _ in range(self.adapt_passes):
            total, labels = earlier, fit.observed.supervision
            if fit.graph is not None:
                labels = recogniser.posteriors(recogniser.early_search(fit, latest, False).pdf_posteriors())
            assert labels is not None
            for features, pdfs in fit.utterance.supervised_blocks(labels):
                shares = latest.model.mixture.gaussian_posteriors(latest.features(features), pdfs)
                moments = estimator.model.moments(features, shares, full=True)
                total = moments if total is None else total + moments
            if total is not None:
                latest = estimator.update(latest, total)
        speaker.noisy_trained, fit.scorer = (latest, total), latest
