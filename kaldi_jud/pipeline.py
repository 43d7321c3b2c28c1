"""The one way through: features → noise → room and speaker → noisy model → scores → words, or clean features."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.adaptation.fit import Adaptation, Speaker, UtteranceFit
from kaldi_jud.adaptation.linear import FeatureAdapted
from kaldi_jud.adaptation.room import RoomFinder
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.enhancement import frame_moments
from kaldi_jud.compensation.room import Room
from kaldi_jud.compensation.tying import Windows
from kaldi_jud.errors import UtteranceError
from kaldi_jud.models import AcousticModel, Moments, NoiseModel, Posteriors, Scorer, Scoring
from kaldi_jud.noise.echo import echo_noises
from kaldi_jud.noise.estimator import Group, Labeller, NoiseEstimator, given_labels, one_pdf
from kaldi_jud.noise.first_guess import guess_from_edges
from kaldi_jud.noise.tracking import Block, Tracker
from kaldi_jud.plan.plan import Plan
from kaldi_jud.search.graph import Graph, Hypothesis
from kaldi_jud.utterance import Labels, Utterance, check_statics, supervision

_LEAST_ENHANCING = 0.02  # of a frame's largest posterior


class Pipeline:
    """Builds what a plan decided, and takes utterances through it. Commands and the Python interface both use it."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.model, self.front_end = plan, plan.model, plan.model.front_end
        self.early_scoring = plan.early_scoring
        self.clean = plan.tying.whole(plan.model)
        self._transformed = None if plan.speaker is None else plan.speaker.tying.whole(plan.speaker.model)
        self.output = CleanModel.in_noise if plan.output is None else plan.output()
        self.adapters = [make() for make in plan.adapters]
        self._rooms: dict[bool, tuple[object, CleanModel]] = {}
        self._latest: tuple[CleanModel, NoiseModel, AcousticModel] | None = None

    # Features

    def utterance(self, features: np.ndarray, labels: Labels | None = None, keys: tuple[str, ...] = ("",)) -> Utterance:
        statics = check_statics(features, self.front_end)
        pdfs = None if labels is None else supervision(labels, len(statics), self.model)
        return Utterance(statics, self.front_end, pdfs, keys)

    # Noise

    @cached_property
    def estimator(self) -> NoiseEstimator:
        assert self.plan.noise is not None
        return NoiseEstimator(self.plan.schedule, self.plan.noise.sketch.background(self.model), self.early_scoring)

    @cached_property
    def _background(self) -> CleanModel:
        assert self.plan.noise is not None
        return self.plan.noise.background.background(self.model)

    def _for_estimation(self, clean: CleanModel) -> CleanModel:
        plan = self.plan if self.plan.speaker is None or clean.front_end is self.front_end else self.plan.speaker
        assert plan.noise is not None
        tying = plan.noise.background
        if clean.room is not None and tying.windows is Windows.NONE:  # the room is in the windows
            return clean
        return clean.using(tying.predictor, tying.windows is not Windows.NONE)

    def estimate_noise(
        self, group: Group, clean: CleanModel, label: Labeller | None, start: NoiseModel | None = None
    ) -> NoiseModel:
        """With no `label`ler, the background model supervises."""
        plan = self.plan
        if plan.noise is None:
            return start or guess_from_edges(group, plan.schedule.edge_frames)
        if not plan.schedule.updates:
            return start or self.estimator.first_guess(group)
        if label is None:
            return self.estimator.estimate(group, self._background, one_pdf, start)
        if label is not given_labels:
            clean = replace(clean, acoustic=self.cheaper(clean.acoustic))
        return self.estimator.estimate(group, self._for_estimation(clean), label, start)

    def labeller(self, graph: Graph | None, labelled: bool = False) -> Labeller | None:
        """The utterances' own labels, or else a narrow search of `graph`."""
        return given_labels if labelled else None if graph is None else partial(self._search, graph)

    def fit(
        self, utterance: Utterance, clean: CleanModel, graph: Graph | None, start: NoiseModel | None = None
    ) -> UtteranceFit:
        """For an utterance that shares no noise model. One that is tracked gets its models as it is scored."""
        if self.plan.track:
            return UtteranceFit(utterance, clean, guess_from_edges([utterance], self.plan.schedule.edge_frames), graph)
        label = self.labeller(graph, utterance.supervision is not None)
        return UtteranceFit(utterance, clean, self.estimate_noise([utterance], clean, label, start), graph)

    def refined_noise(self, fit: UtteranceFit, statistics: Moments, channel: Tensor | None) -> NoiseModel:
        return self.estimator.maximise(fit.noise, self._for_estimation(fit.clean), statistics, channel)

    def tracker(self, clean: CleanModel, graph: Graph | None) -> Tracker:
        return Tracker(
            self.estimator,
            clean.front_end,
            self.plan.track,
            partial(self.estimate_noise, clean=clean, label=self.labeller(graph)),
        )

    # Speaker

    @cached_property
    def _find_room(self) -> RoomFinder:
        assert self.plan.room is not None
        return RoomFinder(self.plan.room.background.background(self.model))

    def _in_room(self, clean: CleanModel, room: Room | None) -> CleanModel:
        """The latest is kept, for the model before fMLLR and for that after it. Speakers often share a room."""
        if room is None:
            return clean
        kind = clean.front_end is self.front_end
        classes, latest = self._rooms.pop(kind, (None, clean))
        if classes is not clean.classes or latest.room != room:
            latest, self._latest = clean, None  # frees the old one first
            latest = clean.in_room(room)
        self._rooms[kind] = clean.classes, latest
        return latest if latest.acoustic is clean.acoustic else replace(latest, acoustic=clean.acoustic)

    def transformed(self, room: Room | None) -> CleanModel:
        """The model for features after fMLLR. `CleanModel.after` makes it a speaker's."""
        assert self._transformed is not None
        return self._in_room(self._transformed, room)

    def adapt(self, speaker: Speaker) -> Adaptation:
        """What gives each of a speaker's utterances its model."""
        plan, noises = self.plan.room, dict[str, NoiseModel]()
        if plan is None or (room := self._find_room(speaker)) is None:
            return self._adapt(speaker, 0)
        mixture = self._find_room.background(room)
        for fit in speaker() if plan.updates_noise else ():
            with suppress(UtteranceError):  # the last pass reports it
                noises[fit.utterance.keys[0]] = self.estimator.moved(fit.utterance, fit.noise, mixture)

        def place(fit: UtteranceFit) -> UtteranceFit:
            return replace(
                fit, clean=self._in_room(fit.clean, room), noise=noises.get(fit.utterance.keys[0], fit.noise)
            )

        on_top = self._adapt(lambda: map(place, speaker()), 0)
        return lambda fit: on_top(place(fit))

    def _adapt(self, speaker: Speaker, first: int) -> Adaptation:
        """An adapter on top of another gets one round."""
        if first == len(self.adapters):
            return lambda fit: fit
        adapt = self.adapters[first].learn(speaker, 1 if first else self.plan.adapt_passes, self)
        on_top = self._adapt(lambda: map(adapt, speaker()), first + 1)
        return lambda fit: on_top(adapt(fit))

    def labels(self, fit: UtteranceFit, model: Scorer) -> Posteriors:
        """What to adapt on: its labels, or else a search under `model`."""
        if fit.graph is None:
            return given_labels(fit.utterance)
        return self._search(fit.graph, fit.utterance, model, fit.noise)

    # Noisy model

    def noisy_model(self, clean: CleanModel, noise: NoiseModel) -> AcousticModel:
        """Utterances that share a noise model come in a row, so the latest is kept."""
        latest = self._latest
        if latest is None or latest[0] is not clean or not (self.plan.noise is None or latest[1].equals(noise)):
            latest = self._latest = clean, noise, self.output(clean, noise)
        return latest[2]

    def cheaper(self, model: AcousticModel) -> AcousticModel:
        return model.cheaper(self.plan.early_substates)

    # Scores

    def _features(self, utterance: Utterance, noise: NoiseModel) -> Iterator[Tensor]:
        filler = None if self.plan.noise is None or utterance.silent is None else self.estimator.filler(noise)
        return (features for _, features in utterance.blocks(filler))

    def blocks(self, fit: UtteranceFit) -> Iterator[Block]:
        if not self.plan.track:
            yield from (Block(features, fit.noise) for features in self._features(fit.utterance, fit.noise))
            return
        graph = None if fit.utterance.graph else fit.graph  # a transcript does not hold for a part of the audio
        for block in self.tracker(fit.clean, graph).push(fit.utterance.statics, last=True):
            fit.noise = block.noise
            yield block

    def scorer(self, clean: CleanModel, noise: NoiseModel) -> Scorer:
        noisy = self.noisy_model(clean, noise)
        return noisy if self.plan.corrector is None else self.plan.corrector(noisy)

    def _block_scores(self, fit: UtteranceFit, start: int, block: Block, scoring: Scoring) -> Tensor:
        if fit.clean.room is None or not (self.plan.room and self.plan.room.follows_echo):
            return score(fit.adapted or self.scorer(fit.clean, block.noise), block.features, scoring)
        stop, scores = (
            start + len(block.features),
            block.features.new_empty(len(block.features), self.model.acoustic.num_pdfs),
        )
        for frames, noise in echo_noises(fit.utterance.statics, start, stop, fit.noise, fit.clean.room, self.front_end):
            model = self.output(fit.clean, noise)
            adapted = replace(fit.adapted, model=model) if isinstance(fit.adapted, FeatureAdapted) else model
            scores[frames] = score(adapted, block.features[frames], scoring)
        return scores

    def scores(
        self, fit: UtteranceFit, scoring: Scoring | None = None, blocks: Iterable[Block] = ()
    ) -> Iterator[Tensor]:
        """Blocks of (frames, pdfs), for all of the utterance's `blocks`."""
        start = 0
        for block in blocks or self.blocks(fit):
            yield self._block_scores(fit, start, block, scoring or self.plan.scoring)
            start += len(block.features)

    # Words

    def _search(self, graph: Graph, utterance: Utterance, model: Scorer, noise: NoiseModel) -> Posteriors:
        blocks = (score(model, features, self.early_scoring) for features in self._features(utterance, noise))
        found = (utterance.graph or graph).search(blocks, self.plan.early_search).pdf_posteriors()
        return Posteriors(*map(torch.from_numpy, found)).to(self.front_end.device)

    def recognise(self, fit: UtteranceFit) -> Hypothesis:
        assert fit.graph is not None
        return fit.graph.search(self.scores(fit, self.plan.search_scoring), self.plan.search)

    # Clean features

    def clean_features(self, fit: UtteranceFit) -> tuple[Tensor, Tensor]:
        """Their posterior mean and variance (T, D), under the utterance's labels or else its lattice."""
        blocks, scoring = list(self.blocks(fit)), self.plan.search_scoring
        if fit.graph is None:
            pdfs = given_labels(fit.utterance)
        else:
            found = fit.graph.search(self.scores(fit, scoring, blocks), self.plan.search).pdf_posteriors(
                _LEAST_ENHANCING
            )
            pdfs = Posteriors(*map(torch.from_numpy, found)).to(self.front_end.device)
        start, parts, counts = 0, [], self.model.gaussian_counts()
        for block in blocks:
            seen = fit.adapted.features(block.features) if isinstance(fit.adapted, FeatureAdapted) else block.features
            own, start = pdfs.between(start, start + len(seen)), start + len(seen)
            if not len(own):
                raise UtteranceError("its posteriors leave out many frames. Give some for each")
            shares = self.noisy_model(fit.clean, block.noise).gaussian_posteriors(seen, own, scoring)
            parts.append(frame_moments(fit.clean, counts, block.noise, seen, shares))
        return torch.cat([mean for mean, _ in parts]), torch.cat([variance for _, variance in parts])


def score(model: Scorer, features: Tensor, scoring: Scoring) -> Tensor:
    """(T, pdfs) for a block of the model's features."""
    block = model.log_likelihoods(features, scoring)
    if not block.sum().isfinite():
        raise UtteranceError("its likelihoods are not finite. Check the features and the noise model")
    return block
