"""How the C library holds on to memory. Where it is not glibc, these do nothing."""

import ctypes
from contextlib import suppress

_MALLOC_SETTINGS = ((-3, 1 << 22), (-1, 1 << 27))  # M_MMAP_THRESHOLD, M_TRIM_THRESHOLD


def keep_freed_memory() -> None:
    """glibc would hand each large tensor back to the system, and fault its pages in again for the next."""
    with suppress(OSError, AttributeError, TypeError):
        for parameter, size in _MALLOC_SETTINGS:
            ctypes.CDLL(None).mallopt(parameter, size)


def release_freed_memory() -> None:
    """For when work of another shape follows, which would not fit the gaps that the last has left."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
