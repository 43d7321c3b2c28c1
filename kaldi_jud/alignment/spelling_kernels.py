"""Sharing out the phones of a dictionary's words among their letters, by EM.

A letter with its phones, which may be none, is a graphone. Its place in a table is a hash of those. The words'
`letters` and `phones` are laid end to end, and row w of `starts` (W + 1, 2) says where those of word w start.
"""

import numpy as np

from kaldi_jud.jit import compiled, helper

TABLE = 1 << 21


@helper
def _places(letters: np.ndarray, phones: np.ndarray, most: int) -> np.ndarray:
    """[i, j, n]: that of letter i with n phones from j on."""
    places = np.zeros((len(letters), len(phones) + 1, most + 1), np.int64)
    for letter in range(len(letters)):
        for first in range(len(phones) + 1):
            code = np.int64(letters[letter]) * 7919
            for size in range(min(most, len(phones) - first) + 1):
                code = (code * 1_000_003 + (phones[first + size - 1] * 104_729 if size else 0)) % 2_147_483_647
                places[letter, first, size] = code % TABLE
    return places


@compiled
def share_phones(
    letters: np.ndarray, phones: np.ndarray, starts: np.ndarray, step: int, priors: np.ndarray, table: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For every `step`-th word: the graphones' expected counts, and how many phones each letter takes at best.

    `priors` weigh a graphone by its number of phones, and `table` by its place.
    """
    counts, sizes, most = np.zeros(TABLE), np.zeros(len(letters), np.int64), len(priors) - 1
    for word in range(0, len(starts) - 1, step):
        origin, said = starts[word, 0], phones[starts[word, 1] : starts[word + 1, 1]]
        places, length = _places(letters[origin : starts[word + 1, 0]], said, most), starts[word + 1, 0] - origin
        after, best = np.zeros((length + 1, len(said) + 1)), np.zeros((length + 1, len(said) + 1))
        before, choices = np.zeros((length + 1, len(said) + 1)), np.zeros((length + 1, len(said) + 1), np.int64)
        before[0, 0] = after[length, len(said)] = best[length, len(said)] = 1
        for letter in range(length - 1, -1, -1):
            for first in range(len(said) + 1):
                for size in range(min(most, len(said) - first) + 1):
                    weight = priors[size] * table[places[letter, first, size]]
                    after[letter, first] += weight * after[letter + 1, first + size]
                    if weight * best[letter + 1, first + size] > best[letter, first]:
                        best[letter, first], choices[letter, first] = weight * best[letter + 1, first + size], size
        taken = 0
        for letter in range(length if after[0, 0] > 0 else 0):
            sizes[origin + letter] = choices[letter, taken]
            taken += choices[letter, taken]
            for first in range(len(said) + 1):
                for size in range(min(most, len(said) - first) + 1 if before[letter, first] > 0 else 0):
                    weight = before[letter, first] * priors[size] * table[places[letter, first, size]]
                    before[letter + 1, first + size] += weight
                    counts[places[letter, first, size]] += weight * after[letter + 1, first + size] / after[0, 0]
    return counts, sizes
