"""How sure each word's times are: the probability that both of its edges lie within 50 ms of where a person puts them.

That is the probability that the transcript is what is said there, times that of the edges if it is. Each is a logistic
function, and `benchmarks/hard_alignment.py` checks their calibration.
"""

import numpy as np

from kaldi_jud.alignment.paths import Path
from kaldi_jud.alignment.transcript_graph import SILENCE

_AROUND, _TELLING = 150, 60  # frames of speech: on each side of a word; and enough to say half of what many would
_RANK_FLOOR, _EVEN_RANK = 0.01, 0.041  # as shares of the pdfs. Right words mostly rank above the latter
_FIT_WEIGHTS = (-0.2, 8.9, 2.5)  # alone, for the log rank, and for the length
# Alone; for the lattice's log odds; for a like phone across an edge, which leaves no boundary to find; for each pause
# beside it; for the log of the longest phone at its edges; and for a pause before it, which may be its own closure.
_EDGE_WEIGHTS = (4.2, 0.22, -2.3, -0.8, -1.15, -1.4)
_LONGEST_PHONE = 25  # frames. The edges of a held sound are no less clear
_LEAST_ODDS, _MOST_ODDS = 0.01, 0.999


def _logistic(features: list[np.ndarray], weights: tuple[float, ...]) -> np.ndarray:
    return 1 / (1 + np.exp(-weights[0] - np.dot(weights[1:], features)))


def _fits(ranks: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Noise and a voice that the model suits badly both flatten the scores, but leave the right pdf near the top."""
    sums = np.append(0, np.log(_EVEN_RANK / (ranks + _RANK_FLOOR)).cumsum())
    starts, stops = starts.clip(0), stops.clip(None, len(ranks))
    weights = (stops - starts) / (stops - starts + _TELLING)
    return _logistic([(sums[stops] - sums[starts]) / (stops - starts + _TELLING), weights], _FIT_WEIGHTS)


def word_fits(path: Path, is_speech: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of the path's words, the probability that it is what is said: by its own frames, and by those around.

    `is_speech` (T,) leaves out pauses, and words that stand for any sound.
    """
    _, starts, stops = path.word_table().T
    places, ranks = np.append(0, is_speech.cumsum()), path.ranks[is_speech]
    starts, stops = places[starts], places[stops]
    return _fits(ranks, starts, stops), _fits(ranks, starts - _AROUND, stops + _AROUND)


def edge_chances(path: Path, names: dict[int, str]) -> np.ndarray:
    """For each of the path's words, if it is what is said. `names` are the phones'."""
    _, starts, stops = path.word_table().T
    if not len(starts):
        return np.zeros(0)
    inside, outside = np.stack([starts, stops - 1]), np.stack([starts - 1, stops]).clip(0, len(path) - 1)
    is_pause = (path.owners[outside] == SILENCE) | (outside == inside)
    name_of, phones = np.vectorize(names.get), path.onsets.cumsum()
    is_alike = (name_of(path.phones[inside]) == name_of(path.phones[outside])) & ~is_pause
    lengths = np.bincount(phones)[phones]
    longest = np.maximum(lengths[inside], lengths[outside] * ~is_pause).max(0).clip(None, _LONGEST_PHONE)
    shares = np.maximum.reduceat(path.sureness, starts).clip(_LEAST_ODDS, _MOST_ODDS)
    follows_pause = is_pause[0] & (starts > starts[0])
    features = [np.log(shares / (1 - shares)), is_alike.any(0), is_pause.sum(0), np.log(longest), follows_pause]
    return _logistic(features, _EDGE_WEIGHTS)


def confidences(path: Path, is_speech: np.ndarray, names: dict[int, str]) -> np.ndarray:
    """A word's own frames count only if they speak against it, since a short word has too few to speak for it."""
    alone, around = word_fits(path, is_speech)
    return edge_chances(path, names) * around * np.minimum(2 * alone, 1)
