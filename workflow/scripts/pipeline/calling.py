"""Import a user's method in a job, and report its exceptions with the user's own traceback."""

import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from cutdg.diffusion.problem import Problem
from cutdg.exceptions import InputError
from pipeline.batch import Batch, total_shift
from pipeline.methods import FOLDER, PENALTY, method_file


@cache
def imported(name: str) -> Any:
    """Return a method's module. It may import sibling files directly or from ``methods``."""
    folder, package = str(FOLDER.absolute()), ModuleType(FOLDER.name)
    package.__path__ = [folder]
    sys.modules[FOLDER.name] = package
    sys.path.insert(0, folder)
    sys.dont_write_bytecode = True  # Python's cache misses a second edit within one second
    specification = importlib.util.spec_from_file_location(
        f"{FOLDER.name}.{name}", method_file(name).absolute()
    )
    assert specification
    assert specification.loader
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def problems_of(batch: Batch) -> list[Problem]:
    """Return the problem of each case, with the ghost penalty of the batch's method."""
    with naming_case(batch, 0):
        penalty = {PENALTY: getattr(imported(batch.method), PENALTY)} if batch.method else {}
    return [Problem(**case["keys"] | penalty) for case in batch.cases]


def at_shift(batch: Batch, problem: Problem, run: int) -> Problem:
    """Return a case's problem with the shift of one run, if a user's method will see it.

    Such a method may evaluate the level set or cut again. The built-in one reads only the cut.
    """
    if batch.method and (delta := batch.shifts[run // len(batch.cases)]):
        return problem.replace(shift=list(total_shift(problem.domain, delta)))
    return problem


@contextmanager
def naming_case(batch: Batch, run: int) -> Iterator[None]:
    """Turn an exception in one run of a batch's method into an `InputError` that names the case."""
    try:
        yield
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        if not batch.method:
            raise
        position, case = divmod(run, len(batch.cases))
        labels = batch.cases[case]["columns"] | {"shift": batch.shifts[position] or None}
        words = [f"{k} {v}" for k, v in labels.items() if k != "h" and v is not None]
        place = f"{method_file(batch.method)} failed for {', '.join(words)}"
        raise InputError(f"{place}\n{_own_traceback(error)}") from None


def _own_traceback(error: BaseException) -> str:
    """Format an exception, with only the frames of its traceback that are in the user's files.

    The text has no empty line, because the progress display shows only a log's last paragraph.
    """
    frames = traceback.extract_tb(error.__traceback__)
    folder = FOLDER.absolute()
    lines = traceback.format_exception_only(error)
    if own := [frame for frame in frames if Path(frame.filename).is_relative_to(folder)]:
        lines[:0] = ["Traceback (most recent call last):\n", *traceback.format_list(own)]
    return "\n".join(filter(str.strip, "".join(lines).splitlines()))
