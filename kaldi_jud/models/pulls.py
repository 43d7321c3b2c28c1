"""How noisy frames pull on an SGMM's clean means: the derivatives that adaptation and adaptive training share.

An utterance's transform gives UBM Gaussian i the precision Λ = (BΣBᵀ + residual)⁻¹. A frame's log-likelihood
then has the gradient p = BᵀΛ(y − μ̃) in its clean mean, and the curvature −H, with H = BᵀΛB.
"""

from dataclasses import dataclass

from torch import Tensor

from kaldi_jud.linalg import matmul
from kaldi_jud.models.gaussians import invert
from kaldi_jud.models.sgmm import Sgmm
from kaldi_jud.models.statistics import Buckets, Shares, sum_by
from kaldi_jud.models.transforms import Transforms


@dataclass(frozen=True)
class Pulls:
    """`plain` holds p and `weighted` γp, packed in `buckets` by UBM Gaussian. `information` (I, D, D) is Σ γH."""

    buckets: Buckets
    plain: Tensor
    weighted: Tensor
    information: Tensor

    @classmethod
    def collect(cls, clean: Sgmm, transforms: Transforms, features: Tensor, shares: Shares) -> "Pulls":
        """For `features` (T, D) with their `shares`, under the `transforms` of all I Gaussians."""
        buckets = Buckets(shares.units)
        weighted_gain = transforms.transposed(invert(transforms.covariances(clean.cov))[0])
        errors = features[shares.frames] - transforms[shares.units].means(clean.means(shares.units, shares.substates))
        plain = matmul(buckets.pack(errors), weighted_gain[buckets.units].mT)
        counts = sum_by(shares.units, shares.weights, len(clean.cov))
        information = counts[:, None, None] * transforms.transposed(weighted_gain.mT)
        return cls(buckets, plain, plain * buckets.pack(shares.weights[:, None].to(plain.dtype)), information)

    def on_vectors(self, projections: Tensor) -> Tensor:
        """(P, S): each entry's γ Mᵀp."""
        return self.buckets.unpack(matmul(self.weighted, projections[self.buckets.units]))

    def on_projections(self, vectors: Tensor) -> Tensor:
        """(buckets, D, S): each bucket's Σ γ pvᵀ, for `vectors` (P, S)."""
        return matmul(self.weighted.mT, self.buckets.pack(vectors))
