"""The multi-pass loop: noise model, noisy model, hypothesis, statistics, a better noise model."""

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from kaldi_jud.adaptation.splice import SplicedModel
from kaldi_jud.compensation.mismatch import corrupt
from kaldi_jud.compensation.predictors import Predictor, needs_windows
from kaldi_jud.compensation.scheme import GmmScheme, Scheme
from kaldi_jud.config import Config
from kaldi_jud.decoding.search import Graph, Hypothesis
from kaldi_jud.decoding.setup import (
    in_raw_units,
    make_background,
    make_predictive,
    make_scheme,
    resolve_methods,
    select_device,
)
from kaldi_jud.decoding.utterance import Utterance
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.models.gmm import Gmm, Scorer, Scoring
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import Moments, Posteriors
from kaldi_jud.models.system import Model
from kaldi_jud.noise.estimation import update_noise
from kaldi_jud.noise.first_guess import edge_frames, guess_noise, loud_frames, loud_mean, quiet_frames
from kaldi_jud.noise.model import NoiseModel

Noisy = Gmm | Sgmm
Supervisor = Callable[[Utterance, Noisy], Posteriors | None]
_MIN_COUNT = 0.2
_WARM_STEPS = 2
_TRACKING_PRIOR = 10.0
ORIGIN = True
_NORMALISED_WARM_START = 1
_SPEECH_MARGIN = 0.7  # in log power


def _one_pdf(utterance: Utterance, _: Noisy) -> Posteriors:
    return Posteriors.one_pdf(len(utterance), utterance.statics.device)


