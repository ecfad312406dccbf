"""Place the nodes of Γ's patch in each cut simplex.

A node on a face depends on that face alone, so neighbouring patches meet without a gap, and the
divergence theorem holds exactly on the domain that they bound.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cutdg.arrays import Floats, Ints, Mask
from cutdg.cut.pattern import Pattern, pattern
from cutdg.threads import chunks

Function = Callable[[Floats], Floats]

_ROOT_TOLERANCE = 1e-15
_ROOT_STEPS = 60
# Across a patch this small, relative to its simplex, curvature is lost in rounding.
SHORTEST_CURVED = 1e-6


@dataclass(frozen=True)
class Simplices:
    """Cells or faces: each vertex's key, position, φ, and whether patches stay flat around it."""

    keys: Ints
    points: Floats
    values: Floats
    flat: Mask

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, index: object) -> "Simplices":
        arrays = (self.keys, self.points, self.values, self.flat)
        return Simplices(*(array[index] for array in arrays))  # type: ignore[call-overload]

    @property
    def is_cut(self) -> Mask:
        return np.any(self.values < 0, axis=1) & np.any(self.values > 0, axis=1)

    @property
    def sizes(self) -> Floats:
        return np.ptp(self.points, axis=1).max(axis=1)

    def face(self, opposite: int) -> "Simplices":
        return self[:, np.delete(np.arange(self.keys.shape[1]), opposite)]

    def gradients(self) -> Floats:
        """Return the gradient of φ's linear interpolant on each cell, (n, d)."""
        edges, rises = (
            self.points[:, 1:] - self.points[:, :1],
            self.values[:, 1:] - self.values[:, :1],
        )
        return np.linalg.solve(edges, rises[..., None])[..., 0].astype(float)

    def by_pattern(self, degree: int, cost: int) -> Iterator[tuple[Ints, "Simplices", Pattern]]:
        """Yield the cut simplices in chunks of one pattern: rows, sorted simplices, pattern.

        A vertex on Γ counts as outer. ``cost`` is the number of points made for each simplex.
        """
        size = self.keys.shape[1]
        inner = np.where(self.is_cut, (self.values < 0).sum(axis=1), 0)
        degrees = np.where(self.flat.all(axis=1), 1, degree)
        for own_degree in sorted({1, degree}):
            for count in range(1, size):
                found = np.flatnonzero((inner == count) & (degrees == own_degree))
                for chunk in chunks(len(found), cost) if len(found) else []:
                    rows = found[chunk]
                    order = np.lexsort((self.keys[rows], self.values[rows] >= 0))
                    yield rows, self[rows[:, None], order], pattern(count, size - count, own_degree)


def patch_nodes(simplices: Simplices, shape: Pattern, level_set: Function | None) -> Floats:
    """Return the nodes' barycentric coordinates, (simplices, nodes, vertices).

    They lie on the zero set of ``level_set``, or without one on that of the linear interpolant.
    """
    nodes = np.zeros((len(simplices), *shape.nodes.shape))
    if shape.degree == 1:
        _, ends = np.nonzero(shape.nodes)
        edges = simplices[:, ends.reshape(-1, 2)]
        crossing = _crossings(edges, level_set)
        nodes[:, np.arange(len(shape.nodes)), ends[::2]] = 1 - crossing
        nodes[:, np.arange(len(shape.nodes)), ends[1::2]] = crossing
        return nodes
    if not shape.facets():
        return patch_nodes(simplices, pattern(1, 1, 1), level_set)
    for face, facet in shape.facets():
        on_face = patch_nodes(simplices.face(face), facet, level_set)
        nodes[:, shape.nodes[:, face] == 0] = np.insert(on_face, face, 0, axis=2)
    nodes[:, shape.interior] = shape.blend @ nodes[:, ~shape.interior]
    size = np.ptp(nodes, axis=1).max(axis=1)
    rows = np.flatnonzero(~simplices.flat.all(axis=1) & (size > SHORTEST_CURVED))
    if len(rows) and shape.interior.any() and level_set is not None:
        moved = _onto_surface(simplices[rows], nodes[rows], shape, level_set)
        nodes[np.ix_(rows, shape.interior)] = moved
    return nodes


