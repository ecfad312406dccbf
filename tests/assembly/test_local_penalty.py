"""``ghost_penalty: local``: stable on any cut, and no stiffer than it must be."""

import numpy as np
import pytest
import thin_cases
from conftest import BALL, DISC, ROUND, coarse, polynomial_data, problem, rate, solved, system_of
from parts import binary_stl, block, pipe

import cutdg
from cutdg import fem
from cutdg.fem.assembly.patch_families import macro_faces

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")
LOCAL = {"ghost_penalty": "local"}


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(("dimension", "order"), [(2, 1), (2, 2), (2, 3), (3, 1), (3, 2)])
def test_polynomials_are_reproduced(dimension, order, sides):
    data = polynomial_data(dimension, order, sides)
    assert solved(ROUND[dimension] | LOCAL, **data).error_h1 < 1e-7


@coarse
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_rates_are_optimal(order):
    keys = DISC | LOCAL | {"order": order, "exact": "cos(2*x)*sin(y + 1)"}
    assert rate(keys, [16, 32, 64], "error_h1") > order - 0.1


@pytest.mark.parametrize("base", [DISC | {"cells": 20}, BALL | {"cells": 7}])
def test_each_small_element_has_one_tie_and_reaches_a_fat_one(base):
    space = solved(base | LOCAL).solution.space
    is_fat = space.geometry.volumes > 0.6 * space.geometry.cell_volumes
    _, pairs = macro_faces(space, 0.6)
    assert sorted(pairs[:, 0]) == np.flatnonzero(~is_fat).tolist()
    parents = np.arange(len(is_fat))
    parents[pairs[:, 0]] = pairs[:, 1]
    for _ in range(3):
        parents = parents[parents]
    assert is_fat[parents].all()


@pytest.mark.parametrize("order", [1, 2])
def test_the_condition_number_is_bounded_as_a_sliver_vanishes(order):
    keys = DISC | LOCAL | {"cells": 4, "order": order}
    systems = [system_of(problem(keys, level_set=f"x - {width}")) for width in (1e-9, 1e-12)]
    values = [cutdg.condition_number(system.matrix).value for system in systems]
    assert max(values) < 1.5 * min(values)


@pytest.mark.parametrize("seed", [*range(24), 2525])  # the last has a sliver that is turned over
def test_thin_geometry_is_definite_and_passes_the_patch_test(seed):
    assert thin_cases.faults(seed, penalty="local") == {}


@coarse
def test_a_thin_tube_does_not_lock(tmp_path):
    """Its ends are insulated, so u is that of an annulus."""
    a = 0.85
    exact = np.pi / 8 * (1 - a**4 + (1 - a * a) ** 2 / np.log(a))
    keys = {"level_set": binary_stl(tmp_path / "tube.stl", pipe(a, 96)), "source": 1}
    keys |= {"order": 2, "cells": 8, "solver": "cg"}
    keys["boundary"] = {"kind": "neumann", "where": "z == 0.5 or z == -0.5"}
    by_default, with_face = solved(keys), solved(keys, ghost_penalty="face")
    assert by_default.integral == pytest.approx(exact, rel=0.05)
    assert abs(with_face.integral - exact) > 3 * abs(by_default.integral - exact)
    assert by_default.iterations <= 40


def test_it_is_the_default_only_for_files(tmp_path):
    part = {"level_set": binary_stl(tmp_path / "cube.stl", block()), "cells": 4}
    assert problem(part).ghost_penalty.kind == "local"
    assert problem(DISC).ghost_penalty.kind == "face"
    assert problem(part, safeguards=False).ghost_penalty.kind == "face"
    assert problem(part, ghost_penalty={"gamma": [0.5, 0.01]}).ghost_penalty.kind == "face"
    # A user's form has a β of its own, which a weak penalty would leave indefinite.
    assert fem.Space(problem(part)).problem.ghost_penalty.kind == "face"