class Passes:
    """Estimates and applies noise models for one acoustic model.

    A group is the utterances that share a noise model. It is read once per pass, so it can be larger than memory.
    """

    def __init__(self, model: Model, config: Config, dtype: torch.dtype = torch.float32) -> None:
        self.config = config = resolve_methods(model, config)
        self.model = model.to(select_device(config.device), dtype)
        if not config.normalises:
            self.model = in_raw_units(self.model)
        self.front_end = self.model.front_end
        self.scheme = make_scheme(self.model, config)
        self.predictor = Predictor(self.front_end, config)
        self._estimator = self.predictor.using(config.noise_method)
        self.predictive = make_predictive(self.model, self.scheme, self.predictor)
        self._latest: tuple[NoiseModel, Noisy] | None = None
        acoustic = self.model.acoustic
        self._merged = (
            acoustic.substates.merged(config.early_substates) if config.updates and isinstance(acoustic, Sgmm) else None
        )
        if config.method == "splice":
            if model.splice is None:
                raise JudError("--method splice needs --stats from 'kaldi-jud acc-stats --stereo NOISY_DATA_DIR'")
            self._splice = model.splice.to(self.front_end.device, dtype)
        self.scoring = Scoring(config.gselect, fused=config.fused)
        # A model that is left mismatched ranks its UBM's Gaussians too badly for pruning.
        self.search_scoring = replace(self.scoring, beam=config.gselect_beam) if config.uses_noise else self.scoring
        self.early_scoring = replace(self.search_scoring, gselect=min(config.gselect, config.early_gselect))

    @cached_property
    def _sketch(self) -> tuple[GmmScheme, Predictor]:
        """The cheapest way to a rough noise model: VTS on a diagonal class model."""
        predictor = self.predictor.linear()
        return make_background(self.model, predictor.config, diagonal=True), predictor

    @cached_property
    def _background(self) -> GmmScheme:
        return make_background(self.model, self._estimator.config, self.model.mixture.gaussians.is_diagonal)

    def _search_scheme(self) -> Scheme:
        """For passes that only serve estimation. A large SGMM's time goes into its substates, so they are merged."""
        if self._merged is None:
            return self.scheme
        assert isinstance(self.scheme.model, Sgmm)
        return replace(self.scheme, model=replace(self.scheme.model, substates=self._merged))

    def for_speaker(self, vector: Tensor) -> "Passes":
        """For an SGMM with a speaker's vector."""
        assert isinstance(self.scheme.model, Sgmm)
        passes = copy.copy(self)
        passes._latest = None
        passes.scheme = replace(self.scheme, model=self.scheme.model.for_speaker(vector))
        return passes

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

    def filler(self, utterance: Utterance, noise: NoiseModel | None) -> Tensor | None:
        """No model has seen digital silence, so it is scored as the quietest class would sound in this noise."""
        if noise is None or utterance.silent is None or not self.config.uses_noise:
            return None
        space = self.front_end.space
        statics = self._sketch[0].model.gaussians.static_means(space.dim)
        return corrupt(space, statics[space.level(statics).argmin()] + noise.channel, noise.mean, self.config.alpha)[0]

    def score(self, model: Scorer, features: Tensor, scoring: Scoring | None = None) -> Tensor:
        """(T, pdfs) for a block of the model's features."""
        if self.config.method == "splice":
            assert isinstance(model, Gmm | Sgmm)
            model = SplicedModel(model, self._splice)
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

    def _guess(self, group: Iterable[Utterance], choose: Callable[[Utterance, Tensor], Tensor]) -> NoiseModel:
        def streams() -> Iterator[Tensor]:
            heard, fallback = False, None
            for utterance in group:
                frames = utterance.informative.nonzero()[:, 0]
                fallback = self.front_end.noise_streams(utterance.statics, frames.new_zeros(1))
                if len(frames):
                    heard = True
                    yield self.front_end.noise_streams(utterance.statics, choose(utterance, frames))
            if fallback is None:
                raise UtteranceError("no utterance that shares its noise model could be read")
            if not heard:
                yield fallback

        return self.check(guess_noise(streams()))

    def first_guess(self, group: Iterable[Utterance]) -> NoiseModel:
        """The moments of the frames at both ends, and no channel unless the model lacks its mean."""
        noise = self._guess(group, lambda _, frames: edge_frames(frames, self.config.edge_frames))
        if not self.front_end.norm_means or not self.config.uses_noise:
            return noise
        # Noise changes the loudest frames least, so they show the mean that normalisation took away.
        space, classes = self.front_end.space, self._sketch[0].classes
        loud = self._guess(group, lambda utterance, frames: loud_frames(frames, space.level(utterance.statics[frames])))
        statics = classes.gaussians.static_means(space.dim)
        noise = replace(noise, channel=loud.mean - loud_mean(statics, space.level(statics), classes.counts))
        return self.warm_start(group, noise, _NORMALISED_WARM_START)

    def _quiet_guess(self, group: Iterable[Utterance]) -> NoiseModel:
        level = self.front_end.space.level
        return self._guess(group, lambda utterance, frames: quiet_frames(frames, level(utterance.statics[frames])))

    def _fit(self, group: Iterable[Utterance], noise: NoiseModel) -> float:
        """The group's log-likelihood under the class model."""
        scheme, predictor = self._sketch
        noisy = scheme.compensate(predictor(scheme.classes.gaussians, noise))
        total = 0.0
        for utterance in group:
            for start, features in utterance.blocks():
                scores = noisy.gaussian_scores(features).logsumexp(1)
                total += float(scores[utterance.informative[start : start + len(scores)]].sum())
        return total

    def _avoiding_speech(self, group: Iterable[Utterance], noise: NoiseModel) -> NoiseModel:
        """The ends may hold speech: then the quietest frames make the better guess."""
        quiet = replace(self._quiet_guess(group), channel=noise.channel)
        level = self.front_end.space.level
        if level(noise.mean) < level(quiet.mean) + _SPEECH_MARGIN:
            return noise
        return max(noise, quiet, key=lambda guess: self._fit(group, guess))

    def warm_start(self, group: Iterable[Utterance], noise: NoiseModel, updates: int) -> NoiseModel:
        """Improves a guess without a search."""
        guess = noise = self._avoiding_speech(group, noise)
        for _ in range(updates):
            noise = self._update(group, noise, *self._sketch, _one_pdf, _WARM_STEPS, guess)
        return noise

    def starting_point(self, group: Iterable[Utterance]) -> NoiseModel:
        """Where re-estimation starts."""
        return self.warm_start(group, self.first_guess(group), self.config.warm_start)

    def follow(self, window: Iterable[Utterance], previous: NoiseModel | None) -> NoiseModel:
        """The noise in a short `window` of a recording. It starts from the `previous` window's, unless that fits badly."""
        if previous is None:
            noise = self.starting_point(window)
        else:
            fresh = replace(self._quiet_guess(window), channel=previous.channel)
            noise = max(previous, fresh, key=lambda guess: self._fit(window, guess))
        scheme, predictor = self._sketch
        # A window may hold no speech, and then nothing else would keep the channel in place.
        predictor = Predictor(
            self.front_end, replace(predictor.config, channel_prior=max(self.config.channel_prior, _TRACKING_PRIOR))
        )
        mode = noise if self.front_end.norm_means or not ORIGIN else replace(noise, channel=0 * noise.channel)
        for _ in range(self.config.updates):
            noise = self._update(window, noise, scheme, predictor, _one_pdf, _WARM_STEPS, mode)
        return noise

    def statistics(
        self, group: Iterable[Utterance], scheme: Scheme, noisy: Noisy, supervise: Supervisor
    ) -> Moments | None:
        total = None
        for utterance in group:
            pdfs = supervise(utterance, noisy)
            for features, part in () if pdfs is None else utterance.supervised_blocks(pdfs):
                moments = scheme.accumulate(noisy, features, part, self.early_scoring)
                total = moments if total is None else total + moments
        return total

    def _update(
        self,
        group: Iterable[Utterance],
        noise: NoiseModel,
        scheme: Scheme,
        predictor: Predictor,
        supervise: Supervisor,
        steps: int,
        prior_mode: NoiseModel,
    ) -> NoiseModel:
        noisy = scheme.compensate(predictor(scheme.classes.gaussians, noise))
        statistics = self.statistics(group, scheme, noisy, supervise)
        if statistics is None or not (occupied := statistics.count > _MIN_COUNT).any():
            return noise
        return update_noise(noise, scheme.auxiliary(statistics[occupied]), predictor, steps, prior_mode)

    def estimate(
        self,
        group: Iterable[Utterance],
        graph: Graph | None,
        supervised: bool,
        start: NoiseModel | None = None,
    ) -> NoiseModel:
        """The noise model after `updates` re-estimations, from `start` or else from the first guess.

        They are supervised by the utterances' own posteriors, or else by a search, or else by the class model.
        """
        config = self.config
        if not config.uses_noise or not config.updates:
            return self.first_guess(group) if start is None else self.check(start)
        noise = self.starting_point(group) if start is None else self.check(start)
        prior_mode = noise

        def supervise(utterance: Utterance, noisy: Noisy) -> Posteriors | None:
            if supervised:
                return utterance.supervision
            if graph is None:
                return _one_pdf(utterance, noisy)
            return self.align(utterance, graph, noisy, noise, self.early_scoring)

        scheme = self.scheme if supervised else self._background if graph is None else self._search_scheme()
        if not needs_windows(self.front_end, config.noise_method):
            scheme = scheme.without_windows()
        for _ in range(config.updates):
            noise = self._update(group, noise, scheme, self._estimator, supervise, config.steps, prior_mode)
        return noise
