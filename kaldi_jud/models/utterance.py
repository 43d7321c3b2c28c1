"""One utterance's static features, checked and ready for the model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import torch
from torch import Tensor, avg_pool1d, max_pool1d

from kaldi_jud.errors import UtteranceError
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.models.statistics import Posteriors
from kaldi_jud.models.system import Model

Labels = np.ndarray | list[list[tuple[int, float]]]
BLOCK_FRAMES = 1024
_SHORT_FRAMES = 150
_LARGEST_FEATURE = 1e5
_SILENT_RUN = 7  # frames to average, so that dither's spectrum stands out from its randomness
_SILENT_DISTANCE = 0.6  # root mean square, in log power


def check_statics(features: np.ndarray | Tensor, front_end: FrontEnd) -> Tensor:
    """(T, K) from raw static features, or from ones that add-deltas has already extended."""
    values = front_end.tensor(features)
    size = front_end.spec.dim
    if values.ndim != 2:
        raise UtteranceError(f"its features have shape {tuple(values.shape)}. Give a matrix of frames × features")
    if len(values) == 0:
        raise UtteranceError("it has no frames. Remove it, or check its audio")
    if not (values.abs() < _LARGEST_FEATURE).all():
        raise UtteranceError("its features hold NaN, infinite or absurd values. Make them again")
    if values.shape[1] != size and not _has_deltas(values, front_end):
        raise UtteranceError(
            f"its features have dimension {values.shape[1]}, not the {size} of the feature configuration. "
            f"Give raw static features {'with' if front_end.spec.pitch else 'without'} pitch, and check --mfcc-config"
        )
    return values[:, :size]


def _has_deltas(values: Tensor, front_end: FrontEnd) -> bool:
    size = front_end.spec.dim
    if values.shape[1] < 2 * size or values.shape[1] % size:
        return False
    frames = torch.arange(min(len(values), BLOCK_FRAMES), device=values.device)
    deltas = front_end.noise_streams(values[:, :size], frames)[:, 1]
    return bool((values[frames, size : 2 * size] - deltas).square().mean() <= 0.25 * deltas.square().mean() + 1e-3)


@lru_cache(maxsize=4)
def _silent_spectra(front_end: FrontEnd) -> Tensor:
    space = front_end.space
    return space.log_powers(front_end.tensor(front_end.spec.digital_silence()) @ space.dct.T)


@lru_cache(maxsize=32)
def _block(front_end: FrontEnd, statics: Tensor, start: int) -> Tensor:
    """One pass after another asks for those of the same speaker."""
    return front_end.features(statics, start, start + BLOCK_FRAMES)


def _widen(mask: Tensor, reach: int) -> Tensor:
    return max_pool1d(mask[None].float(), 2 * reach + 1, 1, reach)[0] > 0


@dataclass(frozen=True, eq=False)
class Utterance:
    """`statics` (T, K) have passed `check_statics`. `supervision` holds posteriors over pdfs."""

    statics: Tensor
    front_end: FrontEnd
    supervision: Posteriors | None = None
    keys: tuple[str, ...] = ("",)  # its own, then its speaker's

    def __len__(self) -> int:
        return len(self.statics)

    @property
    def is_short(self) -> bool:
        """Whether it is a word or two, from which estimation needs all that it can get."""
        return len(self) < _SHORT_FRAMES

    def through(self, front_end: FrontEnd) -> "Utterance":
        if front_end is self.front_end:
            return self
        other = replace(self, front_end=front_end)
        vars(other)["silent"] = self.silent  # it depends only on the statics
        return other

    @cached_property
    def silent(self) -> Tensor | None:
        """(T,): the frames of all-zero samples, if there are any. They say nothing about the noise."""
        space, spectra = self.front_end.space, _silent_spectra(self.front_end)
        # Two spectra lie at least as far apart as their levels.
        if not space.restores_level and space.level(self.statics).min() > spectra.mean(1).max() + _SILENT_DISTANCE:
            return None
        reach = _SILENT_RUN // 2
        smooth = avg_pool1d(self.statics.T, _SILENT_RUN, 1, reach, count_include_pad=False).T
        parts = map(space.log_powers, smooth.split(16 * BLOCK_FRAMES))
        distances = torch.cat([(part[:, None] - spectra).square().mean(2).amin(1) for part in parts])
        centres = distances < _SILENT_DISTANCE**2
        # A frame that only overlaps the silence is no better: its window reaches two frames further.
        return _widen(centres, reach + 2) if centres.any() else None

    @cached_property
    def informative(self) -> Tensor:
        """(T,): the frames whose features owe nothing to digital silence."""
        if self.silent is None:
            return torch.ones(len(self), dtype=torch.bool, device=self.statics.device)
        return ~_widen(self.silent, max(self.front_end.context))

    def blocks(self, filler: Tensor | None = None) -> Iterator[tuple[int, Tensor]]:
        """The model's features a block at a time, each with its first frame. `filler` replaces digital silence."""
        statics = self.statics
        if filler is not None and self.silent is not None:
            statics = torch.where(self.silent[:, None], filler, statics)
        for start in range(0, len(statics), BLOCK_FRAMES):
            yield start, _block(self.front_end, statics, start)

    def supervised_blocks(self, pdfs: Posteriors) -> Iterator[tuple[Tensor, Posteriors]]:
        """The blocks of features that have informative frames among `pdfs`, each with its part of them."""
        return ((features, part) for _, features, part in self.placed_blocks(pdfs))

    def placed_blocks(self, pdfs: Posteriors) -> Iterator[tuple[int, Tensor, Posteriors]]:
        """The same, each with its first frame."""
        if self.silent is not None:
            pdfs = pdfs[self.informative[pdfs.frames]]
        for start, features in self.blocks():
            if len(part := pdfs.between(start, start + len(features))):
                yield start, features, part


