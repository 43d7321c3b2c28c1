"""One pass over an utterance: compensate the model, score the frames, search."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from kaldi_jud.adaptation.splice import SplicedModel
from kaldi_jud.compensation.jud import Transforms
from kaldi_jud.compensation.mismatch import corrupt
from kaldi_jud.compensation.predictors import Predictor
from kaldi_jud.compensation.scheme import GmmScheme, Scheme
from kaldi_jud.config import Config
from kaldi_jud.decoding.search import Graph, Hypothesis
from kaldi_jud.decoding.setup import (
    in_raw_units,
    make_background,
    make_predictive,
    make_scheme,
    pruned_scorings,
    resolve_methods,
    select_device,
)
from kaldi_jud.decoding.utterance import Utterance
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.models.gmm import Gmm, Scorer, Scoring
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import Posteriors
from kaldi_jud.models.system import Model
from kaldi_jud.noise.model import NoiseModel

Noisy = Gmm | Sgmm


class Passes:
    """An acoustic model, set up for a configuration."""

    def __init__(self, model: Model, config: Config, dtype: torch.dtype = torch.float32) -> None:
        self.config = config = resolve_methods(model, config)
        self.model = model.to(select_device(config.device), dtype)
        if not config.normalises:
            self.model = in_raw_units(self.model)
        self.front_end = self.model.front_end
        self.scheme = make_scheme(self.model, config)
        self.predictor = Predictor(self.front_end, config)
        self.merged_substates = None
        if config.updates and config.uses_noise and isinstance(self.model.acoustic, Sgmm):
            self.merged_substates = self.model.acoustic.substates.merged(config.early_substates)
        self.predictive = make_predictive(self.model, self.scheme, self.predictor)
        self._latest: tuple[NoiseModel, Noisy] | None = None
        if config.method == "splice":
            if model.splice is None:
                raise JudError("--method splice needs --stats from 'kaldi-jud acc-stats --stereo NOISY_DATA_DIR'")
            self._splice = model.splice.to(self.front_end.device, dtype)
        self.scoring = Scoring(config.gselect, fused=config.fused)
        self.early_scoring, self.search_scoring = pruned_scorings(self.model, config)

    @cached_property
    def sketch(self) -> tuple[GmmScheme, Predictor]:
        """The cheapest way to a rough noise model: VTS on a diagonal class model."""
        predictor = self.predictor.linear()
        return make_background(self.model, predictor.config, diagonal=True), predictor

    @cached_property
    def background(self) -> GmmScheme:
        """The UBM or class model, for estimation with no other supervision."""
        config = self.predictor.using(self.config.noise_method).config
        return make_background(self.model, config, diagonal=self.scheme.covariance in ("diag", "mixed"))

    def with_scheme(self, scheme: Scheme) -> "Passes":
        passes = copy.copy(self)
        passes.scheme, passes._latest = scheme, None
        return passes

    def for_speaker(self, vector: Tensor) -> "Passes":
        """For an SGMM with a speaker's vector."""
        assert isinstance(self.scheme.model, Sgmm)
        return self.with_scheme(replace(self.scheme, model=self.scheme.model.for_speaker(vector)))

    def check(self, noise: NoiseModel) -> NoiseModel:
        size = self.front_end.spec.dim
        if (noise.mean.shape, noise.channel.shape, noise.variances.shape) != ((size,), (size,), (3, size)):
            raise UtteranceError(
                f"its noise model is for {len(noise.mean)} static features, not {size}. Estimate it with this model"
            )
        return noise.to(self.front_end.device, self.front_end.dtype)

    def compensate(self, noise: NoiseModel | None) -> Noisy:
        """The model that decodes. Utterances that share a noise model come in a row, so the latest is kept."""
        if noise is None or self.config.method in ("none", "splice", "noisy-model"):
            return self.scheme.model
        if self._latest is None or not (self.config.method == "stereo" or self._latest[0].equals(noise)):
            if self.predictive is not None:
                self._latest = noise, self.predictive.compensate(noise)
            else:
                self._latest = noise, self.scheme.compensate(self.predictor(self.scheme.classes.gaussians, noise))
        return self._latest[1]

    def transforms(self, noise: NoiseModel) -> Transforms:
        """One for each Gaussian of the model, or of an SGMM's UBM."""
        classes = self.scheme.classes
        if self.config.method == "none":
            zeros = torch.zeros_like(classes.gaussians.mean)
            return Transforms(zeros, zeros, zeros + 1, zeros)
        return self.scheme.transforms(self.predictor(classes.gaussians, noise)).spread(classes.members)

    def scorer(self, noise: NoiseModel) -> Scorer:
        """What scores the frames: the compensated model, or SPLICE around the clean one."""
        model = self.compensate(noise)
        return SplicedModel(model, self._splice) if self.config.method == "splice" else model

    def filler(self, utterance: Utterance, noise: NoiseModel | None) -> Tensor | None:
        """No model has seen digital silence, so it is scored as the quietest class would sound in this noise."""
        if noise is None or utterance.silent is None or not self.config.uses_noise:
            return None
        space = self.front_end.space
        statics = self.sketch[0].model.gaussians.static_means(space.dim)
        return corrupt(space, statics[space.level(statics).argmin()] + noise.channel, noise.mean, self.config.alpha)[0]

    def score(self, model: Scorer, features: Tensor, scoring: Scoring | None = None) -> Tensor:
        """(T, pdfs) for a block of the model's features."""
        block = model.log_likelihoods(features, scoring or self.scoring)
        if not block.sum().isfinite():
            raise UtteranceError("its likelihoods are not finite. Check the features and the noise model")
        return block

    def best_path(self, graph: Graph, blocks: Iterable[Tensor]) -> Hypothesis:
        return graph.search(blocks, self.config.acwt, self.config.beam, self.config.max_active, self.config.fused)

    def align(
        self, utterance: Utterance, graph: Graph, model: Scorer, noise: NoiseModel | None, scoring: Scoring
    ) -> Posteriors:
        """The pdfs of the best path, from a pass that only serves estimation."""
        blocks = (
            self.score(model, features, scoring) for _, features in utterance.blocks(self.filler(utterance, noise))
        )
        return Posteriors.from_alignment(self.best_path(graph, blocks).pdfs.to(self.front_end.device))
