"""The widths of the fused kernels' vectors. They stand apart so that the torch path needs no numba."""

import os

from llvmlite.binding import get_host_cpu_features

# numba keeps a cache for each kind of processor, and may be told to compile for another than this one.
IS_WIDE = "NUMBA_CPU_NAME" not in os.environ and bool(get_host_cpu_features().get("avx512f"))
TILE = 64 if IS_WIDE else 16  # four tiles of sums must fit in the registers
ROW = 48 if IS_WIDE else 40  # so must two rows. A model with more dimensions than this is compensated in torch
SHORT = 16
