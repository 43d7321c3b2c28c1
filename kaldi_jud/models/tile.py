"""The width of the fused kernels' vectors. It stands apart so that the torch path needs no numba."""

from llvmlite.binding import get_host_cpu_features

# Four vectors of sums must fit in the registers. numba keeps a cache for each kind of processor.
TILE = 64 if get_host_cpu_features().get("avx512f") else 16
