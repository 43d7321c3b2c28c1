"""Tables and files for Kaldi's programs: noise models, log-likelihoods, features, models and transforms."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from kaldi_jud.adaptation.predictive import PredictiveCmllr
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.corpus.record import EVERYTHING
from kaldi_jud.corpus.sources import read_speakers
from kaldi_jud.errors import JudError
from kaldi_jud.formats.jud_transforms import pack_transforms, unpack_transforms
from kaldi_jud.formats.kaldi.codec import Writer
from kaldi_jud.formats.kaldi.gmm_files import write_am_gmm
from kaldi_jud.formats.kaldi.model_files import encode_model
from kaldi_jud.formats.kaldi.regtree_files import encode_regtree, encode_regtree_transforms
from kaldi_jud.formats.kaldi.table_writer import Payload, encode, encode_blocks, write_table
from kaldi_jud.formats.kaldi.tables import Table
from kaldi_jud.formats.streams import Name, open_output, write_bytes
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.run.corpus_run import CorpusRun
from kaldi_jud.run.enhancer import Enhancer
from kaldi_jud.run.inputs import Inputs, SideTables
from kaldi_jud.run.recogniser import Recogniser
from kaldi_jud.run.state import Speaker, UtteranceFit
from kaldi_jud.run.sweep import Sweep

Export = Callable[[Recogniser, CleanModel, NoiseModel, bool], bytes]


def _noise_vector(fit: UtteranceFit, _: Speaker) -> np.ndarray:
    return fit.noise.to_vector()


def write_noise(run: CorpusRun, table: str) -> None:
    """One entry for each utterance, for each speaker, or for 'all'."""
    with write_table(table) as writer:
        # With shared noise models, this sweep only reports and counts the utterances that the groups left out.
        for key, vector in run.each(_noise_vector):
            if not run.shares_noise:
                writer.write(key, vector)
        for key, values in run.shared_noise.items():
            writer.write(key, np.array(values))


def _likelihoods(table: Table | None, binary: bool, scratch: Path, fit: UtteranceFit, speaker: Speaker) -> Payload:
    clean = fit.clean
    if table is not None:
        given = unpack_transforms(table.find(*fit.utterance.keys, EVERYTHING), clean.classes.gaussians.mean, table.name)
        fit.scorer = clean.acoustic.transformed(given.spread(clean.classes.members))
    shape = (len(fit.utterance), clean.acoustic.num_pdfs)
    return encode_blocks((block.cpu().numpy() for block in speaker.recogniser.scores(fit)), shape, binary, scratch)


def write_likelihoods(run: CorpusRun, table: str) -> None:
    with tempfile.TemporaryDirectory(prefix="kaldi-jud-") as scratch, write_table(table) as writer:
        for key, payload in run.each(partial(_likelihoods, run.tables.transforms, writer.binary, Path(scratch))):
            writer.write(key, payload)


def write_enhanced(run: CorpusRun, out: str, variances: str | None, draws: Sequence[str]) -> None:
    """Each of the tables `draws` gets one sample of every utterance."""
    tables = [out, *([] if variances is None else [variances]), *draws]
    if len(set(tables)) < len(tables):
        raise JudError("OUT, --variances and each --draw need a table of their own. Give different ones")
    enhancer = Enhancer(run.runner.recogniser, variances is not None, len(draws), run.runner.config.seed)
    with ExitStack() as stack:
        writers = [stack.enter_context(write_table(table)) for table in tables]
        for key, arrays in run.each(enhancer):
            for writer, array in zip(writers, arrays, strict=True):
                writer.write(key, array)


def _export(export: Export, binary: bool, tables: SideTables, *keys: str) -> bytes:
    return export(tables.runner.recogniser, tables.clean_model(*keys), tables.stored_noise(*keys), binary)


def _speakers(inputs: Inputs) -> dict[str, str]:
    return {} if inputs.utt2spk is None else read_speakers(inputs.utt2spk)[1]


def _write_each(export: Export, tables: SideTables, table: str) -> None:
    assert tables.noise is not None
    keys, speakers = tables.noise.entries, _speakers(tables.inputs)
    sweep = Sweep("noise models", tables.noise.name, len(keys), tables.runner.config)
    with write_table(table) as writer:
        work = partial(_export, export, writer.binary, tables)
        for key, payload in sweep.run(work, ((key, speakers.get(key, key)) for key in keys)):
            writer.write(key, payload)


def _gmm_entry(recogniser: Recogniser, clean: CleanModel, noise: NoiseModel, binary: bool) -> bytes:
    writer = Writer(binary)
    write_am_gmm(writer, recogniser.models.compensated(clean, noise).mixture)
    return writer.getvalue()


def _whole_model(recogniser: Recogniser, clean: CleanModel, noise: NoiseModel, binary: bool) -> bytes:
    return encode_model(recogniser.model.transitions, recogniser.models.compensated(clean, noise), binary)


def write_models(tables: SideTables, table: str) -> None:
    """The table that gmm-latgen-map reads."""
    _write_each(_gmm_entry, tables, table)


def write_model(tables: SideTables, key: str, out: Name, binary: bool) -> None:
    write_bytes(out, _export(_whole_model, binary, tables, key, _speakers(tables.inputs).get(key, key)))


def _transforms_entry(
    as_tree: bool, recogniser: Recogniser, clean: CleanModel, noise: NoiseModel, binary: bool
) -> bytes:
    if not isinstance(recogniser.models.output, PredictiveCmllr):
        return encode(pack_transforms(clean.class_transforms(clean.joint(noise))), binary, double=True)
    matrices = recogniser.models.output.matrices(clean, noise).cpu().numpy()
    return encode_regtree_transforms(matrices, binary) if as_tree else encode(matrices[0], binary)


def write_transforms(tables: SideTables, table: str, regtree: Name | None) -> None:
    recogniser = tables.runner.recogniser
    with ExitStack() as stack:
        if regtree is not None:
            members, sizes = cast(PredictiveCmllr, recogniser.models.output).members, recogniser.model.mixture.sizes
            stack.enter_context(open_output(regtree)).write(encode_regtree(members.cpu().numpy(), sizes.cpu().numpy()))
        _write_each(partial(_transforms_entry, regtree is not None), tables, table)