def speaker_moments(utterances: Iterable[Utterance]) -> np.ndarray:
    """(2, K): the mean and the standard deviation that apply-cmvn would use."""
    count, first, second = 0, np.zeros(1), np.zeros(1)
    for utterance in utterances:
        statics = utterance.statics.double().cpu().numpy()
        count, first, second = count + len(statics), first + statics.sum(0), second + (statics**2).sum(0)
    if not count:
        raise UtteranceError("no utterance of its speaker could be read")
    mean = first / count
    return np.stack([mean, np.sqrt(np.maximum(second / count - mean**2, 1e-10))])


def normalised(utterance: Utterance, moments: np.ndarray) -> Utterance:
    """After the normalisation that the model was trained with. Compensation does without: the channel replaces it."""
    front_end = utterance.front_end
    mean, deviation = front_end.tensor(moments)
    if front_end.spec.pitch is not None and not front_end.spec.pitch.takes_cmvn:
        mean = mean * ~front_end.space.is_pitch
    statics = utterance.statics - mean if front_end.norm_means else utterance.statics
    return replace(utterance, statics=statics / deviation if front_end.norm_vars else statics)


def supervision(labels: Labels, frames: int, model: Model) -> Posteriors:
    """Posteriors over pdfs, from an alignment of transition-ids or from (transition-id, weight) pairs."""
    if len(labels) != frames:
        raise UtteranceError(f"it has {frames} frames, but its supervision has {len(labels)}. Align these features")
    if isinstance(labels[0], list):
        entries = np.array([(frame, *pair) for frame, pairs in enumerate(labels) for pair in pairs]).reshape(-1, 3)
    else:
        entries = np.stack([np.arange(frames), labels, np.ones(frames)], 1)
    ids, weights = entries[:, 1].astype(np.int64), entries[:, 2]
    if ((ids < 1) | (ids >= len(model.transitions.pdfs))).any() or not ((weights >= 0) & (weights < 1e6)).all():
        raise UtteranceError(
            f"its supervision has weights that are not valid, or transition-ids that {model.name} lacks. "
            "Make it with this model"
        )
    columns = (entries[:, 0].astype(np.int64), model.transitions.pdfs[ids], weights.astype(np.float32))
    return Posteriors(*(torch.from_numpy(column[weights > 0]) for column in columns)).to(model.front_end.device)
