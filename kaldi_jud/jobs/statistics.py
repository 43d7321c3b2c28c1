"""Collecting a model's clean-speech statistics from clean speech."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.adaptation.splice import Splice
from kaldi_jud.errors import UtteranceError
from kaldi_jud.jobs.corpus import FittedCorpus
from kaldi_jud.jobs.input_files import check_outputs
from kaldi_jud.jobs.inputs import OpenedInputs
from kaldi_jud.kaldi.data_dir import Corpus
from kaldi_jud.kaldi.statistics_files import write_statistics
from kaldi_jud.kaldi.streams import Name, check_writable
from kaldi_jud.kaldi.tables import Table
from kaldi_jud.models import Gmm, Posteriors
from kaldi_jud.recognition.fit import UtteranceFit
from kaldi_jud.recognition.recogniser import Recogniser, finite
from kaldi_jud.training.extended_statistics import WindowAccumulator
from kaldi_jud.training.mixtures import Reservoir, fit_mixture, mixture_moments
from kaldi_jud.utterance import check_statics

_POOLS = 48  # of a GMM's Gaussians, each with one full covariance
_BATCH = 8
_SPLICE_REGIONS, _SPLICE_ITERATIONS = 128, 5


def _best_pdfs(recogniser: Recogniser, features: Tensor) -> Posteriors:
    scores = finite(recogniser.model.acoustic.log_likelihoods(features, recogniser.setup.scoring))
    occupancy = recogniser.model.occupancy
    return Posteriors.from_alignment((scores if occupancy is None else scores + occupancy.log()).argmax(1))


def _aligned_windows(recogniser: Recogniser, stereo: Table | None, fit: UtteranceFit) -> list[list[np.ndarray]]:
    """For each block: each entry's Gaussian, weight and window, then its clean and noisy features if there are any."""
    front_end, utterance = recogniser.front_end, fit.utterance
    noisy = None if stereo is None else check_statics(stereo.find(utterance.keys[0]), front_end)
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
    blocks = (block for _, own in results for block in own)
    while group := list(islice(blocks, _BATCH)):
        yield [torch.from_numpy(np.concatenate(parts)).to(device) for parts in zip(*group, strict=True)]


def _train_splice(clean: Tensor, noisy: Tensor) -> Splice:
    regions = fit_mixture(noisy, max(min(_SPLICE_REGIONS, len(noisy) // 100), 1), False, _SPLICE_ITERATIONS)
    moments = mixture_moments(regions, noisy, clean - noisy, full=False)
    regions = Gmm.one_pdf(moments.count, regions.gaussians[moments.units])
    return Splice.from_corrections(regions, moments.gaussians().to(clean.device, clean.dtype), clean)


def _features_of(place: Path, opened: OpenedInputs, out: Name) -> Table:
    corpus = Corpus(place)
    corpus.spec = opened.corpus.spec
    check_outputs([out], corpus.files())
    return corpus.index()


def accumulate_statistics(opened: OpenedInputs, stereo: Path | None, out: Name) -> None:
    model, front_end = opened.recogniser.model, opened.recogniser.front_end
    check_writable(out)
    pools = model.acoustic.pools
    similar = pools if model.acoustic.has_subspace else model.classes(_POOLS).members
    assert similar is not None
    clean = WindowAccumulator(similar, front_end.width, front_end.spec.dim)
    paired = None if stereo is None else WindowAccumulator(pools, 2, front_end.dim)
    pairs = Reservoir()
    fitted = FittedCorpus(opened)
    task = partial(_aligned_windows, opened.recogniser, None if stereo is None else _features_of(stereo, opened, out))
    for units, weights, windows, *both in _batches(fitted.each(task), front_end.device):
        clean.add(windows, units, weights)
        if paired is not None:
            paired.add(both[0], units, weights)
            pairs.add(both[0].unique_consecutive(dim=0))  # a frame comes once for each of its Gaussians
    scale = np.ones(front_end.spec.dim)
    if fitted.normalisation is not None:
        scale = np.mean([deviation for _, deviation in fitted.normalisation.values()], 0)
    target = model.mixture.gaussians.mean - front_end.offset
    model = replace(model, statistics=clean.finish(torch.from_numpy(scale)).fitted_to(front_end.projection, target))
    if paired is not None:
        model = replace(
            model, stereo=paired.finish(torch.ones(front_end.dim)), splice=_train_splice(*pairs.frames().unbind(1))
        )
    write_statistics(out, model)
