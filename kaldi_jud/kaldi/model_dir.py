"""Model directories: final.mdl, and the files beside it that describe its front end."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from kaldi_jud.errors import JudError
from kaldi_jud.frontend import FrontEnd
from kaldi_jud.kaldi.codec import Reader
from kaldi_jud.kaldi.feature_config import find_feature_config, read_feature_spec
from kaldi_jud.kaldi.model_files import read_model
from kaldi_jud.kaldi.options import load_options
from kaldi_jud.kaldi.statistics_files import with_statistics
from kaldi_jud.kaldi.streams import Name, open_input
from kaldi_jud.kaldi.text import split_fields
from kaldi_jud.models import AcousticModel, Model
from kaldi_jud.models.gaussians import as_diagonal
from kaldi_jud.spectrum import FeatureSpec

_PITCH_DIMS = (2, 3, 4)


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
    if not path.is_dir():
        alternative = path.with_name("final.alimdl")
        use_alternative = speaker_independent and path.name == "final.mdl" and alternative.exists()
        return alternative if use_alternative else path, path.parent
    names = ["final.alimdl"] * speaker_independent + ["final.mdl", "final.mdl.gz", "final.ubm", "final.dubm"]
    for name in names:
        if (path / name).exists():
            return path / name, path
    raise JudError(f"{path} has no final.mdl. Give a model directory or a model file")


def _read_lda(path: Path, columns: int) -> np.ndarray:
    with open_input(path) as source:
        matrix = Reader(source).matrix().astype(np.float64)
    if matrix.shape[1] not in (columns, columns + 1) or not np.isfinite(matrix).all():
        raise JudError(
            f"{path} takes {matrix.shape[1]} values, but splice_opts and the feature configuration give {columns}. "
            "Check both, and --mfcc-config. Features with pitch cannot be compensated: train without it"
        )
    return np.pad(matrix, ((0, 0), (0, columns + 1 - matrix.shape[1])))


def _is_centred(acoustic: AcousticModel) -> bool:
    """Raw features have a level far from zero, so a model whose means average to nothing was mean-normalised."""
    mixture = acoustic.mixture
    mean, cov = mixture.gaussians.mean, as_diagonal(mixture.gaussians.cov)
    weights = mixture.log_weights.softmax(0)
    centre = weights @ mean
    return bool((centre**2 < 2 * (weights @ (cov + (mean - centre) ** 2))).all())


def read_front_end(directory: Path | None, features: FeatureSpec | None, acoustic: AcousticModel) -> FrontEnd:
    """An empty option file means Kaldi's defaults, which include mean normalisation.

    Without `features`, no size is checked, and the result is good only for describing the model.
    """
    spec = features or FeatureSpec()
    norm_means = (directory is not None and (directory / "cmvn_opts").exists()) or _is_centred(acoustic)
    if directory is None:
        return FrontEnd(spec, norm_means=norm_means)
    cmvn = load_options(directory / "cmvn_opts", {"norm-means": norm_means, "norm-vars": False})
    if cmvn["norm-vars"] and not cmvn["norm-means"]:
        raise JudError(f"{directory / 'cmvn_opts'}: Kaldi has no --norm-vars without --norm-means. Correct the file")
    front_end = FrontEnd(spec, norm_means=cmvn["norm-means"], norm_vars=cmvn["norm-vars"])
    if (directory / "final.mat").exists():
        splice = load_options(directory / "splice_opts", {"left-context": 4, "right-context": 4})
        left, right = splice["left-context"], splice["right-context"]
        if min(left, right) < 0:
            raise JudError(f"{directory / 'splice_opts'}: a context is negative. Correct the file")
        spliced = replace(front_end, splice=(left, right))
        return spliced.followed_by(_read_lda(directory / "final.mat", spliced.dim)) if features else spliced
    deltas = load_options(directory / "delta_opts", {"delta-order": 2, "delta-window": 2, "truncate": 0})
    if deltas["truncate"] not in (0, spec.dim):
        raise JudError(f"{directory / 'delta_opts'}: in place of --truncate, make features with that --num-ceps")
    if not (0 <= deltas["delta-order"] <= 9 and 1 <= deltas["delta-window"] <= 99):
        raise JudError(f"{directory / 'delta_opts'}: give an order from 0 to 9 and a window from 1 to 99")
    return replace(front_end, delta_order=deltas["delta-order"], delta_window=deltas["delta-window"])


def _read_occupancy(directory: Path | None, num_pdfs: int) -> torch.Tensor | None:
    if directory is None or not (directory / "final.occs").exists():
        return None
    with open_input(directory / "final.occs") as source:
        counts = Reader(source).vector().astype(np.float64)
    # The directory may hold other models than the one that these counts belong to.
    return torch.from_numpy(counts) if len(counts) == num_pdfs and 0 < counts.sum() < np.inf else None


def open_model(model: Name, config_path: Path, speaker_independent: bool = True, stats: Path | None = None) -> Model:
    name, directory = locate_model(model, speaker_independent)
    transitions, acoustic = read_model(name)
    front_end = read_front_end(directory, read_feature_spec(config_path), acoustic)
    if front_end.dim != acoustic.dim:
        statics, remainder = divmod(acoustic.dim, front_end.delta_order + 1)
        if front_end.has_streams and not remainder and statics - front_end.spec.dim in _PITCH_DIMS:
            fix = (
                "If the rest is pitch, which noise changes in no way that can be predicted, train without it. If not, "
            )
        else:
            fix = "To mend this, "
        raise JudError(
            f"{name} has dimension {acoustic.dim}, but {config_path} and the files beside the model give "
            f"{front_end.dim}. {fix}check --mfcc-config, delta_opts and final.mat"
        )
    loaded = Model(str(name), acoustic, front_end, transitions, _read_occupancy(directory, acoustic.num_pdfs))
    return loaded if stats is None else with_statistics(loaded, stats)


def load_model(model: Name, mfcc_config: Name | None = None, *, stats: Name | None = None) -> Model:
    """Read a Kaldi GMM, SGMM2 or UBM from a model directory or a model file.

    `mfcc_config` is the option file that made the features: by default, conf/mfcc.conf.
    `stats` is a file from acc-stats.
    """
    config_path = find_feature_config(None if mfcc_config is None else Path(mfcc_config))
    return open_model(model, config_path, stats=None if stats is None else Path(stats))
