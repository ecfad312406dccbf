"""What u_h leaves of the equation, in the elements and on their faces.

These are squares of norms, weighted to have the unit of energy. They are right for owned elements.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, across, take_rows
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lanes import Width, load, product, store, total, zeros
from cutdg._runtime.threads import chunks, thread_map
from cutdg.assembly.space import BrokenSpace
from cutdg.cut.topology.faces import Faces
from cutdg.diffusion.materials import Axes
from cutdg.diffusion.problem import Problem
from cutdg.expressions.expression import ZERO, Expression, evaluate
from cutdg.forms.data import conormals
from cutdg.forms.ghost.penalties import StabilisedSpace
from cutdg.forms.sipg import on_face
from cutdg.mesh.reference import simplex_rule
from cutdg.mesh.simplices import shared_nodes
from cutdg.quadrature.geometry import whole_face_rule
from cutdg.quadrature.rule import Rule

# An element is thin if this many times its volume over its boundary is less than h.
_THIN = 8
# The share of its element's κ below which that at a point counts as vanishing.
_FAINT = 1e-2


@dataclass(frozen=True)
class Residuals:
    """u_h's ``coefficients`` on the owned elements and the halo, with each one's factor on β."""

    V: StabilisedSpace
    coefficients: Floats
    raised: Floats

    @property
    def problem(self) -> Problem:
        return self.V.problem

    @property
    def space(self) -> BrokenSpace:
        return self.V.broken

    def conduction(self, rule: Rule, owner: int = 0) -> tuple[Floats, Floats]:
        """Return an owner's κ n on a surface, and n·κn to divide by, though κ may vanish there."""
        kappa = self.space.field([side.kappa for side in self.problem.sides], rule, owner)
        directions = conormals(self.problem, self.space, rule, owner)
        floor = _FAINT * rule.spread(self.V.kappa[rule.owners[:, owner]])
        share = np.einsum("pd,pd->p", directions, rule.normals)
        return kappa[:, None] * directions, np.maximum(kappa, floor) * share

    def reach(self, kind: str) -> Floats:
        """Return how far a residual acts in each element that lies thinly on such conditions."""
        rules = [p.rule for p in self.V.portions if p.condition.kind == kind and not p.is_coupled]
        areas = self.summed((rule.owners, rule.integrate()) for rule in rules)
        volumes = _THIN * np.abs(self.space.geometry.volumes)
        return np.divide(volumes, areas, out=np.full(len(areas), np.inf), where=areas > 0)

    def in_cells(self) -> Floats:
        """h² / (κ + c h²) ‖f + ∇·(κ∇u_h) − c u_h‖²."""
        space, elements, mesh = self.space, self.space.elements, self.space.geometry.background
        basis = space.basis
        points, weights = simplex_rule(mesh.dimension + 1, basis.order)
        table = basis.values(points)

        def on_uncut(owners: Ints) -> tuple[Ints, Floats]:
            at = basis.in_cells(elements.cells[owners], points).reshape(-1, mesh.dimension)
            derivatives = (table @ self._derivatives(owners).swapaxes(1, 2)).reshape(-1, len(at))
            residual = self._strong(np.tile(elements.sides[owners], len(points)), at, derivatives)
            squares = weights @ residual.reshape(-1, len(owners)) ** 2
            return owners, squares * space.geometry.cell_volumes[owners]

        def on_cut(rule: Rule) -> tuple[Ints, Floats]:
            values = basis.values_at(space.cells(rule), rule.counts, rule.points)
            nodal = self._derivatives(rule.owners[:, 0]).repeat(rule.counts, axis=1)
            derivatives = np.einsum("cpn,pn->cp", nodal, values)
            residual = self._strong(rule.spread(space.sides(rule)), rule.points, derivatives)
            return rule.owners[:, 0], rule.integrate(residual**2)

        uncut, rule = self.V.source_support
        uncut = uncut[elements.is_owned[uncut]]
        parts = [uncut[part] for part in chunks(len(uncut), len(points)) if part.stop]
        cut = self.sampled(rule, on_cut, 1 + basis.size // 4)
        squares = self.summed(chain(thread_map(on_uncut, parts), cut))
        sizes = mesh.spacing.prod() ** (1 / mesh.dimension) * mesh.shape_sizes[space.shapes]
        areas = np.minimum(sizes, self.reach("dirichlet")) ** 2
        c = space.element_values([side.reaction for side in self.problem.sides])
        return squares * areas / (self.V.kappa + c * areas)

    def on_faces(self) -> tuple[Floats, Floats]:
        """h κ ‖[∂ₙu_h]‖² and κ / h ‖[u_h]‖², of which each element has half."""
        space, faces, mesh = self.space, self.space.geometry.faces, self.space.geometry.background
        basis = space.basis

        def on_whole(part: slice) -> tuple[Ints, Floats]:
            own = faces.elements[part], faces.kinds[part].astype(np.int64), faces.is_whole[part]
            coefficients = np.ascontiguousarray(self.coefficients)
            squares = _whole_faces(*own, space.shapes, coefficients, *tables)
            return own[0], squares * space.geometry.densities[own[0][:, :1]]

        def on_cut(rule: Rule) -> tuple[Ints, Floats]:
            (u, grad_u), (v, grad_v) = (self.traces(rule, owner) for owner in (0, 1))
            directions = conormals(self.problem, space, rule)
            slopes, share = (
                np.einsum("pd,pd->p", v, directions) for v in (grad_u - grad_v, rule.normals)
            )
            h = (self.depths(rule, 0) + self.depths(rule, 1)) / 2 / share
            return rule.owners, rule.integrate(np.column_stack([h * slopes**2, (u - v) ** 2 / h]))

        def rule_on(own: Faces) -> Rule:
            cells, local = space.elements.cells[own.elements[:, 0]], mesh.kinds.local[own.kinds]
            rule = whole_face_rule(mesh, own.elements, cells, local, basis.order + 1)
            return space.geometry.weighted(rule)

        heights = 1 / np.linalg.norm(mesh.barycentric_gradients, axis=2)
        tables: tuple[Any, ...] = (
            mesh.kinds.local.astype(np.int64),
            shared_nodes(mesh, basis.order),
            mesh.barycentric_gradients,
            mesh.shape_volumes[:, None] * mesh.dimension / heights,
            np.ascontiguousarray(
                basis.reference(basis.indices / basis.order)[1].transpose(1, 2, 0)
            ),
            _face_mass(self.space),
            (0,) * basis.size,
        )
        if self.problem.is_isotropic:
            parts = thread_map(on_whole, chunks(len(faces.kinds), 1 / 2))
        else:
            whole = np.flatnonzero(faces.is_whole)
            rows = [whole[part] for part in chunks(len(whole), basis.size**2) if part.stop]
            parts = thread_map(lambda own: on_cut(rule_on(faces[own])), rows)
        parts += self.sampled(space.geometry.cut_faces, on_cut)
        slopes = self.summed((pairs, s[:, 0]) for pairs, s in parts)
        values = self.summed((pairs, s[:, 1] * self._raised_on(pairs)) for pairs, s in parts)
        return self.V.kappa * slopes, self.V.kappa * values

    def traces(self, rule: Rule, owner: int = 0) -> tuple[Floats, Floats]:
        """Return an owner's u_h and ∇u_h at a rule's points."""
        own = take_rows(self.coefficients, rule.owners[:, owner])
        return self.space.basis.function_at(self.space.cells(rule, owner), rule, own)

    def depths(self, rule: Rule, owner: int = 0) -> Floats:
        """Return, at each point, how far an owner's cell extends along the piece's normal."""
        mesh, shapes = self.space.geometry.background, self.space.shapes[rule.owners[:, owner]]
        corners, normals = (
            take_rows(mesh.shape_corners, shapes),
            take_rows(rule.normals, rule.middles),
        )
        heights = np.einsum("nvd,nd->nv", corners, normals)
        return rule.spread(across(np.maximum, heights) - across(np.minimum, heights))

    def sampled(
        self, rule: Rule, work: Callable[[Rule], tuple[Ints, Floats]], count: int | None = None
    ) -> list[tuple[Ints, Floats]]:
        """Do some work on a few points of each piece: by default, enough for a surface."""
        if not len(rule):
            return []
        basis = self.space.basis
        count = count or basis.order + basis.background.dimension
        parts = rule.split(basis.size / 4 * count * len(rule) / len(rule.weights))
        return thread_map(lambda part: work(part.thinned(count)), parts)

    def summed(self, parts: Iterable[tuple[Ints, Floats]]) -> Floats:
        """Share each value equally among its owners, (n,) or (n, owners), and sum by element."""
        sums = np.zeros(len(self.space.elements))
        for owners, values in parts:
            members = np.ascontiguousarray(owners if owners.ndim == 2 else owners[:, None], int)
            _share_out(sums, members, np.ascontiguousarray(values, float))
        return sums

    @cached_property
    def _is_raised(self) -> bool:
        return bool((self.raised != 1).any())

    def _raised_on(self, pairs: Ints) -> Floats | float:
        if not self._is_raised:
            return 1.0
        return on_face(self.problem, self.raised[pairs.T])

    @cached_property
    def _operators(self) -> list[dict[Axes, Expression]]:
        """Each material's coefficients, for the derivatives that any of them has."""
        operators = [side.operator for side in self.problem.sides]
        used = dict.fromkeys(axes for own in operators for axes in own if own[axes] is not ZERO)
        order = self.space.basis.order
        return [{axes: own[axes] for axes in used if len(axes) <= order} for own in operators]

    def _derivatives(self, owners: Ints) -> Floats:
        """Return those derivatives of u_h at the nodes, (derivatives, n, size)."""
        basis, own = self.space.basis, take_rows(self.coefficients, owners)
        along = basis.reference(basis.indices / basis.order)[1].transpose(1, 2, 0)
        slopes = basis.background.barycentric_gradients[self.space.shapes[owners], 1:]

        @cache
        def derived(axes: Axes) -> Floats:
            if not axes:
                return own
            return np.einsum("na,ans->ns", slopes[..., axes[-1]], by_reference(axes[:-1]))

        @cache
        def by_reference(axes: Axes) -> Floats:
            return (derived(axes) - derived(axes)[:, :1]) @ along

        return np.array([derived(axes) for axes in self._operators[0]] or [0 * own])

    def _strong(self, sides: Ints, points: Floats, derivatives: Floats) -> Floats:
        """A point at which the data have no value, and which assembly missed, counts as none."""
        residual = np.zeros(len(points))
        for index, (side, own) in enumerate(zip(self.problem.sides, self._operators, strict=True)):
            here = sides == index if len(self.problem.sides) > 1 else slice(None)
            data = evaluate((side.source.expression, *own.values()), take_rows(points, here))
            with np.errstate(all="ignore"):
                applied = np.einsum("cp,cp->p", data[1:], derivatives[: len(own), here])
                residual[here] = data[0] - applied
        return np.nan_to_num(residual, posinf=0, neginf=0)


def _face_mass(space: BrokenSpace) -> Floats:
    """Return the mass matrix on each local face, over its measure, (d + 1, size, size)."""
    size = space.geometry.background.dimension + 1
    points, weights = simplex_rule(size - 1, space.basis.order + 1)
    values = np.array([space.basis.values(np.insert(points, f, 0, axis=1)) for f in range(size)])
    return values.transpose(0, 2, 1) @ (weights[:, None] * values)


@kernel
def _whole_faces(
    pairs: Ints,
    kinds: Ints,
    is_whole: Mask,
    shapes: Ints,
    coefficients: Floats,
    locals_: Ints,
    twins: Ints,
    slopes: Floats,
    areas: Floats,
    derivatives: Floats,
    masses: Floats,
    width: Width,
) -> Floats:
    """Both jumps are polynomials, and so are known from their values at a face's nodes."""
    size, dimension = len(width), len(derivatives)
    squares = np.zeros((len(pairs), 2))
    rates, across_face, jumps = (
        np.empty((2, dimension + 1)),
        np.empty((2, size)),
        np.empty((2, size)),
    )
    for face in range(len(pairs)):
        if not is_whole[face]:
            continue
        kind, first, second = kinds[face], pairs[face, 0], pairs[face, 1]
        local, shape = locals_[kind], shapes[first]
        for end in range(2):
            u, slope = load(coefficients, pairs[face, end] * size, width), zeros(width)
            own = np.uint64(shapes[pairs[face, end]])
            for v in range(dimension + 1):
                rate = 0.0
                for axis in range(dimension):
                    rate += slopes[own, v, axis] * slopes[shape, local, axis]
                rates[end, v] = rate
                if v:
                    slope += product(derivatives, v - 1, u) * rate
            store(across_face, end * size, slope)
        inverse_height, beyond = np.sqrt(rates[0, local]), 0.0
        for v in range(dimension + 1):
            beyond = min(beyond, rates[1, v])
        h = (1 / inverse_height - inverse_height / beyond) / 2
        for node in range(size):
            twin, is_on_face = np.uint64(max(twins[kind, node], 0)), twins[kind, node] >= 0
            jumps[0, node] = is_on_face * (across_face[0, node] - across_face[1, twin])
            jumps[1, node] = is_on_face * (coefficients[first, node] - coefficients[second, twin])
        for which, factor in enumerate((h / rates[0, local], 1 / h)):
            jump = load(jumps, which * size, width)
            squares[face, which] = (
                areas[shape, local] * factor * total(jump * product(masses, local, jump))
            )
    return squares


@kernel
def _share_out(sums: Floats, owners: Ints, values: Floats) -> None:
    for row in range(len(owners)):
        for column in range(owners.shape[1]):
            sums[owners[row, column]] += values[row] / owners.shape[1]
