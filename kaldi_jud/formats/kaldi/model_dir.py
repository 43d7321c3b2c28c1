"""Model directories: final.mdl, and the files beside it that describe its front end."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from kaldi_jud import english
from kaldi_jud.errors import JudError, log
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.formats.kaldi.codec import Reader
from kaldi_jud.formats.kaldi.feature_config import (
    find_feature_config,
    find_pitch_config,
    model_feature_config,
    read_feature_spec,
    with_pitch,
)
from kaldi_jud.formats.kaldi.model_files import read_model
from kaldi_jud.formats.kaldi.options import load_options
from kaldi_jud.formats.mfa import find_meta, read_features, unpacked
from kaldi_jud.formats.statistics import with_statistics
from kaldi_jud.formats.streams import Name, open_input, read_bytes, split_offset
from kaldi_jud.formats.text import split_fields
from kaldi_jud.models.acoustic import AcousticModel
from kaldi_jud.models.gaussians import as_diagonal
from kaldi_jud.models.system import Model

_PITCH_FIX = "If the rest is pitch, put its pitch.conf beside the feature options, with any --add-* options in it"
_OTHER_CMVN = {"skip-dims": "", "reverse": False, "utt2spk": ""}
COMPANIONS = ("cmvn_opts", "delta_opts", "splice_opts", "final.mat", "final.occs", "tree", "phones.txt")
# Kaldi's scripts choose the features by which of these they find, so none may be left from another model.
ALIGNMENT_MODEL_FILES = (*COMPANIONS, "full.mat", "final.mdl", "final.alimdl")
_MODEL_NAMES = ("final.mdl", "final.mdl.gz", "final.ubm", "final.dubm")


def find_model(graph_dir: Path, decode_dir: Path) -> Path:
    """Where Kaldi's scripts look, which is above the decode directory; else in or above the graph's."""
    if not graph_dir.exists():
        raise JudError(f"the graph directory {graph_dir} does not exist. Check the path, or run utils/mkgraph.sh")
    places = [Path(os.path.normpath(place)) for place in (decode_dir / "..", graph_dir, graph_dir / "..")]
    for place in places:
        if any((place / name).exists() for name in ("final.alimdl", *_MODEL_NAMES[:2])):
            return place
    raise JudError(f"there is no final.mdl in {' or '.join(map(str, dict.fromkeys(places)))}. Give --model")


def named_model(model: Name) -> Name:
    """The word "english" is the model in the package, unless a model of that name is in the working directory."""
    local = Path(english.NAME)
    is_taken = local.is_file() or any((local / name).exists() for name in ("final.alimdl", *_MODEL_NAMES))
    return english.MODEL if model == english.NAME and not is_taken else model


def companions(directory: Path | None) -> list[Path]:
    """The files that a model trained from this one keeps."""
    return [] if directory is None else [directory / name for name in COMPANIONS if (directory / name).exists()]


def model_files_read(model: Model) -> list[Path]:
    """Those that it may have come from."""
    path = Path(model.name)
    beside = [path.parent / name for name in (*ALIGNMENT_MODEL_FILES, "lda.mat")]
    has_pitch = model.front_end.spec.pitch is not None
    pitch = find_pitch_config(model.feature_config, path.parent) if has_pitch and model.feature_config else None
    return [path, *beside, *filter(None, [model.feature_config, pitch])]


def locate_model(model: Name, speaker_independent: bool = True) -> tuple[Name, Path | None]:
    """The model's file, and the directory of its front end's files.

    A model trained with speaker transforms or vectors has final.alimdl beside it, for use without them.
    A piped model belongs to the directory of the last file that its command names.
    """
    text = os.fspath(model)
    if isinstance(model, str) and (text.rstrip().endswith("|") or text == "-"):
        named = [Path(word.strip("\"'<")) for word in split_fields(text.replace("|", " "))[1:]]
        return model, next((path.parent for path in reversed(named) if os.path.isfile(path)), None)
    path = Path(text)
    if not path.exists() and not os.path.isfile(split_offset(text)[0]):
        raise JudError(
            f"the model {text} does not exist. Give the path of a model directory, file or zip, or '{english.NAME}'"
        )
    if (path / "acoustic" / "final.mdl").exists() and not (path / "final.mdl").exists():
        path /= "acoustic"  # the Montreal Forced Aligner's, beside its dictionaries
    if not path.is_dir():
        use_alternative = speaker_independent and path.suffix == ".mdl" and path.with_suffix(".alimdl").exists()
        return path.with_suffix(".alimdl") if use_alternative else path, path.parent
    names = ["final.alimdl"] * speaker_independent + [*_MODEL_NAMES]
    for name in names:
        if (path / name).exists():
            return path / name, path
    raise JudError(f"{path} has no final.mdl. Give a model directory or a model file")


def _spliced(front_end: FrontEnd, path: Path, checked: bool) -> FrontEnd:
    """With the matrix at `path`. Without splice_opts, its shape gives the context."""
    with open_input(path) as source:
        matrix = Reader(source).matrix().astype(np.float64)
    options = path.with_name("splice_opts")
    reach = 4 if options.exists() else max((matrix.shape[1] // front_end.spec.dim - 1) // 2, 0)
    splice = load_options(options, {"left-context": reach, "right-context": reach})
    left, right = splice["left-context"], splice["right-context"]
    if min(left, right) < 0:
        raise JudError(f"{options}: a context is negative. Correct the file")
    front_end = replace(front_end, splice=(left, right))
    columns = (left + 1 + right) * front_end.spec.dim
    if matrix.shape[1] in (columns, columns + 1) and np.isfinite(matrix).all():
        return front_end.followed_by(np.pad(matrix, ((0, 0), (0, columns + 1 - matrix.shape[1]))))
    if checked:
        raise JudError(
            f"{path} takes {matrix.shape[1]} values, but splice_opts and the feature configuration give {columns}. "
            f"Check both, and --mfcc-config. {_PITCH_FIX}"
        )
    return front_end


def _is_centred(acoustic: AcousticModel, offset: torch.Tensor | float) -> bool:
    """Raw features have a level far from zero, so a model whose means average to nothing was mean-normalised."""
    mixture = acoustic.mixture
    mean, cov = mixture.gaussians.mean - offset, as_diagonal(mixture.gaussians.cov)
    weights = mixture.log_weights.softmax(0)
    centre = weights @ mean
    return bool((centre**2 < 2 * (weights @ (cov + (mean - centre) ** 2))).all())


def _read_context(directory: Path, spec: FeatureSpec, checked: bool) -> FrontEnd:
    for name in ("final.mat", "lda.mat") if find_meta(directory) else ("final.mat",):
        if (directory / name).exists():
            return _spliced(FrontEnd(spec), directory / name, checked)
    deltas = load_options(directory / "delta_opts", {"delta-order": 2, "delta-window": 2, "truncate": 0})
    if deltas["truncate"] not in (0, spec.dim):
        raise JudError(f"{directory / 'delta_opts'}: in place of --truncate, make features with that --num-ceps")
    if not (0 <= deltas["delta-order"] <= 9 and 1 <= deltas["delta-window"] <= 99):
        raise JudError(f"{directory / 'delta_opts'}: give an order from 0 to 9 and a window from 1 to 99")
    return FrontEnd(spec, deltas["delta-order"], deltas["delta-window"])


def read_front_end(directory: Path | None, features: FeatureSpec | None, acoustic: AcousticModel) -> FrontEnd:
    """An empty option file means Kaldi's defaults, which include mean normalisation.

    Without `features`, no size is checked, and the result is good only for describing the model.
    """
    spec = features or FeatureSpec()
    if directory is None:
        return FrontEnd(spec, norm_means=_is_centred(acoustic, 0))
    if (directory / "online_cmvn").exists():
        raise JudError(f"{directory / 'online_cmvn'}: online CMVN is not supported. Use a model trained without it")
    front_end = _read_context(directory, spec, features is not None)
    if meta := find_meta(directory):
        norm_means = bool(read_features(meta).get("uses_cmvn", True))  # it removes only the means
    else:
        offset = front_end.offset if front_end.dim == acoustic.dim else 0
        norm_means = (directory / "cmvn_opts").exists() or _is_centred(acoustic, offset)
    cmvn = load_options(directory / "cmvn_opts", {"norm-means": norm_means, "norm-vars": False, **_OTHER_CMVN})
    for name in ("skip-dims", "reverse"):
        if cmvn[name]:
            raise JudError(f"{directory / 'cmvn_opts'}: --{name} is not supported. Use a model trained without it")
    if cmvn["norm-vars"] and not cmvn["norm-means"]:
        raise JudError(f"{directory / 'cmvn_opts'}: Kaldi has no --norm-vars without --norm-means. Correct the file")
    return replace(front_end, norm_means=cmvn["norm-means"], norm_vars=cmvn["norm-vars"])


def _fitting_spec(path: Path, directory: Path | None, acoustic: AcousticModel) -> FeatureSpec:
    """The features of that option file, with pitch after them if only that gives the model's dimension."""

    def fits(spec: FeatureSpec) -> bool:
        front_end = FrontEnd(spec) if directory is None else _read_context(directory, spec, checked=False)
        return front_end.dim == acoustic.dim and (front_end.splice is None or front_end.transform is not None)

    if not fits(plain := read_feature_spec(path)):
        return next(filter(fits, with_pitch(plain, path, directory)), plain)
    if directory is None or (directory / "splice_opts").exists() or not _read_context(directory, plain, False).splice:
        return plain
    # A matrix for 9 frames of 16 has the shape of one for 11 frames of 13 and an offset.
    other = next(filter(fits, with_pitch(plain, path, directory)), None)
    if other is not None and not (find_meta(directory) or find_pitch_config(path, directory)):
        log(f"The matrix in {directory} would also fit features with pitch. Add splice_opts to settle that", "WARNING")
        return plain
    return other or plain


