"""Extended VTS through the fused kernels: their inputs, and their results as joint Gaussians."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch import constant_pad_nd as pad

from kaldi_jud.compensation.joint import Joint
from kaldi_jud.compensation.noise_window import noise_stripes, window_basis
from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import CepstralSpace, FeatureSpec
from kaldi_jud.models.gaussians import Gaussians
from kaldi_jud.models.noise import NoiseModel
from kaldi_jud.models.scoring import arrays
from kaldi_jud.models.tile import ROW


@lru_cache(maxsize=8)
def _constants(front_end: FrontEnd, noise_window: str) -> list[np.ndarray]:
    space, projection = front_end.space, front_end.projection.T
    from_bins = (space.dct.T @ projection.unflatten(0, (front_end.width, -1))).flatten(0, 1)
    matrices = projection, from_bins, space.inverse.T, front_end.offset[None]
    rows = (pad(matrix, (0, ROW - matrix.shape[1])) for matrix in matrices)
    return arrays(*rows, window_basis(front_end, noise_window))


def kernel_problem(front_end: FrontEnd, noise_window: str, alpha: float, clean: Gaussians, noise: np.ndarray) -> Any:
    """`noise` is (5, K), as in a noise table."""
    from kaldi_jud.compensation.evts_kernels import Problem

    assert clean.window is not None
    windows, constants = arrays(clean.window.mean, clean.window.factor), _constants(front_end, noise_window)
    return Problem._make([*windows, *constants, noise.astype(np.float32), float(alpha)])


class FusedJoint(Joint):
    """For full windows."""

    def __init__(
        self, front_end: FrontEnd, noise_window: str, alpha: float, clean: Gaussians, noise: NoiseModel
    ) -> None:
        self.clean = clean
        self._problem = kernel_problem(front_end, noise_window, alpha, clean, noise.to_vector().reshape(5, -1))

    def _predict(self, rows: int) -> tuple[Tensor, Tensor]:
        from kaldi_jud.compensation.evts_kernels import predict

        count, dim = self.clean.mean.shape
        mean, gain, residual = (self.clean.mean.new_empty(count, *shape, dim) for shape in ((), (dim,), (rows,)))
        predict(self._problem, *arrays(mean, gain, residual))
        self.noisy_mean = mean
        return gain.mT, residual

    @cached_property
    def noisy_mean(self) -> Tensor:  # type: ignore[override]
        """It comes with the gain, so ask for that first."""
        self.mixed()
        return self.noisy_mean

    @cached_property
    def _mixed(self) -> tuple[Tensor, Tensor]:
        gain, residual = self._predict(1)
        return gain, residual[:, 0]

    def mixed(self) -> tuple[Tensor, Tensor]:
        return self._mixed

    def conditional(self) -> tuple[Tensor, Tensor]:
        return self._predict(self.clean.dim)

    def noisy_variance(self) -> Tensor:
        return self.variance_from_gain()


@lru_cache(maxsize=8)
def sparse_jacobian(spec: FeatureSpec) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A `basis` (F, F), with `weights` and `places` (input, output, N) that give C diag(s) C⁺ from `basis @ s`.

    A product of two cosines is a sum of two, so for cepstra each entry needs two terms where the bins would need F.
    """
    space, mel = CepstralSpace(spec, torch.device("cpu"), torch.float64), spec.num_mel_bins
    basis = np.eye(space.num_bins)
    if spec.num_ceps is not None:
        basis[:mel, :mel] = np.cos(np.pi / mel * np.outer(np.arange(mel), np.arange(mel) + 0.5))
    dense = np.linalg.solve(basis.T, space.outer.numpy()).T.reshape(space.dim, space.dim, -1)
    most = int((np.abs(dense) > 1e-9).sum(2).max())
    places = np.argsort(-np.abs(dense))[..., np.arange(most + most % 2) % len(basis)]
    weights = np.take_along_axis(dense, places, 2) * (np.arange(places.shape[2]) < most)
    return basis.astype(np.float32), np.ascontiguousarray(weights, np.float32), np.ascontiguousarray(places)


def striped_gaussians(
    front_end: FrontEnd, noise_window: str, alpha: float, clean: Gaussians, noise: NoiseModel
) -> Gaussians:
    from kaldi_jud.compensation.striped_kernels import noisy_gaussians

    space, out = front_end.space, clean.mean.new_empty(2, *clean.mean.shape)
    noise_means = torch.stack([noise.mean, noise.channel])
    inputs = arrays(*clean.tiled_window, noise_means, noise_stripes(front_end, noise, noise_window))
    basis, weights, places = sparse_jacobian(front_end.spec)
    maps = (*arrays(space.inverse, space.dct), basis, weights)
    noisy_gaussians(*inputs, maps, places, *arrays(front_end.filters), float(alpha), out.numpy())
    return Gaussians(out[0], out[1])
