"""Passes over a whole speaker, for methods that adapt to one."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from torch import Tensor

from kaldi_jud.adaptation.cmllr import RowStatistics
from kaldi_jud.adaptation.codebook import make_codebook
from kaldi_jud.adaptation.noisy_model import NoisyModelAdapter
from kaldi_jud.adaptation.speaker import Adapter, FeatureAdapted
from kaldi_jud.decoding.case import Case
from kaldi_jud.decoding.passes import Passes
from kaldi_jud.decoding.search import Graph
from kaldi_jud.decoding.setup import make_regression_classes
from kaldi_jud.decoding.utterance import Utterance
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.models.gmm import Scorer
from kaldi_jud.models.statistics import Moments, Posteriors
from kaldi_jud.models.system import mixture_of
from kaldi_jud.noise.model import NoiseModel


def make_adapter(passes: Passes) -> Adapter | NoisyModelAdapter | None:
    config, model = passes.config, passes.model
    if not config.adapts:
        return None
    is_diagonal = model.mixture.gaussians.is_diagonal and passes.scheme.covariance in ("diag", "mixed")
    is_diagonal = is_diagonal and config.output == "jud"
    if not is_diagonal and (config.adapt != "cmllr" or config.adapt_classes > 1):
        raise JudError(
            "MLLR, regression classes and noisy-model adaptation need a GMM that stays diagonal. "
            "Use --adapt cmllr with --adapt-classes 1"
        )
    classes = make_regression_classes(model, config.adapt_classes)
    assert classes.members is not None
    block = model.front_end.spec.dim if model.front_end.lda is None else model.acoustic.dim
    settings = (classes.members, len(classes.gaussians), block, config.adapt_shape, config.adapt_prior)
    if config.method != "noisy-model":
        return Adapter(config.adapt, *settings)
    streams = config.streams or model.front_end.spec.dim
    codebook = make_codebook(model.mixture.gaussians, model.gaussian_counts(), streams, config.codewords)
    return NoisyModelAdapter(replace(model.mixture, gaussians=codebook.gaussians), codebook, *settings)


def _labels(
    passes: Passes, utterance: Utterance, graph: Graph | None, model: Scorer, noise: NoiseModel | None
) -> Posteriors:
    if utterance.supervision is not None:
        return utterance.supervision
    assert graph is not None
    return passes.align(utterance, graph, model, noise, passes.search_scoring)


class BatchAdaptation:
    """One transform from all of a speaker's utterances, each compensated for its own noise."""

    def __init__(
        self, passes: Passes, adapter: Adapter, graph: Graph | None, cases: Callable[[], Iterable[Case]]
    ) -> None:
        self._passes, self._adapter = passes, adapter
        self.matrices: Tensor | None = None
        for _ in range(passes.config.adapt_passes):
            total = None
            for case in cases():
                with suppress(UtteranceError):  # the last pass reports it
                    for part in self._statistics(case.utterance, case.noise, graph):
                        total = part if total is None else total + part
            self.matrices = None if total is None else adapter.estimate(total)

    def _statistics(self, utterance: Utterance, noise: NoiseModel, graph: Graph | None) -> Iterator[RowStatistics]:
        passes = self._passes
        noisy, current = passes.compensate(noise), self.model(utterance, noise)
        for features, pdfs in utterance.supervised_blocks(_labels(passes, utterance, graph, current, noise)):
            seen = current.features(features) if isinstance(current, FeatureAdapted) else features
            yield self._adapter.statistics(noisy, features, seen, pdfs, passes.early_scoring)

    def model(self, _: Utterance, noise: NoiseModel) -> Scorer:
        noisy = self._passes.compensate(noise)
        return noisy if self.matrices is None else self._adapter.apply(noisy, self.matrices)


class IncrementalAdaptation:
    """Each utterance is decoded with what the speaker's earlier ones taught, adds to that, and is decoded again."""

    def __init__(self, passes: Passes, adapter: NoisyModelAdapter, graph: Graph | None) -> None:
        self._passes, self._adapter, self._graph = passes, adapter, graph
        self._current = adapter.unadapted()
        self._statistics: Moments | None = None

    def model(self, utterance: Utterance, _: NoiseModel) -> Scorer:
        earlier = total = self._statistics
        for _pass in range(self._passes.config.adapt_passes):
            current, total = self._current, earlier
            labels = _labels(self._passes, utterance, self._graph, current, None)
            for features, pdfs in utterance.supervised_blocks(labels):
                shares = mixture_of(current.model).gaussian_posteriors(current.features(features), pdfs)
                moments = Moments.collect(shares.units, shares.weights, features[shares.frames], full=True)
                total = moments if total is None else total + moments
            if total is not None:
                self._current = self._adapter.update(current, total)
        self._statistics = total
        return self._current
