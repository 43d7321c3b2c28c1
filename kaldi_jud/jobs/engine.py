"""What a worker needs to turn table entries into noise models and noisy models."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldi_jud.config import Config
from kaldi_jud.decoding.estimator import Estimator
from kaldi_jud.decoding.passes import Passes
from kaldi_jud.decoding.speakers import make_adapters
from kaldi_jud.decoding.utterance import Utterance, check_statics, speaker_moments, supervision
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.jobs.progress import log
from kaldi_jud.kaldi.codec import Reader
from kaldi_jud.kaldi.data_dir import EVERYTHING, Item
from kaldi_jud.kaldi.feature_config import find_feature_config
from kaldi_jud.kaldi.graph import load_graph
from kaldi_jud.kaldi.model_dir import open_model
from kaldi_jud.kaldi.posteriors import alignment_table, read_alignment, read_posteriors
from kaldi_jud.kaldi.streams import Name
from kaldi_jud.kaldi.tables import Table
from kaldi_jud.noise.extended import measure_noise
from kaldi_jud.noise.model import NoiseModel


@dataclass(frozen=True)
class Inputs:
    """The files and rspecifiers of a command, apart from its features."""

    model: Name
    mfcc_config: Path | None = None
    graph: Path | None = None
    ali: str | None = None
    post: str | None = None
    noise: str | None = None
    spk_vecs: str | None = None
    stats: Path | None = None
    noise_feats: str | None = None


@dataclass(frozen=True)
class _Group:
    """Reads its utterances anew for each pass. It leaves out bad ones."""

    engine: "Engine"
    items: list[Item]
    warn: bool

    def __iter__(self) -> Iterator[Utterance]:
        for item in self.items:
            try:
                yield self.engine.load(item)
            except UtteranceError as error:
                if self.warn:
                    log(f"Skipping {item.key}: {error}", "WARNING")


class Engine:
    def __init__(self, inputs: Inputs, config: Config, data_dir: Path | None = None) -> None:
        if sum(source is not None for source in (inputs.graph, inputs.ali, inputs.post)) > 1:
            raise JudError("--graph, --ali and --post each supervise the estimate. Give only one")
        self.inputs, self.config = inputs, config
        self.feature_config = find_feature_config(inputs.mfcc_config, data_dir)
        model = open_model(inputs.model, self.feature_config, inputs.spk_vecs is None, inputs.stats)
        if inputs.spk_vecs is not None and getattr(model.acoustic, "speaker_projections", None) is None:
            raise JudError(f"{model.name} has no speaker subspace. Leave out --spk-vecs, or give an SGMM2 that has")
        if inputs.spk_vecs is not None and config.noise_per == "all":
            raise JudError("with --spk-vecs each speaker has a model of their own. Use --noise-per speaker")
        if config.track and (inputs.noise or inputs.noise_feats or inputs.ali or inputs.post):
            raise JudError("--track estimates the noise by itself. Leave out --noise, --noise-feats, --ali and --post")
        if config.adapt_noise and "map" in config.adapt and inputs.noise_feats:
            raise JudError("--adapt-noise would replace what --noise-feats measures. Give --adapt-noise false")
        if config.adapts and not (inputs.graph or inputs.ali or inputs.post):
            raise JudError("adapting to a speaker needs a hypothesis. Give --graph, --ali or --post")
        self.model, self.passes = model, Passes(model, config)
        self.adapters = make_adapters(self.passes)
        self.graph = None if inputs.graph is None else load_graph(inputs.graph, model)
        self.noise = None if inputs.noise is None else Table(inputs.noise, Reader.vector)
        self._vectors = None if inputs.spk_vecs is None else Table(inputs.spk_vecs, Reader.vector)
        self._recordings = None if inputs.noise_feats is None else Table(inputs.noise_feats, Reader.matrix)
        self._labels = None if inputs.ali is None else Table(alignment_table(inputs.ali), read_alignment)
        if inputs.post is not None:
            self._labels = Table(inputs.post, read_posteriors)

    @property
    def tables(self) -> list[Table]:
        return [table for table in (self.noise, self._vectors, self._recordings, self._labels) if table is not None]

    def passes_for(self, *keys: str) -> Passes:
        """For the speaker who has one of `keys`."""
        if self._vectors is None:
            return self.passes
        return self.passes.for_speaker(self.passes.front_end.tensor(self._vectors.find(*keys)))

    def load(self, item: Item) -> Utterance:
        model = self.passes.model
        utterance = Utterance(check_statics(item.load(), model.front_end), model.front_end)
        if self._labels is None:
            return utterance
        return replace(utterance, supervision=supervision(self._labels.find(item.key), len(utterance), model))

    def group(self, items: list[Item], warn: bool = False) -> Iterable[Utterance]:
        """Raises the first utterance's fault if none can be read. With `warn`, it names the other bad ones."""
        if len(items) == 1 or not sum(1 for _ in _Group(self, items, warn)):
            return [self.load(items[0])]
        return _Group(self, items, False)

    def given_noise(self, *keys: str) -> NoiseModel | None:
        if self.noise is None:
            return None
        vector = self.noise.find(*keys, EVERYTHING)
        try:
            return self.passes.check(NoiseModel.from_vector(vector))
        except UtteranceError as error:
            raise UtteranceError(f"{self.noise.name}: {error}") from None

    def with_recording(self, noise: NoiseModel, *keys: str) -> NoiseModel:
        """With its additive noise measured from a recording, if there are any."""
        if self._recordings is None:
            return noise
        front_end = self.passes.front_end
        return measure_noise(
            front_end, check_statics(self._recordings.find(*keys, EVERYTHING), front_end), noise.channel
        )

    def estimate(self, item: Item, utterance: Utterance) -> NoiseModel:
        """The noise model of one utterance."""
        if self.config.track:
            return Estimator(self.passes).first_guess(
                [Utterance(utterance.statics[: self.config.track], utterance.front_end)]
            )
        start = self.given_noise(item.key, item.speaker)
        return Estimator(self.passes_for(item.key, item.speaker)).estimate(
            [utterance], self.graph, self._labels is not None, start
        )

    def estimate_shared(self, name: str, items: list[Item]) -> list[float]:
        """The noise vector of a group of utterances."""
        start = self.given_noise(name, items[0].key)
        group = self.group(items)
        return (
            Estimator(self.passes_for(name))
            .estimate(group, self.graph, self._labels is not None, start)
            .to_vector()
            .tolist()
        )

    def normalisation(self, _: str, items: list[Item]) -> list[list[float]]:
        return np.ndarray.tolist(speaker_moments(self.group(items)))