def _read_occupancy(directory: Path | None, num_pdfs: int) -> torch.Tensor | None:
    if directory is None or not (directory / "final.occs").exists():
        return None
    with open_input(directory / "final.occs") as source:
        counts = Reader(source).vector().astype(np.float64)
    # The directory may hold other models than the one that these counts belong to.
    return torch.from_numpy(counts) if len(counts) == num_pdfs and 0 < counts.sum() < np.inf else None


def check_same_gaussians(name: Name, acoustic: AcousticModel, sat_name: Name, sat: AcousticModel) -> None:
    if sat.dim != acoustic.dim or not torch.equal(sat.mixture.sizes, acoustic.mixture.sizes):
        raise JudError(
            f"{name} does not have the Gaussians of {sat_name}. Make it with gmm-acc-stats-twofeats, or remove it"
        )


def _adapted_model(model: Name, name: Name, acoustic: AcousticModel) -> AcousticModel | None:
    """The SAT model behind the alignment model `name`. That of an SGMM2 differs by its speaker vectors instead."""
    final = locate_model(model, speaker_independent=False)[0]
    if final == name or acoustic.has_subspace:
        return None
    adapted = read_model(final)[1]
    check_same_gaussians(name, acoustic, final, adapted)
    return adapted


def open_model(
    model: Name,
    given_config: Path | None,
    data_dir: Path | None = None,
    speaker_independent: bool = True,
    stats: Path | None = None,
    has_features: bool = True,
) -> Model:
    """Data that `has_features` has the options that made them. Audio takes the model's, if it came with any."""
    with unpacked(model) as place:
        is_free = not has_features and model_feature_config(locate_model(place)[1]) is not None
        loaded = _read_directory(place, given_config, None if is_free else data_dir, speaker_independent)
    if place != model:
        config = loaded.feature_config
        config = Path(model, config.name) if config and config.is_relative_to(place) else config
        loaded = replace(loaded, name=str(Path(model, Path(loaded.name).name)), feature_config=config)
    return loaded if stats is None else with_statistics(loaded, stats)


