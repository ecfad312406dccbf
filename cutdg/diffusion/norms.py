"""Integrals of a discrete solution, its error norms, and convergence rates."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.kernels import kernel
from cutdg._runtime.routines import inlined
from cutdg._runtime.threads import chunks, thread_map
from cutdg._runtime.vectors import Vector, dot
from cutdg.analysis.locating import materials_in
from cutdg.assembly.function_space import FunctionSpace
from cutdg.assembly.space import BrokenSpace
from cutdg.cut.cutters import choose_cutter
from cutdg.diffusion.floating import Floating
from cutdg.diffusion.materials import Side
from cutdg.diffusion.problem import Problem
from cutdg.quadrature.rule import Rule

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
        The least and the greatest value at each owned element's points, (2, solutions, elements).
    """

    u: Floats
    energy: Floats
    error: Floats
    error_gradient: Floats
    error_energy: Floats
    ranges: Floats


def convergence_rates(h: Floats, errors: Floats) -> Floats:
    """Return the experimental order of convergence between consecutive meshes.

    >>> convergence_rates([0.2, 0.1], [8e-3, 1e-3]).round(6).tolist()
    [3.0]
    """
    return np.diff(np.log(errors)) / np.diff(np.log(h))


def integrate(
    problem: Problem, space: BrokenSpace, floating: Floating, solutions: Floats
) -> Integrals:
    """Integrate several solutions (n, owned elements, size).

    They share the evaluation of the basis and of the exact solution, which is most of the work.
    On a floating part the error is measured up to the exact solution's mean.
    """
    basis, elements, mesh = space.basis, space.elements, space.geometry.background
    solutions, shifts = np.ascontiguousarray(solutions), _exact_means(problem, space, floating)
    sides = problem.sides
    points, weights = space.data_rule
    values, derivatives = basis.reference(points)
    table = np.concatenate([values[None], derivatives.transpose(1, 0, 2)])
    gradients = np.zeros((3, 3, len(mesh.barycentric_gradients)))
    gradients[: mesh.dimension, : mesh.dimension] = mesh.barycentric_gradients[:, 1:].T
    totals = np.zeros((5, len(sides), len(solutions)))
    ranges = np.full((2, *solutions.shape[:2]), np.inf)
    ranges[1] = -np.inf
    # Slivers that cancel each other have points outside their piece, where u_h means nothing.
    cutter, has_slivers = (
        choose_cutter(problem.domain),
        (space.geometry.cut_cells.weights < 0).any(),
    )

    def on_uncut(job: tuple[int, Ints]) -> tuple[int, Floats]:
        material, owners = job
        rows = owners - elements.owned[0]
        at = basis.in_cells(elements.cells[owners], points).reshape(-1, mesh.dimension)
        sizes = np.outer(weights, mesh.volumes(elements.cells[owners]))
        if space.geometry.revolved:
            sizes *= space.geometry.density(at).reshape(sizes.shape)
        data = sizes, shifts[rows], gradients.take(space.shapes[owners], axis=2)
        known = _known(sides[material], at)
        sums = []
        for number, u in enumerate(solutions):
            function = table @ u.take(rows, axis=0).T
            sums.append(_sums(function.reshape(len(table), -1), *data, *known))
            ranges[:, number, rows] = function[0].min(axis=0), function[0].max(axis=0)
        return material, np.transpose(sums)

    def on_cut(rule: Rule) -> list[_Part]:
        parts, owned = list[_Part](), elements.is_owned[rule.owners[:, 0]]
        for material in np.flatnonzero(np.bincount(space.sides(rule)[owned])).tolist():
            own = rule.of_pieces(owned & (space.sides(rule) == material))
            rows, cells = own.owners[:, 0] - elements.owned[0], space.cells(own)
            data = own.weights[None], own.spread(shifts[rows]), np.empty((3, 3, 0))
            known = _known(sides[material], own.points)
            sums, ends, starts = [], [], own.counts.cumsum() - own.counts
            is_inside = not has_slivers or material == materials_in(
                cutter, mesh, True, own.spread(cells), own.points, 0
            )
            for u in solutions:
                value, gradient = basis.function_at(cells, own, u[rows])
                sums.append(_sums(np.vstack([value, gradient.T]), *data, *known))
                least, most = (np.where(is_inside, value, far) for far in (np.inf, -np.inf))
                ends.append([np.minimum.reduceat(least, starts), np.maximum.reduceat(most, starts)])
            parts.append((material, rows, np.transpose(sums), np.array(ends)))
        return parts

    jobs = []
    for material in range(len(sides)):
        uncut = np.flatnonzero(elements.is_owned & ~elements.is_cut & (elements.sides == material))
        jobs += [(material, uncut[c]) for c in chunks(len(uncut), len(points) / 2) if c.stop]
    for material, sums in thread_map(on_uncut, jobs):
        totals[:, material] += sums
    for material, rows, sums, ends in chain(*thread_map(on_cut, space.geometry.cut_cells.split())):
        totals[:, material] += sums
        for end, extreme in enumerate((np.minimum, np.maximum)):
            for own, found in zip(ranges[end], ends, strict=True):
                extreme.at(own, rows, found[end])
    u, energy, error, error_gradient, error_energy = space.ranks.sum(totals)
    return Integrals(u, energy, error, error_gradient, error_energy, ranges)


