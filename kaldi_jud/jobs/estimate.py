"""Writing tables of noise models and of log-likelihoods."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_jud.jobs.corpus import FittedCorpus
from kaldi_jud.jobs.inputs import OpenedInputs
from kaldi_jud.kaldi.data_dir import EVERYTHING
from kaldi_jud.kaldi.table_writer import Payload, encode_blocks, write_table
from kaldi_jud.kaldi.transform_files import unpack_transforms
from kaldi_jud.recognition.fit import UtteranceFit


def _noise_vector(fit: UtteranceFit) -> np.ndarray:
    return fit.noise.to_vector()


def write_noise(opened: OpenedInputs, table: str) -> None:
    """One entry for each utterance, for each speaker, or for 'all'."""
    with write_table(table) as writer:
        fitted = FittedCorpus(opened)
        # With shared noise models, this sweep only reports and counts the utterances that the groups left out.
        for key, vector in fitted.each(_noise_vector):
            if fitted.shared_noise is None:
                writer.write(key, vector)
        for key, values in (fitted.shared_noise or {}).items():
            writer.write(key, np.array(values))


def _likelihoods(opened: OpenedInputs, binary: bool, scratch: Path, fit: UtteranceFit) -> Payload:
    clean, table = fit.clean, opened.transforms
    if table is not None:
        given = unpack_transforms(table.find(*fit.utterance.keys, EVERYTHING), clean.classes.gaussians.mean, table.name)
        fit.scorer = clean.acoustic.transformed(given.spread(clean.classes.members))
    shape = (len(fit.utterance), clean.acoustic.num_pdfs)
    return encode_blocks((block.cpu().numpy() for block in opened.recogniser.scores(fit)), shape, binary, scratch)


def write_likelihoods(opened: OpenedInputs, table: str) -> None:
    with tempfile.TemporaryDirectory(prefix="kaldi-jud-") as scratch, write_table(table) as writer:
        task = partial(_likelihoods, opened, writer.binary, Path(scratch))
        for key, payload in FittedCorpus(opened).each(task):
            writer.write(key, payload)
