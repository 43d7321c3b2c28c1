"""The Python interface: arrays in, arrays out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import torch

from kaldi_jud.config import Config
from kaldi_jud.errors import JudError
from kaldi_jud.features import compute_features, scaled_samples
from kaldi_jud.models import Model
from kaldi_jud.models.noise import NoiseModel, check_noise
from kaldi_jud.passes.track import Track
from kaldi_jud.pipeline import run_passes
from kaldi_jud.plan.plan import make_plan, plan_passes
from kaldi_jud.plan.request import Goal, Request
from kaldi_jud.recognition.fit import Notes, UtteranceFit
from kaldi_jud.recognition.recogniser import Recogniser
from kaldi_jud.recognition.speaker import Given, Speaker
from kaldi_jud.search.graph import Graph
from kaldi_jud.utterance import check_statics


class Compensator:
    """Noise compensation for one model. `features` are one utterance's raw statics, (frames, K)."""

    def __init__(self, model: Model, config: Config | None = None) -> None:
        self._model, self._config = model, config or Config()
        self._recogniser = Recogniser(make_plan(self._config, model, Request(graph=True)).setup)

    def _run(
        self,
        task: Callable[[UtteranceFit], Any],
        features: Sequence[np.ndarray],
        graph: Graph | None,
        alignments: Sequence[np.ndarray] | None = None,
        noise: NoiseModel | None = None,
        goal: Goal = Goal.SCORES,
    ) -> list[Any]:
        """What `task` makes of each of one speaker's utterances. A given `noise` is not estimated again."""
        recogniser, config = self._recogniser, replace(self._config, track=0) if goal is Goal.NOISE else self._config
        request = Request(goal, graph=graph is not None, labels=alignments is not None, noise=noise is not None)
        schedule = plan_passes(config, self._model, request)
        labels = [None] * len(features) if alignments is None else alignments
        if len(labels) != len(features):
            raise JudError(f"there are {len(features)} utterances but {len(labels)} alignments. Give one for each")
        notes = [
            Notes((str(n),), partial(recogniser.utterance, features[n], labels[n], (str(n),)))
            for n in range(len(features))
        ]
        if noise is not None:
            schedule, noise = replace(schedule, estimation=()), check_noise(noise, recogniser.front_end)
        speaker = Speaker("", notes, Given(lambda *_: recogniser.clean, graph, lambda *_: noise), recogniser, task)
        run_passes(schedule.passes, speaker)
        return speaker.results()

    def _scores(self, fit: UtteranceFit) -> np.ndarray:
        return torch.cat(list(self._recogniser.scores(fit))).cpu().numpy()

    def _words(self, fit: UtteranceFit) -> list[str]:
        return self._recogniser.recognise(fit).words

    def features(self, samples: np.ndarray, rate: float) -> np.ndarray:
        """The model's statics for one channel of `samples` at `rate` Hz: 16-bit integers, or floats from -1 to 1."""
        return compute_features(scaled_samples(samples, rate), rate, self._model.front_end.spec)

    def estimate_noise(
        self, features: np.ndarray, *, graph: Graph | None = None, alignment: np.ndarray | None = None
    ) -> NoiseModel:
        """Supervised by an `alignment` of transition-ids, or else a search of `graph`, or else the class model."""
        graph, alignments = (graph, None) if alignment is None else (None, [alignment])
        return self._run(lambda fit: fit.noise, [features], graph, alignments, goal=Goal.NOISE)[0]

    def log_likelihoods(self, features: np.ndarray, noise: NoiseModel | None = None) -> np.ndarray:
        """(frames, pdfs), unscaled. Without `noise`, the class model estimates it."""
        return self._run(self._scores, [features], None, noise=noise)[0]

    def decode(self, features: np.ndarray, graph: Graph, noise: NoiseModel | None = None) -> list[str]:
        """The recognised words. Without `noise`, earlier passes estimate it."""
        return self._run(self._words, [features], graph, noise=noise)[0]

    def speaker_log_likelihoods(
        self,
        speaker: Sequence[np.ndarray],
        *,
        graph: Graph | None = None,
        alignments: Sequence[np.ndarray] | None = None,
    ) -> list[np.ndarray]:
        """For each of one `speaker`'s utterances, after adapting to them all under `graph` or `alignments`."""
        return self._run(self._scores, speaker, graph, alignments)

    def decode_speaker(self, speaker: Sequence[np.ndarray], graph: Graph) -> list[list[str]]:
        """The words of each of one `speaker`'s utterances, after adapting to them all."""
        return self._run(self._words, speaker, graph)


class StreamingCompensator:
    """Compensated log-likelihoods for one recording, as its frames come, while the noise is tracked.

    The output lags by up to `config.track` frames: 500 if that is not set. A `graph` supervises the estimates.
    """

    def __init__(self, model: Model, config: Config | None = None, *, graph: Graph | None = None) -> None:
        config = config or Config()
        plan = make_plan(replace(config, track=config.track or 500), model, Request(graph=graph is not None))
        self._recogniser = recogniser = Recogniser(plan.setup)
        self._tracker = cast(Track, plan.schedule.adaptation[0]).tracker(recogniser, recogniser.clean, graph)

    def _push(self, statics: torch.Tensor, last: bool) -> np.ndarray:
        recogniser = self._recogniser
        blocks = [recogniser.block_scores(recogniser.clean, block) for block in self._tracker.push(statics, last)]
        return torch.cat([statics.new_zeros(0, recogniser.model.acoustic.num_pdfs), *blocks]).cpu().numpy()

    def _nothing(self) -> torch.Tensor:
        return self._recogniser.front_end.tensor(np.zeros((0, self._recogniser.front_end.spec.dim)))

    def accept(self, features: np.ndarray) -> np.ndarray:
        """Takes more raw statics (frames, K). Gives (frames, pdfs) for the frames that are ready, which may be none."""
        return self._push(
            check_statics(features, self._recogniser.front_end) if len(features) else self._nothing(), False
        )

    def finish(self) -> np.ndarray:
        """Gives the remaining frames' log-likelihoods. What is accepted next starts a new recording."""
        return self._push(self._nothing(), True)