def _crossings(edges: Simplices, level_set: Function | None) -> Floats:
    inner, outer = edges.values[..., 0], edges.values[..., 1]
    if level_set is None:
        return inner / (inner - outer)
    start = edges.points[..., 0, :]
    return roots_along(level_set, start, edges.points[..., 1, :] - start, inner, outer)


def _onto_surface(
    simplices: Simplices, nodes: Floats, shape: Pattern, level_set: Function
) -> Floats:
    """Move the interior nodes onto Γ along one direction, without leaving the simplex."""
    direction = _uphill(simplices, nodes, shape)
    start = nodes[:, shape.interior]
    here = level_set(start @ simplices.points)
    step = -np.sign(here)[..., None] * direction[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        to_exit = np.where(step < 0, start / -step, np.inf).min(axis=2)
    reach = np.ptp(nodes, axis=1).max(axis=1)[:, None]
    step *= np.clip(to_exit, 0, reach)[..., None]
    there = level_set((start + step) @ simplices.points)
    fraction = roots_along(
        level_set, start @ simplices.points, step @ simplices.points, here, there
    )
    return start + fraction[..., None] * step


def _uphill(simplices: Simplices, nodes: Floats, shape: Pattern) -> Floats:
    """Return a direction across Γ in barycentric coordinates, with largest entry one."""
    if shape.inner + shape.outer == 3:
        # The chord's normal stays transversal even where a face is nearly tangent to Γ.
        across = shape.nodes.mean(axis=0) * np.where(np.arange(3) < shape.inner, -1, 1)
        chord = nodes[:, -1] - nodes[:, 0]
        along = np.einsum("nv,nvd->nd", chord, simplices.points)
        overlap = ((across @ simplices.points) * along).sum(axis=1) / (along**2).sum(axis=1)
        direction = across - overlap[:, None] * chord
    else:
        edges = simplices.points[:, 1:] - simplices.points[:, :1]
        steps = np.linalg.solve(edges.transpose(0, 2, 1), simplices.gradients()[..., None])[..., 0]
        direction = np.column_stack([-steps.sum(axis=1), steps])
    return direction / np.abs(direction).max(axis=1, keepdims=True)


def roots_along(
    level_set: Function, start: Floats, step: Floats, first: Floats, last: Floats
) -> Floats:
    """Find t in [0, 1] with φ(start + t step) = 0, given φ at both ends; 0 if none is bracketed.

    This is the Anderson–Björck variant of false position. Each root's iterates are independent
    of the others', so a face gets the same nodes from both of its cells.
    """
    roots = np.where((last == 0) & (first != 0), 1.0, 0.0).ravel()
    rows = np.flatnonzero(np.sign(first) * np.sign(last) < 0)
    start, step = start.reshape(-1, start.shape[-1]), step.reshape(-1, step.shape[-1])
    old, new = np.zeros(len(rows)), np.ones(len(rows))
    at_old, at_new = first.ravel()[rows], last.ravel()[rows]
    noise = _ROOT_TOLERANCE * np.abs(at_new - at_old)
    for _ in range(_ROOT_STEPS):
        if not len(rows):
            break
        roots[rows] = guess = new - (new - old) * (at_new / (at_new - at_old))
        value = level_set(start[rows] + guess[:, None] * step[rows])
        crossed = (value < 0) != (at_new < 0)
        damping = 1 - value / at_new
        at_old = np.where(crossed, at_new, at_old * np.where(damping > 0, damping, 0.5))
        old = np.where(crossed, new, old)
        busy = (np.abs(value) > noise) & (np.abs(guess - new) > _ROOT_TOLERANCE)
        rows, old, new = rows[busy], old[busy], guess[busy]
        at_old, at_new, noise = at_old[busy], value[busy], noise[busy]
    return roots.reshape(first.shape)
