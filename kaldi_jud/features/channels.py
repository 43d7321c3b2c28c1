"""Which channels of a recording hold the speech. Its first may be dead, and an interview has one for each speaker."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

FRAME_SECONDS = 0.05
_CLICK, _TURN = 2, 12  # frames on each side: of a sound too brief to be speech, and of a pause within a turn
_NEARLY_BEST, _RIVAL = 0.75, 0.6  # as shares of the widest range, in dB from floor to peak
_SPEAKING, _LEAD = -15.0, 6.0  # in dB: from its own peak, and over the other channels
_FEWEST_FRAMES, _LEAST_SHARE = 4, 0.02  # in which a channel leads, for someone to count as speaking into it


def frame_levels(blocks: Iterable[np.ndarray], frame: int) -> np.ndarray:
    """(frames, channels) in dB, from blocks (samples, channels) of whole frames. Differencing takes out hum."""
    parts = []
    for block in blocks:
        steps = np.nan_to_num(np.diff(block, axis=0, prepend=block[:1]), posinf=0, neginf=0).astype(np.float64)
        parts.append(np.add.reduceat(steps**2, range(0, len(steps), frame)) / frame)
    levels = 10 * np.log10(np.concatenate(parts) + 1)  # nothing counts below the rounding of 16 bits
    return np.median(_around(levels, _CLICK), 2)


def _around(levels: np.ndarray, reach: int) -> np.ndarray:
    return sliding_window_view(np.pad(levels, ((reach, reach), (0, 0)), "edge"), 2 * reach + 1, 0)


def _leads(heights: np.ndarray) -> np.ndarray:
    """(frames, channels): where a channel has speech that no other has. A copy that merely lags never leads."""
    nearby = _around(heights, _TURN).max(2)
    others = np.stack([np.delete(nearby, channel, 1).max(1) for channel in range(heights.shape[1])], 1)
    return (heights > _SPEAKING) & (heights > others + _LEAD)


def channel_weights(levels: np.ndarray, turns: Sequence[tuple[float, float]] = ()) -> tuple[float, ...]:
    """Each channel's share of the speech in `turns`, which are in seconds, or else in the whole recording.

    That is one channel, unless people take turns to speak into several. Those are mixed at like levels.
    """
    floors, peaks = np.quantile(levels, [0.1, 0.995], 0)
    ranges, inside = peaks - floors, np.full(len(levels), not turns)
    for start, end in turns:
        inside[int(start / FRAME_SECONDS) : None if end < 0 else int(end / FRAME_SECONDS) + 1] = True
    chosen = np.flatnonzero(ranges >= _NEARLY_BEST * ranges.max())[:1]
    if len(live := np.flatnonzero(ranges >= _RIVAL * ranges.max())) > 1 and inside.any():
        leads = _leads(heights := (levels - peaks)[:, live])
        counts = leads[inside].sum(0)
        if counts.max() >= _FEWEST_FRAMES:
            chosen = live[counts >= max(_FEWEST_FRAMES, _LEAST_SHARE * counts.sum())]
        elif leads.sum() >= _FEWEST_FRAMES:  # the turns are all brief, or overlap those of others
            chosen = live[[heights[inside].mean(0).argmax()]]
    weights = np.zeros(levels.shape[1])
    weights[chosen] = 10 ** ((peaks[chosen].min() - peaks[chosen]) / 20)
    return tuple((weights / weights.sum()).tolist())
