"""The Python interface: arrays in, arrays out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch

from kaldi_jud.adaptation.fit import UtteranceFit
from kaldi_jud.config import Config
from kaldi_jud.errors import JudError
from kaldi_jud.features import compute_features
from kaldi_jud.models import Model
from kaldi_jud.models.noise import NoiseModel, check_noise
from kaldi_jud.pipeline import Pipeline, score
from kaldi_jud.plan.plan import check, make_plan
from kaldi_jud.plan.request import Goal, Request
from kaldi_jud.search.graph import Graph
from kaldi_jud.utterance import check_statics, normalised, speaker_moments

_LOUDEST_FLOAT = 8.0  # far above any overshoot of full scale, and far below the scale of integers


class Compensator:
    """Noise compensation for one model. `features` are one utterance's raw statics, (frames, K)."""

    def __init__(self, model: Model, config: Config | None = None) -> None:
        self._model, self._config = model, config or Config()
        self._pipeline = Pipeline(make_plan(self._config, model, Request(graph=True)))

    def _fits(
        self,
        speaker: Sequence[np.ndarray],
        graph: Graph | None,
        alignments: Sequence[np.ndarray] | None = None,
        noise: NoiseModel | None = None,
    ) -> Iterator[UtteranceFit]:
        pipeline, clean, labelled = self._pipeline, self._pipeline.clean, alignments is not None
        check(self._config, self._model, Request(graph=graph is not None, labels=labelled, noise=noise is not None))
        labels = [None] * len(speaker) if alignments is None else alignments
        if len(labels) != len(speaker):
            raise JudError(f"there are {len(speaker)} utterances but {len(labels)} alignments. Give one for each")
        utterances = [pipeline.utterance(speaker[n], labels[n], (str(n),)) for n in range(len(speaker))]
        if noise is not None:
            noise = check_noise(noise, pipeline.front_end)
        elif utterances and self._config.noise_per != "utterance":
            noise = pipeline.estimate_noise(utterances, clean, pipeline.labeller(graph, labelled))
        fits = [
            UtteranceFit(own, clean, noise, graph) if noise else pipeline.fit(own, clean, graph) for own in utterances
        ]
        if utterances and pipeline.plan.normalises:
            moments = speaker_moments(utterances)
            fits = [replace(fit, utterance=normalised(fit.utterance, moments)) for fit in fits]
        return map(pipeline.adapt(lambda: fits), fits)

    def _scores(self, fit: UtteranceFit) -> np.ndarray:
        return torch.cat(list(self._pipeline.scores(fit))).cpu().numpy()

    def features(self, samples: np.ndarray, rate: float) -> np.ndarray:
        """The model's statics for one channel of `samples` at `rate` Hz: 16-bit integers, or floats from -1 to 1."""
        samples = np.asarray(samples)
        is_float = samples.dtype.kind == "f" and bool((np.abs(samples) <= _LOUDEST_FLOAT).all())
        if samples.ndim != 1 or not (is_float or samples.dtype == np.int16) or not 1 <= rate < 1e7:
            raise JudError("give one channel of 16-bit integers, or of floats from -1 to 1, and their rate in Hz")
        return compute_features(samples * 32768.0 if is_float else samples, rate, self._model.front_end.spec)

    def estimate_noise(
        self, features: np.ndarray, *, graph: Graph | None = None, alignment: np.ndarray | None = None
    ) -> NoiseModel:
        """Supervised by an `alignment` of transition-ids, or else a search of `graph`, or else the class model."""
        pipeline, labelled = self._pipeline, alignment is not None
        check(replace(self._config, track=0), self._model, Request(Goal.NOISE, labels=labelled))
        return pipeline.estimate_noise(
            [pipeline.utterance(features, alignment)], pipeline.clean, pipeline.labeller(graph, labelled)
        )

    def log_likelihoods(self, features: np.ndarray, noise: NoiseModel | None = None) -> np.ndarray:
        """(frames, pdfs), unscaled. Without `noise`, the class model estimates it."""
        return self._scores(next(self._fits([features], None, noise=noise)))

    def decode(self, features: np.ndarray, graph: Graph, noise: NoiseModel | None = None) -> list[str]:
        """The recognised words. Without `noise`, earlier passes estimate it."""
        return self._pipeline.recognise(next(self._fits([features], graph, noise=noise))).words

    def speaker_log_likelihoods(
        self,
        speaker: Sequence[np.ndarray],
        *,
        graph: Graph | None = None,
        alignments: Sequence[np.ndarray] | None = None,
    ) -> list[np.ndarray]:
        """For each of one `speaker`'s utterances, after adapting to them all under `graph` or `alignments`."""
        return [self._scores(fit) for fit in self._fits(speaker, graph, alignments)]

    def decode_speaker(self, speaker: Sequence[np.ndarray], graph: Graph) -> list[list[str]]:
        """The words of each of one `speaker`'s utterances, after adapting to them all."""
        return [self._pipeline.recognise(fit).words for fit in self._fits(speaker, graph)]


class StreamingCompensator:
    """Compensated log-likelihoods for one recording, as its frames come, while the noise is tracked.

    The output lags by up to `config.track` frames: 500 if that is not set. A `graph` supervises the estimates.
    """

    def __init__(self, model: Model, config: Config | None = None, *, graph: Graph | None = None) -> None:
        config = config or Config()
        self._pipeline = Pipeline(make_plan(replace(config, track=config.track or 500), model, Request()))
        self._tracker = self._pipeline.tracker(self._pipeline.clean, graph)

    def _push(self, statics: torch.Tensor, last: bool) -> np.ndarray:
        pipeline = self._pipeline
        blocks = [
            score(pipeline.scorer(pipeline.clean, block.noise), block.features, pipeline.plan.scoring)
            for block in self._tracker.push(statics, last)
        ]
        return torch.cat([statics.new_zeros(0, pipeline.model.acoustic.num_pdfs), *blocks]).cpu().numpy()

    def _nothing(self) -> torch.Tensor:
        return self._pipeline.front_end.tensor(np.zeros((0, self._pipeline.front_end.spec.dim)))

    def accept(self, features: np.ndarray) -> np.ndarray:
        """Takes more raw statics (frames, K). Gives (frames, pdfs) for the frames that are ready, which may be none."""
        return self._push(
            check_statics(features, self._pipeline.front_end) if len(features) else self._nothing(), False
        )

    def finish(self) -> np.ndarray:
        """Gives the remaining frames' log-likelihoods. What is accepted next starts a new recording."""
        return self._push(self._nothing(), True)
