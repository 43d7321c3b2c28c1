"""A command's model, graph and tables, opened and tied to a pipeline."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.config import Config
from kaldi_jud.errors import UtteranceError, log
from kaldi_jud.jobs.checks import Checks, check_alignment_dir
from kaldi_jud.kaldi.cmvn_files import open_cmvn, stored_moments
from kaldi_jud.kaldi.codec import Reader
from kaldi_jud.kaldi.data_dir import EVERYTHING, Corpus, Item
from kaldi_jud.kaldi.fmllr_files import find_fmllr, open_fmllr
from kaldi_jud.kaldi.graph import load_graph
from kaldi_jud.kaldi.model_dir import open_model
from kaldi_jud.kaldi.posteriors import alignment_table, read_alignment, read_posteriors
from kaldi_jud.kaldi.streams import Name
from kaldi_jud.kaldi.tables import Table
from kaldi_jud.kaldi.transform_files import count_classes
from kaldi_jud.models.noise import NoiseModel, check_noise
from kaldi_jud.noise.first_guess import measure_noise
from kaldi_jud.pipeline import Pipeline
from kaldi_jud.plan.defaults import with_methods
from kaldi_jud.plan.plan import make_plan
from kaldi_jud.plan.request import Goal, Request
from kaldi_jud.utterance import Utterance, check_statics, speaker_moments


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
    transforms: str | None = None
    utt2spk: str | None = None
    transform_dir: Path | None = None


@dataclass(frozen=True)
class _Group:
    """Reads its utterances anew for each pass. It leaves out bad ones."""

    opened: "OpenedInputs"
    items: list[Item]
    warn: bool

    def __iter__(self) -> Iterator[Utterance]:
        for item in self.items:
            try:
                yield self.opened.load(item)
            except UtteranceError as error:
                if self.warn:
                    log(f"Skipping {item.key}: {error}", "WARNING")


class OpenedInputs:
    """`model` is as it was read, and `config` is the settings as the run records them."""

    def __init__(
        self, inputs: Inputs, config: Config, goal: Goal, features: str | Path | None = None, quiet: bool = False
    ) -> None:
        """`features` is an rspecifier or a data directory, for a command that reads any. `quiet` is for a rerun."""
        self.inputs, self.corpus = inputs, Corpus(features or "ark:/dev/null", inputs.utt2spk)
        given, directory = inputs.mfcc_config, self.corpus.directory
        self.model = model = open_model(inputs.model, given, directory, inputs.spk_vecs is None, inputs.stats)
        self.corpus.spec = model.front_end.spec
        self.transforms = None if inputs.transforms is None else Table(inputs.transforms, Reader.matrix)
        self.graph = None if inputs.graph is None else load_graph(inputs.graph, model)
        request = Request(
            goal,
            graph=inputs.graph is not None or goal is Goal.ALIGNMENT,
            cyclic_graph=goal is Goal.LATTICES and not (self.graph and self.graph.gives_lattices),
            labels=(inputs.ali is not None) + (inputs.post is not None),
            noise=inputs.noise is not None,
            noise_recordings=inputs.noise_feats is not None,
            speaker_vectors=inputs.spk_vecs is not None,
            speaker_transforms=inputs.transform_dir is not None,
            speakers=features is None or self.corpus.has_speakers,
            transforms=0 if self.transforms is None else count_classes(self.transforms),
        )
        plan = make_plan(config, model, request)
        self.config, self.pipeline = with_methods(config, model, request), Pipeline(plan)
        self.noise = None if inputs.noise is None else Table(inputs.noise, Reader.vector)
        self._vectors = None if inputs.spk_vecs is None else Table(inputs.spk_vecs, Reader.vector)
        self._fmllr = None if inputs.transform_dir is None else open_fmllr(inputs.transform_dir)
        self._cmvn = open_cmvn(directory) if plan.normalises and self.corpus.audio is None else None
        self._latest: tuple[np.ndarray, CleanModel] | None = None
        self._recordings = None if inputs.noise_feats is None else Table(inputs.noise_feats, Reader.matrix)
        self._labels = None if inputs.ali is None else Table(alignment_table(inputs.ali), read_alignment)
        if inputs.post is not None:
            self._labels = Table(inputs.post, read_posteriors)
        self.checks = Checks(self.pipeline, model, self.corpus.name, active=not quiet)
        if not quiet:
            check_alignment_dir(inputs.ali or os.devnull, model)
            self.corpus.inspect = self.checks.features
            chosen = " ".join(f"--{name} {getattr(self.config, name)}" for name in ("method", "adapt", "room"))
            log(f"Using {model.name} and {model.feature_config}, with {chosen}")
            self.checks.model()

    @property
    def tables(self) -> list[Table]:
        return [
            table
            for table in (self.noise, self._vectors, self._recordings, self._labels, self._cmvn)
            if table is not None
        ]

    def clean_model(self, *keys: str) -> CleanModel:
        """For the speaker who has one of `keys`."""
        clean = self.pipeline.clean
        if self._fmllr is not None:
            matrix = find_fmllr(self._fmllr, clean.acoustic.dim, *keys)
            if self._latest is None or not np.array_equal(self._latest[0], matrix):
                self._latest = (
                    matrix,
                    self.pipeline.transformed(None).after(torch.tensor(matrix, device=clean.front_end.device)),
                )
            clean = self._latest[1]
        if self._vectors is None:
            return clean
        vector = self.pipeline.front_end.tensor(self._vectors.find(*keys))
        return replace(clean, acoustic=clean.acoustic.for_speaker(vector))

    def load(self, item: Item) -> Utterance:
        labels = None if self._labels is None else self._labels.find(item.key)
        utterance = self.pipeline.utterance(item.load(), labels, (item.key, item.speaker))
        if labels is not None:
            self.checks.labels(item.key, labels, self.inputs.ali or self.inputs.post or "")
        return utterance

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
            return check_noise(NoiseModel.from_vector(vector), self.pipeline.front_end)
        except UtteranceError as error:
            raise UtteranceError(f"{self.noise.name}: {error}") from None

    def with_recording(self, noise: NoiseModel, *keys: str) -> NoiseModel:
        """With its additive noise measured from a recording, if there are any."""
        if self._recordings is None:
            return noise
        front_end = self.pipeline.front_end
        return measure_noise(
            front_end, check_statics(self._recordings.find(*keys, EVERYTHING), front_end), noise.channel
        )

    def stored_noise(self, *keys: str) -> NoiseModel:
        """For a command that reads no features."""
        noise = self.given_noise(*keys)
        assert noise is not None
        return self.with_recording(noise, *keys)

    def shared_noise(self, name: str, items: list[Item]) -> list[float]:
        """The noise vector of a group of utterances."""
        start, group = self.given_noise(name, items[0].key), self.group(items)
        label = self.pipeline.labeller(next(iter(group)).graph or self.graph, self._labels is not None)
        return self.pipeline.estimate_noise(group, self.clean_model(name), label, start).to_vector().tolist()

    def normalisation(self, speaker: str, items: list[Item]) -> list[list[float]]:
        """What apply-cmvn would use: the data's own statistics, which may be fake, or else the speaker's moments."""
        if self._cmvn is not None and speaker in self._cmvn.entries:
            return stored_moments(self._cmvn, speaker, self.model.front_end.spec.dim).tolist()
        return speaker_moments(self.group(items)).tolist()
