"""`accuracy` refines until the answer is right, at the optimal rate, or says why it stopped."""

import json
import logging

import numpy as np
import pytest
from conftest import DISC, ROOT, STABILISING, problem, run, solved
from hard_cases import CASES, CHECKERBOARD, NARROW_CAPACITOR

import cutdg
from cutdg.diffusion import adaptivity
from cutdg.mesh import limits

pytestmark = pytest.mark.filterwarnings("error::cutdg.CutDGWarning")

CORNER = cutdg.Problem.from_file(ROOT / "config/problems/l_shape.yaml")
L_SHAPE = {
    "box": [[-1.13, 1.07], [-1.09, 1.11]],
    "cells": 16,
    "level_set": "max(abs(x) - 1, abs(y) - 1, min(x, y))",
    "source": 1,
}


def cg_iterations(keys, result):
    iterating = problem(keys, solver="cg")
    system = cutdg.assemble(iterating, result.solution.space.geometry)
    return cutdg.solve_system(iterating, system).iterations


@pytest.mark.parametrize("penalty", STABILISING)
def test_the_l_shape_has_its_integral_with_few_unknowns(penalty):
    keys = L_SHAPE | {"order": 3, "accuracy": 0.001, "ghost_penalty": penalty}
    result = solved(keys)
    assert result.error_estimate <= 0.001
    assert result.integral == pytest.approx(0.2140758022, rel=1e-5)
    assert result.unknowns < 50_000
    if penalty != "agglomerated":  # which at order 3 takes more on uniform meshes too
        assert cg_iterations(keys, result) <= 40


@pytest.mark.parametrize(
    ("keys", "energy"),
    [
        (CHECKERBOARD | {"cells": 8}, 10),
        (CHECKERBOARD | {"cells": 9}, 10),
        (NARROW_CAPACITOR, 150.8545),
    ],
    ids=["checkerboard", "checkerboard, cut", "capacitor"],
)
def test_an_accuracy_of_five_percent_gives_the_energy_to_two(keys, energy):
    result = solved(keys, accuracy=0.05)
    assert result.energy == pytest.approx(energy, rel=0.02)
    assert cg_iterations(keys, result) <= 40


@pytest.mark.parametrize(
    ("changes", "accuracies"),
    [
        ({"order": 1}, (0.06, 0.02)),
        ({"order": 2}, (5e-3, 5e-4)),
        ({"order": 3}, (1e-3, 5e-5)),
        ({"box": [*L_SHAPE["box"], [0, 1]], "cells": [6, 6, 3]}, (0.14, 0.075)),
    ],
    ids=["order 1", "order 2", "order 3", "3d"],
)
def test_the_error_falls_at_the_optimal_rate_at_a_corner(changes, accuracies):
    first, last = (cutdg.solve(CORNER.replace(accuracy=a, **changes)) for a in accuracies)
    rate = np.log(first.error_energy / last.error_energy) / np.log(last.unknowns / first.unknowns)
    domain = CORNER.replace(**changes).domain
    assert rate > 0.9 * domain.order / domain.dimension  # a uniform mesh has 2/3 for the order
    assert last.error_energy < 1.5 * accuracies[1]


@pytest.mark.parametrize("name", ["wire", "layer, curved", "slit, oblique"])
def test_the_safeguards_hold_on_refined_meshes(name):
    keys, energy = CASES[name]
    assert solved(keys, cells=8, accuracy=0.03).energy == pytest.approx(energy, rel=5e-3, abs=1e-8)


def test_a_mesh_that_is_fine_enough_is_left_as_it_is():
    plain, refined = (solved(DISC, order=2, source="1 + x", accuracy=a) for a in (None, 0.1))
    assert (refined.refinements, refined.unknowns) == (0, plain.unknowns)
    assert refined.integral == pytest.approx(plain.integral, rel=1e-10)
    assert "refinements" not in plain.summary()


@pytest.mark.parametrize("most", [100, 3_000, 10_000])
def test_it_stops_at_max_unknowns_and_warns_of_the_accuracy_reached(most):
    with pytest.warns(cutdg.CutDGWarning, match="1e-06 was not reached.*max_unknowns") as caught:
        result = solved(L_SHAPE, accuracy=1e-6, max_unknowns=most)
    assert [str(warning.message) for warning in caught] == result.warnings
    assert f"{result.error_estimate:.3g}" in result.warnings[0]
    assert result.refinements == 0 if most == 100 else 0.8 * most < result.unknowns <= most


def test_by_default_it_stops_at_what_the_memory_holds(monkeypatch):
    monkeypatch.setattr(limits, "memory_limits", lambda: {"small": 3e7})
    with pytest.warns(cutdg.CutDGWarning, match="the memory holds no more"):
        assert solved(L_SHAPE, accuracy=1e-6).refinements > 0


def test_if_the_solver_fails_on_a_finer_mesh_the_last_converged_solution_is_kept(monkeypatch):
    honest, results = adaptivity.solve_on, []

    def solve_twice(*arguments):
        if len(results) == 2:
            raise cutdg.SolveError("CG did not converge")
        results.append(honest(*arguments))
        return results[-1]

    monkeypatch.setattr(adaptivity, "solve_on", solve_twice)
    with pytest.warns(cutdg.CutDGWarning, match="was not reached.*on the next mesh, CG did not"):
        result = solved(L_SHAPE, accuracy=1e-6)
    assert (result.refinements, result.energy) == (1, results[1].result.energy)
    with pytest.raises(cutdg.SolveError):  # on the first mesh there is nothing to keep
        solved(L_SHAPE, accuracy=1e-6)


def test_a_solution_of_infinite_energy_ends_with_a_warning():
    lid = {"kind": "dirichlet", "where": "y == 1", "value": 1}
    with pytest.warns(cutdg.CutDGWarning, match=r"near \((\S+, 1|1, 1)\).*infinite energy"):
        result = solved(
            {"box": [[0, 1]] * 2, "cells": 2, "level_set": -1},
            order=3,
            boundary=lid,
            accuracy=0.05,
            probes=[0.5, 0.5],
        )
    assert result.probes == pytest.approx([0.25], abs=1e-4)


def test_an_accuracy_below_rounding_ends_with_a_warning():
    with pytest.warns(cutdg.CutDGWarning, match="no longer lower it"):
        solved(DISC, cells=4, exact="x - y", accuracy=1e-30)


def test_each_round_is_logged_and_only_the_last_ones_warnings_are_shown(caplog):
    with caplog.at_level(logging.INFO, "cutdg"):
        result = solved(
            DISC, level_set="0.03 - abs(x - 0.1)", geometry="linear", dirichlet="y^2", accuracy=0.1
        )
    rounds = [line for line in caplog.messages if line.startswith("refinement")]
    assert len(rounds) == result.refinements + 1 > 1
    assert result.volume == pytest.approx(4 - 0.12)


def test_the_command_refines_and_can_give_the_condition_number(problem_file):
    process = run("solve", "--json", "--condition", problem_file(L_SHAPE, accuracy=0.2))
    summary = json.loads(process.stdout)
    assert summary["error_estimate"] <= 0.2
    assert summary["refinements"] > 0
    assert summary["condition"] > 100


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"accuracy": 0}, "accuracy: must be positive"),
        ({"accuracy": 5}, "for 1% write 0.01"),
        ({"max_unknowns": 0.5}, "max_unknowns: must be a whole number"),
        ({"accuracy": 0.1, "max_unknowns": 0.5}, "max_unknowns: must be a whole number"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(cutdg.InputError, match=message):
        problem(L_SHAPE, **changes)
