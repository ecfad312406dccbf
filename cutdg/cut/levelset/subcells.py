"""Split simplices along one level set after another, into *sub-cells* that none of them crosses.

The input is parent simplices. The output is straight simplices, each with one sign of every level
set, and the facets between them that lie on zero sets. One step is that of marching tetrahedra:
find the root on each edge whose ends differ in sign, and triangulate the two sides and the cut
between them. All three are products of simplices, or such a product with a face collapsed, and get
the staircase triangulation. The order of the vertices determines that triangulation, and is the
same in every simplex that has them, so the sub-cells of neighbours fit together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import permutations
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.cut.levelset.crossings import EMPTY
from cutdg.cut.levelset.parents import Parents
from cutdg.mesh.keys import joint_key
from cutdg.mesh.simplices import cross, determinant, face_vertices

_OF_VERTICES = ("keys", "points", "carriers", "on")


@dataclass(frozen=True)
class Subcells:
    """Straight simplices within parents: volumes, or facets with one vertex fewer.

    Attributes
    ----------
    rows
        The parent of each.
    keys, points, carriers, on
        Each vertex's name, position and carrier, and the set of slots that it lies on.
    orientation
        ±1: makes a volume's determinant positive, and a facet's normal point to its front. It is
        inherited, not measured, so that a sliver which turns over counts negatively.
    codes
        The code behind and in front of each, (n, 2). They differ only on a zero set.
    """

    rows: Ints
    keys: Ints
    points: Floats
    carriers: Ints
    on: Ints
    orientation: Ints
    codes: Ints

    @classmethod
    def of_parents(cls, parents: Parents, keys: Ints, local: Ints | None = None) -> "Subcells":
        """Return the parents as sub-cells, or one ``local`` face of each, oriented outwards."""
        corners = parents.corners
        rows, size = np.arange(len(corners)), corners.shape[1]
        if local is None:
            chosen = np.tile(np.arange(size), (len(rows), 1))
            sense = determinant(corners[:, 1:] - corners[:, :1])
        else:
            chosen = face_vertices(size)[local]
            face = corners[rows[:, None], chosen]
            sense = (cross(face[:, 1:] - face[:, :1]) * (face[:, 0] - corners[rows, local])).sum(1)
        at = rows[:, None], chosen
        orientation, codes = np.sign(sense).astype(np.int8), np.zeros((len(rows), 2), dtype=int)
        return cls(rows, keys[at], corners[at], 1 << chosen, 0 * chosen, orientation, codes)

    @classmethod
    def join(cls, parts: Sequence["Subcells"]) -> "Subcells":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Ints | Mask | slice) -> "Subcells":
        return Subcells(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def with_vertices(self, columns: Ints) -> "Subcells":
        """Return only some vertices: the same for all sub-cells (m,), or each its own (n, m)."""
        at = np.arange(len(self))[:, None], columns
        return replace(self, **{name: getattr(self, name)[at] for name in _OF_VERTICES})

    def sorted(self, order: Ints) -> "Subcells":
        """Return the same sub-cells with their vertices in another ``order`` (n, vertices)."""
        first, second = np.triu_indices(order.shape[1], 1)
        is_odd = (order[:, first] > order[:, second]).sum(axis=1) % 2 == 1
        orientation = np.where(is_odd, -self.orientation, self.orientation)
        return replace(self.with_vertices(order), orientation=orientation)


def split_volumes(
    volumes: Subcells, parents: Parents, is_done: Callable[[Subcells, int], Mask]
) -> tuple[Subcells, Subcells]:
    """Return the volumes' sub-cells, and the facets between them that lie on zero sets.

    ``is_done(subcells, slots)`` says which sub-cells need no cut beyond the first ``slots`` slots.
    """
    finished, facets = [], volumes[:0].with_vertices(np.arange(volumes.keys.shape[1] - 1))
    for slot in range(parents.operands.shape[1] if len(volumes) else 0):
        done = is_done(volumes, slot)
        finished.append(volumes[done])
        volumes, panels = _split(volumes[~done], parents, slot)
        facets = Subcells.join([_split(facets, parents, slot)[0], *panels])
    return Subcells.join([*finished, volumes]), facets


def split_facets(facets: Subcells, parents: Parents) -> Subcells:
    """Return facets split along all of their parents' level sets."""
    for slot in range(parents.operands.shape[1]):
        facets, _ = _split(facets, parents, slot)
    return facets


def _split(subcells: Subcells, parents: Parents, slot: int) -> tuple[Subcells, list[Subcells]]:
    """Cut along one slot. Return the new sub-cells and, for volumes, the facets between them."""
    if not len(subcells):
        return subcells, []
    unused = parents.operands[subcells.rows, slot] == EMPTY
    parts, subcells = [subcells[unused]], subcells[~unused]
    values = parents.vertex_values(subcells.rows, slot, subcells.points, subcells.carriers)
    subcells = replace(subcells, on=subcells.on | (values == 0) << slot)
    inner, is_cut = (values < 0).sum(axis=1), np.any(values < 0, 1) & np.any(values > 0, 1)
    parts.append(_uncut(subcells[~is_cut], values[~is_cut], parents, slot))

    panels = []
    for count in np.unique(inner[is_cut]).tolist():
        chosen = is_cut & (inner == count)
        extended = _with_crossings(subcells[chosen], values[chosen], count, parents, slot)
        inside, outside, between = _staircases(count, values.shape[1] - count)
        parts += [
            _children(extended, *inside, (0, 0)),
            _children(extended, *outside, (1 << slot, 1 << slot)),
        ]
        if values.shape[1] > parents.corners.shape[2]:
            panels.append(_children(extended, *between, (0, 1 << slot)))
    return Subcells.join(parts), panels


