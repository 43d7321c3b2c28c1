"""Collecting a model's clean-speech statistics from clean speech."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.compensation.stereo import Splice
from kaldi_jud.corpus.record import Corpus
from kaldi_jud.errors import UtteranceError
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.statistics import Posteriors, batched
from kaldi_jud.models.system import Model
from kaldi_jud.models.utterance import check_statics
from kaldi_jud.run.corpus_run import CorpusRun
from kaldi_jud.run.recogniser import Recogniser, finite
from kaldi_jud.run.state import Speaker, UtteranceFit
from kaldi_jud.training.extended_statistics import WindowAccumulator
from kaldi_jud.training.mixtures import Reservoir, fit_mixture, mixture_moments

_POOLS = 48  # of a GMM's Gaussians, each with one full covariance
_BATCH = 8
_SPLICE_REGIONS, _SPLICE_ITERATIONS = 128, 5


def _best_pdfs(recogniser: Recogniser, features: Tensor) -> Posteriors:
    scores = finite(recogniser.model.acoustic.log_likelihoods(features, recogniser.setup.scoring))
    occupancy = recogniser.model.occupancy
    return Posteriors.from_alignment((scores if occupancy is None else scores + occupancy.log()).argmax(1))


def _aligned_windows(stereo: Corpus | None, fit: UtteranceFit, speaker: Speaker) -> list[list[np.ndarray]]:
    """For each block: each entry's Gaussian, weight and window, then its clean and noisy features if there are any."""
    recogniser, front_end, utterance = speaker.recogniser, speaker.recogniser.front_end, fit.utterance
    copy = None if stereo is None else stereo.find(utterance.keys[0])
    noisy = None if copy is None else check_statics(copy.features(front_end.spec), front_end)
    if noisy is not None and len(noisy) != len(utterance):
        raise UtteranceError(f"its noisy copy has {len(noisy)} frames, not {len(utterance)}. Stereo data must match")
    blocks, labels = [], utterance.supervision
    for start, features in utterance.blocks():
        stop = start + len(features)
        pdfs = _best_pdfs(recogniser, features) if labels is None else labels.between(start, stop)
        if not len(pdfs):
            continue
        shares = recogniser.model.acoustic.gaussian_posteriors(features, pdfs, recogniser.setup.scoring)
        tensors = [shares.units, shares.weights, front_end.windows(utterance.statics, start + shares.frames)]
        if noisy is not None:
            tensors.append(torch.stack([features, front_end.features(noisy, start, stop)], 1)[shares.frames])
        blocks.append([tensor.cpu().numpy() for tensor in tensors])
    return blocks


def _batches(results: Iterator[tuple[str, list[list[np.ndarray]]]], device: torch.device) -> Iterator[list[Tensor]]:
    """Blocks joined in groups, which are faster to accumulate."""
    for group in batched((block for _, parts in results for block in parts), _BATCH):
        yield [torch.from_numpy(np.concatenate(parts)).to(device) for parts in zip(*group, strict=True)]


def _train_splice(clean: Tensor, noisy: Tensor) -> Splice:
    regions = fit_mixture(noisy, max(min(_SPLICE_REGIONS, len(noisy) // 100), 1), False, _SPLICE_ITERATIONS)
    moments = mixture_moments(regions, noisy, clean - noisy, full=False)
    regions = Gmm.one_pdf(moments.count, regions.gaussians[moments.units])
    return Splice.from_corrections(regions, moments.gaussians().to(clean.device, clean.dtype), clean)


def with_collected_statistics(run: CorpusRun, stereo: Corpus | None) -> Model:
    """`stereo` is a noisy copy of the run's corpus."""
    model, front_end = run.runner.recogniser.model, run.runner.recogniser.front_end
    pools = model.acoustic.pools
    similar = pools if model.acoustic.has_subspace else model.classes(_POOLS).members
    assert similar is not None
    clean = WindowAccumulator(similar, front_end.width, front_end.spec.dim)
    paired = None if stereo is None else WindowAccumulator(pools, 2, front_end.dim)
    pairs = Reservoir()
    for units, weights, windows, *both in _batches(run.each(partial(_aligned_windows, stereo)), front_end.device):
        clean.add(windows, units, weights)
        if paired is not None:
            paired.add(both[0], units, weights)
            pairs.add(both[0].unique_consecutive(dim=0))  # a frame comes once for each of its Gaussians
    scale = np.ones(front_end.spec.dim)
    if run.normalisation:
        scale = np.mean([deviation for _, deviation in run.normalisation.values()], 0)
    target = model.mixture.gaussians.mean - front_end.offset
    model = replace(model, statistics=clean.finish(torch.from_numpy(scale)).fitted_to(front_end.projection, target))
    if paired is None:
        return model
    splice = _train_splice(*pairs.frames().unbind(1))
    return replace(model, stereo=paired.finish(torch.ones(front_end.dim)), splice=splice)
