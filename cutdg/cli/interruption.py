"""End a workflow run on Ctrl-C with one line, in place of a traceback from each process."""

import os
import signal
import sys
import tempfile
from collections.abc import Callable
from contextlib import redirect_stderr

INTERRUPTED = 128 + signal.SIGINT


def interruptible(run: Callable[[], int]) -> int:
    """Return ``run()``, or the status `INTERRUPTED` after Ctrl-C.

    The jobs receive the signal too, and print a traceback if they have not yet opened their logs.
    So the standard error of other processes is held back, and shown at the end only if there was no
    interruption.
    """
    terminal, interruptions = os.dup(2), []

    def interrupt(number: int, frame: object) -> None:
        interruptions.append(number)
        os.dup2(os.open(os.devnull, os.O_WRONLY), own.fileno())
        raise KeyboardInterrupt  # on which Snakemake cancels its jobs and removes their outputs

    with (
        tempfile.TemporaryFile() as held,
        open(os.dup(2), "w", buffering=1, errors="backslashreplace") as own,  # noqa: PTH123
        redirect_stderr(own),
    ):
        os.dup2(held.fileno(), 2)
        previous = signal.signal(signal.SIGINT, interrupt)
        try:
            status = run()
        except KeyboardInterrupt:
            status = INTERRUPTED
        finally:
            signal.signal(signal.SIGINT, previous)
            os.dup2(terminal, 2)
            os.close(terminal)
            held.seek(0)
            own.write(held.read().decode(errors="replace"))
    if not interruptions:
        return status
    print(
        "\n" * sys.stderr.isatty() + "cutdg: interrupted; the same command resumes", file=sys.stderr
    )
    return INTERRUPTED