def _check_own_features(path: Path, directory: Path | None) -> None:
    """A model that comes with its feature options was trained by someone else, so the data's may well be others."""
    if (shipped := model_feature_config(directory)) is None or shipped == path:
        return
    spec, differences = read_feature_spec(path), []
    with suppress(JudError):  # the user may have given other options because these cannot be read
        differences = spec.differences(read_feature_spec(shipped))
    if differences:
        model = "the English model" if directory == english.MODEL else "this model"
        raise JudError(
            f"{path} does not give the features of {model}: they differ in {', '.join(differences).replace('_', ' ')}. "
            f"Make them with {shipped}, or give only the audio"
        )


def _read_directory(model: Name, given_config: Path | None, data_dir: Path | None, speaker_independent: bool) -> Model:
    name, directory = locate_model(model, speaker_independent)
    transitions, acoustic = read_model(name)
    config_path = find_feature_config(given_config, data_dir, directory)
    _check_own_features(config_path, directory)
    front_end = read_front_end(directory, _fitting_spec(config_path, directory, acoustic), acoustic)
    if front_end.dim != acoustic.dim:
        has_room = front_end.has_streams and 0 < acoustic.dim - front_end.dim <= 4 * len(front_end.filters)
        raise JudError(
            f"{name} has dimension {acoustic.dim}, but {config_path} and the files beside the model give "
            f"{front_end.dim}. Check --mfcc-config, delta_opts and final.mat{f'. {_PITCH_FIX}' * has_room}"
        )
    occupancy, adapted = _read_occupancy(directory, acoustic.num_pdfs), _adapted_model(model, name, acoustic)
    return Model(str(name), acoustic, front_end, transitions, occupancy, adapted=adapted, feature_config=config_path)


