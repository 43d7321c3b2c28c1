"""The multi-pass loop: noise model, noisy model, hypothesis, statistics, a better noise model."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import torch
from torch import Tensor

from kaldi_jud.compensation.estimation import update_noise
from kaldi_jud.compensation.predictors import Predictor, needs_windows
from kaldi_jud.compensation.scheme import Scheme
from kaldi_jud.decoding.passes import Noisy, Passes
from kaldi_jud.decoding.search import Graph
from kaldi_jud.decoding.utterance import Utterance
from kaldi_jud.errors import UtteranceError
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import Moments, Posteriors
from kaldi_jud.noise.first_guess import edge_frames, guess_noise, loud_frames, loud_mean, quiet_frames
from kaldi_jud.noise.model import NoiseModel

Supervisor = Callable[[Utterance, Noisy], Posteriors | None]
_MIN_COUNT = 0.2
_WARM_STEPS = 2
_NORMALISED_WARM_START = 1
_SPEECH_MARGIN = 0.7  # in log power


def _one_pdf(utterance: Utterance, _: Noisy) -> Posteriors:
    return Posteriors.one_pdf(len(utterance), utterance.statics.device)


def _maximise(
    noise: NoiseModel,
    statistics: Moments | None,
    scheme: Scheme,
    predictor: Predictor,
    steps: int,
    channel: Tensor | None = None,
) -> NoiseModel:
    if statistics is None or not (occupied := statistics.count > _MIN_COUNT).any():
        return noise
    return update_noise(noise, scheme.auxiliary(statistics[occupied]), predictor, steps, channel)


class Estimator:
    """A group is the utterances that share a noise model. It is read once per pass, so it can be larger than memory."""

    def __init__(self, passes: Passes) -> None:
        self.passes, self.config, self.front_end = passes, passes.config, passes.front_end

    def _search_scheme(self) -> Scheme:
        """For passes that only serve estimation. A large SGMM's time goes into its substates, so they are merged."""
        scheme, merged = self.passes.scheme, self.passes.merged_substates
        if merged is None or not isinstance(scheme.model, Sgmm):
            return scheme
        return replace(scheme, model=replace(scheme.model, substates=merged))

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

        return self.passes.check(guess_noise(streams()))

    def _with_channel(self, group: Iterable[Utterance], noise: NoiseModel) -> NoiseModel:
        """Noise changes the loudest frames least, so they show the mean that normalisation took from the model."""
        if not self.front_end.norm_means:
            return noise
        space, classes = self.front_end.space, self.passes.sketch[0].classes
        loud = self._guess(group, lambda utterance, frames: loud_frames(frames, space.level(utterance.statics[frames])))
        statics = classes.gaussians.static_means(space.dim)
        return replace(noise, channel=loud.mean - loud_mean(statics, space.level(statics), classes.counts))

    def first_guess(self, group: Iterable[Utterance]) -> NoiseModel:
        """The moments of the frames at both ends, and no channel unless the model lacks its mean."""
        noise = self._guess(group, lambda _, frames: edge_frames(frames, self.config.edge_frames))
        if not self.front_end.norm_means or not self.config.uses_noise:
            return noise
        return self.warm_start(group, self._with_channel(group, noise), _NORMALISED_WARM_START)

    def _quiet_guess(self, group: Iterable[Utterance]) -> NoiseModel:
        level = self.front_end.space.level
        return self._guess(group, lambda utterance, frames: quiet_frames(frames, level(utterance.statics[frames])))

    def frame_fits(self, utterance: Utterance, noise: NoiseModel) -> Tensor:
        """(T,): each frame's log-likelihood under the class model; 0 in digital silence."""
        scheme, predictor = self.passes.sketch
        noisy = scheme.compensate(predictor(scheme.classes.gaussians, noise))
        scores = torch.cat([noisy.gaussian_scores(features).logsumexp(1) for _, features in utterance.blocks()])
        return scores.where(utterance.informative, 0)

    def _avoiding_speech(self, group: Iterable[Utterance], noise: NoiseModel) -> NoiseModel:
        """The ends may hold speech: then the quietest frames make the better guess."""
        quiet = replace(self._quiet_guess(group), channel=noise.channel)
        level = self.front_end.space.level
        if level(noise.mean) < level(quiet.mean) + _SPEECH_MARGIN:
            return noise
        return max(
            noise, quiet, key=lambda guess: sum(float(self.frame_fits(utterance, guess).sum()) for utterance in group)
        )

    def warm_start(self, group: Iterable[Utterance], noise: NoiseModel, updates: int) -> NoiseModel:
        """Improves a guess without a search."""
        noise = self._avoiding_speech(group, noise)
        for _ in range(updates):
            noise = self._update(group, noise, *self.passes.sketch, _one_pdf, _WARM_STEPS)
        return noise

    def starting_point(self, group: Iterable[Utterance]) -> NoiseModel:
        """Where re-estimation starts."""
        return self.warm_start(group, self.first_guess(group), self.config.warm_start)

    def rough(self, group: Iterable[Utterance]) -> NoiseModel:
        """A quick estimate from a few frames, which may all be speech or all be noise."""
        guess = self._with_channel(group, self._quiet_guess(group))
        return self._update(group, guess, *self.passes.sketch, _one_pdf, _WARM_STEPS)

    def statistics(
        self, group: Iterable[Utterance], scheme: Scheme, noisy: Noisy, supervise: Supervisor
    ) -> Moments | None:
        total = None
        for utterance in group:
            pdfs = supervise(utterance, noisy)
            for features, part in () if pdfs is None else utterance.supervised_blocks(pdfs):
                moments = scheme.accumulate(noisy, features, part, self.passes.early_scoring)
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
    ) -> NoiseModel:
        noisy = scheme.compensate(predictor(scheme.classes.gaussians, noise))
        return _maximise(noise, self.statistics(group, scheme, noisy, supervise), scheme, predictor, steps)

    def refine(self, noise: NoiseModel, statistics: Moments, channel: Tensor | None) -> NoiseModel:
        """One re-estimation from the full model's `statistics`, with the channel's shape held near any `channel`."""
        return _maximise(noise, statistics, *self._for_noise_method(self.passes.scheme), self.config.steps, channel)

    def _for_noise_method(self, scheme: Scheme) -> tuple[Scheme, Predictor]:
        method = self.config.noise_method
        scheme = scheme if needs_windows(self.front_end, method) else scheme.without_windows()
        return scheme, self.passes.predictor.using(method)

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
            return self.first_guess(group) if start is None else self.passes.check(start)
        noise = self.starting_point(group) if start is None else self.passes.check(start)

        def supervise(utterance: Utterance, noisy: Noisy) -> Posteriors | None:
            if supervised:
                return utterance.supervision
            if graph is None:
                return _one_pdf(utterance, noisy)
            return self.passes.align(utterance, graph, noisy, noise, self.passes.early_scoring)

        scheme, predictor = self._for_noise_method(
            self.passes.scheme if supervised else self.passes.background if graph is None else self._search_scheme()
        )
        for _ in range(config.updates):
            noise = self._update(group, noise, scheme, predictor, supervise, config.steps)
        return noise
