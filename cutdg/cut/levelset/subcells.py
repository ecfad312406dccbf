"""Split simplices along one level set after another, into *shards* that none of them crosses.

How a face splits depends on that face alone, so the shards of neighbours fit together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import permutations
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.cut.levelset.crossings import EMPTY
from cutdg.cut.levelset.parents import Frames
from cutdg.mesh.keys import joint_key
from cutdg.mesh.simplices import cross, determinant, face_vertices

_OF_VERTICES = ("keys", "points", "carriers", "on")


@dataclass(frozen=True)
class Shards:
    """Straight simplices within frames: volumes, or facets with one vertex fewer.

    Attributes
    ----------
    rows
        The frame of each.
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
    def of_frames(cls, frames: Frames, keys: Ints, local: Ints | None = None) -> "Shards":
        """Return the frames themselves, or one ``local`` face of each with its front outside."""
        corners = frames.corners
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
    def join(cls, parts: Sequence["Shards"]) -> "Shards":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Ints | Mask | slice) -> "Shards":
        return Shards(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def with_vertices(self, columns: Ints) -> "Shards":
        """Return only some vertices: the same for all shards (m,), or each its own (n, m)."""
        at = np.arange(len(self))[:, None], columns
        return replace(self, **{name: getattr(self, name)[at] for name in _OF_VERTICES})

    def sorted(self, order: Ints) -> "Shards":
        """Return the same shards with their vertices in another ``order`` (n, vertices)."""
        first, second = np.triu_indices(order.shape[1], 1)
        is_odd = (order[:, first] > order[:, second]).sum(axis=1) % 2 == 1
        orientation = np.where(is_odd, -self.orientation, self.orientation)
        return replace(self.with_vertices(order), orientation=orientation)


def split_volumes(
    volumes: Shards, frames: Frames, is_done: Callable[[Shards, int], Mask]
) -> tuple[Shards, Shards]:
    """Return the volumes' shards, and the facets between them that lie on zero sets.

    ``is_done`` says which shards need no cut beyond a given number of slots.
    """
    finished, facets = [], volumes[:0].with_vertices(np.arange(volumes.keys.shape[1] - 1))
    for slot in range(frames.cutters.shape[1] if len(volumes) else 0):
        done = is_done(volumes, slot)
        finished.append(volumes[done])
        volumes, patches = _split(volumes[~done], frames, slot)
        facets = Shards.join([_split(facets, frames, slot)[0], *patches])
    return Shards.join([*finished, volumes]), facets


def split_facets(facets: Shards, frames: Frames) -> Shards:
    for slot in range(frames.cutters.shape[1]):
        facets, _ = _split(facets, frames, slot)
    return facets


def _split(shards: Shards, frames: Frames, slot: int) -> tuple[Shards, list[Shards]]:
    """Cut along one slot. Return the new shards, and the patches between them if of volumes."""
    if not len(shards):
        return shards, []
    unused = frames.cutters[shards.rows, slot] == EMPTY
    parts, shards = [shards[unused]], shards[~unused]
    values = frames.vertex_values(shards.rows, slot, shards.points, shards.carriers)
    shards = replace(shards, on=shards.on | (values == 0) << slot)
    inner, is_cut = (values < 0).sum(axis=1), np.any(values < 0, 1) & np.any(values > 0, 1)
    parts.append(_uncut(shards[~is_cut], values[~is_cut], frames, slot))

    patches = []
    for count in np.unique(inner[is_cut]).tolist():
        chosen = is_cut & (inner == count)
        extended = _with_crossings(shards[chosen], values[chosen], count, frames, slot)
        inside, outside, between = _staircases(count, values.shape[1] - count)
        parts += [
            _children(extended, *inside, (0, 0)),
            _children(extended, *outside, (1 << slot, 1 << slot)),
        ]
        if values.shape[1] > frames.corners.shape[2]:
            patches.append(_children(extended, *between, (0, 1 << slot)))
    return Shards.join(parts), patches


def _uncut(shards: Shards, values: Floats, frames: Frames, slot: int) -> Shards:
    """Add a slot's bit to the codes of shards that it does not cross."""
    positive = np.tile(np.any(values > 0, axis=1)[:, None], 2)
    lying = np.flatnonzero(np.all(values == 0, axis=1))
    rows, points = shards.rows[lying], shards.points[lying]
    if values.shape[1] > points.shape[2]:
        positive[lying] = frames.values(rows, slot, points.mean(axis=1, keepdims=True)) >= 0
    else:  # two zero sets coincide here, and the facet has this one's two sides too
        rises = (frames.slopes[rows, slot] * fronts(shards[lying], frames)).sum(axis=1) > 0
        positive[lying] = np.column_stack([~rises, rises])
    return replace(shards, codes=shards.codes | positive << slot)


def fronts(facets: Shards, frames: Frames) -> Floats:
    """Return a direction to the front of facets: up their first zero set, or out of their frame."""
    changed = facets.codes[:, 0] ^ facets.codes[:, 1]
    uphill = frames.slopes[facets.rows, _lowest_bit(changed)]
    off_face = ~np.bitwise_or.reduce(facets.carriers, axis=1) % (1 << frames.corners.shape[1])
    outwards = -frames.gradients[facets.rows, _lowest_bit(off_face)]
    directions = np.where(changed[:, None] != 0, uphill, outwards)
    return directions / np.abs(directions).max(axis=1, keepdims=True).clip(min=np.finfo(float).tiny)


def _lowest_bit(sets: Ints) -> Ints:
    """Return the first member of each set, and 0 for an empty one."""
    return np.bitwise_count((sets & -sets) - 1) * (sets != 0)


def _with_crossings(
    shards: Shards, values: Floats, inner: int, frames: Frames, slot: int
) -> Shards:
    """Sort the vertices, inner ones first, and append the crossing of each edge between them."""
    # The furthest vertex sees most of the patch, so it leads. Rounding must not break a tie.
    distances = np.floor(4 * np.log2(np.abs(values) + np.finfo(float).tiny) + 0.37)
    order = np.lexsort((shards.keys, -distances, values >= 0))
    shards, values = shards.sorted(order), np.take_along_axis(values, order, axis=1)

    size = values.shape[1]
    edges = np.array([(a, b) for a in range(inner) for b in range(inner, size)])
    a, b = edges.T
    rows = shards.rows.repeat(len(edges))
    on = (shards.on[:, a] & shards.on[:, b]).ravel() | 1 << slot
    carriers = (shards.carriers[:, a] | shards.carriers[:, b]).ravel()
    ends = shards.points[:, edges].reshape(len(rows), 2, -1)
    points = frames.roots(rows, slot, ends, values[:, edges].reshape(-1, 2))
    # An edge on an earlier zero set is only a chord of it.
    bent = np.flatnonzero(frames.may_bend(rows, on & ~(1 << slot), carriers))
    points[bent] = frames.projected(rows[bent], points[bent], on[bent], carriers[bent])

    salt = np.broadcast_to(~frames.cutters[shards.rows, slot, None], (len(shards), len(edges)))
    keys = joint_key(shards.keys[:, a], shards.keys[:, b], salt)
    extended: dict[str, Any] = {}
    for name, crossings in zip(_OF_VERTICES, (keys, points, carriers, on), strict=True):
        old = getattr(shards, name)
        crossings = crossings.reshape(old[:, b].shape)
        crossings[values[:, b] == 0] = old[:, b][values[:, b] == 0]
        extended[name] = np.concatenate([old, crossings], axis=1)
    return replace(shards, **extended)


def _children(extended: Shards, columns: Ints, signs: Ints, bits: tuple[int, int]) -> Shards:
    """Return the simplices with these ``columns`` of vertices, but for those that collapse."""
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
    """Triangulate the inner part, the outer part and the patch: vertices and orientations.

    Each is a product of simplices, of which every monotone path through the vertices is a simplex.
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
