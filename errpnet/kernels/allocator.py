"""Sparing temporaries the page faults of fresh memory, which can take a quarter of a fit's time.

glibc hands freed memory back to the system early, and the next step then asks for it again. This
changes when it does so. It has no effect with another C library, or where the user has tuned glibc.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # the parameters of `mallopt`
# Bytes. The first two are the most that glibc would settle on by itself.
_LARGEST_BLOCK, _KEPT, _KEPT_IN_TRAINING = 2**25, 2**26, 2**30
_USERS_SETTINGS = ("MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_", "GLIBC_TUNABLES")


@cache
def reuse_freed_memory() -> None:
    """From now on, keep enough freed memory for the temporaries of a chunk or of a stack."""
    _keep(_KEPT)


@contextmanager
def reusing_a_steps_memory() -> Iterator[None]:
    """Inside the block, keep all that a large network's training step frees, for the next."""
    _keep(_KEPT_IN_TRAINING)
    try:
        yield
    finally:
        _keep(_KEPT)
        if (glibc := _glibc()) is not None:
            glibc.malloc_trim(0)


def _keep(size: int) -> None:
    if (glibc := _glibc()) is not None:
        glibc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_BLOCK)
        glibc.mallopt(_M_TRIM_THRESHOLD, size)


@cache
def _glibc() -> ctypes.CDLL | None:
    untouched = not any(name in os.environ for name in _USERS_SETTINGS)
    return ctypes.CDLL("libc.so.6") if untouched and platform.libc_ver()[0] == "glibc" else None
