"""An SGMM's state-specific parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch import constant_pad_nd as pad

from kaldi_jud.models.scoring import Columns
from kaldi_jud.models.statistics import expand_ranges, sum_by


@dataclass(frozen=True, eq=False)
class Substates:
    """The part of an SGMM that noise leaves alone.

    `vectors` (N, S) are the substates' v and `weight_projections` (I, S) the Gaussians' w. Group g owns
    the next `group_sizes[g]` substates. A pdf mixes its group's, with the next of `log_weights`.
    """

    vectors: Tensor
    weight_projections: Tensor
    group_sizes: Tensor
    group_of_pdf: Tensor
    log_weights: Tensor
    origin: Tensor | None = None  # for a part of a model, the whole one's `centre`

    def to(self, device: torch.device, dtype: torch.dtype) -> "Substates":
        return Substates(
            self.vectors.to(device, dtype),
            self.weight_projections.to(device, dtype),
            self.group_sizes.to(device),
            self.group_of_pdf.to(device),
            self.log_weights.to(device, dtype),
        )

    @cached_property
    def pdf_sizes(self) -> Tensor:
        return self.group_sizes[self.group_of_pdf]

    @cached_property
    def substate_of_entry(self) -> Tensor:
        starts = self.group_sizes.cumsum(0) - self.group_sizes
        return expand_ranges(starts[self.group_of_pdf], self.pdf_sizes)[0]

    @cached_property
    def centre(self) -> Tensor:
        """Scores are polynomials in v − centre, which keeps their terms small."""
        return self.vectors.mean(0) if self.origin is None else self.origin

    @cached_property
    def columns(self) -> Columns:
        """[v − centre; 1] for each substate."""
        return Columns(pad(self.vectors - self.centre, (0, 1), value=1.0))

    def entry_weights(self, bias: Tensor | None) -> Tensor:
        """`log_weights` less the log of the softmax's denominator; `bias` (I,) is a speaker's."""
        if bias is None:
            return self._speaker_independent_weights
        log_sums = torch.addmm(bias, self.vectors, self.weight_projections.T).logsumexp(1)
        return self.log_weights - log_sums[self.substate_of_entry]

    @cached_property
    def _speaker_independent_weights(self) -> Tensor:
        return self.entry_weights(self.vectors.new_zeros(len(self.weight_projections)))

    def restricted(self, pdfs: Tensor) -> tuple["Substates", Tensor]:
        """For only those `pdfs`. Also gives the numbers that its substates have here."""
        groups, group_of_pdf = self.group_of_pdf[pdfs].unique(return_inverse=True)
        kept, entries = (
            expand_ranges((sizes.cumsum(0) - sizes)[chosen], sizes[chosen])[0]
            for sizes, chosen in ((self.group_sizes, groups), (self.pdf_sizes, pdfs))
        )
        vectors, sizes = self.vectors[kept], self.group_sizes[groups]
        part = Substates(vectors, self.weight_projections, sizes, group_of_pdf, self.log_weights[entries], self.centre)
        return part, kept

    def merged(self, wanted: int) -> "Substates":
        """About `wanted` substates, but at least one in each group: its heaviest, which absorb those nearest them."""
        if wanted >= len(self.vectors):
            return self
        sizes = self.group_sizes
        weights = sum_by(self.substate_of_entry, self.log_weights.exp(), len(self.vectors))
        group = torch.repeat_interleave(sizes)
        order = weights.argsort(descending=True, stable=True)
        order = order[group[order].argsort(stable=True)]
        kept_sizes = (sizes * wanted // len(self.vectors)).clamp(min=1)
        kept = self.vectors[order[expand_ranges(sizes.cumsum(0) - sizes, kept_sizes)[0]]]
        starts = kept_sizes.cumsum(0) - kept_sizes
        candidates, owners = expand_ranges(starts[group], kept_sizes[group])
        blocks = zip(candidates.split(1 << 16), owners.split(1 << 16), strict=True)
        distances = torch.cat([(kept[theirs] - self.vectors[ours]).square().sum(1) for theirs, ours in blocks])
        least = torch.empty_like(weights).scatter_reduce_(0, owners, distances, "amin", include_self=False)
        closest = candidates.where(distances == least[owners], len(kept))
        nearest = torch.empty_like(group).scatter_reduce_(0, owners, closest, "amin", include_self=False)
        mass = sum_by(nearest, weights, len(kept))[:, None]
        vectors = (sum_by(nearest, self.vectors * weights[:, None], len(kept)) / mass).where(mass > 0, kept)
        pdf_sizes = kept_sizes[self.group_of_pdf]
        shifts = pdf_sizes.cumsum(0) - pdf_sizes - starts[self.group_of_pdf]
        entries = nearest[self.substate_of_entry] + shifts.repeat_interleave(self.pdf_sizes)
        log_weights = sum_by(entries, self.log_weights.exp(), int(pdf_sizes.sum())).clamp(min=1e-30).log()
        return replace(self, vectors=vectors, group_sizes=kept_sizes, log_weights=log_weights, origin=self.centre)
