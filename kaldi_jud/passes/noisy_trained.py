"""Adapting a GMM that was trained on noisy speech, one utterance after another."""

from dataclasses import dataclass

from kaldi_jud.adaptation.linear import TransformOptions
from kaldi_jud.adaptation.noisy_trained import NoisyTrainedEstimator
from kaldi_jud.pipeline import Pass
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.speaker import Speaker


@dataclass(frozen=True, eq=False)
class AdaptNoisyTrained(Pass):
    """Each utterance is labelled with what the speaker's earlier ones taught, and adds to that."""

    options: TransformOptions
    codewords: int
    streams: int
    adapt_passes: int

    def describe(self) -> str:
        rounds = f", in {self.adapt_passes} rounds" * (self.adapt_passes > 1)
        return f"Label each utterance, and adapt the noisy-trained GMM to the speaker's utterances so far{rounds}."

    def hear(self, fit: UtteranceFit, speaker: Speaker) -> None:
        recogniser = speaker.recogniser
        estimator = recogniser.models.tool(NoisyTrainedEstimator, self.options, self.codewords, self.streams)
        latest, earlier = speaker.learnt.get(AdaptNoisyTrained) or (estimator.unadapted(), None)
        for _ in range(self.adapt_passes):
            total, labels = earlier, fit.heard.supervision
            if fit.graph is not None:
                labels = recogniser.posteriors(recogniser.early_search(fit, latest, False).pdf_posteriors())
            assert labels is not None
            for features, pdfs in fit.utterance.supervised_blocks(labels):
                shares = latest.model.mixture.gaussian_posteriors(latest.features(features), pdfs)
                moments = estimator.model.moments(features, shares, full=True)
                total = moments if total is None else total + moments
            if total is not None:
                latest = estimator.update(latest, total)
        speaker.learnt[AdaptNoisyTrained], fit.scorer = (latest, total), latest
