"""Writing enhanced features, and fitting the UBM that they need."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import torch

from kaldi_jud.compensation.enhancement import enhance
from kaldi_jud.compensation.scheme import GmmScheme
from kaldi_jud.decoding.case import Case
from kaldi_jud.decoding.setup import make_background, select_device
from kaldi_jud.decoding.utterance import Utterance, check_statics
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.frontend import FrontEnd
from kaldi_jud.jobs.engine import Engine
from kaldi_jud.jobs.progress import Progress
from kaldi_jud.jobs.run import Run
from kaldi_jud.jobs.workers import use_one_core
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.feature_config import find_feature_config, read_feature_spec
from kaldi_jud.kaldi.model_files import encode_model
from kaldi_jud.kaldi.streams import make_directory, write_bytes
from kaldi_jud.kaldi.table_writer import Wspecifier, encode, write_table
from kaldi_jud.training.mixtures import Reservoir, fit_mixture


def _enhanced(scheme: GmmScheme, case: Case) -> list[np.ndarray]:
    passes = case.passes
    blocks = [
        enhance(scheme.model, passes.predictor(scheme.classes.gaussians, block.noise), block.features, scheme.block)
        for block in case.blocks()
    ]
    results = [torch.cat(parts).cpu().numpy() for parts in zip(*blocks, strict=True)]
    if not np.isfinite(results).all():
        raise UtteranceError("its estimate is not finite. Check the features and the noise model")
    return results


def write_enhanced(engine: Engine, corpus: Corpus, tables: list[Wspecifier]) -> None:
    """`tables` take the estimates and, if there is a second, their variances."""
    passes = engine.passes
    if passes.front_end.lda is not None:
        raise JudError(f"{passes.model.name} has final.mat, which hides the statics. Fit a UBM with train-ubm")
    if not passes.config.uses_noise or passes.config.adapt != "none":
        raise JudError("enhancement needs a noise model, and takes no speaker transform. Use --method vts or ut")
    scheme = make_background(passes.model, passes.config, diagonal=False)
    with ExitStack() as stack:
        writers = [stack.enter_context(write_table(table)) for table in tables]
        for key, arrays in Run.prepare(engine, corpus).each(partial(_enhanced, scheme), corpus):
            for writer, table, array in zip(writers, tables, arrays, strict=False):
                writer.write(key, encode(array, table.binary))


def train_ubm(corpus: Corpus, mfcc_config: Path | None, out: Path, count: int, iterations: int, device: str) -> None:
    """A full-covariance UBM over raw statics with deltas, in a model directory of its own."""
    if (out / "final.mdl").exists():
        raise JudError(f"{out} holds a model, whose cmvn_opts would be replaced. Choose another folder")
    use_one_core()
    spec = read_feature_spec(find_feature_config(mfcc_config, corpus.directory))
    front_end, reservoir = FrontEnd(spec).to(select_device(device), torch.float32), Reservoir()
    with Progress("utterances", corpus.count(), corpus.features.name) as progress:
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
