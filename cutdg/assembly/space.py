"""The broken polynomial space V_h on the active meshes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.basis import Basis
from cutdg.assembly.blocks import BlockMatrix, Term, sum_terms
from cutdg.mesh.background import Background
from cutdg.problem.field import Field
from cutdg.quadrature.geometry import Elements, Geometry, whole_face_rule
from cutdg.quadrature.rule import Rule
from cutdg.ranks import SERIAL, Ranks
from cutdg.threads import thread_map

_shared_basis = lru_cache(maxsize=32)(Basis)


@dataclass(frozen=True)
class Space:
    """Element e has the unknowns ``e * basis.size + node``."""

    geometry: Geometry
    ranks: Ranks = SERIAL

    @cached_property
    def basis(self) -> Basis:
        return _shared_basis(self.geometry.background, self.geometry.order)

    @property
    def elements(self) -> Elements:
        return self.geometry.elements

    def cells(self, rule: Rule, owner: int = 0) -> Ints:
        return self.elements.cells[rule.owners[:, owner]]

    def sides(self, rule: Rule) -> Ints:
        return self.elements.sides[rule.owners[:, 0]]

    def field(self, fields: Sequence[Field], rule: Rule) -> Floats:
        """Evaluate, at each point, the field of the side that the point's first owner is on."""
        return by_side(fields, rule.spread(self.sides(rule)), rule.points)

    def term(self, rule: Rule, blocks: Callable[[Rule], Floats]) -> list[Term]:
        """Integrate local matrices over a rule's pieces, in parallel chunks."""
        parts = rule.split(self.basis.size * rule.owners.shape[1] / 8) if len(rule) else []
        return thread_map(lambda part: Term.each(part.owners, blocks(part)), parts)

    def matrix(self, terms: Sequence[Term]) -> BlockMatrix:
        """Return this rank's rows of the sum of ``terms``."""
        owned = self.elements.owned
        columns = self.ranks.sum(owned[1] - owned[0])
        return sum_terms(terms, self.basis.size, owned, self.elements.offset, columns)

    def whole_cell_rule(self, elements: Ints) -> Rule:
        """Return a rule on all of some elements, physical or not."""
        vertices = self.geometry.background.vertices(self.elements.cells[elements])
        return Rule.on_simplices(elements[:, None], vertices, self.basis.order + 2)


def by_side(fields: Sequence[Field], sides: Ints, points: Floats) -> Floats:
    """Evaluate ``fields[sides[i]]`` at ``points[i]``, which is one point or several."""
    if len(fields) == 1:
        return fields[0](points)
    values = np.empty(points.shape[:-1])
    for side, field in enumerate(fields):
        values[sides == side] = field(points[sides == side])
    return values


@lru_cache(maxsize=32)
def model_faces(basis: Basis) -> tuple[Basis, Rule]:
    """Return a basis on a small mesh like ``basis``'s, and a rule on a face of each kind.

    The rule's owners are cells of that mesh.
    """
    spacing = basis.background.spacing
    mesh = Background(tuple((-h, 2 * h) for h in spacing), (3,) * len(spacing))
    shapes, local = np.indices(mesh.neighbour_offsets.shape).reshape(2, -1)
    cells = 3**mesh.dimension // 2 * mesh.shapes + shapes
    pairs = np.column_stack([cells, cells + mesh.neighbour_offsets.ravel()])
    return Basis(mesh, basis.order), whole_face_rule(mesh, pairs, cells, local, basis.order + 1)
