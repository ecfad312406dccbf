"""The cut stage: from a mesh to its active elements and their quadrature."""

import warnings
from dataclasses import replace

import numpy as np

from cutdg.arrays import Ints, Mask
from cutdg.exceptions import CutDGWarning
from cutdg.mesh.background import Background
from cutdg.mesh.mesh import Mesh, any_corner
from cutdg.problem.domain import Domain
from cutdg.problem.limits import check_memory
from cutdg.quadrature.band import Band
from cutdg.quadrature.band_rules import BandRules
from cutdg.quadrature.geometry import Elements, Faces, Geometry, whole_face_rule
from cutdg.quadrature.pieces import Cutter
from cutdg.quadrature.refinement import Accuracy, resolve
from cutdg.quadrature.rule import Rule
from cutdg.ranks import SERIAL, Ranks
from cutdg.threads import chunks, thread_map


def cut_mesh(domain: Domain, mesh: Mesh, ranks: Ranks = SERIAL) -> Geometry:
    """Cut a mesh along the level set."""
    background = mesh.background
    cutter = Cutter(domain.order, domain.dimension, domain.level_set if domain.curved else None)
    reaches_in, reaches_out = any_corner(mesh.values <= 0), any_corner(mesh.values >= 0)
    in_band = reaches_in & reaches_out
    if domain.curved:
        in_band |= any_corner(mesh.near)
    band, unresolved = _band(domain, mesh, background.cells_of(mesh.cubes(in_band)), cutter, ranks)
    rules = BandRules(band, cutter, domain)
    points = rules.simplices.is_cut.sum() * cutter.cost * (domain.sides + 1)
    check_memory(16 * (domain.dimension + 1) * float(points), "the cut quadrature")

    inner, outer = (np.unique(band.cells[holds]) for holds in rules.holds)
    cut_cells = np.intersect1d(inner, outer, assume_unique=True)
    keys = [
        2 * np.concatenate([banded, background.cells_of(mesh.cubes(reaches & ~in_band))]) + side
        for side, (banded, reaches) in enumerate([(inner, reaches_in), (outer, reaches_out)])
        if side < domain.sides
    ]
    elements = _elements(mesh, np.sort(np.concatenate(keys), kind="stable"), cut_cells, ranks)

    is_whole = ~rules.broken_faces(elements)
    on_wall = background.on_wall(elements.cells)
    owners, local = np.nonzero(is_whole & on_wall)
    whole_walls = whole_face_rule(
        background, owners[:, None], elements.cells[owners], local, cutter.count
    )
    cut_volumes, surface = rules.cell_rules(elements)
    cut_faces, cut_walls = rules.face_rules(elements, is_whole)
    walls = _onto_walls(background, Rule.join([whole_walls, cut_walls]))
    faces = _faces(background, elements, is_whole, on_wall)
    return Geometry(
        background,
        domain.order,
        elements,
        faces,
        cut_volumes,
        cut_faces,
        walls,
        surface,
        unresolved,
    )


def _band(
    domain: Domain, mesh: Mesh, cells: Ints, cutter: Cutter, ranks: Ranks
) -> tuple[Band, int]:
    if not domain.curved:
        return Band.of_cells(mesh, cells), 0
    accuracy = Accuracy.of(domain)

    def count_once(some_cells: Ints) -> int:
        return ranks.sum(int(np.ptp(np.searchsorted(some_cells, _owned_cells(mesh)))))

    band = Band.of_cells(mesh, cells, accuracy.depth)
    band, unresolved_cells = resolve(band, cutter, accuracy, count_once(cells), ranks)
    if (unresolved := count_once(unresolved_cells)) and ranks.rank == 0:
        warnings.warn(
            f"Γ has a kink or is under-resolved in {unresolved} cell{'s' * (unresolved > 1)}; "
            f"after up to {accuracy.depth} subdivisions, the linear rule is used around it",
            CutDGWarning,
            stacklevel=2,
        )
    return band, unresolved


def _owned_cells(mesh: Mesh) -> Ints:
    background = mesh.background
    return np.array(mesh.owned) * np.prod(background.cells[1:]) * background.shapes


def _elements(mesh: Mesh, keys: Ints, cut_cells: Ints, ranks: Ranks) -> Elements:
    start, stop = map(int, np.searchsorted(keys, 2 * _owned_cells(mesh)))
    is_cut = np.isin(keys // 2, cut_cells)
    return Elements(keys, is_cut, (start, stop), ranks.offset(stop - start) - start)


def _faces(background: Background, elements: Elements, is_whole: Mask, on_wall: Mask) -> Faces:
    """List each face once, from its lower cell."""
    cells, sides = elements.cells, elements.sides

    def faces_of(chunk: slice) -> tuple[Ints, Ints, Mask]:
        shapes = cells[chunk] % background.shapes
        offsets = background.neighbour_offsets[shapes]
        rows, local = np.nonzero((offsets > 0) & ~on_wall[chunk])
        first = rows + chunk.start
        second = elements.find(cells[first] + offsets[rows, local], sides[first])
        kinds = shapes[rows] * (background.dimension + 1) + local
        kept = second >= 0
        pairs = np.column_stack([first[kept], second[kept]])
        return pairs, kinds[kept].astype(np.int8), is_whole[first, local][kept]

    parts = thread_map(faces_of, chunks(len(elements)))
    return Faces(*map(np.concatenate, zip(*parts, strict=True)))


def _onto_walls(background: Background, rule: Rule) -> Rule:
    """Give wall points their wall's exact coordinate, so that ``x == 1`` selects them."""
    lower, upper = np.transpose(background.box)
    points = np.where(rule.normals > 0.5, upper, np.where(rule.normals < -0.5, lower, rule.points))
    return replace(rule, points=points)
