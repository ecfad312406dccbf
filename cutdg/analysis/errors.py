"""Integrals of a discrete solution, its error norms, and convergence rates."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.data import source_loads, sum_loads
from cutdg.assembly.floating import Floating
from cutdg.assembly.space import Space
from cutdg.kernels import kernel
from cutdg.mesh.reference import simplex_rule
from cutdg.problem.materials import Side
from cutdg.quadrature.rule import Rule
from cutdg.threads import chunks, thread_map

# A material, some of its owned elements, their sums, and the ranges of values on them.
_Part = tuple[int, Ints, Floats, Floats]


@dataclass(frozen=True)
class Integrals:
    """Integrals of several solutions over each material and all ranks, (materials, solutions).

    Attributes
    ----------
    u, energy
        ∫ u_h and ∫ κ |∇u_h|².
    error, error_gradient, error_energy
        ‖e‖², ‖∇e‖² and ‖κ^½ ∇e‖².
    ranges
        The least and the greatest value at each owned element's points, (solutions, elements, 2).
    """

    u: Floats
    energy: Floats
    error: Floats
    error_gradient: Floats
    error_energy: Floats
    ranges: Floats


def convergence_rates(h: Floats, errors: Floats) -> Floats:
    """Return the experimental order of convergence between consecutive meshes."""
    return np.diff(np.log(errors)) / np.diff(np.log(h))


def integrate(
    sides: tuple[Side, ...], space: Space, floating: Floating, solutions: Floats
) -> Integrals:
    """Integrate several solutions (n, owned elements, size).

    They share the evaluation of the basis and of the exact solution, which is most of the work.
    On a floating part the error is measured up to the exact solution's mean.
    """
    basis, elements, mesh = space.basis, space.elements, space.geometry.background
    solutions, shifts = np.ascontiguousarray(solutions), _exact_means(sides, space, floating)
    points, weights = simplex_rule(mesh.dimension + 1, basis.order + 2)
    values = basis.values(points)

    def summed(material: int, owners: Ints, at: Floats, *tabulated: Any) -> _Part:
        owners = owners - elements.owned[0]
        arguments: tuple[Any, ...] = *tabulated, *_exact(sides[material], at)
        return material, owners, *_sums(solutions, shifts, owners, *arguments)

    def on_uncut(job: tuple[int, Ints]) -> _Part:
        material, owners = job
        at = basis.in_cells(elements.cells[owners], points).reshape(-1, mesh.dimension)
        shapes, which = np.unique(space.shapes[owners], return_inverse=True)
        starts, counts = which * len(points), np.full(len(owners), len(points))
        gradients = basis.gradients(points, shapes).reshape(-1, mesh.dimension, basis.size)
        tables = np.tile(values, (len(shapes), 1)), gradients
        table_weights = np.outer(mesh.shape_volumes[shapes], weights).ravel()
        return summed(material, owners, at, starts, counts, table_weights, *tables)

    def on_cut(rule: Rule) -> list[_Part]:
        parts, owned = [], elements.is_owned[rule.owners[:, 0]]
        for material in np.unique(space.sides(rule)[owned]).tolist():
            own = rule.of_pieces(owned & (space.sides(rule) == material))
            tabulated = basis.at(space.cells(own), own.counts, own.points)
            layout = own.counts.cumsum() - own.counts, own.counts, own.weights
            parts.append(summed(material, own.owners[:, 0], own.points, *layout, *tabulated))
        return parts

    jobs = []
    for material in range(len(sides)):
        uncut = np.flatnonzero(elements.is_owned & ~elements.is_cut & (elements.sides == material))
        jobs += [(material, uncut[chunk]) for chunk in chunks(len(uncut), len(points))]
    cut = thread_map(on_cut, space.geometry.cut_cells.split(basis.size / 4))
    totals = np.zeros((5, len(sides), len(solutions)))
    ranges = np.tile([np.inf, -np.inf], (*solutions.shape[:2], 1))
    for material, owners, sums, extremes in chain(thread_map(on_uncut, jobs), *cut):
        totals[:, material] += sums
        for end, extreme in enumerate((np.minimum, np.maximum)):
            for own, found in zip(ranges, extremes, strict=True):
                extreme.at(own[:, end], owners, found[:, end])
    u, energy, error, error_gradient, error_energy = space.ranks.sum(totals)
    return Integrals(u, energy, error, error_gradient, error_energy, ranges)


def _exact_means(sides: tuple[Side, ...], space: Space, floating: Floating) -> Floats:
    exact = [side.exact for side in sides if side.exact]
    if not exact or not floating.count:
        return np.zeros(space.elements.owned[1] - space.elements.owned[0])
    integrals = sum_loads(space, source_loads(space, exact, interpolated=False)).sum(axis=1)
    return floating.means(integrals, space.ranks)


def _exact(side: Side, points: Floats) -> tuple[Floats, Floats]:
    if side.exact is None:
        return np.zeros((points.shape[1] + 1, len(points))), side.kappa(points)
    return side.exact.all_components(points), side.kappa(points)


@kernel
def _sums(
    solutions: Floats,
    shifts: Floats,
    owners: Ints,
    starts: Ints,
    counts: Ints,
    weights: Floats,
    values: Floats,
    gradients: Floats,
    exact: Floats,
    kappa: Floats,
) -> tuple[Floats, Floats]:
    """Piece i reads the basis tables from row ``starts[i]``, and the exact solution in order."""
    sums = np.zeros((5, len(solutions)))
    ranges = np.empty((len(solutions), len(owners), 2))
    for s in range(len(solutions)):
        integral = energy = error = error_gradient = error_energy = 0.0
        p = 0
        for piece in range(len(owners)):
            element = owners[piece]
            least, greatest = np.inf, -np.inf
            for row in range(starts[piece], starts[piece] + counts[piece]):
                value = squared_slope = slope_error = 0.0
                for node in range(values.shape[1]):
                    value += values[row, node] * solutions[s, element, node]
                for axis in range(gradients.shape[1]):
                    slope = 0.0
                    for node in range(values.shape[1]):
                        slope += gradients[row, axis, node] * solutions[s, element, node]
                    squared_slope += slope**2
                    slope_error += (slope - exact[axis + 1, p]) ** 2
                least, greatest = min(least, value), max(greatest, value)
                integral += weights[row] * value
                energy += weights[row] * kappa[p] * squared_slope
                error += weights[row] * (value + shifts[element] - exact[0, p]) ** 2
                error_gradient += weights[row] * slope_error
                error_energy += weights[row] * kappa[p] * slope_error
                p += 1
            ranges[s, piece, 0], ranges[s, piece, 1] = least, greatest
        sums[0, s], sums[1, s], sums[2, s] = integral, energy, error
        sums[3, s], sums[4, s] = error_gradient, error_energy
    return sums, ranges
