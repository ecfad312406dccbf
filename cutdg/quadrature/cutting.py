"""The quadrature stage: cut a `Mesh`, and return a `Geometry` with quadrature rules.

Rules are built for everything but whole cells and whole interior faces. They are built on the
cutter's fragments and on the facets between fragments, and are then assigned to the elements. The
rules have the same form for either cutter, so later stages do not depend on which one was used.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, singledispatch

import numpy as np

from cutdg._runtime.arrays import Ints, Mask, take_rows
from cutdg._runtime.notices import collected
from cutdg._runtime.ranks import SERIAL, Ranks, collective
from cutdg._runtime.threads import chunks, thread_map
from cutdg.cut.cut import Cut, cut
from cutdg.cut.levelset.dissection import Dissection
from cutdg.cut.polyhedral.clipping import Clipping
from cutdg.cut.topology.adjacency import BOUNDARY, CUT_FACE, INTERFACE, ON_WALL
from cutdg.cut.topology.elements import VOID
from cutdg.mesh.domain import Domain
from cutdg.mesh.limits import check_memory
from cutdg.mesh.mesh import Mesh, require_domain
from cutdg.mesh.simplices import WALL, SimplexMesh, face_vertices
from cutdg.quadrature import band_rules, clipped_rules
from cutdg.quadrature.audit import audit_files
from cutdg.quadrature.geometry import Geometry, local_faces, whole_face_rule
from cutdg.quadrature.margin import with_margin
from cutdg.quadrature.rule import Rule
from cutdg.shapes.layout import UNDECIDED


@dataclass(frozen=True)
class _Rules:
    """Functions that build rules on chosen fragments or adjacencies, and the memory for all."""

    volume: Callable[[Mask], Rule]
    adjacency: Callable[[Mask], Rule]
    bytes: float


@collective
def cut_mesh(domain: Domain, mesh: Mesh, ranks: Ranks = SERIAL) -> Geometry:
    """Cut a mesh along the level sets."""
    with collected() as warnings:
        geometry = cut_part(domain, mesh, ranks)
        require_domain(ranks.sum(bool((geometry.elements.sides < domain.inner_materials).any())))
        audit_files(domain, geometry, ranks)
        if domain.margin:
            geometry = with_margin(geometry, mesh, domain.margin, domain.sides, ranks)
    return replace(geometry, warnings=(*mesh.warnings, *warnings))


def cut_part(domain: Domain, mesh: Mesh, ranks: Ranks = SERIAL) -> Geometry:
    """Cut a mesh that may cover only a part of the domain, or none of it."""
    pieces = cut(domain, mesh, ranks)
    rules = _rules(pieces.dissection, domain.order)
    check_memory(rules.bytes, "the cut quadrature", ranks)
    background, count = pieces.mesh.background, domain.order + 2
    boundary = _on_adjacencies(pieces, rules, BOUNDARY, 1)
    interface = _on_adjacencies(pieces, rules, INTERFACE, 2)
    if background.has_seams:
        outer, inner = _on_seams(pieces, count)
        boundary, interface = Rule.join([boundary, outer]), Rule.join([interface, inner])
    geometry = Geometry(
        background,
        domain.order,
        pieces.elements,
        pieces.faces,
        cut_cells=_on_cut_cells(pieces, rules),
        cut_faces=_on_adjacencies(pieces, rules, CUT_FACE, 2),
        walls=_on_walls(pieces, rules, count),
        boundary=boundary,
        interface=interface,
        curved=pieces.curved,
        unresolved=pieces.unresolved,
        misdrawn=pieces.cells_with_lost_features,
        graded=pieces.mesh if pieces.mesh.grading else None,
    )
    return geometry.in_measure(domain.measure, domain.precision)


@singledispatch
def _rules(dissection: object, order: int) -> _Rules:
    """Return the rule builders that suit a cutter's own record of the fragments' shapes."""
    raise NotImplementedError(type(dissection))


@_rules.register
def _(dissection: Dissection, order: int) -> _Rules:
    return _Rules(
        partial(band_rules.volume_rule, dissection),
        partial(band_rules.adjacency_rule, dissection),
        band_rules.rule_bytes(dissection),
    )


@_rules.register
def _(dissection: Clipping, order: int) -> _Rules:
    return _Rules(
        partial(clipped_rules.volume_rule, dissection, order=order),
        partial(clipped_rules.adjacency_rule, dissection, order=order),
        clipped_rules.rule_bytes(dissection, order),
    )


def _on_cut_cells(pieces: Cut, rules: _Rules) -> Rule:
    is_cut = np.append(pieces.elements.is_cut, False)[pieces.of_fragment]
    rule = rules.volume(is_cut)
    return replace(rule, owners=pieces.of_fragment[rule.owners])


def _on_adjacencies(pieces: Cut, rules: _Rules, role: int, owners: int) -> Rule:
    adjacencies = pieces.adjacencies
    rule = rules.adjacency(adjacencies.roles == role)
    which = rule.owners[:, 0]

    def turn(part: Rule) -> None:
        signs = np.where(adjacencies.is_turned[part.owners[:, 0]], -1.0, 1.0)
        part.normals.reshape(-1)[:] *= signs.repeat(part.counts * part.normals.shape[1])

    if adjacencies.is_turned[which].any():
        thread_map(turn, rule.split())
    return replace(rule, owners=take_rows(adjacencies.elements[:, :owners], which))


def _on_seams(pieces: Cut, count: int) -> tuple[Rule, Rule]:
    """Return rules for the boundary and the interface on faces between undissected cells."""
    mesh, elements = pieces.mesh, pieces.elements
    beside = mesh.background.neighbours(elements.cells)
    materials = np.where(beside >= 0, mesh.materials[beside.clip(0)], UNDECIDED)
    materials[mesh.materials[elements.cells] == UNDECIDED] = UNDECIDED
    is_labelled = mesh.background.face_labels(elements.cells) > 0
    is_twin = (materials == elements.sides[:, None]) & (beside > elements.cells[:, None])
    first, local = np.nonzero((materials > elements.sides[:, None]) | (is_twin & is_labelled))
    owners = np.column_stack([first, elements.find(beside[first, local], materials[first, local])])
    rule = whole_face_rule(mesh.background, owners, elements.cells[first], local, count)
    outer = rule.of_pieces(is_outer := rule.owners[:, 1] == VOID)
    return replace(outer, owners=outer.owners[:, :1]), rule.of_pieces(~is_outer)


def _on_walls(pieces: Cut, rules: _Rules, count: int) -> Rule:
    """Return the rule on the walls. Undissected cells get ``count`` Gauss points per direction."""
    mesh, cells = pieces.mesh, pieces.elements.cells

    def whole_in(part: slice) -> Ints:
        is_wall = mesh.background.neighbours(cells[part]) == WALL
        return np.flatnonzero(is_wall) + part.start * is_wall.shape[1]

    found = np.concatenate(thread_map(whole_in, chunks(len(cells))))
    owners, local = np.divmod(found, mesh.background.dimension + 1)
    is_whole = mesh.materials[cells[owners]] != UNDECIDED
    owners, local = owners[is_whole], local[is_whole]
    rule = _on_adjacencies(pieces, rules, ON_WALL, 1)
    if len(owners):
        whole = whole_face_rule(mesh.background, owners[:, None], cells[owners], local, count)
        rule = Rule.join([whole, rule])
    return _onto_walls(mesh.background, cells[rule.owners[:, 0]], rule) if len(rule) else rule


def _onto_walls(background: SimplexMesh, cells: Ints, rule: Rule) -> Rule:
    """Snap points on an axis-aligned wall to its exact coordinate, so ``x == 1`` selects them."""
    corners = face_vertices(background.dimension + 1)[local_faces(background, cells, rule)]
    faces = np.take_along_axis(background.vertices(cells), corners[..., None], axis=1)
    extents, levels = np.ptp(faces, axis=1), faces[:, 0]
    for ends in np.transpose(background.box):
        levels = np.where(np.abs(levels - ends) < 1e-6 * background.spacing, ends, levels)
    is_level = extents <= 1e-9 * extents.max(axis=1, keepdims=True)
    return replace(rule, points=np.where(rule.spread(is_level), rule.spread(levels), rule.points))
