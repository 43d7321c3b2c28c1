"""Signs that features, their option file and a model do not belong together. Each names its fix."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, avg_pool1d

from kaldi_jud.features.frontend import FrontEnd
from kaldi_jud.features.spectrum import FeatureSpec
from kaldi_jud.features.statics import Sliceable, compute_features
from kaldi_jud.models.gaussians import as_diagonal
from kaldi_jud.models.system import Model
from kaldi_jud.models.utterance import Utterance

_FEWEST_FRAMES = 50
_FULL_SCALE = 2 * math.log(32768)
# In log power. The limits lie well outside all that the benchmarks' speech, noises and models give.
_LEVEL_SPREADS = (1.0, 6.5)
_LEVEL_OVER_SHAPE = 0.6
_ROUGHNESS = (0.2, 2.5)
_SPREAD_RATIOS = (0.25, 2.5)
_WIDEST_PITCH = 3.0  # as a standard deviation
_MOST_BROKEN = 0.3
# Over that of white noise. The speakers of the benchmarks' dev sets give 0.93 to 1.4, but a training speaker gives 1.6.
# With 40 bins for 23, or 8 kHz for 16, speakers give over 1.6.
_FLICKER = (0.84, 1.52)
_QUIET_SHARE, _FEWEST_QUIET, _LEVEL_FRAMES, _WHITE_SECONDS = 0.15, 30, 9, 15
_GAPS = (0.1, 0.3)  # in standard deviations of the features. Resamplers differ, so the second is for resampled audio
_COMPARED_FRAMES, _LENGTH_SLACK = 2000, 3


class Certain(str):
    """A sign that no features of the right kind can show, so that a run stops at it."""


def _level_column(spec: FeatureSpec) -> tuple[int, float] | None:
    """For MFCCs: where C0 or energy is, and how much it grows with the log power of all bins."""
    if spec.num_ceps is None:
        return None
    column = spec.spectral_dim - 1 if spec.htk_compat else 0
    return column, float(spec.dct()[column].sum())


def _level_doubts(statics: Tensor, front_end: FrontEnd, allows_centred: bool) -> Iterator[str]:
    spec, place = front_end.spec, _level_column(front_end.spec)
    if place is None or spec.dim < 2:
        return
    statics = statics[:, : spec.spectral_dim]
    typical, other = (float(statics[:, column].quantile(0.7)) for column in (place[0], -1 - place[0]))
    least = float(spec.dct()[place[0]] @ replace(spec, dither=1.0).digital_silence()[1])
    kind = Certain if spec.dither >= 1 else str  # without dither, very quiet audio has such levels too
    if spec.use_energy and typical > _FULL_SCALE + math.log(spec.sample_frequency * spec.frame_length / 1000):
        yield Certain(f"their energy is {typical:.0f}, more than 16-bit audio has. If it is C0, add --use-energy=false")
    elif typical < least < other and float(statics[:, -1 - place[0]].min()) > 0:
        yield Certain(f"their level comes {'first' if spec.htk_compat else 'last'}. Check --htk-compat")
    elif abs(float(statics[:, place[0]].mean())) < least / 3:
        if not allows_centred:
            yield kind("they seem to be mean-normalised. Give the raw features of feats.scp, without apply-cmvn")
    elif typical < least and not spec.use_energy and float(statics[:, place[0]].min()) > 0:
        yield kind(f"their C0 is {typical:.0f}, less than dither alone has. If it is energy, set --use-energy=true")
    elif typical < least and not front_end.norm_means:
        yield kind("they are quieter than dither alone. Make them from samples on the scale of 16-bit integers")


def _roughness(steps: Tensor, front_end: FrontEnd) -> float:
    """How much the spectrum's fine shape changes from frame to frame, which is alike for all sounds."""
    spec, scale = front_end.spec, front_end.space.dct.norm(dim=1)
    fine = slice(spec.spectral_dim // 3, 2 * spec.spectral_dim // 3 + 1)
    return float((steps[:, fine] / scale[fine]).abs().median()) / 0.6745


def _lacks_lifter(statics: Tensor, front_end: FrontEnd) -> bool:
    """Smoothing over time also calms the features, but it leaves the spread of their fine shape."""
    return _roughness(statics - statics.median(0).values, front_end) < _ROUGHNESS[0]


def feature_doubts(utterances: Sequence[Utterance], allows_centred: bool) -> Iterator[str]:
    """Why the features may not be what their options describe. Wrong options show in every utterance, not just one."""
    for doubt in _pooled_doubts(utterances, allows_centred):
        each = (_pooled_doubts([one], allows_centred) for one in utterances if one.informative.sum() >= _FEWEST_FRAMES)
        yield doubt if all(list(doubts) for doubts in each) else f"{doubt}, or the first few utterances"


def _pooled_doubts(utterances: Sequence[Utterance], allows_centred: bool) -> Iterator[str]:
    parts = [one.statics[one.informative] for one in utterances]
    if sum(map(len, parts)) < _FEWEST_FRAMES:
        return
    front_end, statics = utterances[0].front_end, torch.cat(parts)
    if doubts := list(_level_doubts(statics, front_end, allows_centred)):
        yield from doubts
        return
    if (statics.std(0)[front_end.space.is_pitch] > _WIDEST_PITCH).any():
        yield Certain("the model's dimension suggests pitch, but their last columns vary too much. Check --num-ceps")
        return
    roughness = _roughness(torch.cat([part.diff(dim=0) for part in parts]), front_end)
    if front_end.spec.dim > 5 and not _ROUGHNESS[0] < roughness < _ROUGHNESS[1]:
        yield (Certain if roughness > 2 * _ROUGHNESS[1] or _lacks_lifter(statics, front_end) else str)(
            f"they vary far {'more' if roughness > 1 else 'less'} from frame to frame than such features do. Check "
            "--cepstral-lifter, whether they are MFCCs or filterbanks, and that no CMVN was applied"
        )


def _flicker(statics: Tensor, spec: FeatureSpec) -> Tensor:
    """(T − 2, K): second differences over time, without the level."""
    place = _level_column(spec)
    columns = [column for column in range(spec.spectral_dim) if place is None or column != place[0]]
    return statics[:, columns].double().cpu().diff(n=2, dim=0)


def resolution_doubts(utterances: Sequence[Utterance], only_finer: bool = False) -> Iterator[str]:
    """Why the features may be from other mel bins, or another sampling rate.

    In quiet frames, a bin's log power flickers by an amount that depends on little but how much of the FFT it takes in.
    `only_finer` leaves out the sign of fewer bins, which enhanced features show too.
    """
    parts = []
    for utterance in utterances:
        statics = utterance.statics[utterance.informative]
        if len(statics) > _LEVEL_FRAMES and utterance.front_end.spec.dim > 5:
            levels = utterance.front_end.space.level(statics)[None]
            levels = avg_pool1d(levels, _LEVEL_FRAMES, 1, _LEVEL_FRAMES // 2, count_include_pad=False)[0, 1:-1].cpu()
            parts.append(_flicker(statics, utterance.front_end.spec)[levels <= levels.quantile(_QUIET_SHARE)])
    if sum(map(len, parts)) < _FEWEST_QUIET:
        return
    spec, found = replace(utterances[0].front_end.spec, is_warped=False, pitch=None), torch.cat(parts)
    samples = 1000 * np.random.default_rng(0).standard_normal(int(_WHITE_SECONDS * spec.sample_frequency))
    white = _flicker(torch.from_numpy(compute_features(samples, spec.sample_frequency, spec)), spec)
    precision = torch.linalg.pinv(white.T @ white)
    ours, expected = (float(((steps @ precision) * steps).sum(1).quantile(0.25)) for steps in (found, white))
    ratio, slack = ours / expected, 1 + len(found) ** -0.5
    if not _FLICKER[0] / slack * (not only_finer) < ratio < _FLICKER[1] * slack:
        bins, rate = ("more", "lower") if ratio > 1 else ("fewer", "higher")
        yield (
            f"their quiet frames vary {ratio:.1f} times as much as with {spec.num_mel_bins} mel bins at "
            f"{spec.sample_frequency:g} Hz, as {bins} bins or a {rate} sampling rate would make them. "
            "Check --num-mel-bins and --sample-frequency"
        )


def _gap(utterance: Utterance, samples: Sliceable, rate: float, allows_shift: bool) -> float:
    """How far its first features lie from those of the `samples`, where dither and the like explain up to 1."""
    spec = replace(utterance.front_end.spec, pitch=None)
    given = utterance.statics[:_COMPARED_FRAMES, : spec.dim].cpu().numpy()
    made = compute_features(samples[: int(rate * (len(given) * spec.frame_shift / 1000 + 1))], rate, spec)
    given, made = given[: len(made)], made[: len(given)]
    levels = utterance.front_end.space.level(utterance.statics[: len(given)]).cpu().numpy()
    gaps = (given - made)[levels >= np.median(levels)]  # dither is all that the quietest frames may have
    gaps = gaps - gaps.mean(0) * allows_shift
    return float((np.abs(gaps).mean(0) / (made.std(0) + 1e-6)).mean()) / _GAPS[rate != spec.sample_frequency]


def is_made_from(utterance: Utterance, samples: Sliceable, rate: float) -> bool:
    """Whether its features are those of the `samples`. A wav.scp may be left over from before they were changed."""
    spec = utterance.front_end.spec
    spare = len(samples) / rate * 1000 / spec.frame_shift - len(utterance)
    is_as_long = -_LENGTH_SLACK <= spare <= spec.frame_length / spec.frame_shift + _LENGTH_SLACK
    return is_as_long and not spec.is_warped and _gap(utterance, samples, rate, False) <= 1


def audio_doubts(utterance: Utterance, samples: Sliceable, rate: int) -> Iterator[str]:
    """Why the options may not be those that made the features from these `samples`."""
    spec = utterance.front_end.spec
    if len(utterance) >= _FEWEST_FRAMES and _gap(utterance, samples, rate, utterance.front_end.norm_means) > 1:
        cause = f"That audio has a rate of {rate} Hz, not {spec.sample_frequency:g}. " * (rate != spec.sample_frequency)
        yield (
            f"it gives other values from the audio of {utterance.keys[0]} in wav.scp. {cause}"
            "Check --num-mel-bins, --sample-frequency and the other options, or make the features again"
        )


def model_doubts(model: Model) -> Iterator[str]:
    """Why the model may have been trained on other features than the options describe."""
    front_end, spec = model.front_end, model.front_end.spec
    if (place := _level_column(spec)) is None or front_end.norm_vars:
        return
    statistics, counts = model.with_statistics().statistics, model.gaussian_counts().cpu().double()
    means = model.mixture.gaussians.mean[:, : spec.dim]
    if not front_end.has_streams and statistics is not None:
        means = statistics.means[:, front_end.context[0]]
    levels, shares = means[:, place[0]].cpu().double() / place[1], counts / counts.sum()
    spread = float(shares @ (levels - shares @ levels).square()) ** 0.5
    # Noise narrows a model's level too, but then also the shape of its spectrum.
    columns = [column for column in range(spec.spectral_dim) if column != place[0]]
    shapes = means[:, columns].cpu().double() / torch.from_numpy(spec.dct()[columns]).norm(dim=1)
    shape_spread = float((shares @ (shapes - shares @ shapes).square()).sum() / spec.num_mel_bins) ** 0.5
    if len(levels) > 15 and spec.use_energy and spread > _LEVEL_SPREADS[1]:
        yield Certain("its level varies as C0 does, not as energy does. It needs features with --use-energy=false")
    if len(levels) > 15 and not spec.use_energy and spread < min(_LEVEL_SPREADS[0], _LEVEL_OVER_SHAPE * shape_spread):
        yield Certain("its level varies as energy does, not as C0 does. It needs features with --use-energy=true")


def pairing_doubts(utterances: Sequence[Utterance], model: Model) -> Iterator[str]:
    """Why the features may not be the model's. Noise and rooms narrow their spread, but only so far."""
    parts = [features[one.informative[: len(features)]] for one in utterances for _, features in [next(one.blocks())]]
    if sum(map(len, parts)) < _FEWEST_FRAMES or model.front_end.norm_vars:
        return
    gaussians, counts = model.mixture.gaussians, model.gaussian_counts()
    shares = counts / counts.sum()
    expected = shares @ (as_diagonal(gaussians.cov) + (gaussians.mean - shares @ gaussians.mean).square())
    ratio = float((torch.cat(parts).var(0) / expected).median()) ** 0.5
    if not _SPREAD_RATIOS[0] < ratio < _SPREAD_RATIOS[1]:
        yield f"they vary {ratio:.2g} times as much as its training data did. Make them as those were made"


def breaks_topology(labels: np.ndarray, moves: np.ndarray) -> bool:
    """Whether transition-ids jump between states in ways that the model's HMMs, given by `moves`, do not allow."""
    phone, state, _ = moves[labels].T
    changes = np.flatnonzero((phone[1:] != phone[:-1]) | (state[1:] != state[:-1]))
    allowed = set(map(tuple, moves[np.isin(moves[:, 0], phone)].tolist()))
    broken = [
        not (phone[t] == phone[t + 1] and (phone[t], state[t], state[t + 1]) in allowed)
        and not (state[t + 1] == 0 and (phone[t], state[t], -1) in allowed)
        for t in changes.tolist()
    ]
    return len(broken) >= 10 and sum(broken) > _MOST_BROKEN * len(broken)
