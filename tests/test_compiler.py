"""Kernels: their versions for each kind of argument, and Numba's cache."""

import os
import subprocess
import sys

import numpy as np
import pytest

from cutdg._runtime.kernels import kernel

KERNELS = """
import numpy as np
from cutdg._runtime.kernels import kernel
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
from cutdg._runtime.routines import routine
FACTOR = 2.0

@routine
def scaled(x):
    return FACTOR * x
"""
PROGRAM = """
import numpy as np
from mine import mapped
print("sum", mapped(np.arange(3.0))[0].sum())
"""


@pytest.fixture
def run(tmp_path):
    for name, text in {"mine": KERNELS, "helper": HELPER, "main": PROGRAM}.items():
        (tmp_path / f"{name}.py").write_text(text)
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}

    def run(**variables):
        """Return the kernel's answer, and whether it came from the cache."""
        env = inherited | {"NUMBA_DEBUG_CACHE": "1"} | variables
        output = subprocess.check_output([sys.executable, "-B", tmp_path / "main.py"], env=env)
        return float(output.split()[-1]), b"data loaded" in output

    return run


def test_a_kernel_is_compiled_again_if_a_routine_in_another_file_changes(run, tmp_path):
    assert [run(), run()] == [(6, False), (6, True)]
    (tmp_path / "helper.py").write_text(HELPER.replace("2.0", "3.0"))
    assert run() == (9, False)


def test_a_damaged_cache_is_replaced(run, tmp_path):
    run()
    (stored,) = tmp_path.rglob("*.nbc")
    data = stored.read_bytes()
    stored.write_bytes(data[:200] + bytes(800) + data[1000:])  # which still unpickles
    assert [run(), run()] == [(6, False), (6, True)]


def test_different_processors_share_no_file(run, tmp_path):
    run()
    run(NUMBA_CPU_NAME="generic")
    assert len(list(tmp_path.rglob("*.nbi"))) == 2


def test_kernels_run_though_package_and_home_are_read_only(run, tmp_path):
    (blocked := tmp_path / "__pycache__").touch()  # a file in a folder's place stops root too
    assert run(HOME=blocked, XDG_CACHE_HOME=blocked) == (6, False)


def test_kernels_run_as_python_without_the_compiler(run, tmp_path):
    assert run(NUMBA_DISABLE_JIT="1") == (6, False)
    assert not any(tmp_path.rglob("*.nbc"))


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
