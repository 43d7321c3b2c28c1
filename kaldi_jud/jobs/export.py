"""Turning a table of noise models into what Kaldi's programs read."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, cast

from kaldi_jud.adaptation.predictive import PredictiveCmllr
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.jobs.inputs import OpenedInputs
from kaldi_jud.jobs.sweep import Sweep
from kaldi_jud.kaldi.codec import Writer
from kaldi_jud.kaldi.gmm_files import write_am_gmm
from kaldi_jud.kaldi.model_files import encode_model
from kaldi_jud.kaldi.regtree_files import encode_regtree, encode_regtree_transforms
from kaldi_jud.kaldi.streams import Name, open_output, write_bytes
from kaldi_jud.kaldi.table_writer import encode, write_table
from kaldi_jud.kaldi.transform_files import pack_transforms
from kaldi_jud.models import NoiseModel
from kaldi_jud.recognition.recogniser import Recogniser

Export = Callable[[Recogniser, CleanModel, NoiseModel, bool], bytes]


def _export(export: Export, binary: bool, opened: OpenedInputs, key: str, _: Any = None) -> bytes:
    keys = key, opened.corpus.speakers.get(key, key)
    return export(opened.recogniser, opened.clean_model(*keys), opened.stored_noise(*keys), binary)


def _write_each(export: Export, opened: OpenedInputs, table: str) -> None:
    assert opened.noise is not None
    keys = opened.noise.entries
    sweep = Sweep("noise models", opened.noise.name, len(keys), opened.config.nj, opened.config.device)
    with write_table(table) as writer:
        work = partial(_export, export, writer.binary, opened)
        for key, payload in sweep.run(work, ((key, None) for key in keys)):
            writer.write(key, payload)


def _gmm_entry(recogniser: Recogniser, clean: CleanModel, noise: NoiseModel, binary: bool) -> bytes:
    writer = Writer(binary)
    write_am_gmm(writer, recogniser.models.compensated(clean, noise).mixture)
    return writer.getvalue()


def _whole_model(recogniser: Recogniser, clean: CleanModel, noise: NoiseModel, binary: bool) -> bytes:
    return encode_model(recogniser.model.transitions, recogniser.models.compensated(clean, noise), binary)


def write_models(opened: OpenedInputs, table: str) -> None:
    """The table that gmm-latgen-map reads."""
    _write_each(_gmm_entry, opened, table)


def write_model(opened: OpenedInputs, key: str, out: Name, binary: bool) -> None:
    write_bytes(out, _export(_whole_model, binary, opened, key))


def _transforms_entry(
    as_tree: bool, recogniser: Recogniser, clean: CleanModel, noise: NoiseModel, binary: bool
) -> bytes:
    if not isinstance(recogniser.models.output, PredictiveCmllr):
        return encode(pack_transforms(clean.class_transforms(clean.joint(noise))), binary, double=True)
    matrices = recogniser.models.output.matrices(clean, noise).cpu().numpy()
    return encode_regtree_transforms(matrices, binary) if as_tree else encode(matrices[0], binary)


def write_transforms(opened: OpenedInputs, table: str, regtree: Name | None) -> None:
    with ExitStack() as stack:
        if regtree is not None:
            members, sizes = cast(PredictiveCmllr, opened.recogniser.models.output).members, opened.model.mixture.sizes
            stack.enter_context(open_output(regtree)).write(encode_regtree(members.cpu().numpy(), sizes.numpy()))
        _write_each(partial(_transforms_entry, regtree is not None), opened, table)
