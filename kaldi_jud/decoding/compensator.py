"""The Python interface: arrays in, arrays out."""

from dataclasses import replace

import numpy as np
import torch

from kaldi_jud.config import Config
from kaldi_jud.decoding.case import Case
from kaldi_jud.decoding.estimator import Estimator
from kaldi_jud.decoding.passes import Passes
from kaldi_jud.decoding.search import Graph
from kaldi_jud.decoding.tracking import Tracker
from kaldi_jud.decoding.utterance import Utterance, check_statics, normalised, speaker_moments, supervision
from kaldi_jud.errors import JudError
from kaldi_jud.models.system import Model
from kaldi_jud.noise.model import NoiseModel


class Compensator:
    """Noise compensation for one model. `features` are one utterance's raw statics, (frames, K)."""

    def __init__(self, model: Model, config: Config | None = None) -> None:
        config = config or Config()
        if config.adapts:
            raise JudError("adapting to a speaker takes all their utterances. Use kaldi-jud decode or compute-likes")
        self._passes = Passes(model, config)

    def _utterance(self, features: np.ndarray, alignment: np.ndarray | None = None) -> Utterance:
        model = self._passes.model
        statics = check_statics(features, model.front_end)
        return Utterance(
            statics,
            model.front_end,
            None if alignment is None else supervision(alignment, len(statics), model),
        )

    def _case(self, features: np.ndarray, noise: NoiseModel | None, graph: Graph | None) -> Case:
        passes, utterance = self._passes, self._utterance(features)
        if noise is None:
            noise = (
                Estimator(passes).first_guess([utterance])
                if passes.config.track
                else Estimator(passes).estimate([utterance], graph, False)
            )
        elif passes.config.track:
            raise JudError("tracking estimates the noise by itself. Leave out the noise model")
        if passes.config.normalises:
            utterance = normalised(utterance, speaker_moments([utterance]))
        return Case(passes, utterance, passes.check(noise), graph)

    def estimate_noise(
        self, features: np.ndarray, *, graph: Graph | None = None, alignment: np.ndarray | None = None
    ) -> NoiseModel:
        """Supervised by an `alignment` of transition-ids, or else a search of `graph`, or else the class model."""
        return Estimator(self._passes).estimate([self._utterance(features, alignment)], graph, alignment is not None)

    def log_likelihoods(self, features: np.ndarray, noise: NoiseModel | None = None) -> np.ndarray:
        """(frames, pdfs), unscaled. Without `noise`, the class model estimates it."""
        return torch.cat(list(self._case(features, noise, None).log_likelihoods())).cpu().numpy()

    def decode(self, features: np.ndarray, graph: Graph, noise: NoiseModel | None = None) -> list[str]:
        """The recognised words. Without `noise`, earlier passes estimate it."""
        return self._case(features, noise, graph).recognise(graph).words


class StreamingCompensator:
    """Compensated log-likelihoods for one recording, as its frames come, while the noise is tracked.

    The output lags by up to `config.track` frames: 500 if that is not set. A `graph` supervises the estimates.
    """

    def __init__(self, model: Model, config: Config | None = None, *, graph: Graph | None = None) -> None:
        config = config or Config()
        self._passes = Passes(model, replace(config, track=config.track or 500))
        self._tracker = Tracker(Estimator(self._passes), graph)

    def _push(self, statics: torch.Tensor, last: bool) -> np.ndarray:
        passes = self._passes
        blocks = [passes.score(passes.scorer(b.noise), b.features) for b in self._tracker.push(statics, last)]
        return torch.cat([statics.new_zeros(0, passes.model.acoustic.num_pdfs), *blocks]).cpu().numpy()

    def _nothing(self) -> torch.Tensor:
        return self._passes.front_end.tensor(np.zeros((0, self._passes.front_end.spec.dim)))

    def accept(self, features: np.ndarray) -> np.ndarray:
        """Takes more raw statics (frames, K). Gives (frames, pdfs) for the frames that are ready, which may be none."""
        return self._push(check_statics(features, self._passes.front_end) if len(features) else self._nothing(), False)

    def finish(self) -> np.ndarray:
        """Gives the remaining frames' log-likelihoods. What is accepted next starts a new recording."""
        return self._push(self._nothing(), True)
