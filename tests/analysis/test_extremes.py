"""The extremes of a solution, and the faces of it that a picture shows."""

import numpy as np
import pytest
from conftest import BALL, ROUND, solved

from cutdg.io.grid import hull, whole_domain

pytestmark = pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")


@pytest.mark.parametrize("kappa", [1, [1, 5]])
@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_linear_solution_has_its_extremes_at_corners_of_its_pieces(dimension, turned, kappa):
    base = ROUND[dimension]
    level_set = f"-({base['level_set']})" if turned else base["level_set"]
    data = {"source": "20*sin(5*x)", "dirichlet": "cos(4*x + 3*y)", "kappa": kappa}
    result = solved(base | data, level_set=level_set, geometry="linear")
    values = whole_domain(result.solution)["u"]
    assert (result.minimum, result.maximum) == pytest.approx((values.min(), values.max()))


def test_the_hull_of_a_grid_is_its_boundary():
    result = solved(BALL, cells=6, source=1, geometry="linear")
    faces = hull(whole_domain(result.solution))
    assert np.sum(faces.compute_cell_sizes()["Area"]) == pytest.approx(result.surface)
    assert "u" in faces.point_data
