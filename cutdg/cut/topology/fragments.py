"""The output of either cutter: fragments of one material each, and their adjacencies."""

from dataclasses import dataclass, replace

from cutdg._runtime.arrays import Ints
from cutdg.mesh.simplices import SimplexMesh

# In place of an adjacency's second fragment: a wall, or a cell that the cutter was not given.
BEYOND = -1
# In place of an adjacency's face: the adjacency lies inside a cell.
INSIDE = -1


@dataclass(frozen=True)
class Fragments:
    """Connected sets of positive measure that fill some cells, the void included.

    Attributes
    ----------
    cells, materials
        The cell and the material of each fragment, (n,). The void is the last material.
    adjacencies
        The two fragments on either side of each facet of positive measure, (m, 2). A facet is
        listed once; two fragments may share several.
    faces
        The local face of the first fragment's cell that holds each facet, or `INSIDE`, (m,).
    """

    cells: Ints
    materials: Ints
    adjacencies: Ints
    faces: Ints

    def claimed(self, mesh: SimplexMesh, void: int) -> "Fragments":
        """Return the fragments with materials that also respect the mesh's groups of cells."""
        return replace(self, materials=mesh.claimed(self.cells, self.materials, void))
