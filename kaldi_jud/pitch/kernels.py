"""The search for a smooth pitch track."""

import numpy as np

from kaldi_jud.jit import compiled


@compiled
def smoothest(costs: np.ndarray, stiffness: float) -> np.ndarray:
    """The cheapest column for each row of `costs`, if moving by n columns costs `stiffness` · n².

    Each row takes the lower envelope of the last one's parabolas (Felzenszwalb and Huttenlocher 2012).
    """
    frames, size = costs.shape
    origins, totals, onward = np.zeros((frames, size), np.int16), np.zeros(size), np.zeros(size)
    lowest, starts = np.zeros(size, np.int64), np.zeros(size + 1)
    for frame in range(frames):
        top, lowest[0], starts[0] = 0, 0, -np.inf
        for state in range(1, size):
            while True:
                other = lowest[top]
                crossing = (totals[state] - totals[other]) / (2 * stiffness * (state - other)) + (state + other) / 2
                if top == 0 or crossing > starts[top]:
                    break
                top -= 1
            top += 1
            lowest[top], starts[top] = state, crossing
        starts[top + 1], place = np.inf, 0
        for state in range(size):
            while starts[place + 1] < state:
                place += 1
            origins[frame, state] = origin = lowest[place]
            onward[state] = totals[origin] + stiffness * (state - origin) ** 2 + costs[frame, state]
        totals, onward = onward, totals
    path = np.full(frames, totals.argmin())
    for frame in range(frames - 1, 0, -1):
        path[frame - 1] = origins[frame, path[frame]]
    return path
