"""Collecting a model's clean-speech statistics from aligned training data."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.adaptation.splice import Splice
from kaldi_jud.decoding.case import Case
from kaldi_jud.decoding.utterance import check_statics
from kaldi_jud.errors import JudError, UtteranceError
from kaldi_jud.jobs.engine import Engine
from kaldi_jud.jobs.run import Run
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.statistics_files import write_statistics
from kaldi_jud.kaldi.streams import Name
from kaldi_jud.kaldi.tables import Table
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.training.extended_statistics import WindowAccumulator
from kaldi_jud.training.mixtures import Reservoir, fit_mixture, mixture_moments

_BATCH = 4096
_SPLICE_REGIONS, _SPLICE_ITERATIONS = 128, 5


def _aligned_windows(stereo: Table | None, case: Case) -> list[list[np.ndarray]]:
    """For each block: each entry's Gaussian, weight and window, then its clean and noisy features if there are any."""
    passes, utterance = case.passes, case.utterance
    assert utterance.supervision is not None
    front_end = passes.front_end
    noisy = None if stereo is None else check_statics(stereo.find(case.keys[0]), front_end)
    if noisy is not None and len(noisy) != len(utterance):
        raise UtteranceError(f"its noisy copy has {len(noisy)} frames, not {len(utterance)}. Stereo data must match")
    blocks = []
    for start, features in utterance.blocks():
        stop = start + len(features)
        if not len(pdfs := utterance.supervision.between(start, stop)):
            continue
        shares = passes.model.mixture_posteriors(features, pdfs, passes.scoring)
        tensors = [shares.units, shares.weights, front_end.windows(utterance.statics, start + shares.frames)]
        if noisy is not None:
            tensors.append(torch.stack([features, front_end.features(noisy, start, stop)], 1)[shares.frames])
        blocks.append([tensor.cpu().numpy() for tensor in tensors])
    return blocks


def _batches(results: Iterator[tuple[str, list[list[np.ndarray]]]], device: torch.device) -> Iterator[list[Tensor]]:
    waiting: list[list[np.ndarray]] = []
    for _, blocks in results:
        for block in blocks:
            waiting.append(block)
            if sum(len(part[1]) for part in waiting) >= _BATCH:
                yield _join(waiting, device)
                waiting = []
    if waiting:
        yield _join(waiting, device)


def _join(blocks: list[list[np.ndarray]], device: torch.device) -> list[Tensor]:
    return [torch.from_numpy(np.concatenate(parts)).to(device) for parts in zip(*blocks, strict=True)]


def _train_splice(clean: Tensor, noisy: Tensor) -> Splice:
    regions = fit_mixture(noisy, max(min(_SPLICE_REGIONS, len(noisy) // 100), 1), False, _SPLICE_ITERATIONS)
    moments = mixture_moments(regions, noisy, clean - noisy, full=False)
    regions = Gmm.mixture(moments.count, regions.gaussians[moments.units])
    return Splice.from_corrections(regions, moments.gaussians().to(clean.device, clean.dtype), clean)


def accumulate_statistics(engine: Engine, corpus: Corpus, stereo: Corpus | None, out: Name) -> None:
    """`engine` has --method none, so that features are normalised as they were in training."""
    model, front_end = engine.passes.model, engine.passes.front_end
    if stereo is not None and front_end.norm_vars:
        raise JudError(f"{model.name} has variance normalisation, which stereo methods do not take. Leave out --stereo")
    own = torch.arange(len(model.mixture.gaussians), device=front_end.device)
    pools = model.mixture.pdf_of_gaussian if isinstance(model.acoustic, Gmm) else own
    clean = WindowAccumulator(pools, front_end.width, front_end.spec.dim)
    paired = None if stereo is None else WindowAccumulator(pools, 2, front_end.dim)
    pairs = Reservoir()
    run = Run.prepare(engine, corpus)
    task = partial(_aligned_windows, None if stereo is None else stereo.index())
    for units, weights, windows, *both in _batches(run.each(task, corpus), front_end.device):
        clean.add(windows, units, weights)
        if paired is not None:
            paired.add(both[0], units, weights)
            pairs.add(both[0].unique_consecutive(dim=0))  # a frame comes once for each of its Gaussians
    scale = np.ones(front_end.spec.dim)
    if run.normalisation is not None:
        scale = np.mean([deviation for _, deviation in run.normalisation.values()], 0)
    model = replace(model, statistics=clean.finish(torch.from_numpy(scale)))
    if paired is not None:
        model = replace(
            model, stereo=paired.finish(torch.ones(front_end.dim)), splice=_train_splice(*pairs.frames().unbind(1))
        )
    write_statistics(out, model)
