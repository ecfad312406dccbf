"""A block matrix with what the multigrid cycle needs to know of its space."""

from dataclasses import dataclass

from cutdg._runtime.arrays import Ints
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
        The matrix. If it is not symmetric, this is its symmetric part, which preconditions it.
    faces
        The faces across which the coarse spaces are continuous.
    slivers
        The owned elements that a weak ghost penalty leaves to the preconditioner.
    unsymmetric
        The matrix itself, if it is not symmetric.
    """

    blocks: BlockMatrix
    background: SimplexMesh
    order: int
    elements: Elements
    faces: Faces
    slivers: Ints | None = None
    unsymmetric: BlockMatrix | None = None

    @property
    def operator(self) -> BlockMatrix:
        """The matrix to solve with."""
        return self.unsymmetric or self.blocks

    @property
    def is_symmetric(self) -> bool:
        return self.unsymmetric is None

    @property
    def rows(self) -> int:
        """The number of this rank's rows."""
        return (len(self.blocks.indptr) - 1) * self.blocks.size

    @property
    def unknowns(self) -> int:
        """The size of the system on all ranks."""
        return self.blocks.block_columns * self.blocks.size
