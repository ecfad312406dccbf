"""The assembly stage: from a problem and its geometry to a linear system."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cutdg.arrays import Floats
from cutdg.assembly.blocks import BlockMatrix, Term
from cutdg.assembly.boundary import boundary_terms
from cutdg.assembly.data import source_loads, sum_loads
from cutdg.assembly.floating import Floating, floating_parts
from cutdg.assembly.forms import subdomain_terms
from cutdg.assembly.ghost import ghost_terms
from cutdg.assembly.interface import interface_terms
from cutdg.assembly.space import Space
from cutdg.mesh.background import Background
from cutdg.problem.expression import ONE
from cutdg.problem.field import Field
from cutdg.problem.problem import Problem
from cutdg.quadrature.geometry import Elements, Faces, Geometry
from cutdg.ranks import SERIAL, Ranks


@dataclass(frozen=True)
class System:
    """One rank's rows of A u = b, with what the preconditioner needs to know of the space.

    A floating part's matrix is made definite by a penalty on one of its unknowns.
    """

    blocks: BlockMatrix
    load: Floats
    background: Background
    order: int
    elements: Elements
    faces: Faces
    floating: Floating

    @property
    def matrix(self) -> sparse.bsr_array:
        """A, as a SciPy array that shares its memory with ``blocks``."""
        return self.blocks.to_scipy()

    @property
    def unknowns(self) -> int:
        """The size of the system on all ranks."""
        return self.blocks.block_columns * self.blocks.data.shape[1]


@dataclass(frozen=True)
class PhysicalForms:
    """a_h and l_h, which problems that differ only in their ghost penalty share."""

    space: Space
    terms: list[Term]
    load: Floats
    anchored: np.ndarray

    @classmethod
    def of(cls, problem: Problem, geometry: Geometry, ranks: Ranks = SERIAL) -> "PhysicalForms":
        space = Space(geometry, ranks)
        boundary = boundary_terms(problem, space)
        coupling, interface_loads = interface_terms(problem, space)
        sources = source_loads(problem, space, [side.source for side in problem.sides])
        load = sum_loads(space, sources + boundary.loads + interface_loads)
        return cls(
            space,
            subdomain_terms(problem, space) + boundary.terms + coupling,
            load,
            boundary.anchored,
        )

    def stabilised(self, problem: Problem) -> System:
        """Add the problem's ghost penalty."""
        space, geometry = self.space, self.space.geometry
        terms = self.terms + ghost_terms(problem, space)
        system = System(
            space.matrix(terms),
            self.load.ravel(),
            geometry.background,
            geometry.order,
            space.elements,
            geometry.faces,
            Floating.none(),
        )
        if all(condition.kind != "neumann" for condition in problem.boundary):
            return system
        return self._pinned(problem, system)

    def _pinned(self, problem: Problem, system: System) -> System:
        space, blocks = self.space, system.blocks
        start = space.elements.owned[0]
        rows = np.arange(*space.elements.owned).repeat(np.diff(blocks.indptr))
        columns = blocks.indices - space.elements.offset
        coupled = blocks.data.any(axis=(1, 2))
        count, parts = floating_parts(
            space, np.column_stack([rows, columns])[coupled], self.anchored
        )
        if count == 0:
            return system
        integrals = sum_loads(space, source_loads(problem, space, [Field("1", (ONE,))]))
        floating = Floating(count, parts, integrals)
        diagonal = np.flatnonzero(
            (rows == columns) & np.isin(rows - start, floating.pins(space.ranks))
        )
        blocks.data[diagonal, 0, 0] *= 2
        return replace(
            system, load=floating.balanced(self.load, space.ranks).ravel(), floating=floating
        )


def assemble(problem: Problem, geometry: Geometry, ranks: Ranks = SERIAL) -> System:
    """Assemble A_h = a_h + g_h and l_h."""
    return PhysicalForms.of(problem, geometry, ranks).stabilised(problem)
