"""A term that is added from outside takes part in assembly, the answers and the estimate."""

from dataclasses import dataclass

import numpy as np
import pytest
from conftest import DISC, coarse, problem
from scipy.special import i0, i1

import cutdg
from cutdg.diffusion.terms.term import Term
from cutdg.expressions.expression import ZERO
from cutdg.expressions.field import Field
from cutdg.fem import dot, mean


@dataclass(frozen=True)
class Cooling(Term):
    """a (u − 20): a thin plate loses heat through its two faces to air at 20 degrees."""

    a: tuple

    keys = material_keys = ("cooling",)
    flow, name, fixes_constants = "boundary", "air", True

    @classmethod
    def read(cls, given, earlier):
        return [cls(tuple(a or Field("", (ZERO,)) for a in given.per_material("cooling")))]

    def strong_form(self, material):
        return {(): self.a[material].expression, None: self.a[material].expression * -20}

    def matrix(self, method):
        return method.V.matrix(lambda u, v, at: at.evaluate(self.a) * u.value * v.value, "cells")

    def load(self, method):
        return method.V.vector(lambda v, at: at.evaluate(self.a) * 20 * v.value, "cells")


class Film(Term):
    """A line source of strength 1 on the interfaces, with a residual of its own there."""

    @classmethod
    def read(cls, given, earlier):
        return [cls()]

    def load(self, method):
        return method.V.vector(lambda v, at: mean(v.value), "interfaces")

    def estimate(self, method, uh, terms):
        return method.estimated(lambda w, at: at.h * dot(at.n, at.n), "interfaces", uh)


def test_the_source_is_derived_and_the_estimate_follows_the_error():
    keys = DISC | {"order": 2, "cooling": "30 + x", "exact": "sin(2*x)*exp(y)", "terms": [Cooling]}
    coarser, finer = (cutdg.solve(problem(keys, cells=cells)) for cells in (12, 24))
    assert np.log2(coarser.error_energy / finer.error_energy) == pytest.approx(2, abs=0.2)
    for result in (coarser, finer):
        assert 0.7 < result.error_estimate / (result.error_energy / result.energy**0.5) < 3


@coarse
def test_without_its_strong_form_the_estimate_is_far_too_large():
    class Hidden(Cooling):
        def strong_form(self, material):
            return {}

    keys = DISC | {"order": 2, "cells": 32, "cooling": 9, "dirichlet": 100}
    seen, hidden = (cutdg.solve(problem(keys, terms=[kind])) for kind in (Cooling, Hidden))
    assert hidden.integral == seen.integral and hidden.error_estimate > 5 * seen.error_estimate


def test_its_heat_is_an_answer_with_an_error_bar():
    keys = DISC | {"cooling": 9, "dirichlet": 100, "terms": [Cooling]}
    result = cutdg.solve(problem(keys, precision=1e-3))
    heat = 2 * np.pi * 0.71 * 80 * 3 * i1(3 * 0.71) / i0(3 * 0.71)
    assert abs(result.fluxes["air"] + heat) < result.error_bars["fluxes"]["air"] < 1e-3 * heat
    assert result.fluxes["rest"] == pytest.approx(-result.fluxes["air"]) and not result.warnings


def test_it_fixes_the_level_of_an_insulated_body_however_weakly():
    keys = DISC | {"cooling": 1e-9, "source": 1e-9, "boundary": "neumann", "terms": [Cooling]}
    assert cutdg.solve(problem(keys)).maximum == pytest.approx(21)


@coarse
def test_its_own_residual_on_faces_is_added():
    class Silent(Film):
        estimate = Term.estimate

    keys = DISC | {"kappa": [1, 1], "order": 2}
    with_it, without = (cutdg.solve(problem(keys, terms=[kind])) for kind in (Film, Silent))
    added = (with_it.error_estimate**2 - without.error_estimate**2) * with_it.energy
    assert added == pytest.approx(0.25 * with_it.surface)
    assert with_it.fluxes["rest"] == pytest.approx(-with_it.surface)


def test_a_problem_file_cannot_name_a_term(problem_file):
    with pytest.raises(cutdg.InputError, match="unknown key 'terms'"):
        cutdg.Problem.from_file(problem_file(DISC, terms=["os.system"]))
