"""The problem's data at quadrature points, and the source's part of the load."""

from collections.abc import Sequence

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, take_rows
from cutdg._runtime.kernels import kernel
from cutdg._runtime.threads import chunks, thread_map
from cutdg.assembly.space import BrokenSpace, by_side
from cutdg.expressions.field import Field
from cutdg.problem.problem import Problem
from cutdg.quadrature.rule import Rule

# Elements (m, p) and what to add to their p * size unknowns.
Load = tuple[Ints, Floats]


def data_values(
    space: BrokenSpace,
    fields: Sequence[Field],
    interpolated: bool,
    rule: Rule,
    values: Floats,
    owner: int = 0,
) -> Floats:
    """Return f, g or g_D, or its nodal interpolant, where the first owner's basis has ``values``.

    The field is that of the ``owner``'s material.
    """
    if not interpolated:
        return space.field(fields, rule, owner)
    basis = space.basis
    nodes = basis.in_cells(space.cells(rule), basis.indices / basis.order)
    nodal = by_side(fields, space.sides(rule, owner), nodes).T
    return np.einsum("pn,pn->p", rule.spread(nodal), values)


def exact_flux(problem: Problem, space: BrokenSpace, rule: Rule, owner: int = 0) -> Floats:
    """Return κ ∂ₙu of the exact solution in an owner's material, or zero if there is none."""
    flux, sides = np.zeros(len(rule.weights)), rule.spread(space.sides(rule, owner))
    for index, side in enumerate(problem.sides):
        if side.exact and (here := sides == index).any():
            points, normals = take_rows(rule.points, here), take_rows(rule.normals, here)
            slopes = np.einsum("dp,pd->p", side.exact.all_components(points)[1:], normals)
            flux[here] = side.kappa(points) * slopes
    return flux


def source_loads(space: BrokenSpace, sources: Sequence[Field], interpolated: bool) -> list[Load]:
    """Return (f, v) on the owned elements."""
    basis, elements = space.basis, space.elements
    if interpolated:
        points, table = basis.indices / basis.order, basis.unit_mass
    else:
        points, weights = space.data_rule
        table = weights[:, None] * basis.values(points)
    uncut = np.flatnonzero(~elements.is_cut & elements.is_owned)

    def on_uncut(chunk: slice) -> Load:
        owners = uncut[chunk]
        f = by_side(sources, elements.sides[owners], basis.in_cells(elements.cells[owners], points))
        return owners[:, None], f.T @ table * space.geometry.cell_volumes[owners, None]

    def on_cut(rule: Rule) -> Load:
        values = basis.values_at(space.cells(rule), rule.counts, rule.points)
        f = data_values(space, sources, interpolated, rule, values)
        return rule.owners, rule.integrate(f[:, None] * values)

    loads = thread_map(on_uncut, chunks(len(uncut), len(points)))
    return loads + thread_map(on_cut, space.geometry.cut_cells.split(basis.size / 4))


def sum_loads(space: BrokenSpace, loads: Sequence[Load]) -> Floats:
    """Return this rank's part of the sum, (owned elements, size)."""
    total = np.zeros((len(space.elements), space.basis.size))
    for owners, values in loads:
        _scatter(total, owners.astype(np.int64).ravel(), np.ascontiguousarray(values).ravel())
    return total[slice(*space.elements.owned)]


@kernel
def _scatter(total: Floats, owners: Ints, values: Floats) -> None:
    size = total.shape[1]
    for index in range(len(owners)):
        for node in range(size):
            total[owners[index], node] += values[index * size + node]
