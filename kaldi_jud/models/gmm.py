"""Gaussian mixture models: an acoustic model with many pdfs, or a UBM with one."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch import constant_pad_nd as pad

from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import LOG_2PI, Gaussians, as_diagonal, outer, pack_form, pack_squares, times
from kaldi_jud.models.scoring import Columns, Scoring, arrays, fits_rows, product_logsumexp, quadratic_forms
from kaldi_jud.models.statistics import (
    POSTERIOR_BEAM,
    Moments,
    Places,
    Posteriors,
    Shares,
    distinct,
    expand_ranges,
    significant,
    sum_by,
)
from kaldi_jud.models.transforms import Errors, Transforms

_PAIRS = 1024  # of a frame and a Gaussian, scored together: they should stay in the cache


@dataclass(frozen=True, eq=False)
class Gmm:
    """M Gaussians with `log_weights` (M,). Pdf p owns the next `sizes[p]` of them."""

    log_weights: Tensor
    gaussians: Gaussians
    sizes: Tensor
    has_subspace = False
    speaker_dim = 0

    @classmethod
    def one_pdf(cls, weights: Tensor, gaussians: Gaussians) -> "Gmm":
        sizes = torch.tensor([len(weights)], device=weights.device)
        return cls((weights / weights.sum()).log().to(gaussians.mean.dtype), gaussians, sizes)

    @property
    def num_pdfs(self) -> int:
        return len(self.sizes)

    @property
    def dim(self) -> int:
        return self.gaussians.dim

    @property
    def mixture(self) -> "Gmm":
        return self

    @property
    def cov(self) -> Tensor:
        return self.gaussians.cov

    @property
    def pools(self) -> Tensor:
        """(M,): each Gaussian's pdf."""
        return torch.repeat_interleave(self.sizes, output_size=len(self.log_weights))

    def to(self, device: torch.device, dtype: torch.dtype) -> "Gmm":
        return Gmm(self.log_weights.to(device, dtype), self.gaussians.to(device, dtype), self.sizes.to(device))

    def describe(self) -> dict[str, object]:
        if self.num_pdfs == 1:
            return {"kind": "UBM", "size": f"{len(self.gaussians)} Gaussians"}
        return {"kind": "GMM", "size": f"{self.num_pdfs} pdfs, {len(self.gaussians)} Gaussians"}

    def for_speaker(self, vector: Tensor) -> "Gmm":
        return self

    def cheaper(self, size: int) -> "Gmm":
        return self

    def restricted(self, pdfs: Tensor) -> tuple["Gmm", Places]:
        kept = expand_ranges(self._starts.take(pdfs), sizes := self.sizes.take(pdfs))[0]
        return Gmm(self.log_weights.take(kept), self.gaussians[kept], sizes), Places(kept, kept)

    @cached_property
    def _starts(self) -> Tensor:
        return self.sizes.cumsum(0) - self.sizes

    def transformed(self, transforms: Transforms) -> "Gmm":
        return replace(self, gaussians=transforms.apply(self.gaussians))

    def diagonal(self) -> "Gmm":
        return replace(self, gaussians=self.gaussians.diagonal())

    @property
    def _fits_rows(self) -> bool:
        return self.gaussians.is_diagonal and fits_rows(self.gaussians.mean, self.cov)

    @cached_property
    def _natural(self) -> tuple[Tensor, Tensor]:
        """A centre (D,), and the coefficients (M, Q) of the log-densities as polynomials around it."""
        if self._fits_rows:
            from kaldi_jud.models.gmm_kernels import natural_parameters

            centre, out = self.cov.new_empty(1, self.dim), self.cov.new_empty(len(self.cov), 1 + 2 * self.dim)
            natural_parameters(*arrays(self.log_weights, self.gaussians.mean, self.cov, centre, out))
            return centre[0], out
        precision, log_det = self.gaussians.inverse()
        # Rounding errors grow with precision × distance², so stay close to the narrowest Gaussians.
        pull = as_diagonal(precision)
        centre = (pull * self.gaussians.mean).sum(0) / pull.sum(0)
        mean = self.gaussians.mean - centre
        linear = times(precision, mean)
        constant = self.log_weights - 0.5 * (log_det + self.dim * LOG_2PI + (linear * mean).sum(1))
        quadratic = precision if self.gaussians.is_diagonal else pack_form(precision)
        return centre, torch.cat([constant[:, None], linear, -0.5 * quadratic], 1)

    def _monomials(self, features: Tensor) -> Tensor:
        centred = features - self._natural[0]
        squares = centred**2 if self.gaussians.is_diagonal else pack_squares(centred)
        return torch.cat([torch.ones_like(centred[:, :1]).T, centred.T, squares.T]).T

    def gaussian_scores(self, features: Tensor) -> Tensor:
        """(T, M): each Gaussian's log-density, with its weight."""
        if self.gaussians.is_diagonal or not fits_rows(features, self.cov):
            return matmul(self._monomials(features), self._natural[1].T)
        centre, coefficients = self._natural
        constant, linear, quadratic = coefficients.tensor_split([1, 1 + self.dim], 1)
        columns = Columns(pad(features - centre, (0, 1), value=1.0))
        scores = quadratic_forms(torch.cat([quadratic, linear, constant], 1), columns, self.dim + 1, fused=True)
        return scores.mT.flatten(0, 1)[: len(features)]

    def log_likelihoods(self, features: Tensor, scoring: Scoring) -> Tensor:
        """(T, pdfs) for `features` (T, D)."""
        return product_logsumexp(self._natural[1], self.sizes, Columns(self._monomials(features)), scoring.fused)

    def _cell_scores(self, features: Tensor, cells: Posteriors) -> Tensor:
        """(C, the most Gaussians of a pdf): the scores of each cell's Gaussians, and then -inf."""
        monomials, coefficients = self._monomials(features).contiguous(), self._natural[1]
        if self.num_pdfs == 1:
            return matmul(monomials[cells.frames], coefficients.T)
        starts, sizes = self._starts[cells.units], self.sizes[cells.units]
        gaussians, owners = expand_ranges(starts, sizes)
        blocks = zip(cells.frames[owners].split(_PAIRS), gaussians.split(_PAIRS), strict=True)
        products = [monomials.index_select(0, t).mul_(coefficients.index_select(0, m)).sum(1) for t, m in blocks]
        scores = features.new_full((len(cells), int(sizes.max())), -torch.inf)
        scores[owners, gaussians - starts[owners]] = torch.cat(products)
        return scores

    def _fused_cells(self, features: Tensor, cells: Posteriors, beam: float) -> list[Tensor]:
        from kaldi_jud.models.gmm_kernels import score_cells

        (centre, coefficients), pdfs = self._natural, cells.units
        inputs = arrays(features - centre, coefficients, cells.frames, self._starts.take(pdfs), self.sizes.take(pdfs))
        return [torch.from_numpy(array) for array in score_cells(*inputs, beam)]

    def pdf_scores(self, features: Tensor, cells: Posteriors, scoring: Scoring) -> Tensor:
        if self._fits_rows:
            return self._fused_cells(features, cells, 0.0)[0]
        return self._cell_scores(features, cells).logsumexp(1)

    def gaussian_posteriors(self, features: Tensor, pdfs: Posteriors, scoring: Scoring | None = None) -> Shares:
        if self._fits_rows:
            entries, gaussians, shares = self._fused_cells(features, pdfs, POSTERIOR_BEAM)[1:]
        else:
            entries, ranks, shares = significant(self._cell_scores(features, pdfs))
            gaussians = self._starts[pdfs.units[entries]] + ranks
        return Shares(pdfs.frames.take(entries), gaussians, shares * pdfs.weights.take(entries), gaussians)

    def means(self, gaussians: Tensor, substates: Tensor) -> Tensor:
        return self.gaussians.mean.index_select(0, gaussians)

    def moments(self, features: Tensor, shares: Shares, full: bool) -> Moments:
        if full or not fits_rows(features, shares.weights[:, None]):
            return Moments.collect(shares.units, shares.weights, features[shares.frames], full)
        from kaldi_jud.models.gmm_kernels import add_moments

        seen, local = distinct(shares.units)
        first, second = features.new_zeros(2, len(seen), features.shape[1], dtype=torch.float64)
        add_moments(*arrays(features.double(), shares.frames, local, shares.weights, first, second))
        return Moments(seen, sum_by(local, shares.weights.double(), len(seen)), first, second)

    def products(self, shares: Shares, groups: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """(`count`, D): the precision and the mean of the product of each group's diagonal Gaussians, each raised to
        its share."""
        means, variances = self.gaussians.mean, self.cov
        if self._fits_rows and fits_rows(shares.weights[:, None]):
            from kaldi_jud.models.gmm_kernels import add_pulls

            precisions, pulls = means.new_zeros(2, count, self.dim)
            add_pulls(*arrays(means, variances, shares.units, shares.weights, groups, precisions, pulls))
        else:
            each = shares.weights[:, None] / variances[shares.units]
            precisions, pulls = sum_by(groups, each, count), sum_by(groups, each * means[shares.units], count)
        return precisions, pulls / precisions

    def errors(self, statistics: Moments) -> Errors:
        clean = self.gaussians[statistics.units]
        data = statistics.gaussians().to(clean.mean.device, clean.mean.dtype)

        def errors(transforms: Transforms) -> tuple[Tensor, Tensor]:
            noisy = transforms.apply(clean)
            error = data.mean - noisy.mean
            return noisy.cov, data.cov + (error**2 if data.is_diagonal else outer(error, error))

        return errors
