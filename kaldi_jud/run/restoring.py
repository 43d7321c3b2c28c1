"""An utterance's features, made again without its echo and with what it lacks filled in."""

from dataclasses import replace

import numpy as np

from kaldi_jud.features.dereverberation import EchoFilter
from kaldi_jud.features.hearing import Hearing, of_bins
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.features.statics import Sliceable, compute_features
from kaldi_jud.models.utterance import Utterance, check_statics

Sound = tuple[Sliceable, float]  # samples and their rate


def _spectral(sound: Sound, spec: FeatureSpec, echo: EchoFilter | None, hearing: Hearing) -> np.ndarray:
    if hearing.bins is None:
        return compute_features(*sound, spec, echo or iter)
    return compute_features(*sound, of_bins(spec), echo or iter) @ hearing.from_bins(spec).T.astype(np.float32)


def restore(
    utterance: Utterance, sound: Sound | None, edges: np.ndarray | None, echo: EchoFilter | None, hearing: Hearing
) -> Utterance:
    """`edges` are where its frames start in the `sound`, if some were left out. Digital silence stays as it was."""
    front_end, statics = utterance.front_end, utterance.statics.clone()
    if sound is not None:
        spectral = _spectral(sound, replace(front_end.spec, pitch=None), echo, hearing)
        starts = np.arange(len(utterance)) if edges is None else edges[:-1]
        spectral = spectral[starts[starts < len(spectral)]]
        statics[: len(spectral), : spectral.shape[1]] = front_end.tensor(spectral)
    elif hearing.bins:
        statics = statics @ front_end.tensor(Hearing(hearing.bins).from_statics(front_end.spec)[0]).T
    if hearing.bins and utterance.silent is not None:
        statics = utterance.statics.where(utterance.silent[:, None], statics)
    statics[:, front_end.spec.spectral_dim :] *= hearing.pitch
    return replace(utterance, statics=check_statics(statics, front_end))
