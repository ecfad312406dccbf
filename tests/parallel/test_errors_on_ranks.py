"""An error on one rank is raised on all."""

import json

from conftest import ROOT
from launching import OPEN_MPI, launcher, mpi_python, pytestmark  # noqa: F401


def test_all_ranks_raise_the_error_of_one_and_can_go_on():
    cases = list(map(json.loads, mpi_python(3, ROOT / "tests/errors_on_ranks.py")))
    assert len(cases) > 80
    assert [name for name, found in cases if found != 3 * [True]] == []
