"""The cut stage: from a mesh to its elements, and the faces between them.

A cutter divides the cells near Γ into fragments, and says which of them are adjacent. The remaining
steps are the same for either cutter, and need no coordinates. Adjacent fragments of one material in
one cell form an element. Every other adjacency is part of a face, a wall or Γ.
"""

from dataclasses import dataclass, replace

import numpy as np

from cutdg._runtime.arrays import Ints, Mask
from cutdg._runtime.ranks import Ranks
from cutdg.cut.cutters import CutCells, choose_cutter
from cutdg.cut.topology.adjacency import Adjacencies, find_adjacencies
from cutdg.cut.topology.elements import Elements, find_pieces
from cutdg.cut.topology.faces import Faces, find_faces
from cutdg.mesh.domain import Domain
from cutdg.mesh.mesh import Mesh


@dataclass(frozen=True)
class Cut(CutCells):
    """The cut cells with their topology, before any of it is integrated.

    Attributes
    ----------
    of_fragment
        The element that each of the dissection's fragments belongs to.
    """

    elements: Elements
    of_fragment: Ints
    adjacencies: Adjacencies
    faces: Faces


def cut(domain: Domain, mesh: Mesh, ranks: Ranks) -> Cut:
    """Dissect the cells, join their fragments into elements, and find the elements' faces."""
    cutter = choose_cutter(domain)
    cells = cutter.dissect(mesh, ranks)
    mesh, fragments, void = cells.mesh, cells.dissection.fragments, domain.layout.void
    if (background := mesh.background).has_seams:
        held = np.arange(len(mesh.materials))
        mesh = replace(mesh, materials=background.claimed(held, mesh.materials, void))
        fragments, cells = fragments.claimed(background, void), replace(cells, mesh=mesh)

    def join(undivided: Mask) -> Cut:
        elements, of_fragment = find_pieces(mesh, fragments, void, undivided, ranks)
        adjacencies = find_adjacencies(mesh, fragments, elements, of_fragment)
        faces = find_faces(mesh.background, elements, adjacencies, domain.safeguards)
        return Cut(
            **vars(cells),
            elements=elements,
            of_fragment=of_fragment,
            adjacencies=adjacencies,
            faces=faces,
        )

    joined = join(np.full(len(fragments.cells), not domain.safeguards))
    undivided = cutter.undivided(mesh, joined.elements, joined.faces, ranks)
    return join(np.isin(fragments.cells, undivided)) if ranks.sum(len(undivided)) else joined
