"""The quadrature stage: cut a mesh, and lay rules on all that is not a whole cell or face."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cutdg.arrays import Ints, Mask
from cutdg.cut.clipping import Clipping
from cutdg.cut.contacts import BOUNDARY, CUT_FACE, INTERFACE, ON_WALL
from cutdg.cut.cut import Cut, cut
from cutdg.mesh.mesh import Mesh
from cutdg.mesh.simplices import WALL, SimplexMesh, face_vertices
from cutdg.notices import collected
from cutdg.problem.domain import Domain
from cutdg.problem.limits import check_memory
from cutdg.quadrature import clipped_rules
from cutdg.quadrature.audit import audit_files
from cutdg.quadrature.band_rules import contact_rule, rule_bytes, volume_rule
from cutdg.quadrature.geometry import Geometry, local_faces, whole_face_rule
from cutdg.quadrature.rule import Rule
from cutdg.ranks import SERIAL, Ranks
from cutdg.shapes.layout import UNDECIDED


@dataclass(frozen=True)
class _Rules:
    """How to lay rules on some of the fragments and of the contacts, and what all would take."""

    volume: Callable[[Mask], Rule]
    contact: Callable[[Mask], Rule]
    bytes: float


def cut_mesh(domain: Domain, mesh: Mesh, ranks: Ranks = SERIAL) -> Geometry:
    """Cut a mesh along the level sets."""
    with collected() as warnings:
        pieces = cut(domain, mesh, ranks)
    rules = _rules(pieces, domain.order)
    check_memory(rules.bytes, "the cut quadrature", ranks)
    background = pieces.mesh.background
    walls = Rule.join(
        [_whole_walls(pieces, domain.order + 2), _on_contacts(pieces, rules, ON_WALL, 1)]
    )
    geometry = Geometry(
        background,
        domain.order,
        pieces.elements,
        pieces.faces,
        cut_cells=_on_cut_cells(pieces, rules),
        cut_faces=_on_contacts(pieces, rules, CUT_FACE, 2),
        walls=_onto_walls(background, pieces.elements.cells[walls.owners[:, 0]], walls),
        boundary=_on_contacts(pieces, rules, BOUNDARY, 1),
        interface=_on_contacts(pieces, rules, INTERFACE, 2),
        curved=pieces.curved,
        unresolved=pieces.unresolved,
        misdrawn=pieces.misdrawn,
    )
    with collected() as audited:
        audit_files(domain, geometry, ranks)
    return replace(geometry, warnings=(*mesh.warnings, *warnings, *audited))


def _rules(pieces: Cut, order: int) -> _Rules:
    parts = pieces.dissection
    if isinstance(parts, Clipping):
        return _Rules(
            partial(clipped_rules.volume_rule, parts, order=order),
            partial(clipped_rules.contact_rule, parts, order=order),
            clipped_rules.rule_bytes(parts, order),
        )
    return _Rules(partial(volume_rule, parts), partial(contact_rule, parts), rule_bytes(parts))


def _on_cut_cells(pieces: Cut, rules: _Rules) -> Rule:
    is_cut = np.append(pieces.elements.is_cut, False)[pieces.of_fragment]
    rule = rules.volume(is_cut)
    return replace(rule, owners=pieces.of_fragment[rule.owners])


def _on_contacts(pieces: Cut, rules: _Rules, role: int, owners: int) -> Rule:
    contacts = pieces.contacts
    rule = rules.contact(contacts.roles == role)
    which = rule.owners[:, 0]
    if contacts.is_turned[which].any():
        rule.normals[rule.spread(contacts.is_turned[which])] *= -1
    return replace(rule, owners=contacts.elements[which, :owners])


def _whole_walls(pieces: Cut, count: int) -> Rule:
    """Return the rule on the walls of the cells that were not dissected."""
    mesh, cells = pieces.mesh, pieces.elements.cells
    owners, local = np.nonzero(mesh.background.neighbours(cells) == WALL)
    is_whole = mesh.materials[cells[owners] - mesh.first] != UNDECIDED
    owners, local = owners[is_whole], local[is_whole]
    return whole_face_rule(mesh.background, owners[:, None], cells[owners], local, count)


def _onto_walls(background: SimplexMesh, cells: Ints, rule: Rule) -> Rule:
    """Give points on a level wall its exact coordinate, so that ``x == 1`` selects them."""
    corners = face_vertices(background.dimension + 1)[local_faces(background, cells, rule)]
    faces = np.take_along_axis(background.vertices(cells), corners[..., None], axis=1)
    extents, levels = np.ptp(faces, axis=1), faces[:, 0]
    for ends in np.transpose(background.box):
        levels = np.where(np.abs(levels - ends) < 1e-6 * background.spacing, ends, levels)
    is_level = extents <= 1e-9 * extents.max(axis=1, keepdims=True)
    return replace(rule, points=np.where(rule.spread(is_level), rule.spread(levels), rule.points))
