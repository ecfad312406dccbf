"""The problem's data at quadrature points, and the source's part of the load."""

from collections.abc import Sequence

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.space import Space, by_side
from cutdg.problem.field import Field
from cutdg.problem.problem import Problem, Side
from cutdg.quadrature.reference import simplex_rule
from cutdg.quadrature.rule import Rule
from cutdg.threads import chunks, thread_map

# Elements (m, p) and what to add to their p * size unknowns.
Load = tuple[Ints, Floats]


def data_values(
    problem: Problem, space: Space, fields: Sequence[Field], rule: Rule, values: Floats
) -> Floats:
    """Return f, g or g_D, or its nodal interpolant, where the basis takes ``values``."""
    if not problem.interpolated:
        return space.field(fields, rule)
    nodal = by_side(fields, space.sides(rule), space.basis.nodes(space.cells(rule)))
    return np.einsum("pn,pn->p", rule.spread(nodal), values)


def exact_flux(side: Side, points: Floats, normals: Floats) -> Floats:
    """Return κ ∂ₙu of the exact solution, which is zero if there is none."""
    if side.exact is None:
        return np.zeros(len(points))
    return side.kappa(points) * np.einsum(
        "dp,pd->p", side.exact.all_components(points)[1:], normals
    )


def source_loads(problem: Problem, space: Space, sources: Sequence[Field]) -> list[Load]:
    """Return (f, v) on the owned elements."""
    basis, elements, background = space.basis, space.elements, space.geometry.background
    if problem.interpolated:
        points, table = basis.indices / basis.order, basis.mass
    else:
        points, weights = simplex_rule(background.dimension + 1, basis.order + 2)
        table = background.cell_volume * weights[:, None] * basis.on_shapes(points)[0]
    uncut = np.flatnonzero(~elements.is_cut & elements.is_owned)

    def on_uncut(chunk: slice) -> Load:
        owners = uncut[chunk]
        f = by_side(sources, elements.sides[owners], basis.in_cells(elements.cells[owners], points))
        return owners[:, None], f @ table

    def on_cut(rule: Rule) -> Load:
        values, _ = basis.at(space.cells(rule), rule.counts, rule.points)
        f = data_values(problem, space, sources, rule, values)
        return rule.owners, rule.integrate(f[:, None] * values)

    loads = thread_map(on_uncut, chunks(len(uncut), len(points)))
    return loads + thread_map(on_cut, space.geometry.cut_cells.split(basis.size / 4))


def sum_loads(space: Space, loads: Sequence[Load]) -> Floats:
    """Return this rank's part of the sum, (owned elements, size)."""
    size = space.basis.size
    owners = np.concatenate([elements.ravel() for elements, _ in loads])
    unknowns = (owners[:, None] * size + np.arange(size)).ravel()
    values = np.concatenate([values.ravel() for _, values in loads])
    total = np.bincount(unknowns, values, len(space.elements) * size).astype(float, copy=False)
    return total.reshape(-1, size)[slice(*space.elements.owned)]
