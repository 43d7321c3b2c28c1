"""Turning a table of noise models into what Kaldi's programs read."""

from collections.abc import Callable
from functools import partial
from typing import Any

from kaldi_jud.decoding.passes import Noisy, Passes
from kaldi_jud.errors import JudError
from kaldi_jud.jobs.engine import Engine
from kaldi_jud.jobs.stage import Stage
from kaldi_jud.kaldi.codec import Writer
from kaldi_jud.kaldi.gmm_files import write_am_gmm
from kaldi_jud.kaldi.model_files import encode_model
from kaldi_jud.kaldi.regtree_files import encode_regtree, encode_regtree_transforms
from kaldi_jud.kaldi.streams import Name, open_output, write_bytes
from kaldi_jud.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.kaldi.transform_files import pack_transforms
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.noise.model import NoiseModel

Export = Callable[[Passes, NoiseModel, bool], bytes]
_OTHER_ROUTE = "compute-likes | latgen-faster-mapped"


def _noise_of(engine: Engine, speakers: dict[str, str], key: str) -> tuple[Passes, NoiseModel]:
    if engine.config.method == "splice":
        raise JudError(f"SPLICE depends on the features. Use the route {_OTHER_ROUTE}")
    keys = key, speakers.get(key, key)
    noise = engine.given_noise(*keys)
    assert noise is not None
    return engine.passes_for(*keys), engine.with_recording(noise, *keys)


def _export(export: Export, binary: bool, engine: Engine, speakers: dict[str, str], key: str, _: Any) -> bytes:
    return export(*_noise_of(engine, speakers, key), binary)


def _write_each(export: Export, engine: Engine, speakers: dict[str, str], table: Wspecifier) -> None:
    assert engine.noise is not None
    keys = engine.noise.entries
    stage = Stage("noise models", engine.noise.name, len(keys), engine.config.nj, engine.config.device)
    with write_table(table) as writer:
        work = partial(_export, export, table.binary, engine, speakers)
        for key, payload in stage.run(work, ((key, None) for key in keys)):
            writer.write(key, payload)


def _storable(passes: Passes, noise: NoiseModel) -> Noisy:
    if passes.config.output == "pcmllr":
        raise JudError("predictive CMLLR transforms the features, not the model. Export it with compute-transforms")
    noisy = passes.compensate(noise)
    if isinstance(noisy, Gmm) and not noisy.gaussians.is_diagonal and passes.model.transitions is not None:
        raise JudError(
            f"Kaldi's GMM models are diagonal and cannot hold --covariance {passes.scheme.covariance}. "
            f"Use --covariance diag or mixed, or the route {_OTHER_ROUTE}"
        )
    return noisy


def _gmm_entry(passes: Passes, noise: NoiseModel, binary: bool) -> bytes:
    noisy = _storable(passes, noise)
    if not isinstance(noisy, Gmm) or passes.model.transitions is None:
        raise JudError(
            f"Kaldi has no table of models like {passes.model.name}. "
            f"Write one whole model with --key, or use the route {_OTHER_ROUTE}"
        )
    writer = Writer(binary)
    write_am_gmm(writer, noisy)
    return writer.getvalue()


def write_models(engine: Engine, speakers: dict[str, str], table: Wspecifier) -> None:
    """The table that gmm-latgen-map reads."""
    _write_each(_gmm_entry, engine, speakers, table)


def write_model(engine: Engine, speakers: dict[str, str], key: str, out: Name, binary: bool) -> None:
    passes, noise = _noise_of(engine, speakers, key)
    write_bytes(out, encode_model(passes.model.transitions, _storable(passes, noise), binary))


def _transforms_entry(passes: Passes, noise: NoiseModel, binary: bool) -> bytes:
    transforms = passes.scheme.transforms(passes.predictor(passes.scheme.classes.gaussians, noise))
    return encode(pack_transforms(transforms), binary, double=True)


def _cmllr_entry(for_regtree: bool, passes: Passes, noise: NoiseModel, binary: bool) -> bytes:
    assert passes.predictive is not None
    matrices = passes.predictive.matrices(noise).cpu().numpy()
    return encode_regtree_transforms(matrices, binary) if for_regtree else encode(matrices[0], binary)


def write_transforms(engine: Engine, speakers: dict[str, str], table: Wspecifier, regtree: Name | None) -> None:
    config, predictive = engine.config, engine.passes.predictive
    if config.method == "none" or (config.variational and config.output == "jud"):
        raise JudError("neither --method none nor variational eDPMC has transforms. Use compensate-model")
    if predictive is None or predictive.base is None or predictive.base.members is None:
        if regtree is not None:
            raise JudError("--regtree is for predictive CMLLR. Add --output pcmllr")
        _write_each(_transforms_entry, engine, speakers, table)
    elif regtree is not None:
        with open_output(regtree) as sink:
            sizes = predictive.scheme.model.sizes
            sink.write(encode_regtree(predictive.base.members.cpu().numpy(), sizes.cpu().numpy()))
            _write_each(partial(_cmllr_entry, True), engine, speakers, table)
    elif config.base_classes == 1:
        _write_each(partial(_cmllr_entry, False), engine, speakers, table)
    else:
        raise JudError("Kaldi needs a tree for several transforms. Give --regtree FILE, or --base-classes 1")
