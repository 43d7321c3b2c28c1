"""Describing a model or a data directory."""

from collections.abc import Iterator
from pathlib import Path

from kaldi_jud.config import Config
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.kaldi.aligner_models import unpacked
from kaldi_jud.kaldi.audio import AUDIO_SUFFIXES, audio_files
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.feature_config import find_feature_config, read_feature_spec
from kaldi_jud.kaldi.model_dir import locate_model, open_model, read_front_end
from kaldi_jud.kaldi.model_files import read_model
from kaldi_jud.kaldi.streams import Name
from kaldi_jud.methods import METHODS
from kaldi_jud.models import Model
from kaldi_jud.plan.defaults import with_methods
from kaldi_jud.plan.plan import check
from kaldi_jud.plan.request import Goal, Request
from kaldi_jud.spectrum import FeatureSpec

Facts = Iterator[tuple[str, object]]


def _features(spec: FeatureSpec, path: Path) -> str:
    if spec.num_ceps is None:
        kind = f"{spec.num_mel_bins} log filterbanks" + " and energy" * spec.use_energy
    else:
        first = "energy in place of C0" if spec.use_energy else "C0"
        kind = f"{spec.num_ceps} MFCCs with {first}, from {spec.num_mel_bins} mel bins, lifter {spec.lifter:g}"
    return f"{kind}{', in HTK order' * spec.htk_compat}, {spec.sample_frequency:g} Hz ({path})"


def _data(directory: Path, mfcc_config: Path | None) -> Facts:
    corpus = Corpus(directory)
    yield "kind", "data directory"
    yield "utterances", corpus.count()
    yield "speakers", len(set(corpus.speakers.values())) or "no utt2spk"
    yield "reference text", "yes" if corpus.transcripts else "no"
    if corpus.audio is not None:
        yield "features", "none: they are made from the audio, with the model's options"
        return
    frames = bad = 0
    dims: set[int] = set()
    for item in corpus.items():
        try:
            matrix = item.load()
            frames, dims = frames + len(matrix), dims | ({matrix.shape[1]} if len(matrix) else set())
        except UtteranceError:
            bad += 1
    yield "frames", f"{frames}" + f" ({bad} utterances cannot be read)" * (bad > 0)
    yield "dimension", ", ".join(map(str, sorted(dims))) or "unknown"
    try:
        path = find_feature_config(mfcc_config, directory)
        spec = read_feature_spec(path)
    except JudError as error:
        yield "methods", f"unknown: {error}"
        return
    yield "features", _features(spec, path)
    fits = all(dim % spec.dim == 0 for dim in dims)
    yield (
        "methods",
        "all that the model allows" if fits else "none: the dimension differs. Pitch cannot be compensated",
    )


def _methods(model: Model) -> Facts:
    """What the plan of `decode` says to each method."""
    usable = []
    refused: dict[str, list[str]] = {}
    for name in METHODS:
        try:
            check(Config(method=name), model, Request(graph=True))
            usable.append(name)
        except JudError as error:
            refused.setdefault(str(error), []).append(name)
    default = with_methods(Config(), model, Request(Goal.WORDS))
    yield "decode's default", f"--method {default.method} --adapt {default.adapt}"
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
        yield "features", "unknown: give --mfcc-config to check them too"
        front_end, adapted = (
            read_front_end(directory, None, acoustic),
            alternative != file and not acoustic.has_subspace,
        )
        yield from _front_end(Model(str(file), acoustic, front_end, transitions, adapted=acoustic if adapted else None))
        return
    try:
        model = open_model(name, path)
    except JudError as error:
        yield "methods", f"not usable: {error}"
        return
    yield "features", _features(model.front_end.spec, path)
    yield from _front_end(model)


def _front_end(model: Model) -> Facts:
    front_end = model.front_end
    yield "context", front_end.description
    normalisation = "CMVN" if front_end.norm_vars else "CMN" if front_end.norm_means else "none"
    yield (
        "normalisation",
        normalisation + ": give raw features, and the channel takes its place" * front_end.norm_means,
    )
    yield from _methods(model)


def _is_audio(place: Path) -> bool:
    return place.suffix.lower() in AUDIO_SUFFIXES or (place.is_dir() and bool(audio_files(place)))


def describe(path: str, mfcc_config: Path | None) -> list[tuple[str, object]]:
    directory = Path(path)
    is_data = any((directory / name).exists() for name in ("feats.scp", "wav.scp"))
    if is_data or (not (directory / "final.mdl").exists() and _is_audio(directory)):
        return list(_data(directory, mfcc_config))
    with unpacked(path) as place:
        return [(name, str(value).replace(str(place), path)) for name, value in _model(place, mfcc_config)]
