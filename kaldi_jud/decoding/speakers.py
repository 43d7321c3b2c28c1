"""Passes over a whole speaker, for methods that adapt to one."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from torch import Tensor

from kaldi_jud.adaptation.cmllr import RowStatistics
from kaldi_jud.adaptation.codebook import make_codebook
from kaldi_jud.adaptation.map import MapAdapter
from kaldi_jud.adaptation.map_prior import Spreads
from kaldi_jud.adaptation.noisy_model import NoisyModelAdapter
from kaldi_jud.adaptation.speaker import Adapter, FeatureAdapted
from kaldi_jud.decoding.case import Case, Cases
from kaldi_jud.decoding.held_out import HeldOutAdaptation
from kaldi_jud.decoding.passes import Passes
from kaldi_jud.decoding.setup import make_regression_classes
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import Moments
from kaldi_jud.models.system import mixture_of

AnyAdapter = Adapter | MapAdapter | NoisyModelAdapter


def make_adapters(passes: Passes) -> list[AnyAdapter]:
    """In the order in which they learn."""
    config, model = passes.config, passes.model
    if not config.adapts:
        return []
    block = model.front_end.spec.dim if model.front_end.lda is None else model.acoustic.dim
    kinds = config.adapt.split("+")
    adapters: list[AnyAdapter] = []
    if "map" in kinds:
        if not isinstance(model.acoustic, Sgmm):
            raise JudError(f"--adapt {config.adapt} is for an SGMM2, and {model.name} is not one. Use --adapt cmllr")
        adapters.append(MapAdapter(model.acoustic, block, Spreads()))
    return adapters if kinds == ["map"] else [*adapters, _transform_adapter(passes, kinds[-1], block)]


def _transform_adapter(passes: Passes, kind: str, block: int) -> Adapter | NoisyModelAdapter:
    config, model = passes.config, passes.model
    is_diagonal = model.mixture.gaussians.is_diagonal and passes.scheme.covariance in ("diag", "mixed")
    is_diagonal = is_diagonal and config.output == "jud"
    if not is_diagonal and (kind != "cmllr" or config.adapt_classes > 1):
        raise JudError(
            "MLLR, regression classes and noisy-model adaptation need a GMM that stays diagonal. "
            "Use --adapt cmllr with --adapt-classes 1"
        )
    classes = make_regression_classes(model, config.adapt_classes)
    assert classes.members is not None
    settings = (classes.members, len(classes.gaussians), block, config.adapt_shape, config.adapt_prior)
    if config.method != "noisy-model":
        return Adapter(kind, *settings)
    streams = config.streams or model.front_end.spec.dim
    codebook = make_codebook(model.mixture.gaussians, model.gaussian_counts(), streams, config.codewords)
    return NoisyModelAdapter(replace(model.mixture, gaussians=codebook.gaussians), codebook, *settings)


class BatchAdaptation:
    """One transform from all of a speaker's utterances, each compensated for its own noise."""

    def __init__(self, adapter: Adapter, cases: Cases, rounds: int) -> None:
        self._adapter = adapter
        self._matrices: Tensor | None = None
        for _ in range(rounds):
            total = None
            for case in cases():
                with suppress(UtteranceError):  # the last pass reports it
                    for part in self._statistics(case):
                        total = part if total is None else total + part
            self._matrices = None if total is None else adapter.estimate(total)

    def _statistics(self, case: Case) -> Iterator[RowStatistics]:
        noisy = case.passes.compensate(case.noise)
        current = self(case).adapted or noisy
        for features, pdfs in case.utterance.supervised_blocks(case.labels(current)):
            seen = current.features(features) if isinstance(current, FeatureAdapted) else features
            yield self._adapter.statistics(noisy, features, seen, pdfs, case.passes.early_scoring)

    def __call__(self, case: Case) -> Case:
        if self._matrices is None:
            return case
        return replace(case, adapted=self._adapter.apply(case.passes.compensate(case.noise), self._matrices))


class IncrementalAdaptation:
    """Each utterance is decoded with what the speaker's earlier ones taught, adds to that, and is decoded again."""

    def __init__(self, adapter: NoisyModelAdapter, rounds: int) -> None:
        self._adapter, self._rounds = adapter, rounds
        self._current = adapter.unadapted()
        self._statistics: Moments | None = None

    def __call__(self, case: Case) -> Case:
        earlier = total = self._statistics
        for _ in range(self._rounds):
            current, total = self._current, earlier
            for features, pdfs in case.utterance.supervised_blocks(case.labels(current)):
                shares = mixture_of(current.model).gaussian_posteriors(current.features(features), pdfs)
                moments = Moments.collect(shares.units, shares.weights, features[shares.frames], full=True)
                total = moments if total is None else total + moments
            if total is not None:
                self._current = self._adapter.update(current, total)
        self._statistics = total
        return replace(case, adapted=self._current)


def adapt_to_speaker(adapters: list[AnyAdapter], cases: Cases, rounds: int) -> Callable[[Case], Case]:
    """What gives each of a speaker's cases its model. The first adapter gets `rounds`; one on top of it gets one."""
    first, *rest = adapters
    adapt: Callable[[Case], Case]
    if isinstance(first, MapAdapter):
        adapt = HeldOutAdaptation(first, cases, rounds)
    elif isinstance(first, Adapter):
        adapt = BatchAdaptation(first, cases, rounds)
    else:
        adapt = IncrementalAdaptation(first, rounds)
    if not rest:
        return adapt
    on_top = adapt_to_speaker(rest, lambda: map(adapt, cases()), 1)
    return lambda case: on_top(adapt(case))