def _uncut(subcells: Subcells, values: Floats, parents: Parents, slot: int) -> Subcells:
    """Add a slot's bit to the codes of sub-cells that it does not cross."""
    positive = np.tile(np.any(values > 0, axis=1)[:, None], 2)
    lying = np.flatnonzero(np.all(values == 0, axis=1))
    rows, points = subcells.rows[lying], subcells.points[lying]
    if values.shape[1] > points.shape[2]:
        positive[lying] = parents.values(rows, slot, points.mean(axis=1, keepdims=True)) >= 0
    else:  # the facet lies on this zero set too, so the sign differs between its sides
        rises = (parents.slopes[rows, slot] * fronts(subcells[lying], parents)).sum(axis=1) > 0
        positive[lying] = np.column_stack([~rises, rises])
    return replace(subcells, codes=subcells.codes | positive << slot)


def fronts(facets: Subcells, parents: Parents) -> Floats:
    """Return a vector towards each facet's front: its first level set's gradient, or outwards."""
    changed = facets.codes[:, 0] ^ facets.codes[:, 1]
    uphill = parents.slopes[facets.rows, _lowest_bit(changed)]
    off_face = ~np.bitwise_or.reduce(facets.carriers, axis=1) % (1 << parents.corners.shape[1])
    outwards = -parents.gradients[facets.rows, _lowest_bit(off_face)]
    directions = np.where(changed[:, None] != 0, uphill, outwards)
    return directions / np.abs(directions).max(axis=1, keepdims=True).clip(min=np.finfo(float).tiny)


def _lowest_bit(sets: Ints) -> Ints:
    """Return the first member of each set, and 0 for an empty one."""
    return np.bitwise_count((sets & -sets) - 1) * (sets != 0)


def _with_crossings(
    subcells: Subcells, values: Floats, inner: int, parents: Parents, slot: int
) -> Subcells:
    """Sort the vertices, inner ones first, and append the crossing of each edge between them."""
    # The vertex furthest from Γ sees most of the panel, so it comes first. Distances are rounded
    # coarsely, so that rounding errors do not break ties.
    distances = np.floor(4 * np.log2(np.abs(values) + np.finfo(float).tiny) + 0.37)
    order = np.lexsort((subcells.keys, -distances, values >= 0))
    subcells, values = subcells.sorted(order), np.take_along_axis(values, order, axis=1)

    size = values.shape[1]
    edges = np.array([(a, b) for a in range(inner) for b in range(inner, size)])
    a, b = edges.T
    rows = subcells.rows.repeat(len(edges))
    on = (subcells.on[:, a] & subcells.on[:, b]).ravel() | 1 << slot
    carriers = (subcells.carriers[:, a] | subcells.carriers[:, b]).ravel()
    ends = subcells.points[:, edges].reshape(len(rows), 2, -1)
    points = parents.roots(rows, slot, ends, values[:, edges].reshape(-1, 2))
    # An edge on an earlier zero set is only a chord of it.
    bent = np.flatnonzero(parents.may_bend(rows, on & ~(1 << slot), carriers))
    points[bent] = parents.projected(rows[bent], points[bent], on[bent], carriers[bent])

    salt = np.broadcast_to(
        ~parents.operands[subcells.rows, slot, None], (len(subcells), len(edges))
    )
    keys = joint_key(subcells.keys[:, a], subcells.keys[:, b], salt)
    extended: dict[str, Any] = {}
    for name, crossings in zip(_OF_VERTICES, (keys, points, carriers, on), strict=True):
        old = getattr(subcells, name)
        crossings = crossings.reshape(old[:, b].shape)
        crossings[values[:, b] == 0] = old[:, b][values[:, b] == 0]
        extended[name] = np.concatenate([old, crossings], axis=1)
    return replace(subcells, **extended)


def _children(extended: Subcells, columns: Ints, signs: Ints, bits: tuple[int, int]) -> Subcells:
    """Return the simplices with these ``columns`` of vertices, except the degenerate ones."""
    count = len(extended)
    children = extended[np.arange(count).repeat(len(columns))]
    children = replace(
        children.with_vertices(np.tile(columns, (count, 1))),
        orientation=children.orientation * np.tile(signs, count),
        codes=children.codes | bits,
    )
    return children[np.all(np.diff(np.sort(children.keys, axis=1), axis=1) != 0, axis=1)]


@cache
def _staircases(inner: int, outer: int) -> tuple[tuple[Ints, Ints], ...]:
    """Triangulate the inner part, the outer part and the panel; return vertices and orientations.

    Each of the three is a product of simplices. Every monotone path through the product's vertices
    gives one simplex of the triangulation.
    """
    size = inner + outer
    corners = np.eye(size)[:, 1:]
    middles = (corners[:inner, None] + corners[inner:]).reshape(-1, size - 1) / 2
    points = np.vstack([corners, middles])
    result = []
    for side in (0, 1, None):
        moves = [0] * (inner - 1) + [1] * (outer - 1) + [2] * (side is not None)
        simplices = []
        for path in sorted(set(permutations(moves))):
            i, j, risen = (
                np.vstack([[0, 0, side is None], np.eye(3, dtype=int)[list(path)]]).cumsum(0).T
            )
            vertices = np.where(risen, size + i * outer + j, inner + j if side else i)
            if len(set(vertices)) == len(vertices):
                simplices.append(vertices)
        columns = np.array(simplices)
        edges = points[columns[:, 1:]] - points[columns[:, :1]]
        if side is None:
            outwards = np.tile(corners[-1] - corners[0], (len(edges), 1, 1))
            edges = np.concatenate([outwards, edges], axis=1)
        result.append((columns, np.sign(np.linalg.det(edges)).astype(np.int8)))
    return tuple(result)
