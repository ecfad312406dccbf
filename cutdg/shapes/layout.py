"""Which material lies where, as a function of the signs of several level sets.

Signs are −1, +1, or 0 where unknown. With −1 as "true", the minimum and the maximum of such signs
are "or" and "and" in Kleene's three-valued logic.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.expressions.expression import ONE, Expression, in_order
from cutdg.expressions.field import Field
from cutdg.shapes.level_set import LevelSet
from cutdg.shapes.operands import Operand, Tree, is_smooth, is_total, leaves, smooth_operands, whole

UNDECIDED = -1
MOST_MATERIALS = 100
# In place of a material: no shape claims the point, so a mesh file's groups of cells may claim it.
UNCLAIMED = MOST_MATERIALS + 1
_INEQUALITIES = (np.less, np.less_equal, np.greater, np.greater_equal)


@dataclass(frozen=True, eq=False)
class Region:
    """The set where the minimum (if ``least``) or maximum of ±level sets and ``parts`` is < 0."""

    least: bool
    level_sets: tuple[tuple[int, int], ...]
    parts: tuple["Region", ...]

    def sign(self, signs: Ints, seen: dict["Region", Ints]) -> Ints:
        """Return the region's sign from the level sets' signs (count, n). Store it in ``seen``."""
        result = np.full(signs.shape[1], 1 if self.least else -1, dtype=np.int8)
        join = np.minimum if self.least else np.maximum
        for index, factor in self.level_sets:
            join(result, factor * signs[index], out=result)
        for part in self.parts:
            join(result, part.sign(signs, seen), out=result)
        seen[self] = result
        return result

    def mark_open(self, among: Mask, seen: dict["Region", Ints], marks: Mask) -> None:
        """Mark the level sets whose enclosing regions, up to this one, all have unknown signs."""
        among = among & (seen[self] == 0)
        if among.any():
            for index, _ in self.level_sets:
                marks[index] |= among
            for part in self.parts:
                part.mark_open(among, seen, marks)


@dataclass(frozen=True)
class Claim:
    """Assigns to ``material`` the points, not yet claimed, where ``shape`` has this ``sign``."""

    material: int
    shape: Field
    sign: int = -1


@dataclass(frozen=True)
class Layout:
    """Materials 0 to ``void`` − 1 and the void around them.

    Attributes
    ----------
    claims
        Triples of a material, a region and a sign. A point belongs to the first material whose
        region has that sign there.
    rest
        The material of the points that no claim covers.
    shapes, markers
        Which level sets bound a material, and which bound a part of the boundary that a condition
        selects.
    """

    level_sets: tuple[LevelSet, ...]
    claims: tuple[tuple[int, Region, int], ...]
    rest: int
    void: int
    shapes: Mask
    markers: Mask

    @classmethod
    def of(
        cls,
        claims: Sequence[Claim],
        rest: int,
        void: int,
        selections: Sequence[Field],
        box: Floats,
        shift: Floats,
        take_apart: bool,
    ) -> "Layout":
        """Cut by each shape's smooth operands if ``take_apart``, and else by the shape itself."""
        found = _Catalogue(box)
        regions = []
        for claim in claims:
            expression = claim.shape.expression
            tree = smooth_operands(expression) if take_apart else whole(expression)
            regions.append((claim.material, found.region(tree, claim.shape.key, shift), claim.sign))
        of_shapes = len(found.level_sets)
        marked = [
            found.add(operand, selection.key, 0 * shift)[0]
            for selection in selections
            for operand in _edges_of(selection.expression)
        ]
        numbers = np.arange(len(found.level_sets))
        shapes, markers = numbers < of_shapes, np.isin(numbers, marked)
        return cls(tuple(found.level_sets), tuple(regions), rest, void, shapes, markers)

    def materials(self, signs: Ints) -> Ints:
        """Return the material, or `UNDECIDED`, for the level sets' signs (count, n)."""
        materials = np.full(signs.shape[1], self.rest, dtype=np.int8)
        for material, region, sign in reversed(self.claims):
            claimed = sign * region.sign(signs, {})
            materials[claimed > 0] = material
            materials[(claimed == 0) & (materials != material)] = UNDECIDED
        return materials

    def materials_at(self, points: Floats) -> Ints:
        """Return the material at ``points`` (n, d). On a zero set, it is either adjacent one."""
        signs = np.ones((len(self.level_sets), len(points)), dtype=np.int8)
        for index in np.flatnonzero(self.shapes):
            signs[index, self.level_sets[index](points) < 0] = -1
        return self.materials(signs)

    def deciding(self, signs: Ints) -> Mask:
        """Return which of the unknown ``signs`` (count, n) the material may depend on."""
        marks = np.zeros(signs.shape, dtype=bool)
        unclaimed = self.materials(signs) == UNDECIDED
        for _, region, sign in self.claims:
            seen: dict[Region, Ints] = {}
            claimed = sign * region.sign(signs, seen)
            region.mark_open(unclaimed, seen, marks)
            unclaimed = unclaimed & (claimed <= 0)
        return marks & (signs == 0)


