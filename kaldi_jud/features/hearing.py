"""What a recording lacks: the mel bins above a telephone's band, and a pitch that noise hides.

Those parts are replaced by their expected values given the rest. That is a linear map, so the model can take it too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaldi_jud.features.spectrum import FeatureSpec

_QUIET, _LOUD = 0.1, 0.9  # quantiles of a bin's log power
_EDGE_BINS = 3  # that a filter takes to fall
_CLIFF, _CHASM = 3.5, 9.0  # falls in log power. The second leaves only what leaks through the frame's window
STILL = 1.3  # the most that a bin with no sound in it varies between those quantiles
_PITCH_HERTZ, _PITCH_MARGIN = (100, 1000), 18.0  # in dB: at this margin there, half of the pitch's variance is error
_PITCH_STEPS = 4  # few, so that one model serves many speakers


@dataclass(frozen=True)
class Hearing:
    """`bins` is how many of the lowest mel bins have sound, if not all. `pitch` is the share of it that is kept."""

    bins: int | None = None
    pitch: float = 1.0

    def from_bins(self, spec: FeatureSpec) -> np.ndarray:
        """(K, F): the statics from the log powers, with the missing ones regressed on the others."""
        cov = spec.typical_covariance()
        filling = np.eye(len(cov))
        if self.bins is not None:
            live, dead = np.arange(self.bins), np.arange(self.bins, spec.num_mel_bins)
            filling[dead] = 0
            filling[np.ix_(dead, live)] = np.linalg.solve(cov[np.ix_(live, live)], cov[np.ix_(live, dead)]).T
        return spec.dct() @ filling

    def from_statics(self, spec: FeatureSpec) -> tuple[np.ndarray, np.ndarray]:
        """Both (K, K): the map from the statics that nothing is missing from, and the covariance that it leaves open.

        Cepstra lack the spectrum's fine detail, and the regression reads that too.
        """
        cov, dct, filled = spec.typical_covariance(), spec.dct(), self.from_bins(spec)
        spectra = cov @ dct.T @ np.linalg.pinv(dct @ cov @ dct.T)
        kept = self.pitch * np.diag(np.arange(spec.dim) >= spec.spectral_dim)
        return filled @ spectra + kept, filled @ (cov - spectra @ dct @ cov) @ filled.T


def of_bins(spec: FeatureSpec) -> FeatureSpec:
    """For features that are the log powers themselves, in the order of `FeatureSpec.dct`."""
    return replace(spec, num_ceps=None, use_power=True, htk_compat=True, pitch=None)


def levels(log_powers: np.ndarray) -> np.ndarray:
    """(2, F): how loud each bin of (T, F) gets, and by how much it varies."""
    quiet, loud = np.quantile(log_powers, [_QUIET, _LOUD], axis=0)
    return np.stack([loud, loud - quiet])


def live_bins(found: Sequence[np.ndarray], spec: FeatureSpec, still: float = STILL) -> int | None:
    """From the `levels` of some utterances. The bin that the band ends in is too erratic to count.

    A bin that noise fills is still too, but it lies below no cliff, and the noise model explains it.
    """
    loud, rise = np.max(found, 0)[:, : spec.num_mel_bins]
    for first in range(max(len(loud) // 2, _EDGE_BINS), len(loud)):
        fall = loud[first - _EDGE_BINS] - loud[first:].max()
        if fall > (_CLIFF if rise[first:].max() < still else _CHASM):
            return first - 1
    return None


def pitch_error(log_powers: np.ndarray, spec: FeatureSpec) -> float:
    """The variance that noise adds to the pitch features of (T, F), over their own. It falls as the margin rises."""
    centres = spec.mel_centres()
    is_voiced = (centres > _PITCH_HERTZ[0]) & (centres < _PITCH_HERTZ[1])
    margin = 10 / np.log(10) * levels(log_powers[:, : len(centres)][:, is_voiced].mean(1))[1]
    return float(10 ** ((_PITCH_MARGIN - margin) / 10))


def pitch_share(error: float) -> float:
    """Wiener's gain. Some pitch stays in any noise, or the features would be singular."""
    return max(round(_PITCH_STEPS / (1 + error)), 1) / _PITCH_STEPS
