"""Kernels: their versions for each kind of argument, and their store on disk."""

import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from cutdg.kernels import kernel

KERNELS = """
import numpy as np
from cutdg.kernels import kernel
from helper import scaled

@kernel
def mapped(x):
    if len(x) == 0:
        raise ValueError("no values")
    out = np.empty(len(x))
    for i in range(len(x)):
        out[i] = scaled(x[i])
    return out, len(x)
"""
HELPER = """
from cutdg.routines import routine
FACTOR = 2.0

@routine
def scaled(x):
    return FACTOR * x
"""
REPORT = "print(mapped(np.arange(3.0))[0].sum(), 'numba' in sys.modules)"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "mine.py").write_text(KERNELS)
    (tmp_path / "helper.py").write_text(HELPER)
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}

    def run(program=REPORT, **variables):
        source = "import sys, numpy as np\nfrom mine import mapped\n" + textwrap.dedent(program)
        (tmp_path / "main.py").write_text(source)
        command = [sys.executable, "-B", tmp_path / "main.py"]
        return subprocess.check_output(command, env=inherited | variables, text=True).split()

    return run


def test_a_stored_kernel_runs_and_raises_without_numba_which_still_works_afterwards(run):
    assert run() == ["6.0", "True"]
    program = """
    kept = mapped(np.arange(3.0))[0]
    try:
        mapped(np.empty(0))
    except ValueError as error:
        print(error, 'numba' in sys.modules)
    import numba
    print(numba.njit(lambda x: x[::-1].copy())(kept)[0], mapped(kept)[0][2])
    """
    assert run(program) == ["no", "values", "False", "4.0", "8.0"]


def test_a_kernel_is_compiled_again_only_if_its_meaning_or_its_file_changes(run, tmp_path):
    run()
    (tmp_path / "helper.py").write_text("# a remark\n" + HELPER)
    assert run() == ["6.0", "False"]
    (stored,) = tmp_path.rglob("*.kernel")
    stored.write_bytes(stored.read_bytes()[:-9])
    assert run() == ["6.0", "True"]
    (tmp_path / "helper.py").write_text(HELPER.replace("2.0", "3.0"))
    assert run() == ["9.0", "True"]
    (tmp_path / "helper.py").write_text(HELPER.replace("FACTOR * x", "FACTOR + x"))
    assert run() == ["9.0", "True"]


def test_code_that_cannot_be_linked_is_left_to_numba(run, tmp_path):
    program = f"import cutdg.native.linker as linker\nlinker._provide = lambda _: False\n{REPORT}"
    assert run(program) == ["6.0", "True"]
    assert not any(tmp_path.rglob("*.kernel"))


def test_kernels_run_as_python_without_the_compiler(run):
    assert run(NUMBA_DISABLE_JIT="1") == ["6.0", "False"]


@kernel
def _corner(pair):
    array, offset = pair
    return array[1, 0] + offset


def test_each_type_and_layout_gets_its_own_code():
    array = np.arange(12.0).reshape(3, 4)
    for view in (array, array.T, array[:, ::2], array.astype(np.int32)):
        assert _corner((view, 1)) == view[1, 0] + 1
    assert _corner((array, 0.5)) == 4.5
    with pytest.raises(TypeError, match="cannot take a list"):
        _corner([array, 1])
