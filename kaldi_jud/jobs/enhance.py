"""Writing enhanced features, and fitting the UBM that they need."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import torch

from kaldi_jud.adaptation.fit import UtteranceFit
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.compensation.enhancement import enhance
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.frontend import FrontEnd
from kaldi_jud.jobs.corpus import FittedCorpus
from kaldi_jud.jobs.inputs import OpenedInputs
from kaldi_jud.jobs.progress import Progress
from kaldi_jud.jobs.workers import use_one_core
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.feature_config import find_feature_config, read_feature_spec
from kaldi_jud.kaldi.model_files import encode_model
from kaldi_jud.kaldi.streams import make_directory, write_bytes
from kaldi_jud.kaldi.table_writer import write_table
from kaldi_jud.pipeline import Pipeline
from kaldi_jud.plan.refusals import select_device
from kaldi_jud.training.mixtures import Reservoir, fit_mixture
from kaldi_jud.utterance import Utterance, check_statics


def _enhanced(pipeline: Pipeline, clean: CleanModel, fit: UtteranceFit) -> list[np.ndarray]:
    mixture, size = clean.acoustic.mixture, pipeline.front_end.spec.dim
    blocks = [enhance(mixture, clean.joint(block.noise), block.features, size) for block in pipeline.blocks(fit)]
    results = [torch.cat(parts).cpu().numpy() for parts in zip(*blocks, strict=True)]
    if not np.isfinite(results).all():
        raise UtteranceError("its estimate is not finite. Check the features and the noise model")
    return results


def write_enhanced(opened: OpenedInputs, tables: list[str]) -> None:
    """`tables` take the estimates and, if there is a second, their variances."""
    pipeline = opened.pipeline
    task = partial(_enhanced, pipeline, pipeline.plan.enhancer.background(pipeline.model))
    with ExitStack() as stack:
        writers = [stack.enter_context(write_table(table)) for table in tables]
        for key, arrays in FittedCorpus(opened).each(task):
            for writer, array in zip(writers, arrays, strict=False):
                writer.write(key, array)


def train_ubm(corpus: Corpus, mfcc_config: Path | None, out: Path, count: int, iterations: int, device: str) -> None:
    """A full-covariance UBM over raw statics with deltas, in a model directory of its own."""
    if (out / "final.mdl").exists():
        raise JudError(f"{out} holds a model, whose cmvn_opts would be replaced. Choose another folder")
    use_one_core()
    corpus.spec = spec = read_feature_spec(find_feature_config(mfcc_config, corpus.directory))
    front_end, reservoir = FrontEnd(spec).to(select_device(device), torch.float32), Reservoir()
    with Progress("utterances", corpus.count(), corpus.name) as progress:
        for item in corpus.items():
            try:
                for _, features in Utterance(check_statics(item.load(), front_end), front_end).blocks():
                    reservoir.add(features)
                progress.advance(item.key)
            except UtteranceError as error:
                progress.advance(item.key, str(error))
    mixture = fit_mixture(reservoir.frames(), count, True, iterations)
    make_directory(out)
    write_bytes(out / "cmvn_opts", b"--norm-means=false\n")
    write_bytes(out / "final.ubm", encode_model(None, mixture))
