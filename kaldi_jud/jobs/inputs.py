"""A command's model, graph and tables, opened and tied to a recogniser."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from kaldi_jud import english
from kaldi_jud.adaptations import ADAPTATIONS
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.config import Config
from kaldi_jud.errors import UtteranceError, log
from kaldi_jud.jobs.checks import Checks, check_alignment_dir
from kaldi_jud.jobs.denoised_copy import DenoisedCopy
from kaldi_jud.jobs.input_files import files_behind
from kaldi_jud.jobs.pass_list import as_options, in_words
from kaldi_jud.jobs.transform_dir import transforms_for
from kaldi_jud.kaldi.cmvn_files import open_cmvn, stored_moments
from kaldi_jud.kaldi.codec import Reader
from kaldi_jud.kaldi.data_dir import EVERYTHING, Corpus, Item
from kaldi_jud.kaldi.fmllr_files import CLEAN, OBSERVED, find_fmllr, numbered_files, open_fmllr
from kaldi_jud.kaldi.graph import load_graph
from kaldi_jud.kaldi.model_dir import locate_model, model_files_read, named_model, open_model
from kaldi_jud.kaldi.posteriors import alignment_table, read_alignment, read_posteriors
from kaldi_jud.kaldi.sat_models import SatFiles
from kaldi_jud.kaldi.streams import Name
from kaldi_jud.kaldi.tables import Table
from kaldi_jud.kaldi.transform_files import count_classes
from kaldi_jud.models import Model
from kaldi_jud.models.noise import NoiseModel, check_noise
from kaldi_jud.noise.first_guess import measure_noise
from kaldi_jud.passes.kaldi_fmllr import KaldiFmllr
from kaldi_jud.passes.normalise import Normalise
from kaldi_jud.plan.defaults import with_methods
from kaldi_jud.plan.plan import make_plan
from kaldi_jud.plan.request import Goal, Request
from kaldi_jud.recognition.fit import Notes, UtteranceFit
from kaldi_jud.recognition.models import Latest
from kaldi_jud.recognition.recogniser import Recogniser
from kaldi_jud.recognition.speaker import Given, Speaker
from kaldi_jud.utterance import Utterance, check_statics, speaker_moments

_NOT_LOGGED = ("model", "graph", "verbose", "overwrite", "part")  # arguments, or no part of the result


@dataclass(frozen=True)
class Inputs:
    """The files and rspecifiers of a command, apart from its features, and how it is to run.

    With `part`, it is one job of a step: that all of its utterances fail is then no more than a warning.
    """

    model: Name
    mfcc_config: Path | None = None
    graph: Path | None = None
    ali: str | None = None
    post: str | None = None
    noise: str | None = None
    spk_vecs: str | None = None
    stats: Path | None = None
    noise_feats: str | None = None
    denoised: str | None = None
    transforms: str | None = None
    utt2spk: str | None = None
    channel: int | None = None
    transform_dir: Path | None = None
    alignment_model: Path | None = None
    adapt_model: Path | None = None
    final_model: Path | None = None
    verbose: bool = False
    overwrite: bool = False
    part: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", named_model(self.model))


def _sat_model(files: SatFiles, model: Model, config: Config, request: Request) -> Model:
    if ADAPTATIONS[with_methods(config, whole := files.estimating(model), request).adapt].fmllr:
        return whole
    if not request.speaker_transforms:
        log(
            f"{files.final} is a SAT model, but this run estimates no fMLLR. That needs an utt2spk, "
            "and either the default --method or --adapt fmllr",
            "WARNING",
        )
    return files.alone(model)


class OpenedInputs:
    """`config` is the settings as the run records them.

    `model` is as it was read, except that a run that only searches keeps just its working copy of the Gaussians.
    """

    def __init__(
        self, inputs: Inputs, config: Config, goal: Goal, features: str | Path | None = None, quiet: bool = False
    ) -> None:
        """`features` is an rspecifier or a data directory, for a command that reads any. `quiet` is for a rerun."""
        is_unlabelled = inputs.graph is None and inputs.ali is None and inputs.post is None
        if goal is Goal.FEATURES and inputs.model == english.MODEL and is_unlabelled:
            inputs = replace(inputs, graph=english.PHONE_GRAPH)
        locate_model(inputs.model)  # the first fault to name, since all else depends on it
        self.inputs, self.corpus = (
            inputs,
            Corpus(features or "ark:/dev/null", inputs.utt2spk, by_turns=goal is Goal.ALIGNMENT),
        )
        if inputs.channel is not None:
            self.corpus.choose_channel(inputs.channel)
        given, directory = inputs.mfcc_config, self.corpus.directory
        model = open_model(inputs.model, given, directory, inputs.spk_vecs is None, inputs.stats)
        self.corpus.spec = model.front_end.spec
        self._denoised = None if inputs.denoised is None else DenoisedCopy(inputs.denoised, self.corpus)
        self.transforms = None if inputs.transforms is None else Table(inputs.transforms, Reader.matrix)
        self.graph = None if inputs.graph is None else load_graph(inputs.graph, model)
        request = Request(
            goal,
            audio=features is None or self.corpus.audio is not None,
            graph=inputs.graph is not None or goal is Goal.ALIGNMENT,
            denoised=inputs.denoised is not None,
            cyclic_graph=goal is Goal.LATTICES and not (self.graph and self.graph.gives_lattices),
            labels=(inputs.ali is not None) + (inputs.post is not None),
            noise=inputs.noise is not None,
            noise_recordings=inputs.noise_feats is not None,
            speaker_vectors=inputs.spk_vecs is not None,
            speaker_transforms=inputs.transform_dir is not None,
            speakers=features is None or self.corpus.has_speakers,
            transforms=0 if self.transforms is None else count_classes(self.transforms),
        )
        self._sat_files = None
        if request.writes_directory:
            self._sat_files = SatFiles(inputs.alignment_model, inputs.adapt_model, inputs.final_model).for_model(model)
        self.model = model = model if self._sat_files is None else _sat_model(self._sat_files, model, config, request)
        plan = make_plan(config, model, request)
        self.config, self.schedule, self.recogniser = plan.config, plan.schedule, Recogniser(plan.setup)
        if request.writes_directory:  # they need no Gaussians in double precision
            self.model = replace(model, acoustic=self.recogniser.model.acoustic, adapted=None, final=None)
        self.noise = None if inputs.noise is None else Table(inputs.noise, Reader.vector)
        self._vectors = None if inputs.spk_vecs is None else Table(inputs.spk_vecs, Reader.vector)
        self._fmllr = None
        if inputs.transform_dir is not None:
            self._fmllr = open_fmllr(transforms_for(inputs.transform_dir, not self.config.normalises))
        normalises = any(isinstance(step, Normalise | KaldiFmllr) for step in self.schedule.passes)
        self._cmvn = (
            open_cmvn(directory) if normalises and model.front_end.norm_means and not self.corpus.audio else None
        )
        self._speaker_model = Latest[CleanModel]()
        self._recordings = None if inputs.noise_feats is None else Table(inputs.noise_feats, Reader.matrix)
        self._labels = None if inputs.ali is None else Table(alignment_table(inputs.ali), read_alignment)
        if inputs.post is not None:
            self._labels = Table(inputs.post, read_posteriors)
        self.checks = Checks(self.recogniser, model, self.corpus, active=not quiet)
        if not quiet:
            check_alignment_dir(inputs.ali or os.devnull, model)
            self.corpus.inspect = self.checks.features
            self._log_plan()
            self.checks.model()
            if self._denoised is not None:
                self.checks.denoised(self._denoised.corpus)

    def _log_plan(self) -> None:
        """The options, with the command's arguments, repeat the run."""
        inputs = {name: value for name, value in vars(self.inputs).items() if name not in _NOT_LOGGED}
        options = as_options(
            self.config, ["method", "adapt", "room", *["updates"] * (self.noise is not None)], **inputs
        )
        log(f"Using {self.model.name} and {self.model.feature_config}, with {options}")
        if self.schedule.passes:
            log("The passes:\n" + "\n".join(in_words(self.schedule.passes)))

    def files(self) -> Iterator[Name]:
        """All that the results depend on, as far as it has a name."""
        inputs = self.inputs
        yield from model_files_read(self.model)
        yield from filter(None, vars(self._sat_files or SatFiles()).values())
        for name in (*vars(inputs).values(), *self.corpus.files()):
            yield from () if isinstance(name, int) else files_behind(name)
        for folder, pattern in (
            (inputs.transform_dir, OBSERVED),
            (inputs.transform_dir, CLEAN),
            (inputs.ali, "ali.{}.gz"),
        ):
            yield from numbered_files(Path(folder), pattern) if folder and os.path.isdir(folder) else ()
        yield from () if self._denoised is None else self._denoised.corpus.files()
        yield from (Path(inputs.graph or os.devnull, name) for name in ("HCLG.fst", "words.txt"))
        for table in (self.noise, self._vectors, self._recordings, self._labels, self._cmvn, self.transforms):
            yield from () if table is None else table.files()

    def clean_model(self, *keys: str) -> CleanModel:
        """For the speaker who has one of `keys`."""
        matrix = None if self._fmllr is None else find_fmllr(self._fmllr, self.model.acoustic.dim, *keys)
        vector = None if self._vectors is None else self._vectors.find(*keys)

        def make() -> CleanModel:
            clean, front_end = self.recogniser.clean, self.recogniser.front_end
            if matrix is not None:
                clean = self.recogniser.models.after_fmllr().after(torch.tensor(matrix, device=front_end.device))
            if vector is None:
                return clean
            return replace(clean, acoustic=clean.acoustic.for_speaker(front_end.tensor(vector)))

        return self._speaker_model.get(tuple(own is not None and own.tobytes() for own in (matrix, vector)), make)

    def load(self, item: Item) -> Utterance:
        labels = None if self._labels is None else self._labels.find(item.key)
        utterance = self.recogniser.utterance(item.load(), labels, (item.key, item.speaker))
        if labels is not None:
            self.checks.labels(item.key, labels, self.inputs.ali or self.inputs.post or "")
        return utterance

    def given_noise(self, *keys: str) -> NoiseModel | None:
        if self.noise is None:
            return None
        vector = self.noise.find(*keys, EVERYTHING)
        try:
            return check_noise(NoiseModel.from_vector(vector), self.recogniser.front_end)
        except UtteranceError as error:
            raise UtteranceError(f"{self.noise.name}: {error}") from None

    def _recording(self, *keys: str) -> torch.Tensor:
        assert self._recordings is not None
        return check_statics(self._recordings.find(*keys, EVERYTHING), self.recogniser.front_end)

    def _copy(self, key: str, speaker: str) -> Utterance:
        assert self._denoised is not None
        return self.recogniser.utterance(self._denoised.features(key), None, (key, speaker))

    def stored_noise(self, *keys: str) -> NoiseModel:
        """For a command that reads no features. Its additive noise is measured from a recording, if there are any."""
        noise = self.given_noise(*keys)
        assert noise is not None
        if self._recordings is None:
            return noise
        return measure_noise(self.recogniser.front_end, self._recording(*keys), noise.channel)

    def speaker(self, name: str, items: list[Item], task: Callable[[UtteranceFit], Any] | None = None) -> Speaker:
        """Utterances that go through the passes together."""
        notes = [Notes((item.key, item.speaker), partial(self.load, item)) for item in items]
        given = Given(self.clean_model, self.graph, self.given_noise, self._recording, audio=self.corpus.samples)
        if (copy := self._denoised) is not None:
            given = replace(given, denoised=(self._copy, copy.corpus.samples if copy.corpus.audio else None))
        return Speaker(name, notes, given, self.recogniser, task)

    def stored_moments(self, key: str, speaker: str) -> np.ndarray | None:
        """Those in the data's cmvn.scp, if they can be read."""
        with suppress(UtteranceError):
            return None if self._cmvn is None else stored_moments(self._cmvn, speaker, self.model.front_end.spec.dim)
        return None

    def moments(self, speaker: str, items: list[Item]) -> list[list[float]]:
        """What apply-cmvn would use: the data's own statistics, which may be fake, or else the speaker's moments."""
        if self._cmvn is not None and speaker in self._cmvn.entries:
            return stored_moments(self._cmvn, speaker, self.model.front_end.spec.dim).tolist()
        return speaker_moments(self.speaker(speaker, items)).tolist()