def load_model(model: Name, mfcc_config: Name | None = None, *, stats: Name | None = None) -> Model:
    """Read a Kaldi GMM, SGMM2 or UBM from a model directory, a model file or a zip. "english" is the built-in model.

    `mfcc_config` is the option file that made the features: by default, the model's own or conf/mfcc.conf.
    `stats` is a file from acc-stats.
    """
    config = None if mfcc_config is None else Path(mfcc_config)
    return open_model(named_model(model), config, stats=None if stats is None else Path(stats))


def front_end_options(front_end: FrontEnd) -> dict[str, bytes]:
    """Its cmvn_opts and any splice_opts, by name."""
    files = {"cmvn_opts": f"--norm-means={str(front_end.norm_means).lower()}\n".encode()}
    if front_end.splice is not None:
        files["splice_opts"] = "--left-context={} --right-context={}\n".format(*front_end.splice).encode()
    return files


def alignment_model_files(model: Name, lang: Path, front_end: FrontEnd) -> dict[str, bytes]:
    """What an alignment directory has of them, by name. A published model's options are written as inferred."""
    final, directory = locate_model(model, speaker_independent=False)
    assert directory is not None
    files = front_end_options(front_end)
    if front_end.splice is not None and (directory / "lda.mat").exists():
        files["final.mat"] = read_bytes(directory / "lda.mat")
    if (lang / "phones.txt").exists():
        files["phones.txt"] = read_bytes(lang / "phones.txt")
    files |= {name: read_bytes(directory / name) for name in (*COMPANIONS, "full.mat") if (directory / name).exists()}
    files["final.mdl"] = read_bytes(final)
    if (independent := locate_model(model)[0]) != final:
        files["final.alimdl"] = read_bytes(independent)
    return files
