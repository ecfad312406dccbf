"""Settings for a process that does one job and exits."""

import atexit
import gc


def collect_rarely() -> None:
    """Stop the garbage collector from walking Numba's many objects: 0.3 s at exit alone."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
