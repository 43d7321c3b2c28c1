"""Collecting a model's clean-speech statistics from aligned training data."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.decoding.passes import Passes
from kaldi_jud.decoding.utterance import Utterance
from kaldi_jud.jobs.engine import Engine
from kaldi_jud.jobs.run import Run
from kaldi_jud.kaldi.data_dir import Corpus, Item
from kaldi_jud.kaldi.statistics_files import write_statistics
from kaldi_jud.kaldi.streams import Name
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.statistics import Posteriors
from kaldi_jud.noise.model import NoiseModel
from kaldi_jud.training.extended_statistics import WindowAccumulator

_BATCH = 4096


def _aligned_windows(passes: Passes, item: Item, utterance: Utterance, _: NoiseModel) -> list[list[np.ndarray]]:
    """For each block, each entry's window, Gaussian and weight."""
    assert utterance.supervision is not None
    blocks = []
    for start, features in utterance.blocks():
        shares = passes.model.mixture_posteriors(
            features, utterance.supervision.between(start, start + len(features)), passes.scoring
        )
        windows = passes.front_end.windows(utterance.statics, start + shares.frames)
        blocks.append([tensor.cpu().numpy() for tensor in (windows, shares.units, shares.weights)])
    return blocks


def _batches(results: Iterator[tuple[str, list[list[np.ndarray]]]], device: torch.device) -> Iterator[list[Tensor]]:
    waiting: list[list[np.ndarray]] = []
    join = partial(_join, device=device)
    for _, blocks in results:
        for block in blocks:
            waiting.append(block)
            if sum(len(part[1]) for part in waiting) >= _BATCH:
                yield join(waiting)
                waiting = []
    if waiting:
        yield join(waiting)


def _join(blocks: list[list[np.ndarray]], device: torch.device) -> list[Tensor]:
    return [torch.from_numpy(np.concatenate(parts)).to(device) for parts in zip(*blocks, strict=True)]


def accumulate_statistics(engine: Engine, corpus: Corpus, out: Name) -> None:
    """`engine` has --method none, so that features are normalised as they were in training."""
    model, front_end = engine.passes.model, engine.passes.front_end
    mixture = model.mixture
    own = torch.arange(len(mixture.gaussians), device=front_end.device)
    pools = mixture.pdf_of_gaussian if isinstance(model.acoustic, Gmm) else own
    accumulator = WindowAccumulator(pools, front_end.width, front_end.spec.dim)
    run = Run.prepare(engine, corpus)
    for windows, units, weights in _batches(run.each(_aligned_windows, corpus), front_end.device):
        accumulator.add(windows, replace(Posteriors.from_alignment(units), weights=weights))
    scale = np.ones(front_end.spec.dim)
    if run.normalisation is not None:
        scale = np.mean([deviation for _, deviation in run.normalisation.values()], 0)
    write_statistics(out, accumulator.finish(torch.from_numpy(scale)), model)
