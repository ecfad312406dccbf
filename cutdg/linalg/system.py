"""A block matrix with what the multigrid cycle needs to know of its space."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from cutdg._runtime.arrays import Floats, Ints
from cutdg.cut.topology.elements import Elements
from cutdg.cut.topology.faces import Faces
from cutdg.linalg.blocks import BlockMatrix
from cutdg.mesh.simplices import SimplexMesh


@dataclass(frozen=True, kw_only=True)
class BlockSystem:
    """One rank's rows of a matrix on the broken polynomials of some ``order``.

    Attributes
    ----------
    blocks
        The matrix, or its symmetric part if it is not symmetric. The preconditioner uses this.
    faces
        The faces across which the coarse spaces are continuous.
    slivers
        With a weak ghost penalty: the owned slivers, on which the preconditioner solves exactly.
    unsymmetric
        The matrix itself, if it is not symmetric.
    components, is_continuous
        The number of the function's components, and whether it is continuous across the faces.
    renumbered
        The matrix in the space's own unknowns, if those are not the coefficients of each element.
    fields
        The factors of a product space, in the order in which a field split takes them.
    """

    blocks: BlockMatrix
    background: SimplexMesh
    order: int
    elements: Elements
    faces: Faces
    slivers: Ints | None = None
    unsymmetric: BlockMatrix | None = None
    components: int = 1
    is_continuous: bool = False
    renumbered: BlockMatrix | None = None
    fields: tuple["Field", ...] = ()

    @property
    def operator(self) -> BlockMatrix:
        """The matrix to solve with."""
        return self.renumbered or self.unsymmetric or self.blocks

    @property
    def is_symmetric(self) -> bool:
        return self.unsymmetric is None

    @property
    def rows(self) -> int:
        """The number of this rank's rows."""
        return (len(self.operator.indptr) - 1) * self.operator.size

    @property
    def unknowns(self) -> int:
        """The size of the system on all ranks."""
        return self.operator.block_columns * self.operator.size

    @property
    def scalars(self) -> float:
        """The number of unknowns, divided by that of a broken scalar space of the same order."""
        size = math.comb(self.order + self.background.dimension, self.order)
        return self.unknowns / (size * self.blocks.block_columns)


@dataclass(frozen=True)
class Field:
    """One factor of a product space. ``rows`` is its range among this rank's rows.

    Attributes
    ----------
    diagonal
        A function that returns a definite matrix D and a sign s, such that s D approximates this
        field's Schur complement. Its argument is an approximate inverse of the first field's
        diagonal block, or ``None`` for the first field itself. If ``diagonal`` is ``None``, the
        field's diagonal block is factorised.
    """

    rows: slice
    diagonal: Callable[[Callable[[Floats], Floats] | None], tuple[BlockSystem, float]] | None
