"""The cut stage: from a mesh to its elements, and the faces between them."""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Ints, Mask
from cutdg._runtime.ranks import Ranks
from cutdg.cut.cutters import dissect
from cutdg.cut.levelset.dissection import Dissection
from cutdg.cut.polyhedral.clipping import Clipping
from cutdg.cut.resolve.branches import grazed_cells
from cutdg.cut.topology.adjacency import Adjacencies, find_adjacencies
from cutdg.cut.topology.elements import Elements, find_pieces
from cutdg.cut.topology.faces import Faces, find_faces
from cutdg.mesh.mesh import Mesh, require_domain
from cutdg.problem.domain import Domain


@dataclass(frozen=True)
class Cut:
    """What exists, before any of it is integrated.

    Attributes
    ----------
    mesh
        The mesh that the elements lie in. Its undecided cells are those that were dissected.
    of_fragment
        The element that each of the dissection's fragments belongs to.
    curved
        Whether Γ is the level sets' own, rather than their interpolants'.
    unresolved
        In how many cells, on all ranks, curved geometry fell back to flat panels.
    misdrawn
        The owned cells in which a feature is known to be lost.
    """

    mesh: Mesh
    dissection: Dissection | Clipping
    elements: Elements
    of_fragment: Ints
    adjacencies: Adjacencies
    faces: Faces
    curved: bool
    unresolved: int
    misdrawn: Ints


def cut(domain: Domain, mesh: Mesh, ranks: Ranks) -> Cut:
    """Dissect the cells, join their fragments into elements, and find the faces between those."""
    mesh, parts, curved, unresolved, misdrawn = dissect(domain, mesh, ranks)
    dissection = parts if isinstance(parts, Clipping) else Dissection.of(parts)
    fragments = dissection.fragments

    def join(undivided: Mask) -> tuple[Elements, Ints, Adjacencies, Faces]:
        elements, of_fragment = find_pieces(mesh, fragments, domain.layout.void, undivided, ranks)
        adjacencies = find_adjacencies(mesh, fragments, elements, of_fragment)
        faces = find_faces(mesh.background, elements, adjacencies, domain.safeguards)
        return elements, of_fragment, adjacencies, faces

    elements, of_fragment, adjacencies, faces = join(
        np.full(len(fragments.cells), not domain.safeguards)
    )
    require_domain(ranks.sum(bool((elements.sides < domain.inner_materials).any())))
    if isinstance(dissection, Dissection) and ranks.sum(not elements.is_alone.all()):
        grazed = grazed_cells(mesh, domain.layout, elements, faces, ranks)
        if ranks.sum(len(grazed)):
            elements, of_fragment, adjacencies, faces = join(np.isin(fragments.cells, grazed))
    return Cut(
        mesh, dissection, elements, of_fragment, adjacencies, faces, curved, unresolved, misdrawn
    )