def _exact_means(problem: Problem, space: BrokenSpace, floating: Floating) -> Floats:
    exact = [side.exact for side in problem.sides if side.exact]
    if not exact or not floating.count:
        return np.zeros(space.elements.owned[1] - space.elements.owned[0])
    moments = FunctionSpace(problem, space).vector(lambda v, at: at.field(exact) * v.value, "cells")
    integrals = moments.reshape(-1, space.basis.size).sum(axis=1)
    return floating.means(integrals, space.ranks)


def _known(side: Side, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Return u with its gradient, κ, and the entries of A unless it is the identity."""
    dimension, conductivity = points.shape[1], side.conductivity
    exact = (
        side.exact.all_components(points) if side.exact else np.zeros((dimension + 1, len(points)))
    )
    entries = [] if conductivity.is_isotropic else [own(points) for own in conductivity.anisotropy]
    return (
        exact,
        side.kappa(points),
        np.reshape(entries, (dimension * bool(entries), dimension, len(points))),
    )


@inlined
def _squared(A: Floats, point: np.uint64, vector: Vector) -> float:
    total = 0.0 if len(A) else dot(vector, vector)
    for a in range(len(A)):
        for b in range(len(A)):
            total += vector[a] * A[a, b, point] * vector[b]
    return total


@kernel
def _sums(
    function: Floats,
    weights: Floats,
    shifts: Floats,
    slopes: Floats,
    exact: Floats,
    kappa: Floats,
    A: Floats,
) -> Floats:
    """The points come in rows, like their ``weights``. Each column has a shift, and ``slopes``.

    ``function`` has u_h, and derivatives that the slopes, if any, turn into ∇u_h.
    """
    last, count = len(function) - 1, weights.shape[1]
    is_3d, is_turned = last - 2.0, slopes.shape[2] > 0
    integral = energy = error = error_gradient = error_energy = 0.0
    for row in range(len(weights)):
        for n in range(np.uint64(count)):
            p, weight = np.uint64(row * count) + n, weights[row, n]
            u, x, y, z = function[0, p], function[1, p], function[2, p], is_3d * function[last, p]
            if is_turned:
                x, y, z = (
                    x * slopes[0, 0, n] + y * slopes[0, 1, n] + z * slopes[0, 2, n],
                    x * slopes[1, 0, n] + y * slopes[1, 1, n] + z * slopes[1, 2, n],
                    x * slopes[2, 0, n] + y * slopes[2, 1, n] + z * slopes[2, 2, n],
                )
            e = x - exact[1, p], y - exact[2, p], z - is_3d * exact[last, p]
            integral += weight * u
            energy += weight * kappa[p] * _squared(A, p, (x, y, z))
            error += weight * (u + shifts[n] - exact[0, p]) ** 2
            error_gradient += weight * dot(e, e)
            error_energy += weight * kappa[p] * _squared(A, p, e)
    return np.array([integral, energy, error, error_gradient, error_energy])
