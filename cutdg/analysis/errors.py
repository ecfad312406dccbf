"""Integrals of a discrete solution, its error norms, and convergence rates."""

import math

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.data import source_loads, sum_loads
from cutdg.assembly.floating import Floating
from cutdg.assembly.space import Space
from cutdg.kernels import kernel
from cutdg.problem.problem import Problem, Side
from cutdg.quadrature.reference import simplex_rule
from cutdg.quadrature.rule import Rule
from cutdg.threads import chunks, thread_map


def measure_solutions(
    problem: Problem, space: Space, floating: Floating, solutions: Floats
) -> list[dict[str, float]]:
    """Return the measures and error norms of several solutions (n, owned elements, size).

    They share the evaluation of the basis and of the exact solution, which is most of the work.
    On a floating part the error is measured up to the exact solution's mean.
    """
    geometry, elements, ranks = space.geometry, space.elements, space.ranks
    exact = [side.exact for side in problem.sides if side.exact]
    shifts = np.zeros(solutions.shape[1])
    if exact and floating.count:
        shifts = floating.means(
            sum_loads(space, source_loads(problem, space, exact)).sum(axis=1), ranks
        )
    sums = ranks.sum(_integrate(problem, space, np.ascontiguousarray(solutions), shifts))

    volume = geometry.volumes[elements.is_owned & (elements.sides == 0)].sum()
    surface = geometry.total(geometry.surface)[elements.is_owned].sum()
    volume, surface = ranks.sum(np.array([volume, surface])).tolist()
    results = []
    for integral, squared, gradient_squared, energy in sums.tolist():
        norms = {
            "error_l2": squared,
            "error_h1": squared + gradient_squared,
            "error_energy": energy,
        }
        errors = {name: math.sqrt(value) for name, value in norms.items()} if exact else {}
        results.append({"volume": volume, "surface": surface, "integral": integral, **errors})
    return results


def convergence_rates(h: Floats, errors: Floats) -> Floats:
    """Return the experimental order of convergence between consecutive meshes."""
    return np.diff(np.log(errors)) / np.diff(np.log(h))


def _integrate(problem: Problem, space: Space, solutions: Floats, shifts: Floats) -> Floats:
    """Return ∫ u_h, ‖e‖², ‖∇e‖² and ‖κ^½ ∇e‖² for each solution."""
    basis, elements, background = space.basis, space.elements, space.geometry.background
    first = elements.owned[0]
    points, weights = simplex_rule(background.dimension + 1, basis.order + 2)
    values, gradients = basis.on_shapes(points)
    tables = np.tile(values, (len(gradients), 1)), np.concatenate(gradients)
    table_weights = np.tile(weights * background.cell_volume, len(gradients))

    def on_uncut(job: tuple[Side, Ints]) -> Floats:
        side, owners = job
        cells = elements.cells[owners]
        exact, kappa = _exact(side, basis.in_cells(cells, points).reshape(-1, background.dimension))
        starts, counts = cells % background.shapes * len(points), np.full(len(cells), len(points))
        return _sums(
            solutions, shifts, owners - first, starts, counts, table_weights, *tables, exact, kappa
        )

    def on_cut(job: tuple[Side, Rule]) -> Floats:
        side, rule = job
        starts, owners = rule.counts.cumsum() - rule.counts, rule.owners[:, 0] - first
        tabulated = basis.at(space.cells(rule), rule.counts, rule.points)
        return _sums(
            solutions,
            shifts,
            owners,
            starts,
            rule.counts,
            rule.weights,
            *tabulated,
            *_exact(side, rule.points),
        )

    def on_cut_chunk(rule: Rule) -> Floats:
        owned, sides = elements.is_owned[rule.owners[:, 0]], space.sides(rule)
        parts = [rule.select(rule.spread(owned & (sides == i))) for i in range(len(problem.sides))]
        return np.sum(list(map(on_cut, zip(problem.sides, parts, strict=True))), axis=0)

    jobs = []
    for index, side in enumerate(problem.sides):
        uncut = np.flatnonzero(elements.is_owned & ~elements.is_cut & (elements.sides == index))
        jobs += [(side, uncut[chunk]) for chunk in chunks(len(uncut), len(points))]
    parts = thread_map(on_uncut, jobs) + thread_map(
        on_cut_chunk, space.geometry.cut_cells.split(basis.size / 4)
    )
    return np.sum(parts, axis=0)


def _exact(side: Side, points: Floats) -> tuple[Floats, Floats]:
    if side.exact is None:
        return np.zeros((points.shape[1] + 1, len(points))), np.zeros(len(points))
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
) -> Floats:
    """Piece i reads the basis tables from row ``starts[i]``, and the exact solution in order."""
    sums = np.zeros((len(solutions), 4))
    for s in range(len(solutions)):
        integral = squared = gradient_squared = energy = 0.0
        p = 0
        for piece in range(len(owners)):
            element = owners[piece]
            for row in range(starts[piece], starts[piece] + counts[piece]):
                value = slope_error = 0.0
                for node in range(values.shape[1]):
                    value += values[row, node] * solutions[s, element, node]
                for axis in range(gradients.shape[1]):
                    slope = -exact[axis + 1, p]
                    for node in range(values.shape[1]):
                        slope += gradients[row, axis, node] * solutions[s, element, node]
                    slope_error += slope**2
                integral += weights[row] * value
                squared += weights[row] * (value + shifts[element] - exact[0, p]) ** 2
                gradient_squared += weights[row] * slope_error
                energy += weights[row] * kappa[p] * slope_error
                p += 1
        sums[s] = integral, squared, gradient_squared, energy
    return sums
