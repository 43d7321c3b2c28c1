"""Describing a model or a data directory."""

from collections.abc import Iterator
from pathlib import Path

from kaldi_jud.config import NOISE_METHODS
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.frontend import FrontEnd
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.feature_config import find_feature_config, read_feature_spec
from kaldi_jud.kaldi.model_dir import locate_model, open_model, read_front_end
from kaldi_jud.kaldi.model_files import read_model
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.sgmm import Sgmm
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
    corpus = Corpus.from_directory(directory)
    yield "kind", "data directory"
    yield "utterances", corpus.count()
    yield "speakers", len(set(corpus.speakers.values())) or "no utt2spk"
    yield "reference text", "yes" if (directory / "text").exists() else "no"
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


def _size(acoustic: Gmm | Sgmm, is_ubm: bool) -> Facts:
    if isinstance(acoustic, Sgmm):
        count, _, subspace = acoustic.projections.shape
        yield "kind", "SGMM2" + " with a speaker subspace" * (acoustic.speaker_projections is not None)
        yield (
            "size",
            f"{acoustic.num_pdfs} pdfs, {len(acoustic.substates.vectors)} substates, {count} UBM Gaussians",
        )
        yield "subspace", subspace
    else:
        yield "kind", "UBM" if is_ubm else "GMM"
        yield "size", f"{acoustic.num_pdfs} pdfs, " * (not is_ubm) + f"{len(acoustic.gaussians)} Gaussians"
    yield "dimension", acoustic.dim


def _methods(front_end: FrontEnd) -> str:
    if front_end.lda is not None or front_end.norm_vars:
        methods = [method for method in NOISE_METHODS if method != "ut" or front_end.lda is None]
        return f"none; with --stats from acc-stats: {', '.join(methods)}"
    return (
        ", ".join(("none", *NOISE_METHODS))
        + "; with --stats from acc-stats --stereo: stereo, splice; for a GMM: noisy-model"
    )


def _model(name: str, mfcc_config: Path | None) -> Facts:
    file, directory = locate_model(name, speaker_independent=False)
    transitions, acoustic = read_model(file)
    yield "file", file
    yield from _size(acoustic, transitions is None)
    if (alternative := locate_model(name)[0]) != file:
        is_sgmm = isinstance(acoustic, Sgmm)
        yield (
            "speaker adaptation",
            f"{alternative} is used" + (" unless --spk-vecs is given" if is_sgmm else " (SAT)"),
        )
    try:
        path = find_feature_config(mfcc_config)
    except JudError:
        yield "features", "unknown: give --mfcc-config to check them too"
        yield from _front_end(read_front_end(directory, None, acoustic))
        return
    try:
        front_end = open_model(name, path).front_end
    except JudError as error:
        yield "methods", f"not usable: {error}"
        return
    yield "features", _features(front_end.spec, path)
    yield from _front_end(front_end)


def _front_end(front_end: FrontEnd) -> Facts:
    if front_end.lda is None:
        yield "context", f"deltas of order {front_end.delta_order}, window {front_end.delta_window}"
    else:
        yield "context", f"LDA+MLLT (final.mat) over {front_end.width} spliced frames"
    normalisation = "CMVN" if front_end.norm_vars else "CMN" if front_end.norm_means else "none"
    yield (
        "normalisation",
        normalisation + ": give raw features, and the channel takes its place" * front_end.norm_means,
    )
    yield "methods", _methods(front_end)


def describe(path: str, mfcc_config: Path | None) -> list[tuple[str, object]]:
    directory = Path(path)
    is_data = any((directory / name).exists() for name in ("feats.scp", "wav.scp"))
    return list(_data(directory, mfcc_config) if is_data else _model(path, mfcc_config))
