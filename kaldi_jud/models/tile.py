"""The width of the fused kernels' vectors. It stands apart so that the torch path needs no numba."""

TILE = 64
