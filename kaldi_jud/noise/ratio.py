"""The signal-to-noise ratio that noise models imply."""

from collections.abc import Iterable

from torch import Tensor

from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.models.noise import NoiseModel

_WIDEST_NOISE = 1.5  # the variance of its log power. That of a noise too faint to be heard can drift to any value


def signal_to_noise(front_end: FrontEnd, stretches: Iterable[tuple[Tensor, NoiseModel]]) -> float:
    """In dB over all of those statics, as add-noise measures it, from the mel powers with pre-emphasis undone."""
    space, bins, (filters, gain) = front_end.space, front_end.spec.num_mel_bins, front_end.spec.mel_filters()
    weights = front_end.tensor(filters.sum(1) / (filters @ gain)).double()
    heard = added = weights.new_zeros(())
    for statics, noise in stretches:
        heard = heard + space.log_powers(statics)[:, :bins].double().exp().sum(0) @ weights
        spread = (space.inverse.square() @ noise.variances[0]).clamp(max=_WIDEST_NOISE)
        added = added + len(statics) * (space.log_powers(noise.mean) + spread / 2)[:bins].double().exp() @ weights
    return float(10 * ((heard - added).clamp(min=0.01 * float(added)) / added).log10())
