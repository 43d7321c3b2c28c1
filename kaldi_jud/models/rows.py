"""Small matrices inside kernels, as arrays of rows or of tiles."""

import numpy as np

from kaldi_jud.jit import helper
from kaldi_jud.models.tile import ROW
from kaldi_jud.models.vectors import entry, load_tile, store, tile_of


@helper
def scratch(count: int, width: int = ROW) -> np.ndarray:
    """Zeros that start on a cache line: a vector that straddles two costs twice as much to load."""
    memory = np.zeros(count * width + 16, np.float32)
    first = -np.intp(memory.ctypes.data // np.uintp(4)) % 16
    return memory[first : first + count * width].reshape(count, width)


@helper
def tile_product(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out = left @ right, for a tile of columns."""
    last = len(left) - 1
    for a in range(0, len(left), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        sum_a = sum_b = sum_c = sum_d = tile_of(0)
        for k in range(len(right)):
            tile = load_tile(right, k, 0)
            sum_a, sum_b = sum_a + entry(left, a, k) * tile, sum_b + entry(left, b, k) * tile
            sum_c, sum_d = sum_c + entry(left, c, k) * tile, sum_d + entry(left, d, k) * tile
        store(out, a, 0, sum_a)
        store(out, b, 0, sum_b)
        store(out, c, 0, sum_c)
        store(out, d, 0, sum_d)


@helper
def by_class(members: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices of `members` in order of class, and where each of the `count` classes starts, with the last's end."""
    starts, order = np.zeros(count + 2, np.int64), np.empty(len(members), np.int64)
    for member in members:
        starts[member + 2] += 1
    for index in range(count):
        starts[index + 2] += starts[index + 1]
    for index, member in enumerate(members):
        order[starts[member + 1]] = index
        starts[member + 1] += 1
    return order, starts
