"""Which level sets cut each simplex, and which material lies between them.

The input is simplices and a `Layout`, which builds the materials from level sets by unions and
intersections. A level set cuts a simplex if its sign differs among the vertices and the material
depends on that sign. The output is a short list of such level sets for each simplex, and a truth
table that gives the material for each combination of their signs.

A place in that list is a *slot*. A combination of signs is a *code*, whose bit s is set where the
level set in slot s is positive. For the lens max(φ₀, φ₁) < 0, a simplex at a tip has two slots, and
only its code 0 is inside.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, across, take_rows
from cutdg._runtime.threads import chunks, thread_map
from cutdg.mesh.refine.bisection import Subdivision
from cutdg.mesh.simplices import SimplexMesh
from cutdg.shapes.layout import Layout

# Each level set multiplies the number of sub-cells, so a simplex with more is bisected instead.
MOST_SLOTS = 8
EMPTY = -1


@dataclass(frozen=True)
class Crossings:
    """The level sets that cut some simplices, as far as the signs at the vertices show.

    Attributes
    ----------
    operands
        The level set in each slot, in `cutting_order` and padded with `EMPTY`, (n, slots).
    table
        The material of each code, (n, 2^slots).
    values
        Slot 0's values at the vertices, (n, d + 1).
    touched
        Whether a level set vanishes on a whole face.
    crowded
        Whether level sets beyond `MOST_SLOTS` were left out.
    """

    operands: Ints
    table: Ints
    values: Floats
    touched: Mask
    crowded: Mask

    def __getitem__(self, rows: Ints | Mask) -> "Crossings":
        return Crossings(*(take_rows(getattr(self, field.name), rows) for field in fields(self)))

    @cached_property
    def counts(self) -> Ints:
        """The number of slots in use."""
        return across(np.add, (self.operands != EMPTY).view(np.int8))

    def reaches(self, rows: Ints, local: Ints) -> tuple[Mask, Mask]:
        """Return whether slot 0 is negative, and whether positive, at any vertex of some faces.

        The faces are given by their simplices' ``rows`` and their ``local`` numbers.
        """
        others = ~(1 << local.astype(np.uint8))
        below, above = (vertices[rows] & others != 0 for vertices in self._signed_vertices)
        return below, above

    @cached_property
    def _signed_vertices(self) -> list[Ints]:
        bits = 1 << np.arange(self.values.shape[1], dtype=np.uint8)
        return [across(np.add, signs * bits) for signs in (self.values < 0, self.values > 0)]

    def is_settled(self, rows: Ints, codes: Ints, slots: int) -> Mask:
        """Return whether the first ``slots`` bits of ``codes`` decide the material."""
        choices = self.table[rows].reshape(len(rows), self.table.shape[1] >> slots, 1 << slots)
        choices = choices[np.arange(len(rows)), :, codes % (1 << slots)]
        return (choices == choices[:, :1]).all(axis=1)

    def shortest(self, rows: Ints, codes: Ints) -> Ints:
        """Return ``codes`` with only as many of their first bits as decide the material."""
        codes = codes.astype(np.int64)
        if self.operands.shape[1] == 1:
            return codes * (self.table[:, 0][rows] != self.table[:, 1][rows])
        for slots in reversed(range(self.operands.shape[1])):
            later = np.flatnonzero(codes >> slots)
            codes[later[self.is_settled(rows[later], codes[later], slots)]] %= 1 << slots
        return codes


def cutting_order(layout: Layout) -> Ints:
    """Return each level set's position in the order in which simplices are split.

    Markers, the level sets that delimit a boundary condition, come first. They decide no material,
    and splitting stops once the material is known, so later they might be skipped. Planes come
    before curved level sets, because splitting along planes is exact.
    """
    is_curved = np.array([not level_set.is_plane for level_set in layout.level_sets])
    return np.argsort(np.lexsort((is_curved, ~layout.markers)))


def find_crossings(simplices: Subdivision, layout: Layout, mesh: SimplexMesh) -> Crossings:
    """Return the level sets that cut each simplex, and the materials between them."""
    parts = chunks(len(simplices), 1 + len(layout.level_sets) / 4)
    found = thread_map(lambda part: _crossings(simplices[part], layout, mesh), parts)
    if len(found) == 1:
        return found[0]
    slots = max(part.operands.shape[1] for part in found)
    spare = [slots - part.operands.shape[1] for part in found]
    operands = [
        np.pad(part.operands, ((0, 0), (0, n)), constant_values=EMPTY) if n else part.operands
        for part, n in zip(found, spare, strict=True)
    ]
    tables = [np.tile(part.table, 1 << n) for part, n in zip(found, spare, strict=True)]
    rest = zip(*((part.values, part.touched, part.crowded) for part in found), strict=True)
    return Crossings(np.concatenate(operands), np.concatenate(tables), *map(np.concatenate, rest))


def vertex_values(simplices: Subdivision, layout: Layout) -> Floats:
    """Return each level set at the vertices, (level sets, n, d + 1)."""
    _, first, inverse = np.unique(simplices.keys, return_index=True, return_inverse=True)
    points = simplices.points.reshape(-1, simplices.points.shape[2])[first]
    values = np.empty((len(layout.level_sets), len(points)))
    for row, level_set in zip(values, layout.level_sets, strict=True):
        row[:] = level_set.snapped(points)
    return values[:, inverse.reshape(simplices.keys.shape)]


def vertex_signs(simplices: Subdivision, layout: Layout, values: Floats) -> Ints:
    """Return each level set's sign in each simplex, or zero where it changes, (level sets, n)."""
    inside, outside = (across(np.logical_or, s.swapaxes(1, 2)) for s in (values < 0, values > 0))
    signs = outside.astype(np.int8) - inside
    # A simplex with all its vertices on a zero set takes the sign at its centre.
    for index in np.flatnonzero((~inside & ~outside).any(axis=1)):
        rows = ~inside[index] & ~outside[index]
        centres = simplices.points[rows].mean(axis=1)
        signs[index, rows] = np.where(layout.level_sets[index](centres) < 0, -1, 1)
    return signs


