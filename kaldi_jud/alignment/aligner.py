"""The last pass of an alignment, and what it tells about the transcript and the recording."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from kaldi_jud.alignment.spans import Span
from kaldi_jud.alignment.transcript_graph import SILENCE, TranscriptGraph
from kaldi_jud.errors import UtteranceError
from kaldi_jud.models import NoiseModel
from kaldi_jud.search.graph import Hypothesis, SearchOptions
from kaldi_jud.utterance import Utterance

_WIDENINGS = (1, 3, 10)
_PHONE_WEIGHT, _TIE_BREAK = 0.5, 0.01  # beside the frames in the right word
_WORST = 3
_WIDEST_NOISE = 1.5  # the variance of its log power. That of a noise too faint to be heard can drift to any value
_ALLOWANCE = 4.0  # in log-likelihood a frame: only what falls this far short of the typical frame counts as misfit


def check_length(transcript: TranscriptGraph, frames: int, frame_shift: float) -> None:
    if frames < transcript.fewest_frames:
        has, needs = (count * frame_shift / 1000 for count in (frames, transcript.fewest_frames))
        raise UtteranceError(
            f"it has too little audio for its {len(transcript.words)} words: {has:.2f} s, where they need at least "
            f"{needs:.2f} s. Check the transcript and the segment"
        )


def _safest(transcript: TranscriptGraph, hypothesis: Hypothesis) -> Hypothesis:
    """With the path that has the most frames in the right phone on average. Where noise hides a boundary, the best
    path puts it anywhere, and this one in the middle."""
    lattice, graph = hypothesis.lattice, hypothesis.graph
    assert lattice is not None
    labels, slots = graph.arcs["input"][lattice.arcs], transcript.slots[lattice.arcs]
    frames, shares, gains = lattice.frames[lattice.sources].astype(np.int64), lattice.posteriors() * (labels > 0), 0.0
    words = np.where(
        transcript.owners == SILENCE, 2 * np.maximum.accumulate(transcript.owners) + 2, 2 * transcript.owners + 1
    )
    for units, weight in ((words[slots], 1.0), (slots + 1, _PHONE_WEIGHT)):
        cells = np.unique(frames * (int(units.max()) + 1) + units, return_inverse=True)[1]
        gains = gains + weight * np.bincount(cells, shares)[cells] * (labels > 0)
    costs = _TIE_BREAK * (lattice.graph_costs + lattice.acoustic_costs) - gains
    finals = _TIE_BREAK * lattice.finals
    path = replace(lattice, graph_costs=costs, acoustic_costs=np.zeros_like(costs), finals=finals).best_path()
    pdfs = graph.pdfs[labels[path][labels[path] > 0]].astype(np.int64)
    return replace(hypothesis, path=path, pdfs=torch.from_numpy(pdfs))


def force_align(
    transcript: TranscriptGraph, scores: Callable[[], Iterable[Tensor]], options: SearchOptions
) -> Hypothesis:
    """Widens the beam until a path reaches the transcript's end."""
    for factor in _WIDENINGS:
        wider = replace(options, beam=factor * options.beam, max_active=factor * options.max_active)
        if (hypothesis := transcript.graph.search(scores(), wider)).complete:
            return _safest(transcript, hypothesis) if options.lattice_beam else hypothesis
    unknown = [word.text for word in transcript.words if not word.is_known]
    if 2 * len(unknown) > len(transcript.words):
        raise UtteranceError(f"most of its words are unknown, such as {unknown[0]!r}. Add them to the lexicon")
    raise UtteranceError(
        f"its transcript fits the audio poorly: no path reached its end at a beam of {wider.beam:g}. "
        "Check the transcript, or raise --beam"
    )


@dataclass(frozen=True)
class Fit:
    """`shortfall` is the log-likelihood a frame by which the aligned pdfs lie below the best. `misfit` is the most by
    which some stretch does worse than the rest would suggest, and `worst` are the words or pauses that do worst."""

    shortfall: float
    misfit: float
    worst: list[Span]


def measure_fit(scores: Iterable[Tensor], pdfs: Tensor, words: list[Span]) -> Fit:
    parts, start = [], 0
    for block in scores:
        own = pdfs[start : start + len(block), None].to(block.device)
        parts.append(block.amax(1) - block.gather(1, own)[:, 0])
        start += len(block)
    gaps = torch.cat(parts).double().cpu().numpy()
    excess = np.append(0, (gaps - np.median(gaps) - _ALLOWANCE).cumsum())
    worst = sorted(words, key=lambda span: excess[span.start] - excess[span.stop])[:_WORST]
    return Fit(float(gaps.mean()), float((excess - np.minimum.accumulate(excess)).max()), worst)


def signal_to_noise(utterance: Utterance, noise: NoiseModel) -> float:
    """In dB over the whole utterance, as add-noise measures it, from the mel powers with pre-emphasis undone."""
    space, spec = utterance.front_end.space, utterance.front_end.spec
    filters, gain = spec.mel_filters()
    weights, bins = noise.mean.new_tensor(filters.sum(1) / (filters @ gain)), spec.num_mel_bins
    heard = space.log_powers(utterance.statics)[:, :bins].double().exp().mean(0) @ weights.double()
    spread = (space.inverse.square() @ noise.variances[0]).clamp(max=_WIDEST_NOISE)
    added = (space.log_powers(noise.mean) + spread / 2)[:bins].double().exp() @ weights.double()
    return float(10 * ((heard - added).clamp(min=0.01 * float(added)) / added).log10())
