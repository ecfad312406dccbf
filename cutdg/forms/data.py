"""The problem's data at quadrature points, and the terms of the source and the reaction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, take_rows
from cutdg.assembly.function_space import FunctionSpace, Load
from cutdg.assembly.points import Points
from cutdg.assembly.regions import CutPart, Part, WholeCells
from cutdg.assembly.space import BrokenSpace
from cutdg.diffusion.outflows import Exchange
from cutdg.diffusion.problem import Problem
from cutdg.expressions.field import Field
from cutdg.quadrature.rule import Rule


def data(problem: Problem, fields: Sequence[Field], at: Points, side: int = 0) -> Any:
    """Return one side's f, g or g_D, or its nodal interpolant if the problem asks for that."""
    return at.interpolant(fields, side) if problem.interpolated else at.field(fields, side)


def source_loads(V: FunctionSpace) -> list[Load]:
    """Return (f, v)."""
    sources = [side.source for side in V.problem.sides]
    return V.loads(lambda v, at: data(V.problem, sources, at) * v.value, _owned_cells(V))


def reaction(V: FunctionSpace) -> Exchange:
    """Return (c u, v)."""
    c = [side.reaction for side in V.problem.sides]
    matrix = V.matrix(lambda u, v, at: at.field(c) * u.value * v.value, _owned_cells(V))
    return Exchange("", matrix.terms, [], "reaction")


def _owned_cells(V: FunctionSpace) -> list[Part]:
    """A rank's halo may lie where the data have no value."""
    (whole, rule), base = V.source_support, (V.broken, V.problem.h)
    region = CutPart(*base, rule), WholeCells(*base, whole)
    return [part.touching(V.broken.elements.is_owned) for part in region]


def conormals(problem: Problem, space: BrokenSpace, rule: Rule, owner: int = 0) -> Floats:
    """Return A n in an owner's material, (points, d)."""
    if problem.is_isotropic:
        return rule.normals
    entries = np.array([space.field(own, rule, owner) for own in problem.anisotropy])
    size = rule.normals.shape[1]
    return np.einsum("abp,pb->pa", entries.reshape(size, size, -1), rule.normals)


def exact_flux(problem: Problem, space: BrokenSpace, rule: Rule, owner: int = 0) -> Floats:
    """Return κ ∂ₙu of the exact solution in an owner's material, or zero if there is none."""
    flux, sides = np.zeros(len(rule.weights)), rule.spread(space.sides(rule, owner))
    directions = conormals(problem, space, rule, owner)
    for index, side in enumerate(problem.sides):
        if side.exact and (here := sides == index).any():
            points, normals = take_rows(rule.points, here), take_rows(directions, here)
            slopes = np.einsum("dp,pd->p", side.exact.all_components(points)[1:], normals)
            flux[here] = side.kappa(points) * slopes
    return flux