def mattering(simplices: Subdivision, layout: Layout, mesh: SimplexMesh, signs: Ints) -> Mask:
    """Return along which level sets each simplex must be cut, (level sets, n).

    These are the level sets whose sign is unknown, given as zero, and decides a material or a
    boundary condition.
    """
    matters = layout.deciding(signs)
    if layout.markers.any():
        at_boundary = matters.any(axis=0) | simplices.on_wall(mesh).any(axis=1)
        matters |= layout.markers[:, None] & (signs == 0) & at_boundary
    return matters


def _crossings(simplices: Subdivision, layout: Layout, mesh: SimplexMesh) -> Crossings:
    values = vertex_values(simplices, layout)
    signs = vertex_signs(simplices, layout, values)
    matters = mattering(simplices, layout, mesh, signs)
    crowded = matters.sum(axis=0) > MOST_SLOTS
    operands = _slots(matters, layout)
    leaning = np.where(across(np.add, values.swapaxes(1, 2)) < 0, -1, 1)
    signs = np.where(signs == 0, leaning, signs).astype(np.int8)
    table = _table(operands, signs, layout)

    # Drop level sets that change no material. Three-valued logic misses cases like "a or not a".
    for slot, level_sets in enumerate(operands.T if operands.shape[1] > 1 else []):
        halves = table.reshape(len(table), -1, 2, 1 << slot)
        idle = (halves[:, :, 0] == halves[:, :, 1]).all(axis=(1, 2)) & (level_sets != EMPTY)
        idle &= ~layout.markers[level_sets]
        matters[level_sets[idle], idle] = False
    if operands.shape[1] > 1:
        operands = _slots(matters, layout)
        table = _table(operands, signs, layout)

    rows = np.arange(len(simplices))
    first = values[operands[:, 0], rows] if len(values) else np.zeros(simplices.keys.shape)
    zeros = across(np.add, (values == 0).view(np.int8).swapaxes(1, 2))
    touched = np.any(zeros >= mesh.dimension, axis=0)
    return Crossings(operands, table, first, touched, crowded)


def _slots(matters: Mask, layout: Layout) -> Ints:
    """List each simplex's level sets. There is always one slot at least."""
    in_turn = np.argsort(cutting_order(layout))
    rows, turns = np.nonzero(matters[in_turn].T)
    slots = np.arange(len(rows)) - np.searchsorted(rows, rows)
    operands = np.full((matters.shape[1], slots.max(initial=0) + 1), EMPTY, dtype=np.int32)
    operands[rows, slots] = in_turn[turns]
    return operands[:, :MOST_SLOTS]


def _table(operands: Ints, signs: Ints, layout: Layout) -> Ints:
    """Return the material of each code in each simplex, (n, 2^slots)."""
    table = np.empty((len(operands), 1 << operands.shape[1]), dtype=np.int8)
    counts = across(np.add, (operands != EMPTY).view(np.int8))
    for count in np.flatnonzero(np.bincount(counts)):
        rows = np.flatnonzero(counts == count)
        trial = signs[:, rows]
        for code in range(1 << count):
            for slot in range(count):
                trial[operands[rows, slot], np.arange(len(rows))] = 1 if code >> slot & 1 else -1
            table[rows, code :: 1 << count] = layout.materials(trial)[:, None]
    return table
