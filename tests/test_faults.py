"""A full disk, SIGTERM and Ctrl-C."""

import contextlib
import errno
import os
import resource
import signal
import subprocess
import sys
import threading
from argparse import Namespace

import pytest
from conftest import DISC, needs_petsc, solved

from cutdg._runtime import compiler
from cutdg._runtime.atomic import atomic
from cutdg.cli import console
from cutdg.fem import CutMesh, Solver, Space, dot, eigenpairs
from cutdg.linalg.block_operator import BlockOperator


@pytest.fixture(autouse=True)
def _default_handler():
    """A shell starts its background jobs with Ctrl-C ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@contextlib.contextmanager
def file_size_limit(size):
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


@pytest.mark.parametrize(
    ("method", "name"), [("write_vtu", "u.vtu"), ("plot", "u.png"), ("save", "u.zip")]
)
def test_a_file_that_does_not_fit_is_named_and_the_old_one_stays(tmp_path, method, name):
    write = getattr(solved(DISC, exact="x"), method)
    write(path := tmp_path / name)
    whole = path.read_bytes()
    for size in (0, len(whole) // 2, len(whole) - 1):
        with (
            pytest.raises(OSError, match=f"cannot write '{path}'") as raised,
            file_size_limit(size),
        ):
            write(path)
        assert raised.value.errno == errno.EFBIG
        assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == whole


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_terminated_writer_leaves_no_file(tmp_path, number):
    program = f"""
import signal, sys
from cutdg._runtime.atomic import atomic
signal.signal({number:d}, signal.SIG_DFL)
with atomic("a.zip") as first, atomic("b.zip") as second:
    first.touch(), second.touch(), signal.raise_signal({number:d})
"""
    process = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=os.environ.copy())
    assert (process.returncode, list(tmp_path.iterdir())) == (-number, [])


def test_a_programs_own_handler_stays_while_it_writes(tmp_path):
    heard = []
    previous = signal.signal(signal.SIGTERM, lambda *_: heard.append(True))
    try:
        with atomic(tmp_path / "a") as scratch:
            scratch.touch()
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert heard and (tmp_path / "a").exists()


def interrupt():
    signal.raise_signal(signal.SIGINT)


def exhaust():
    raise MemoryError


@needs_petsc
@pytest.mark.parametrize("task", ["cg", "gmres", "eigenpairs"])
@pytest.mark.parametrize(
    ("fault", "kind"), [(interrupt, KeyboardInterrupt), (exhaust, MemoryError)]
)
def test_a_fault_inside_petsc_is_raised_at_once_as_itself(monkeypatch, capfd, task, fault, kind):
    V = Space(CutMesh(**DISC))
    M = V.matrix(lambda u, v, at: u.value * v.value, "active_cells")
    A = M + V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
    A += (task == "gmres") * V.matrix(lambda u, v, at: u.grad[0] * v.value, "cells")
    times, products = BlockOperator.times, 99 * [None]

    def faulty(*arguments):
        products.append(None)
        if len(products) == (9 if task == "eigenpairs" else 3):
            fault()
        return times(*arguments)

    monkeypatch.setattr(BlockOperator, "times", faulty)
    solver, b = Solver(A, method="cg"), M @ V.interpolate("x")
    expected = solver.solve(b).coefficients
    products.clear()
    with pytest.raises(kind):
        eigenpairs(A, M, 2) if task == "eigenpairs" else solver.solve(b)
    assert len(products) == (9 if task == "eigenpairs" else 3)
    assert solver.solve(b).coefficients == pytest.approx(expected)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert capfd.readouterr() == ("", "")


def test_an_interrupt_that_the_compiler_would_drop_is_raised(monkeypatch):
    def dropping(_):
        with contextlib.suppress(KeyboardInterrupt):
            interrupt()
        raise LookupError

    monkeypatch.setattr(compiler, "_used_by", dropping)
    with pytest.raises(KeyboardInterrupt):
        compiler.compiled(exhaust, ())


@pytest.mark.parametrize("then", ["fails", "returns", "works on"])
def test_the_command_ends_on_an_interrupt_that_a_library_drops(monkeypatch, capsys, then):
    finished = []

    def command(*_):
        with contextlib.suppress(KeyboardInterrupt):
            interrupt()
        if then == "fails":
            raise ImportError
        for _ in range(6000 * (then == "works on")):
            threading.Event().wait(0.01)
        finished.append(then)

    for name in ("collect_rarely", "keep_freed_memory"):
        monkeypatch.setattr(console, name, lambda: None)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    assert console.run(command, Namespace(file="a.yaml")) == 130
    assert capsys.readouterr().err == "cutdg: interrupted\n" and "works on" not in finished
