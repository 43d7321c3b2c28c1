"""The Python interface: arrays in, arrays out."""

import numpy as np
import torch

from kaldi_jud.config import Config
from kaldi_jud.decoding.passes import Passes
from kaldi_jud.decoding.search import Graph
from kaldi_jud.decoding.utterance import Utterance, check_statics, normalised, speaker_moments, supervision
from kaldi_jud.models.system import Model
from kaldi_jud.noise.model import NoiseModel


class Compensator:
    """Noise compensation for one model. `features` are one utterance's raw statics, (frames, K)."""

    def __init__(self, model: Model, config: Config | None = None) -> None:
        self._passes = Passes(model, config or Config())

    def _utterance(self, features: np.ndarray, alignment: np.ndarray | None = None) -> Utterance:
        model = self._passes.model
        statics = check_statics(features, model.front_end)
        return Utterance(
            statics,
            model.front_end,
            None if alignment is None else supervision(alignment, len(statics), model),
        )

    def _prepare(
        self, features: np.ndarray, noise: NoiseModel | None, graph: Graph | None
    ) -> tuple[Utterance, NoiseModel | None]:
        utterance = self._utterance(features)
        if self._passes.config.method == "none":
            return normalised(utterance, speaker_moments([utterance])), None
        return utterance, self._passes.estimate([utterance], graph, False) if noise is None else self._passes.check(
            noise
        )

    def estimate_noise(
        self, features: np.ndarray, *, graph: Graph | None = None, alignment: np.ndarray | None = None
    ) -> NoiseModel:
        """Supervised by an `alignment` of transition-ids, or else by a search of `graph`, or else by the class model."""
        return self._passes.estimate([self._utterance(features, alignment)], graph, alignment is not None)

    def log_likelihoods(self, features: np.ndarray, noise: NoiseModel | None = None) -> np.ndarray:
        """(frames, pdfs), unscaled. Without `noise`, the class model estimates it."""
        utterance, noise = self._prepare(features, noise, None)
        blocks = self._passes.log_likelihoods(utterance, self._passes.compensate(noise), noise)
        return torch.cat(list(blocks)).cpu().numpy()

    def decode(self, features: np.ndarray, graph: Graph, noise: NoiseModel | None = None) -> list[str]:
        """The recognised words. Without `noise`, earlier passes estimate it."""
        utterance, noise = self._prepare(features, noise, graph)
        return self._passes.search(utterance, graph, self._passes.compensate(noise), noise).words
