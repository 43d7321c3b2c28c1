"""Subspace Gaussian mixture models, as in Kaldi's SGMM2 (Povey et al. 2011)."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import torch
from torch import Tensor
from torch.nn.functional import pad

from kaldi_jud.errors import UtteranceError
from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import LOG_2PI, pack_form, whiten
from kaldi_jud.models.gmm import Gmm
from kaldi_jud.models.scoring import EXACT_BEAM, Columns, Scoring, mixture_logsumexp, product_logsumexp
from kaldi_jud.models.statistics import Buckets, Moments, Places, Posteriors, Shares, expand_ranges, significant, sum_by
from kaldi_jud.models.substates import Substates
from kaldi_jud.models.transforms import Errors, Transforms

_FEWEST_IN_USE = 128
_SUBSTATES_KEPT = 4  # of a pdf, in one frame's statistics
_merged = lru_cache(maxsize=1)(Substates.merged)


@dataclass(frozen=True)
class _Selection:
    """The Gaussians chosen for some frames, as pairs of a frame and a Gaussian in frame order.

    A pair's score for a substate is rows · [v − centre; 1] + forms[local] · squares.
    """

    sizes: Tensor  # (T,) pairs in each frame
    gaussians: Tensor  # (P,)
    local: Tensor  # (P,) indices into `forms`
    rows: Tensor  # (P, S + 1)
    forms: Tensor  # (U, S(S + 1)/2), for the U Gaussians in use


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

    def cheaper(self, size: int) -> "Sgmm":
        return replace(self, substates=_merged(self.substates, size))

    def restricted(self, pdfs: Tensor) -> tuple["Sgmm", Places]:
        substates, kept = self.substates.restricted(pdfs)
        return replace(self, substates=substates), Places(self.pools, kept)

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
        return replace(
            self,
            offsets=self.mean_offsets + self.speaker_projections @ vector,
            weight_bias=None if self.speaker_weights is None else self.speaker_weights @ vector,
            speaker_projections=None,
            speaker_weights=None,
        )

    def without_offsets(self) -> "Sgmm":
        """The same model in Kaldi's form: offsets move into one more subspace dimension, where v is 1."""
        if self.offsets is None:
            return self
        weights = self.substates.weight_projections
        bias = torch.zeros_like(weights[:, 0]) if self.weight_bias is None else self.weight_bias
        substates = replace(
            self.substates,
            vectors=pad(self.substates.vectors, (0, 1), value=1.0),
            weight_projections=torch.cat([weights, bias[:, None]], 1),
        )
        projections = torch.cat([self.projections, self.offsets[..., None]], 2)
        return replace(self, projections=projections, substates=substates, offsets=None, weight_bias=None)

    @cached_property
    def _entry_weights(self) -> Tensor:
        return self.substates.entry_weights(self.weight_bias)

    @cached_property
    def _latest(self) -> dict[Scoring, tuple[Tensor, _Selection]]:
        return {}

    def _select(self, features: Tensor, scoring: Scoring) -> _Selection:
        """Statistics are collected on the frames that a search has just scored, so the latest selection is kept."""
        if scoring not in self._latest or not torch.equal(self._latest[scoring][0], features):
            self._latest[scoring] = features.clone(), self._make_selection(features, scoring)
        return self._latest[scoring][1]

    def _make_selection(self, features: Tensor, scoring: Scoring) -> _Selection:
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
        return _Selection(
            kept.sum(1), gaussians, local, rows, -0.5 * pack_form(matmul(projections.mT, projections.clone()))
        )

    def log_likelihoods(self, features: Tensor, scoring: Scoring) -> Tensor:
        """(T, pdfs) for `features` (T, D)."""
        substates = self.substates
        selection = self._select(features, scoring)
        normalisers = matmul(selection.forms, substates.squares)
        scores = product_logsumexp(
            selection.rows, selection.sizes, substates.columns, scoring.fused, normalisers, selection.local
        )
        return mixture_logsumexp(
            scores, substates.substate_of_entry, self._entry_weights, substates.pdf_sizes, scoring.fused
        )

    def pdf_scores(self, features: Tensor, cells: Posteriors, scoring: Scoring) -> Tensor:
        return self.log_likelihoods(features, scoring)[cells.frames, cells.units]

    def gaussian_posteriors(self, features: Tensor, pdfs: Posteriors, scoring: Scoring) -> Shares:
        substates = self.substates
        selection = self._select(features, scoring)
        seen, pdf_index = pdfs.units.unique(return_inverse=True)
        sizes = substates.pdf_sizes
        entries, owners = expand_ranges((sizes.cumsum(0) - sizes)[seen], sizes[seen])
        active, column = substates.substate_of_entry[entries].unique(return_inverse=True)
        # For each pdf that was seen: its substates' columns and weights, padded to one length.
        places = owners, entries - (sizes.cumsum(0) - sizes)[seen][owners]
        own_columns = column.new_zeros(len(seen), int(sizes.max())).index_put_(places, column)
        log_weights = features.new_full(own_columns.shape, -torch.inf).index_put_(places, self._entry_weights[entries])

        columns = Columns(substates.columns.vectors.index_select(0, active))
        normalisers = matmul(selection.forms, substates.squares.T.index_select(0, active).T)
        scores = product_logsumexp(
            selection.rows, selection.sizes, columns, scoring.fused, normalisers, selection.local
        )
        own_columns = own_columns[pdf_index]
        scores = scores[own_columns, pdfs.frames[:, None]] + log_weights[pdf_index]
        best, ranks = scores.topk(min(_SUBSTATES_KEPT, scores.shape[1]), dim=1)
        entry, rank, weights = significant(best)
        frames, column, weights = (
            pdfs.frames[entry],
            own_columns[entry, ranks[entry, rank]],
            weights * pdfs.weights[entry],
        )

        starts = (selection.sizes.cumsum(0) - selection.sizes)[frames]
        pairs, which = expand_ranges(starts, selection.sizes[frames])
        products = torch.linalg.vecdot(selection.rows[pairs], columns.vectors[column[which]])
        scores = features.new_full((len(frames), min(scoring.gselect, len(self.cov))), -torch.inf)
        scores[which, pairs - starts[which]] = products + normalisers[selection.local[pairs], column[which]]
        which, rank, shares = significant(scores)
        gaussians = selection.gaussians[starts[which] + rank]
        return Shares(frames[which], gaussians, shares * weights[which], active[column[which]])

    def moments(self, features: Tensor, shares: Shares, full: bool) -> Moments:
        """Those of [y; μ] for each UBM Gaussian, μ being the mean that the frame is assigned to."""
        rows = torch.cat([features[shares.frames], self.means(shares.units, shares.substates)], 1)
        return Moments.collect(shares.units, shares.weights, rows, full=True)

    def errors(self, statistics: Moments) -> Errors:
        cov, dim = self.cov[statistics.units], self.dim
        data = statistics.gaussians().to(cov.device, cov.dtype)
        observed, cross, predicted = (
            part.contiguous() for part in (data.cov[:, :dim, :dim], data.cov[:, dim:, :dim], data.cov[:, dim:, dim:])
        )

        def errors(transforms: Transforms) -> tuple[Tensor, Tensor]:
            error = data.mean[:, :dim] - transforms.means(data.mean[:, dim:])
            half = transforms.matrices(torch.add(cross, transforms.matrices(predicted).mT, alpha=-0.5))
            return transforms.covariances(cov), torch.addcmul(
                observed - half - half.mT, error[:, None], error[..., None]
            )

        return errors
