"""Describing a model or a data directory."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from kaldi_jud.config import Config
from kaldi_jud.corpus.record import Item, Kind
from kaldi_jud.corpus.sources import has_speech, is_data_dir, read_corpus
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.formats.kaldi.feature_config import audio_channel, find_feature_config, read_feature_spec
from kaldi_jud.formats.kaldi.graph import load_graph
from kaldi_jud.formats.kaldi.model_dir import locate_model, named_model, open_model, read_front_end
from kaldi_jud.formats.kaldi.model_files import read_model
from kaldi_jud.formats.mfa import unpacked
from kaldi_jud.formats.streams import Name
from kaldi_jud.methods import METHODS
from kaldi_jud.models.system import Model
from kaldi_jud.models.utterance import BLOCK_FRAMES, Utterance, check_statics
from kaldi_jud.run.pass_list import as_options, in_words
from kaldi_jud.run.plan.defaults import with_methods
from kaldi_jud.run.plan.plan import plan_passes
from kaldi_jud.run.plan.request import Goal, Request
from kaldi_jud.run.plausibility import feature_doubts, model_doubts, resolution_doubts

_FIRST_UTTERANCES = 6
Facts = Iterator[tuple[str, object]]


def _features(spec: FeatureSpec, path: Path) -> str:
    if spec.num_ceps is None:
        kind = f"{spec.num_mel_bins} log filterbanks" + " and energy" * spec.use_energy
    else:
        first = "energy in place of C0" if spec.use_energy else "C0"
        kind = f"{spec.num_ceps} MFCCs with {first}, from {spec.num_mel_bins} mel bins, lifter {spec.lifter:g}"
    kind += f", and {spec.dim - spec.spectral_dim} of pitch" * bool(spec.pitch)
    return f"{kind}{', in HTK order' * spec.htk_compat}, {spec.sample_frequency:g} Hz ({path})"


def _usable(items: Iterable[Item], read: Callable[[Item], object]) -> Facts:
    problems = []
    for item in items:
        try:
            read(item)
        except UtteranceError as error:
            problems.append(f"{item.key}: {error}")
    if problems:
        yield "not usable", f"{len(problems)} utterances, first {problems[0]}"


def _data(directory: Path, mfcc_config: Path | None) -> Facts:
    """It reads each utterance as `decode` does."""
    items = (corpus := read_corpus(directory, with_texts=True)).items.values()
    yield "kind", "Lhotse manifest" if corpus.kind is Kind.MANIFEST else "data directory"
    yield "utterances", len(items)
    yield "speakers", len({item.speaker for item in items if item.speaker}) or "no utt2spk"
    yield "reference text", "yes" if any(item.text is not None for item in items) else "no"
    if not items:
        yield "not usable", "it has no utterances"
    if corpus.table is None:
        yield "features", "none: they are made from the audio, with the model's options"
        channel = audio_channel(directory)
        yield from _usable(items, lambda item: item.clip.samples(channel))
        return
    front_end, problem, shapes, first = None, "", list[tuple[int, ...]](), list[Utterance]()
    try:
        path = find_feature_config(mfcc_config, directory)
        front_end = FrontEnd(read_feature_spec(path))
    except JudError as error:
        problem = str(error)

    def read(item: Item) -> None:
        shapes.append((matrix := item.features(FeatureSpec())).shape)
        if front_end is not None:
            statics = check_statics(matrix, front_end)
            first.extend([Utterance(statics[:BLOCK_FRAMES], front_end)] * (len(first) < _FIRST_UTTERANCES))

    faults = list(_usable(corpus.listed(needs_speakers=True), read))
    yield "frames", sum(shape[0] for shape in shapes)
    yield "dimension", ", ".join(map(str, sorted({shape[1] for shape in shapes if shape[0]}))) or "unknown"
    yield from faults
    if front_end is None:
        yield "methods", f"unknown: {problem}"
        return
    yield "features", _features(front_end.spec, path)
    for doubt in list(feature_doubts(first, False)) or resolution_doubts(first):
        yield "doubt", f"the features may not fit {path}: {doubt}"
    yield "methods", "all that the model allows" if first else "none"


def _graphs(model: Model, directory: Path | None) -> Facts:
    for path in [] if directory is None else sorted([*directory.glob("HCLG.fst"), *directory.glob("graph*/HCLG.fst")]):
        try:
            load_graph(path, model)
            yield "graph", path.parent
        except JudError as error:
            yield "not usable", error


def _methods(model: Model) -> Facts:
    """What the plan of `decode` says to each method."""
    usable = []
    refused: dict[str, list[str]] = {}
    for name in METHODS:
        try:
            plan_passes(Config(method=name), model, Request(graph=True))
            usable.append(name)
        except JudError as error:
            refused.setdefault(str(error), []).append(name)
    if model.transitions is None:
        yield "not usable", "decode and align: a UBM has no states. It serves est-noise and enhance"
    else:
        for name, goal in (("decode", Goal.WORDS), ("align", Goal.ALIGNMENT)):
            request = Request(goal, audio=True, graph=True)
            yield f"{name}'s default", as_options(with_methods(Config(), model, request))
            yield f"{name}'s passes", "\n".join(in_words(plan_passes(Config(), model, request).passes))
    yield "methods", ", ".join(usable)
    for problem, names in refused.items():
        yield "not usable", f"{', '.join(names)}: {problem}"


def _model(name: Name, mfcc_config: Path | None) -> Facts:
    file, directory = locate_model(name, speaker_independent=False)
    transitions, acoustic = read_model(file)
    yield "file", file
    yield from acoustic.describe().items()
    yield "dimension", acoustic.dim
    if (alternative := locate_model(name)[0]) != file:
        unless = "unless --spk-vecs is given" if acoustic.speaker_dim else "(SAT) until a speaker's fMLLR is known"
        yield "speaker adaptation", f"{alternative} is used {unless}"
    try:
        path = find_feature_config(mfcc_config, None, directory)
    except JudError:
        yield "features", "unknown, so it may not be usable: give --mfcc-config to check them"
        front_end = read_front_end(directory, None, acoustic)
        adapted = alternative != file and not acoustic.has_subspace
        model = Model(str(file), acoustic, front_end, transitions, adapted=acoustic if adapted else None)
        yield from _front_end(model)
        yield from _graphs(model, directory)
        return
    try:
        model = open_model(name, path)
    except JudError as error:
        yield "methods", f"not usable: {error}"
        return
    yield "features", _features(model.front_end.spec, path)
    yield from (("doubt", f"it may not fit {path}: {doubt}") for doubt in model_doubts(model))
    yield from _front_end(model)
    yield from _graphs(model, directory)


def _front_end(model: Model) -> Facts:
    front_end = model.front_end
    yield "context", front_end.description
    normalisation = "CMVN" if front_end.norm_vars else "CMN" if front_end.norm_means else "none"
    yield (
        "normalisation",
        normalisation + ": give raw features, and the channel takes its place" * front_end.norm_means,
    )
    yield from _methods(model)


def describe(path: str, mfcc_config: Path | None) -> list[tuple[str, object]]:
    if (named := named_model(path)) != path and not Path(path).exists():
        path = str(named)
    directory = Path(path)
    if not directory.exists() and not path.rstrip().endswith("|") and path != "-":
        raise JudError(f"{path} does not exist. Give a model, a data directory or some audio")
    has_model = (directory / "final.mdl").exists()
    if is_data_dir(directory) or (not has_model and has_speech(directory)):
        return list(_data(directory, mfcc_config))
    with unpacked(path) as place:
        return [(name, str(value).replace(str(place), path)) for name, value in _model(place, mfcc_config)]
