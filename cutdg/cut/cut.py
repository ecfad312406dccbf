"""The cut stage: from a mesh to its elements, and the faces between them."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from cutdg.arrays import Ints, Mask
from cutdg.cut.band import Band
from cutdg.cut.clipping import Clipping
from cutdg.cut.contacts import Contacts, find_contacts
from cutdg.cut.dissection import Dissection
from cutdg.cut.examining import examined
from cutdg.cut.faces import Faces, find_faces
from cutdg.cut.pieces import Elements, find_pieces
from cutdg.cut.sheets import grazed_cells
from cutdg.mesh.mesh import Mesh, require_domain
from cutdg.problem.domain import Domain
from cutdg.ranks import Ranks

_FEW_CELLS = 20_000
_last_cut: dict[Hashable, "Cut"] = {}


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
        In how many cells, on all ranks, curved geometry fell back to flat patches.
    misdrawn
        The owned cells in which a feature is known to be lost.
    """

    mesh: Mesh
    dissection: Dissection | Clipping
    elements: Elements
    of_fragment: Ints
    contacts: Contacts
    faces: Faces
    curved: bool
    unresolved: int
    misdrawn: Ints


def cut(domain: Domain, mesh: Mesh, ranks: Ranks) -> Cut:
    mesh, parts, curved, unresolved, misdrawn = examined(domain, mesh, ranks)
    findings = curved, unresolved, misdrawn
    if isinstance(parts, Clipping):
        return _joined(domain, mesh, parts, ranks, *findings)
    # Most of a study's small shifts move Γ past no vertex, and leave the pieces as they were.
    signs = _deciding_signs(domain, mesh, parts, ranks)
    if (known := _last_cut.get(signs)) and isinstance(known.dissection, Dissection):
        return replace(known, dissection=known.dissection.moved_to(parts))
    found = _joined(domain, mesh, Dissection.of(parts), ranks, *findings)
    if signs:
        _last_cut.clear()
        _last_cut[signs] = found
    return found


def _deciding_signs(domain: Domain, mesh: Mesh, band: Band, ranks: Ranks) -> Hashable:
    """Return all that decides a small cut along one interpolant, and for any other nothing."""
    is_plain = not (band.cutting.curved or domain.safeguards) and ranks.size == 1
    if not is_plain or len(domain.layout.level_sets) != 1 or len(mesh.materials) > _FEW_CELLS:
        return None
    crossings = band.crossings
    signs = np.sign(crossings.values).astype(np.int8)
    arrays = mesh.materials, crossings.cutters, crossings.table, signs
    counts = mesh.first, domain.layout.void, domain.inner_materials
    return mesh.background, *counts, *(array.tobytes() for array in arrays)


def _joined(
    domain: Domain,
    mesh: Mesh,
    dissection: Dissection | Clipping,
    ranks: Ranks,
    curved: bool,
    unresolved: int,
    misdrawn: Ints,
) -> Cut:
    """Join the fragments into elements, and find the faces between those."""
    fragments = dissection.fragments

    def join(undivided: Mask) -> tuple[Elements, Ints, Contacts, Faces]:
        elements, of_fragment = find_pieces(mesh, fragments, domain.layout.void, undivided, ranks)
        contacts = find_contacts(mesh, fragments, elements, of_fragment)
        faces = find_faces(mesh.background, elements, contacts, domain.safeguards)
        return elements, of_fragment, contacts, faces

    elements, of_fragment, contacts, faces = join(
        np.full(len(fragments.cells), not domain.safeguards)
    )
    require_domain(ranks.sum(bool((elements.sides < domain.inner_materials).any())))
    if isinstance(dissection, Dissection) and ranks.sum(not elements.is_alone.all()):
        grazed = grazed_cells(mesh, domain.layout, elements, faces, ranks)
        if ranks.sum(len(grazed)):
            elements, of_fragment, contacts, faces = join(np.isin(fragments.cells, grazed))
    return Cut(
        mesh, dissection, elements, of_fragment, contacts, faces, curved, unresolved, misdrawn
    )
