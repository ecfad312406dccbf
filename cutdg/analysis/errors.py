"""Integrals of a discrete solution, its error norms, and convergence rates."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.data import source_loads, sum_loads
from cutdg.assembly.floating import Floating
from cutdg.assembly.sampling import sample, sample_components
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
        The least and the greatest value at each owned element's points, (2, solutions, elements).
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
    values, derivatives = basis.reference(points)
    table = np.concatenate([values[None], derivatives.transpose(1, 0, 2)]).transpose(0, 2, 1)

    def summed(material: int, rule: Rule, slopes: Floats, functions: Iterable[Floats]) -> _Part:
        owners = rule.owners[:, 0] - elements.owned[0]
        arrays = (
            shifts[owners],
            slopes,
            rule.counts,
            rule.weights,
            *_exact(sides[material], rule.points),
        )
        sums, extremes = zip(*(_sums(function, *arrays) for function in functions), strict=True)
        return material, owners, np.transpose(sums), np.array(extremes)

    def on_uncut(job: tuple[int, Ints]) -> _Part:
        material, owners = job
        at = basis.in_cells(elements.cells[owners], points).reshape(-1, mesh.dimension)
        sizes = np.outer(space.geometry.cell_volumes[owners], weights).ravel()
        rule = Rule(owners[:, None], np.full(len(owners), len(points)), at, sizes, at[:, :0])
        functions = (
            (u[owners - elements.owned[0]] @ table).reshape(len(table), -1) for u in solutions
        )
        slopes = mesh.barycentric_gradients[:, 1:][space.shapes[owners]]
        return summed(material, rule, slopes, functions)

    def on_cut(rule: Rule) -> list[_Part]:
        parts, owned = [], elements.is_owned[rule.owners[:, 0]]
        for material in np.unique(space.sides(rule)[owned]).tolist():
            own = rule.of_pieces(owned & (space.sides(rule) == material))
            rows, cells = own.owners[:, 0] - elements.owned[0], space.cells(own)
            pairs = (basis.function_at(cells, own, u[rows]) for u in solutions)
            functions = (np.vstack([u, gradient.T]) for u, gradient in pairs)
            slopes = np.tile(np.eye(mesh.dimension), (len(own), 1, 1))
            parts.append(summed(material, own, slopes, functions))
        return parts

    jobs = []
    for material in range(len(sides)):
        uncut = np.flatnonzero(elements.is_owned & ~elements.is_cut & (elements.sides == material))
        jobs += [(material, uncut[chunk]) for chunk in chunks(len(uncut), len(points))]
    cut = thread_map(on_cut, space.geometry.cut_cells.split())
    totals = np.zeros((5, len(sides), len(solutions)))
    ranges = np.full((2, *solutions.shape[:2]), np.inf)
    ranges[1] = -np.inf
    for material, owners, sums, extremes in chain(thread_map(on_uncut, jobs), *cut):
        totals[:, material] += sums
        for end, extreme in enumerate((np.minimum, np.maximum)):
            for own, found in zip(ranges[end], extremes, strict=True):
                extreme.at(own, owners, found[:, end])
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
        return np.zeros((points.shape[1] + 1, len(points))), sample(side.kappa, points)
    return sample_components(side.exact, points), sample(side.kappa, points)


@kernel
def _sums(
    function: Floats,
    shifts: Floats,
    slopes: Floats,
    counts: Ints,
    weights: Floats,
    exact: Floats,
    kappa: Floats,
) -> tuple[Floats, Floats]:
    """``function`` has u_h, and then derivatives that a piece's ``slopes`` turn into ∇u_h."""
    dimension, last = slopes.shape[1], slopes.shape[1] - 1
    integral = energy = error = error_gradient = error_energy = 0.0
    ranges, stop = np.empty((len(counts), 2)), np.uint64(0)
    turn = np.zeros((3, 3))  # in 2D the third row and column stay zero
    for piece in range(len(counts)):
        start, stop = stop, stop + np.uint64(counts[piece])
        for a in range(dimension):
            for axis in range(dimension):
                turn[a, axis] = slopes[piece, a, axis]
        least, greatest, is_3d = np.inf, -np.inf, dimension - 2.0
        for p in range(start, stop):
            u, d_1, d_2, d_3 = function[0, p], function[1, p], function[2, p], function[1 + last, p]
            x = d_1 * turn[0, 0] + d_2 * turn[1, 0] + d_3 * turn[2, 0]
            y = d_1 * turn[0, 1] + d_2 * turn[1, 1] + d_3 * turn[2, 1]
            z = d_1 * turn[0, 2] + d_2 * turn[1, 2] + d_3 * turn[2, 2]
            off = (x - exact[1, p]) ** 2 + (y - exact[2, p]) ** 2
            off += (z - is_3d * exact[1 + last, p]) ** 2
            integral += weights[p] * u
            energy += weights[p] * kappa[p] * (x * x + y * y + z * z)
            error += weights[p] * (u + shifts[piece] - exact[0, p]) ** 2
            error_gradient += weights[p] * off
            error_energy += weights[p] * kappa[p] * off
        for p in range(start, stop):
            least, greatest = min(least, function[0, p]), max(greatest, function[0, p])
        ranges[piece, 0], ranges[piece, 1] = least, greatest
    return np.array([integral, energy, error, error_gradient, error_energy]), ranges
