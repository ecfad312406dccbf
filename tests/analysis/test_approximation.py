"""The lower bound on the energy error."""

import math

import pytest
from conftest import DISC, ROOT, ROUND, geometry_of, polynomial_data, problem

import cutdg
from cutdg.diffusion.approximation import best_errors, energy_lower_bound

SQUARE = {"box": [[0, 1], [0, 1]], "cells": 4, "level_set": "x - 0.6", "safeguards": False}


def bound(case):
    return energy_lower_bound(case, geometry_of(case))


def test_it_is_the_weighted_variance_of_the_gradient_on_uncut_cells():
    # On a triangle x has the variance h²/18. Two columns are uncut on the left, one on the right.
    case = problem(SQUARE, kappa=[3, 5], exact=["x**2/2", "y**2"])
    assert bound(case) == pytest.approx(math.sqrt((3 / 2 + 5 * 4 / 4) / 18) / 4)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_it_vanishes_just_for_polynomials_of_the_space(dimension, order):
    case = problem(ROUND[dimension], geometry="linear", **polynomial_data(dimension, order, 2))
    geometry = geometry_of(case)
    assert energy_lower_bound(case, geometry) < 1e-12
    assert energy_lower_bound(case.replace(exact=f"x**{order + 1}"), geometry) > 1e-3


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_method_comes_near_it_and_no_lower(order):
    case = problem(DISC, cells=16, order=order, kappa=["2 + x", "exp(3*y)"], exact="sin(3*x + y)")
    assert 1 < cutdg.solve(case).error_energy / bound(case) < 4


@pytest.mark.parametrize(("cells", "expected", "printed"), [(6, 15.2, 10.6), (12, 8.41, 5.20)])
def test_it_excludes_the_right_half_of_table_3_1(cells, expected, printed):
    case = cutdg.Problem.from_file(ROOT / "config/problems/balls_and_cylinder.yaml")
    assert printed < bound(case.replace(cells=cells)) == pytest.approx(expected, rel=2e-3)


def test_it_needs_an_exact_solution():
    with pytest.raises(cutdg.InputError, match="needs an exact solution"):
        bound(problem(DISC))


def test_the_best_errors_are_those_of_the_cellwise_projections():
    # The best linear fit of x² on the unit triangle leaves ∫ e² = 1/600. Sixteen cells are uncut.
    case, h = problem(SQUARE, exact="x**2"), 1 / 4
    l2, h1 = best_errors(case, geometry_of(case))
    assert l2**2 == pytest.approx(16 * h**6 / 600)
    assert h1**2 - l2**2 == pytest.approx(bound(case) ** 2)
