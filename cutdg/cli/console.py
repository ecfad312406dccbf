"""What the commands share: their exit status, their messages, and a clean standard output."""

import atexit
import logging
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from logging.handlers import MemoryHandler
from pathlib import Path
from typing import Any

from cutdg._runtime.launchers import world
from cutdg._runtime.lifetime import collect_rarely, keep_freed_memory
from cutdg.exceptions import InputError, SolveError

_QUIET_SECONDS = 2


def run(command: Callable[[Namespace, Any], None], options: Namespace) -> int:
    """Call a command with the launcher's communicator, if there is one, and return the status."""
    # Three BLAS libraries would each start threads that spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_rarely()
    keep_freed_memory()
    comm = None
    try:
        comm = world()
        command(options, comm)
    except InputError as error:
        return _fail(str(error), 2, comm)
    except SolveError as error:
        return _fail(f"{options.file}: {error}", 1, comm)
    except MemoryError:
        return _fail(f"{options.file}: out of memory; use fewer cells or more MPI ranks", 1, comm)
    except BrokenPipeError:  # the reader has seen enough, as `head` has
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # for what Python still flushes
        return 128 + signal.SIGPIPE
    except OSError as error:
        return _fail(f"{options.file}: {error}", 1, comm)
    except KeyboardInterrupt:
        return _fail("interrupted", 130, comm)
    except Exception:
        if comm is None:
            raise
        return _fail(traceback.format_exc(), 1, comm)
    return 0


def _fail(message: str, status: int, comm: Any) -> int:
    """Print the message once, and end the ranks that would otherwise wait for this one."""
    if comm is not None:
        from mpi4py import MPI

        # The work uses a duplicate, so this barrier cannot pair with one of its collectives.
        everyone_failed = MPI.COMM_WORLD.Ibarrier()
        deadline = time.monotonic() + 2 + comm.rank / comm.size
        while not everyone_failed.Test():
            if time.monotonic() > deadline:
                _say(f"rank {comm.rank}: {message}")
                MPI.COMM_WORLD.Abort(status)
            time.sleep(0.01)
    if comm is None or comm.rank == 0:
        _say(message)
    return status


def _say(message: str) -> None:
    """Write a line at once. mpiexec may put an unfinished one in front of the standard output."""
    print(f"cutdg: {message}\n", end="", file=sys.stderr, flush=True)


def check_target(flag: str, path: Path | None, suffix: str) -> None:
    if path is None:
        return
    if path.suffix.lower() != suffix or path.is_dir():
        raise InputError(f"{flag}: '{path}' must be a file whose name ends in {suffix}")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{flag}: the folder '{path.parent}' does not exist or is not writable")


@contextmanager
def messages(progress: bool) -> Iterator[None]:
    """Show warnings plainly, and progress once the work has taken a while."""
    stream = logging.StreamHandler()
    stream.setFormatter(logging.Formatter("cutdg: %(message)s"))
    held_back = MemoryHandler(1000, target=stream, flushOnClose=False)

    def release() -> None:
        held_back.flushLevel = logging.INFO
        held_back.flush()

    @cache
    def show_once(warning: str) -> None:
        _say(f"warning: {warning}")

    logger, timer = logging.getLogger("cutdg"), threading.Timer(_QUIET_SECONDS, release)
    logger.addHandler(held_back)
    logger.setLevel(logging.INFO)
    if progress:
        timer.start()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: show_once(str(message))
            yield
    finally:
        timer.cancel()
        logger.removeHandler(held_back)
        held_back.close()


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep PETSc's monitors, which print from C, out of the JSON."""
    atexit.register(_leave_stdout)
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def _leave_stdout() -> None:
    """PETSc prints ``-log_view`` as the process ends, after Python's own exit handlers."""
    with suppress(OSError, ValueError):  # a closed stream has nothing left to protect
        sys.stdout.flush()
        os.dup2(2, 1)
