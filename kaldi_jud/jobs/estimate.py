"""Writing tables of noise models and of log-likelihoods."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_jud.decoding.case import Case
from kaldi_jud.jobs.engine import Engine
from kaldi_jud.jobs.run import Run
from kaldi_jud.kaldi.data_dir import EVERYTHING, Corpus
from kaldi_jud.kaldi.table_writer import Payload, Wspecifier, encode, encode_blocks, write_table
from kaldi_jud.kaldi.tables import Table
from kaldi_jud.kaldi.transform_files import unpack_transforms


def _noise_vector(case: Case) -> np.ndarray:
    return case.noise.to_vector()


def write_noise(engine: Engine, corpus: Corpus, table: Wspecifier) -> None:
    """One entry for each utterance, for each speaker, or for 'all'."""
    with write_table(table) as writer:
        run = Run.prepare(engine, corpus)
        if run.shared_noise is None:
            for key, vector in run.each(_noise_vector, corpus):
                writer.write(key, encode(vector, table.binary))
            return
        # This sweep reports and counts the utterances that the groups had to leave out.
        for _ in run.each(_noise_vector, corpus):
            pass
        for key, values in run.shared_noise.items():
            writer.write(key, encode(np.array(values), table.binary))


def _likelihoods(transforms: Table | None, binary: bool, scratch: Path, case: Case) -> Payload:
    scheme = case.passes.scheme
    if transforms is not None:
        matrix = transforms.find(*case.keys, EVERYTHING)
        noisy = scheme.transform(unpack_transforms(matrix, scheme.classes.gaussians.mean, transforms.name))
        case = replace(case, adapted=noisy)
    shape = (len(case.utterance), scheme.model.num_pdfs)
    return encode_blocks((block.cpu().numpy() for block in case.log_likelihoods()), shape, binary, scratch)


def write_likelihoods(engine: Engine, corpus: Corpus, table: Wspecifier, transforms: Table | None = None) -> None:
    with tempfile.TemporaryDirectory(prefix="kaldi-jud-") as scratch, write_table(table) as writer:
        task = partial(_likelihoods, transforms, table.binary, Path(scratch))
        for key, payload in Run.prepare(engine, corpus).each(task, corpus):
            writer.write(key, payload)