class _Catalogue:
    """The distinct level sets. Multiples of one formula count once, so that they cut once."""

    def __init__(self, box: Floats) -> None:
        self.box = box
        self.level_sets: list[LevelSet] = []
        self._known: dict[Any, list[tuple[dict[Expression, float], int]]] = {}

    def region(self, tree: Tree, key: str, shift: Floats) -> Region:
        least, parts = (True, (tree,)) if isinstance(tree, Operand) else (tree.least, tree.parts)
        level_sets, regions = [], []
        for part in parts:
            if not isinstance(part, Operand):
                regions.append(self.region(part, key, shift))
            elif part.value is None:
                level_sets.append(self.add(part, key, shift))
            else:  # max ∅ = −∞ and min ∅ = +∞, so an empty region has a constant sign
                regions.append(Region(part.value >= 0, (), ()))
        return Region(least, tuple(level_sets), tuple(regions))

    def add(self, operand: Operand, key: str, shift: Floats) -> tuple[int, int]:
        """Return the index of an operand's level set, and −1 if their signs are opposite, or 1."""
        candidates = self._known.setdefault((frozenset(operand.terms), *shift), [])
        lead = next(term for term in operand.terms if term is not ONE)
        for terms, index in candidates:
            ratio = operand.terms[lead] / terms[lead]
            same = (math.isclose(operand.terms[t], ratio * terms[t], rel_tol=1e-15) for t in terms)
            # A formula with kinks may vanish on an open set, which neither sign would claim.
            if all(same) and (ratio > 0 or all(map(is_smooth, terms))):
                return index, 1 if ratio > 0 else -1
        candidates.append((operand.terms, len(self.level_sets)))
        field = Field(key, (operand.expression,))
        self.level_sets.append(LevelSet(field, operand.is_plane, self.box, shift))
        return len(self.level_sets) - 1, 1


def _edges_of(condition: Expression) -> list[Operand]:
    """Return the operands on whose zero sets a condition's inequalities change."""
    differences = [
        node.arguments[0] - node.arguments[1]
        for node in in_order([condition])
        if any(node.head is inequality for inequality in _INEQUALITIES)
    ]
    operands = [leaf for difference in differences for leaf in leaves(smooth_operands(difference))]
    operands = [line for operand in operands for line in _without_angle(operand)]
    # A selection need only be defined on the boundary, but a level set is evaluated off it too.
    return [o for o in operands if o.value is None and is_total(o.expression)]


def _without_angle(operand: Operand) -> list[Operand]:
    """Replace atan2(y, x) − c, which jumps at ±π, by the two lines on which it changes sign."""
    angle, *others = [term for term in operand.terms if term is not ONE] or [ONE]
    if others or angle.head is not np.arctan2:
        return [operand]
    (y, x), limit = angle.arguments, -operand.terms.get(ONE, 0) / operand.terms[angle]
    lines = y, y * math.cos(limit) - x * math.sin(limit)
    return [leaf for line in lines for leaf in leaves(smooth_operands(line))]
