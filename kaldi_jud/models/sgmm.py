"""Subspace Gaussian mixture models, as in Kaldi's SGMM2 (Povey et al. 2011)."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import torch
from torch import Tensor
from torch import constant_pad_nd as pad

from kaldi_jud.errors import UtteranceError
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import LOG_2PI, pack_form, whiten
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.pooled_errors import PooledErrors
from kaldi_jud.models.scoring import EXACT_BEAM, Scoring, mixture_logsumexp, product_logsumexp, quadratic_forms
from kaldi_jud.models.sgmm_cells import CellScores, Selection, score_cells
from kaldi_jud.models.statistics import (
    Buckets,
    Moments,
    Places,
    Posteriors,
    Shares,
    expand_ranges,
    segment_logsumexp,
    significant,
    sum_by,
)
from kaldi_jud.models.substates import Substates
from kaldi_jud.models.transforms import Errors, Transforms

_FEWEST_IN_USE = 128
_SUBSTATES_KEPT = 4  # of a pdf, in one frame's statistics
_FRAMES_TOGETHER = 128  # whose scores for every substate are in memory at once
_merged = lru_cache(maxsize=1)(Substates.merged)


@dataclass(frozen=True, eq=False)
class Sgmm:
    """Gaussian i of a substate is N(projections[i] v + offsets[i], cov[i]); its log-weight is w_i·v + weight_bias[i].

    `projections` (I, D, S) is M. `speaker_projections` (I, D, V) and `speaker_weights` (I, V) are N and u.
    """

    ubm: Gmm
    projections: Tensor
    cov: Tensor
    substates: Substates
    offsets: Tensor | None = None
    speaker_projections: Tensor | None = None
    speaker_weights: Tensor | None = None
    weight_bias: Tensor | None = None
    has_subspace = True

    @property
    def num_pdfs(self) -> int:
        return len(self.substates.group_of_pdf)

    @property
    def dim(self) -> int:
        return self.ubm.dim

    @property
    def mixture(self) -> Gmm:
        return self.ubm

    @property
    def pools(self) -> Tensor:
        return torch.arange(len(self.cov), device=self.cov.device)

    @property
    def speaker_dim(self) -> int:
        return 0 if self.speaker_projections is None else self.speaker_projections.shape[2]

    @property
    def mean_offsets(self) -> Tensor:
        return torch.zeros_like(self.ubm.gaussians.mean) if self.offsets is None else self.offsets

    def to(self, device: torch.device, dtype: torch.dtype) -> "Sgmm":
        optional = (self.offsets, self.speaker_projections, self.speaker_weights, self.weight_bias)
        return Sgmm(
            self.ubm.to(device, dtype),
            self.projections.to(device, dtype),
            self.cov.to(device, dtype),
            self.substates.to(device, dtype),
            *(None if tensor is None else tensor.to(device, dtype) for tensor in optional),
        )

    def describe(self) -> dict[str, object]:
        return {
            "kind": "SGMM2" + " with a speaker subspace" * bool(self.speaker_dim),
            "size": f"{self.num_pdfs} pdfs, {len(self.substates.vectors)} substates, {len(self.cov)} UBM Gaussians",
            "subspace": self.projections.shape[2],
        }

    def transformed(self, transforms: Transforms) -> "Sgmm":
        """Lu et al. 2012, section 3."""
        speaker = self.speaker_projections
        return replace(
            self,
            ubm=self.ubm.transformed(transforms),
            projections=transforms.matrices(self.projections),
            cov=transforms.covariances(self.cov),
            offsets=transforms.means(self.mean_offsets),
            speaker_projections=None if speaker is None else transforms.matrices(speaker),
        )

    def _with(self, substates: Substates) -> "Sgmm":
        """For other `substates` around the same centre, which can share a selection."""
        other = replace(self, substates=substates)
        vars(other)["_latest"] = self._latest
        return other

    def cheaper(self, size: int) -> "Sgmm":
        return self._with(_merged(self.substates, size))

    def restricted(self, pdfs: Tensor) -> tuple["Sgmm", Places]:
        substates, kept = self.substates.restricted(pdfs)
        return self._with(substates), Places(self.pools, kept)

    def means(self, gaussians: Tensor, substates: Tensor) -> Tensor:
        """(P, D): the mean for each pair of a Gaussian i and a substate."""
        buckets = Buckets(gaussians)
        vectors = buckets.pack(self.substates.vectors[substates])
        products = matmul(vectors, self.projections.index_select(0, buckets.units).mT)
        return buckets.unpack(products) + self.mean_offsets[gaussians]

    def for_speaker(self, vector: Tensor) -> "Sgmm":
        """The speaker-independent model that equals this one with a speaker's vector (V,)."""
        assert self.speaker_projections is not None
        if vector.shape != self.speaker_projections.shape[2:] or not vector.isfinite().all():
            raise UtteranceError(
                f"the speaker vector is not {self.speaker_projections.shape[2]} finite numbers. "
                "Estimate it with this model"
            )
        offsets = self.mean_offsets + self.speaker_projections @ vector
        bias = None if self.speaker_weights is None else self.speaker_weights @ vector
        return replace(self, offsets=offsets, weight_bias=bias, speaker_projections=None, speaker_weights=None)

    def without_offsets(self) -> "Sgmm":
        """The same model in Kaldi's form: offsets move into one more subspace dimension, where v is 1."""
        if self.offsets is None:
            return self
        weights = self.substates.weight_projections
        bias = torch.zeros_like(weights[:, 0]) if self.weight_bias is None else self.weight_bias
        vectors = pad(self.substates.vectors, (0, 1), value=1.0)
        substates = replace(self.substates, vectors=vectors, weight_projections=torch.cat([weights, bias[:, None]], 1))
        projections = torch.cat([self.projections, self.offsets[..., None]], 2)
        return replace(self, projections=projections, substates=substates, offsets=None, weight_bias=None)

    @cached_property
    def _entry_weights(self) -> Tensor:
        return self.substates.entry_weights(self.weight_bias)

    @cached_property
    def _latest(self) -> dict[Scoring, tuple[Tensor, Selection]]:
        return {}

    def _select(self, features: Tensor, scoring: Scoring) -> Selection:
        """Statistics are collected on the frames that a search has just scored, so the latest selection is kept."""
        if scoring not in self._latest or not torch.equal(self._latest[scoring][0], features):
            self._latest[scoring] = features.clone(), self._make_selection(features, scoring)
        return self._latest[scoring][1]

    def _make_selection(self, features: Tensor, scoring: Scoring) -> Selection:
        best, chosen = self.ubm.gaussian_scores(features).topk(min(scoring.gselect, len(self.cov)), dim=1)
        kept = ~(best < best[:, :1] - scoring.beam)
        most = max(_FEWEST_IN_USE, len(features) // 2)
        if scoring.beam < EXACT_BEAM and most < len(self.cov):
            # Each Gaussian in use costs a row of normalisers, which a short utterance cannot spread over many frames.
            mass = sum_by(chosen.flatten(), best.softmax(1).flatten(), len(self.cov))
            kept &= mass[chosen] >= mass.topk(most).values[-1]
            kept[:, 0] = True
        frames, gaussians = kept.nonzero()[:, 0], chosen[kept]
        used, local = gaussians.unique(return_inverse=True)

        centre = self.substates.centre
        whitener, log_det = whiten(self.cov.index_select(0, used))
        projections = self.projections.index_select(0, used)
        means = self.mean_offsets[used] + projections @ centre
        projections = matmul(whitener, projections)
        weights = self.substates.weight_projections[used]
        constants = weights @ centre - 0.5 * (log_det + self.dim * LOG_2PI)
        if self.weight_bias is not None:
            constants = constants + self.weight_bias[used]

        buckets = Buckets(local)
        errors = matmul(buckets.pack(features[frames] - means[local]), whitener.index_select(0, buckets.units).mT)
        linear = buckets.unpack(matmul(errors, projections.index_select(0, buckets.units))) + weights[local]
        constant = constants[local] - 0.5 * buckets.unpack(errors.square().sum(2))
        rows = torch.cat([linear, constant[:, None]], 1)
        forms = -0.5 * pack_form(matmul(projections.mT, projections.clone()))
        return Selection(kept.sum(1), gaussians, local, rows, forms)

    def log_likelihoods(self, features: Tensor, scoring: Scoring) -> Tensor:
        """(T, pdfs) for `features` (T, D)."""
        substates = self.substates
        selection = self._select(features, scoring)
        normalisers = quadratic_forms(selection.forms, substates.columns, len(substates.centre), scoring.fused)
        out, ends = features.new_empty(len(features), self.num_pdfs), selection.sizes.cumsum(0).tolist()
        for start in range(0, len(features), _FRAMES_TOGETHER):
            sizes = selection.sizes[start : start + _FRAMES_TOGETHER]
            pairs = slice(ends[start - 1] if start else 0, ends[start + len(sizes) - 1])
            rows, lookup = selection.rows[pairs], selection.local[pairs]
            scores = product_logsumexp(rows, sizes, substates.columns, scoring.fused, normalisers, lookup)
            entries = (substates.substate_of_entry, self._entry_weights, substates.pdf_sizes)
            out[start : start + len(sizes)] = mixture_logsumexp(scores, *entries, scoring.fused)
        return out

    def _weighted(self, scores: CellScores, pdfs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For each substate of each cell: the cell, the substate's rank in it, and its score with its weight."""
        sizes = self.substates.pdf_sizes
        starts = (sizes.cumsum(0) - sizes)[pdfs]
        entries, cells = expand_ranges(starts, sizes[pdfs])
        ranks = entries - starts[cells]
        return cells, ranks, scores.totals[scores.places[cells] + ranks] + self._entry_weights[entries]

    def pdf_scores(self, features: Tensor, cells: Posteriors, scoring: Scoring) -> Tensor:
        scores = score_cells(self._select(features, scoring), self.substates, cells, scoring.fused, parts=False)
        owners, _, values = self._weighted(scores, cells.units)
        return segment_logsumexp(values[:, None], owners, len(cells))[:, 0]

    def gaussian_posteriors(self, features: Tensor, pdfs: Posteriors, scoring: Scoring) -> Shares:
        selection = self._select(features, scoring)
        scores = score_cells(selection, self.substates, pdfs, scoring.fused, parts=True)
        cells, ranks, values = self._weighted(scores, pdfs.units)
        table = values.new_full((len(pdfs), int(ranks.max()) + 1), -torch.inf).index_put_((cells, ranks), values)
        best, ranks = table.topk(min(_SUBSTATES_KEPT, table.shape[1]), dim=1)
        cells, kept, weights = significant(best)
        ranks, frames = ranks[cells, kept], pdfs.frames[cells]
        which, chosen, shares = significant(scores.parts[:, scores.places[cells] + ranks].T)
        gaussians = selection.gaussians[selection.starts[frames[which]] + chosen]
        shares = shares * (weights * pdfs.weights[cells])[which]
        return Shares(frames[which], gaussians, shares, (scores.firsts[cells] + ranks)[which])

    def moments(self, features: Tensor, shares: Shares, full: bool) -> Moments:
        """Those of [y; μ] for each UBM Gaussian, μ being the mean that the frame is assigned to."""
        rows = torch.cat([features[shares.frames], self.means(shares.units, shares.substates)], 1)
        return Moments.collect(shares.units, shares.weights, rows, full=True)

    def errors(self, statistics: Moments) -> Errors:
        return PooledErrors.of(self.cov[statistics.units], statistics)
