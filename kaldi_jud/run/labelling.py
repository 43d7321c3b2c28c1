"""What a search, or a table of alignments, says that an utterance's frames are."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import torch
from torch import Tensor

from kaldi_jud.adaptation.linear import seen_by
from kaldi_jud.compensation.clean_model import CleanModel
from kaldi_jud.models.acoustic import AcousticModel, Scorer
from kaldi_jud.models.scoring import Scoring
from kaldi_jud.models.statistics import Moments, Places, Posteriors, Shares, add_up, batched
from kaldi_jud.models.utterance import BLOCK_FRAMES, Utterance

_BLOCKS_KEPT = 4


@dataclass(frozen=True, eq=False)
class Labelling:
    """`pdfs` were found by `scorer`, which is the model `noisy` or a transform of it. `clean` is that without noise.

    Both may hold only some pdfs. `places` then says where their parameters lie in the whole model.
    """

    utterance: Utterance
    pdfs: Posteriors
    clean: CleanModel
    noisy: AcousticModel
    scorer: Scorer
    scoring: Scoring
    places: Places | None = None

    def seen(self, features: Tensor) -> Tensor:
        return seen_by(self.scorer, features)

    def _blocks(self) -> Iterator[tuple[int, Tensor, Shares]]:
        for start, features, pdfs in self.utterance.placed_blocks(self.pdfs):
            yield start, features, self.noisy.gaussian_posteriors(self.seen(features), pdfs, self.scoring)

    @cached_property
    def _kept(self) -> list[tuple[int, Tensor, Shares]]:
        return list(self._blocks())

    def blocks(self) -> Iterator[tuple[int, Tensor, Shares]]:
        """Each block's first frame, its features, and their shares of the Gaussians of `noisy`."""
        return iter(self._kept) if len(self.utterance) <= _BLOCKS_KEPT * BLOCK_FRAMES else self._blocks()

    def in_whole_model(self) -> Iterator[tuple[int, Tensor, Shares]]:
        """The same, with the Gaussians numbered as in the whole model."""
        for start, features, shares in self.blocks():
            yield start, features, shares if self.places is None else self.places.of(shares)

    def _moments(self, blocks: list[tuple[int, Tensor, Shares]]) -> Moments:
        """An SGMM's are large, so several blocks share one set."""
        _, features, shares = zip(*blocks, strict=True)
        joined = Shares.joined(zip(accumulate(map(len, features), initial=0), shares, strict=False))
        return self.clean.moments(torch.cat(features), joined)

    def moments(self) -> Moments | None:
        """The statistics that noise is estimated from, for the Gaussians of the whole model."""
        total = add_up(map(self._moments, batched(self.blocks(), _BLOCKS_KEPT)))
        return total if total is None or self.places is None else replace(total, units=self.places.units[total.units])
