"""The three models of steps/decode_fmllr.sh: for the first labels, for estimating fMLLR, and for the last passes."""

import filecmp
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldi_jud.errors import JudError
from kaldi_jud.formats.kaldi.model_dir import check_same_gaussians
from kaldi_jud.formats.kaldi.model_files import read_model
from kaldi_jud.models.acoustic import AcousticModel
from kaldi_jud.models.system import Model


def _read_like(model: Model, path: Path) -> AcousticModel | None:
    """None unless it is a GMM with the tree and the dimension of `model`."""
    transitions, acoustic = read_model(path)
    if transitions is None or model.transitions is None or acoustic.has_subspace or model.acoustic.has_subspace:
        return None
    is_like = acoustic.dim == model.acoustic.dim and np.array_equal(transitions.tuples, model.transitions.tuples)
    return acoustic if is_like else None


def _read(model: Model, path: Path) -> AcousticModel:
    if (acoustic := _read_like(model, path)) is None:
        raise JudError(f"{path} and {model.name} are not GMMs of one tree and dimension. Give models that share them")
    return acoustic


def _with(model: Model, acoustic: AcousticModel) -> Model:
    is_alike = acoustic.mixture.sizes.equal(model.mixture.sizes)  # statistics are of single Gaussians
    return replace(model, acoustic=acoustic, statistics=model.statistics if is_alike else None)


@dataclass(frozen=True)
class SatFiles:
    """What is not given is as in Kaldi: final.alimdl if there is one, and otherwise final.mdl."""

    alignment: Path | None = None
    adapt: Path | None = None
    final: Path | None = None

    def for_model(self, model: Model) -> "SatFiles | None":
        """With none left out. None if `model` is all that is needed.

        Another model in a SAT model's folder, such as 4.mdl, is trained on fMLLR too, so it is a final model.
        """
        given = Path(model.name)
        independent, usual = given.with_name("final.alimdl"), given.with_name("final.mdl")
        if self != SatFiles():
            sat = given.with_suffix(".mdl") if given.suffix == ".alimdl" else given
            return SatFiles(self.alignment or given, self.adapt or sat, self.final or sat)
        is_beside = given.suffix == ".mdl" and given.is_file() and independent.is_file() and usual.is_file()
        return SatFiles(independent, usual, given) if is_beside and _read_like(model, usual) else None

    def estimating(self, model: Model) -> Model:
        """For a run that estimates fMLLR."""
        assert self.alignment and self.adapt and self.final
        first, adapted = _read(model, self.alignment), _read(model, self.adapt)
        check_same_gaussians(self.alignment, first, self.adapt, adapted)
        final = None if filecmp.cmp(self.final, self.adapt, shallow=False) else _read(model, self.final)
        return replace(_with(model, first), adapted=adapted, final=final)

    def alone(self, model: Model) -> Model:
        """For any other run: the final model."""
        assert self.final
        return replace(_with(model, _read(model, self.final)), name=str(self.final), adapted=None)
