"""Settings for a process that does one job and exits."""

import atexit
import ctypes
import gc
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def collect_rarely() -> None:
    """Keep the garbage collector from scanning imported objects: with Numba, 0.3 s at exit."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def keep_freed_memory() -> None:
    """Stop glibc from returning each chunk's arrays to the system, and asking for them again."""
    with suppress(OSError, AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        mallopt(_M_ARENA_MAX, 1)  # or one thread could not use what another has freed


def return_freed_memory() -> None:
    """Release the freed memory that glibc has kept, before making arrays too large to reuse it."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
