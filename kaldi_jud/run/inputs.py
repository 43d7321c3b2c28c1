"""A command's options for its inputs, and opening the model, the graph and the tables that they name."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.config import Config
from kaldi_jud.corpus.record import EVERYTHING, Corpus
from kaldi_jud.corpus.sources import read_corpus, with_channel
from kaldi_jud.errors import UtteranceError, log
from kaldi_jud.formats.input_files import files_behind
from kaldi_jud.formats.jud_transforms import count_classes
from kaldi_jud.formats.kaldi.codec import Reader
from kaldi_jud.formats.kaldi.feature_config import audio_channel
from kaldi_jud.formats.kaldi.graph import load_graph
from kaldi_jud.formats.kaldi.model_dir import locate_model, model_files_read, named_model, open_model
from kaldi_jud.formats.kaldi.posteriors import alignment_table, read_alignment, read_posteriors
from kaldi_jud.formats.kaldi.sat_models import SatFiles
from kaldi_jud.formats.kaldi.speaker_tables import (
    CLEAN,
    OBSERVED,
    find_fmllr,
    numbered_files,
    open_cmvn,
    open_fmllr,
    transforms_for,
)
from kaldi_jud.formats.kaldi.tables import Parser, Table
from kaldi_jud.formats.streams import Name
from kaldi_jud.methods import ADAPTATIONS
from kaldi_jud.models.noise import NoiseModel, check_noise
from kaldi_jud.models.system import Model
from kaldi_jud.models.utterance import check_statics
from kaldi_jud.noise.first_guess import measure_noise
from kaldi_jud.run.checks import check_alignment_dir, check_model
from kaldi_jud.run.models import Latest
from kaldi_jud.run.pass_list import as_options, in_words
from kaldi_jud.run.passes.features import Normalise
from kaldi_jud.run.passes.fmllr import KaldiFmllr
from kaldi_jud.run.plan.defaults import with_methods
from kaldi_jud.run.plan.refusals import idle_settings, refuse_idle
from kaldi_jud.run.plan.request import Goal, Request
from kaldi_jud.run.runner import Runner
from kaldi_jud.search.graph import Graph

AnyRunner = TypeVar("AnyRunner", bound=Runner)
Make = Callable[[Model, Graph | None, Config, Request], AnyRunner]
_NOT_LOGGED = ("model", "graph", "verbose", "overwrite", "part", "typed")  # arguments, or no part of the result


@dataclass(frozen=True)
class Inputs:
    """The files and rspecifiers of a command, apart from its features, and how it is to run.

    With `part`, it is one job of the step that writes that folder. All of its utterances may then fail. `typed` has
    the settings that the command takes as options, each with whether it was given as one.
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
    part: Path | None = None
    typed: Mapping[str, bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", named_model(self.model))

    def read_corpus(self, source: str | Path, **options: Any) -> Corpus:
        """`options` are those of `read_corpus`."""
        locate_model(self.model)  # the first fault to name, since all else depends on it
        corpus = read_corpus(source, self.utt2spk, **options)
        if self.channel is not None:
            return with_channel(corpus, self.channel)
        if corpus.table is None and corpus.directory and self.mfcc_config is None:
            return with_channel(corpus, audio_channel(corpus.directory))
        return corpus


class SideTables(Generic[AnyRunner]):
    """The tables that the `inputs` name, read for a `runner`. Each lookup takes an utterance's keys."""

    def __init__(self, inputs: Inputs, runner: AnyRunner, data_dir: Path | None, transforms: Table | None) -> None:
        def table(name: str | None, parse: Parser) -> Table | None:
            return None if name is None else Table(name, parse)

        self.inputs, self.runner, self.transforms = inputs, runner, transforms
        self.noise, self._vectors = table(inputs.noise, Reader.vector), table(inputs.spk_vecs, Reader.vector)
        self._recordings, self._speaker_model = table(inputs.noise_feats, Reader.matrix), Latest[CleanModel]()
        alignments = inputs.ali and alignment_table(inputs.ali)
        self.labels = table(inputs.post, read_posteriors) or table(alignments, read_alignment)
        folder, compensates = inputs.transform_dir, not runner.config.normalises
        self._fmllr = None if folder is None else open_fmllr(transforms_for(folder, compensates))
        normalises = any(isinstance(step, Normalise | KaldiFmllr) for step in runner.schedule.passes)
        self.cmvn = open_cmvn(data_dir) if normalises and runner.model.front_end.norm_means else None

    @property
    def arrays(self) -> list[Table]:
        """Those that give an array for each utterance or speaker of a decode or an alignment."""
        return [table for table in (self.noise, self._vectors, self._recordings, self._fmllr, self.cmvn) if table]

    def files(self) -> Iterator[Name]:
        """All but the corpus that the results depend on, as far as it has a name."""
        inputs = self.inputs
        yield from model_files_read(self.runner.model)
        for name in vars(inputs).values():
            yield from files_behind(name) if isinstance(name, str | Path) else ()
        numbered = (inputs.transform_dir, OBSERVED), (inputs.transform_dir, CLEAN), (inputs.ali, "ali.{}.gz")
        for folder, pattern in numbered:
            yield from numbered_files(Path(folder), pattern) if folder and os.path.isdir(folder) else ()
        yield from (Path(inputs.graph or os.devnull, name) for name in ("HCLG.fst", "words.txt"))
        for table in filter(None, (*self.arrays, self.labels, self.transforms)):
            yield from table.files()

    def clean_model(self, *keys: str) -> CleanModel:
        recogniser = self.runner.recogniser
        matrix = None if self._fmllr is None else find_fmllr(self._fmllr, recogniser.model.acoustic.dim, *keys)
        vector = None if self._vectors is None else self._vectors.find(*keys)

        def make() -> CleanModel:
            clean, front_end = recogniser.clean, recogniser.front_end
            if matrix is not None:
                clean = recogniser.models.after_fmllr().after(torch.tensor(matrix, device=front_end.device))
            if vector is None:
                return clean
            return replace(clean, acoustic=clean.acoustic.for_speaker(front_end.tensor(vector)))

        return self._speaker_model.get(tuple(part is not None and part.tobytes() for part in (matrix, vector)), make)

    def given_noise(self, *keys: str) -> NoiseModel:
        assert self.noise is not None
        vector = self.noise.find(*keys, EVERYTHING)
        try:
            return check_noise(NoiseModel.from_vector(vector), self.runner.recogniser.front_end)
        except UtteranceError as error:
            raise UtteranceError(f"{self.noise.name}: {error}") from None

    def noise_recording(self, *keys: str) -> Tensor:
        assert self._recordings is not None
        return check_statics(self._recordings.find(*keys, EVERYTHING), self.runner.recogniser.front_end)

    def stored_noise(self, *keys: str) -> NoiseModel:
        """For a command that reads no features. Its additive noise is measured from a recording, if there are any."""
        noise = self.given_noise(*keys)
        if self._recordings is None:
            return noise
        return measure_noise(self.runner.recogniser.front_end, self.noise_recording(*keys), noise.channel)


def _sat_model(files: SatFiles, model: Model, config: Config, request: Request) -> Model:
    if ADAPTATIONS[with_methods(config, whole := files.estimating(model), request).adapt].fmllr:
        return whole
    if not request.speaker_transforms:
        log(
            f"{files.final} is a SAT model, but this run estimates no fMLLR. "
            "That needs either the default --method or --adapt fmllr",
            "WARNING",
        )
    return files.alone(model)


def _log_plan(inputs: Inputs, runner: Runner, settings: Collection[str]) -> None:
    """The options, with the command's arguments, repeat the run."""
    given = {name: value for name, value in vars(inputs).items() if name not in _NOT_LOGGED}
    always = ["method", "adapt", "room", *["updates"] * runner.request.noise]
    options = as_options(runner.config, always, settings, **given)
    log(f"Using {runner.model.name} and {runner.model.feature_config}, with {options}")
    if runner.schedule.passes:
        log("The passes:\n" + "\n".join(in_words(runner.schedule.passes)))


def open_runner(
    inputs: Inputs, config: Config, goal: Goal, corpus: Corpus | None, make: Make[AnyRunner], quiet: bool = False
) -> SideTables[AnyRunner]:
    """Without a `corpus`, it reads no features or a Python caller's. `quiet` leaves out the log and the checks."""
    directory, has_features = corpus.directory if corpus else None, corpus is None or corpus.table is not None
    model = open_model(inputs.model, inputs.mfcc_config, directory, inputs.spk_vecs is None, inputs.stats, has_features)
    transforms = None if inputs.transforms is None else Table(inputs.transforms, Reader.matrix)
    graph = None if inputs.graph is None else load_graph(inputs.graph, model)
    request = Request(
        goal,
        audio=corpus is None or corpus.has_audio,
        graph=graph is not None or goal is Goal.ALIGNMENT,
        denoised=inputs.denoised is not None,
        cyclic_graph=goal is Goal.LATTICES and not (graph and graph.gives_lattices),
        labels=(inputs.ali is not None) + (inputs.post is not None),
        noise=inputs.noise is not None,
        noise_recordings=inputs.noise_feats is not None,
        speaker_vectors=inputs.spk_vecs is not None,
        speaker_transforms=inputs.transform_dir is not None,
        speakers=corpus is None or corpus.has_speakers,
        transforms=0 if transforms is None else count_classes(transforms),
        for_kaldi=corpus is not None,
    )
    sat_files = SatFiles(inputs.alignment_model, inputs.adapt_model, inputs.final_model)
    if request.seeks_path and (found := sat_files.for_model(model)):
        model = _sat_model(found, model, config, request)
    runner = make(model, graph, config, request)
    idle = idle_settings(runner.config, model, request)
    refuse_idle([name for name, is_typed in inputs.typed.items() if is_typed], config, idle)
    tables = SideTables(inputs, runner, directory if has_features else None, transforms)
    if not quiet:
        check_alignment_dir(inputs.ali or os.devnull, model)
        _log_plan(inputs, runner, (inputs.typed or vars(config)).keys() - idle.keys())
        check_model(runner)
    return tables
