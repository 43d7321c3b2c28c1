"""Writing tables of noise models and of log-likelihoods."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_jud.decoding.passes import Passes
from kaldi_jud.decoding.utterance import Utterance
from kaldi_jud.jobs.engine import Engine
from kaldi_jud.jobs.run import Run
from kaldi_jud.kaldi.data_dir import EVERYTHING, Corpus, Item
from kaldi_jud.kaldi.table_writer import Payload, Wspecifier, encode, encode_blocks, write_table
from kaldi_jud.kaldi.tables import Table
from kaldi_jud.kaldi.transform_files import unpack_transforms
from kaldi_jud.noise.model import NoiseModel


def _noise_vector(passes: Passes, item: Item, utterance: Utterance, noise: NoiseModel) -> np.ndarray:
    return noise.to_vector()


def _check(passes: Passes, item: Item, utterance: Utterance, noise: NoiseModel) -> bool:
    return True


def write_noise(engine: Engine, corpus: Corpus, table: Wspecifier) -> None:
    """One entry for each utterance, for each speaker, or for 'all'."""
    with write_table(table) as writer:
        run = Run.prepare(engine, corpus)
        if run.shared_noise is None:
            for key, vector in run.each(_noise_vector, corpus):
                writer.write(key, encode(vector, table.binary))
            return
        # This sweep reports and counts the utterances that the groups had to leave out.
        for _ in run.each(_check, corpus):
            pass
        for key, values in run.shared_noise.items():
            writer.write(key, encode(np.array(values), table.binary))


def _likelihoods(
    transforms: Table | None,
    binary: bool,
    scratch: Path,
    passes: Passes,
    item: Item,
    utterance: Utterance,
    noise: NoiseModel,
) -> Payload:
    if transforms is None:
        blocks = passes.log_likelihoods(utterance, passes.compensate(noise), noise)
    else:
        matrix = transforms.find(item.key, item.speaker, EVERYTHING)
        noisy = passes.scheme.transform(
            unpack_transforms(matrix, passes.scheme.classes.gaussians.mean, transforms.name)
        )
        blocks = passes.log_likelihoods(utterance, noisy, None)
    shape = (len(utterance), passes.model.acoustic.num_pdfs)
    return encode_blocks((block.cpu().numpy() for block in blocks), shape, binary, scratch)


def write_likelihoods(engine: Engine, corpus: Corpus, table: Wspecifier, transforms: Table | None = None) -> None:
    with tempfile.TemporaryDirectory(prefix="kaldi-jud-") as scratch, write_table(table) as writer:
        task = partial(_likelihoods, transforms, table.binary, Path(scratch))
        for key, payload in Run.prepare(engine, corpus).each(task, corpus):
            writer.write(key, payload)
