"""Quadrature for the level-set cutter: on a band's fragments, and on the facets between them.

Three kinds of rule are joined into one. Simplices and faces that Γ does not cut get a plain Gauss
rule. Those that one level set cuts get the rules of `cutdg.cut.levelset.sweeps`, and those that
several cut get `subcell_rules`.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, take_rows
from cutdg._runtime.threads import thread_map
from cutdg.cut.levelset.band import Band
from cutdg.cut.levelset.dissection import WHOLE, Dissection
from cutdg.cut.levelset.sweeps import Panels
from cutdg.mesh.simplices import barycentric_gradients, face_vertices
from cutdg.quadrature.rule import Rule
from cutdg.quadrature.subcell_rules import rules_on_subcells

_UNWANTED = -1


def volume_rule(dissection: Dissection, wanted: Mask) -> Rule:
    """Return a rule on the ``wanted`` fragments. Its ``owners`` are indices of fragments."""
    band, rules = dissection.band, []
    owners = dissection.fragment(uncut := np.flatnonzero(band.crossings.counts == 0), 0)
    if (chosen := wanted[owners]).any():
        vertices, count = band.simplices.points[uncut[chosen]], band.cutting.scheme().count
        rules.append(Rule.on_simplices(owners[chosen, None], vertices, count))
    if len((volumes := dissection.volumes).subcells):
        owners = dissection.fragment(
            volumes.rows[volumes.subcells.rows], volumes.subcells.codes[:, 0]
        )
        subcells = volumes.subcells[chosen := wanted[owners]]
        rules += rules_on_subcells(owners[chosen], subcells, volumes.parents, band.cutting.order)

    def on_sides(panels: Panels) -> Iterator[Rule]:
        for side in (0, 1):
            owners = dissection.fragment(panels.rows, side)
            for own, sweeps in panels.sweeps(wanted[owners]):
                yield Rule.from_pieces(owners[own, None], *sweeps.on_side(side))

    return _joined(rules + _rules(band, on_sides), band, has_normals=False)


def adjacency_rule(dissection: Dissection, wanted: Mask) -> Rule:
    """Return a rule owned by the ``wanted`` adjacencies. Normals leave the first fragment."""
    band, counts = dissection.band, dissection.facet_counts
    if not wanted.any():
        return _joined([], band, has_normals=True)
    owners = np.full(sum(counts), _UNWANTED)
    owners[dissection.found[wanted]] = np.flatnonzero(wanted)
    panels, faces, facets, face_facets = np.split(owners, np.cumsum(counts)[:-1])

    rules = [*_face_rules(dissection, faces), *_panel_rules(band, panels)]
    for own, split in ((facets, dissection.facets), (face_facets, dissection.face_facets)):
        if (chosen := own != _UNWANTED).any():
            subcells, parents = split.subcells[chosen], split.parents
            rules += rules_on_subcells(own[chosen], subcells, parents, band.cutting.order)
    return _joined(rules, band, has_normals=True)


def rule_bytes(dissection: Dissection) -> float:
    """Estimate the memory, in bytes, that is needed to build all the rules."""
    band = dissection.band
    layout, operands = band.cutting.layout, band.crossings.operands
    uses = np.bincount(operands[operands >= 0], minlength=len(layout.level_sets))
    points = sum(int(n) * band.cutting.scheme(index).cost for index, n in enumerate(uses))
    return 16.0 * (band.cutting.mesh.dimension + 1) * points * min(layout.void + 1, 3)


def _rules(band: Band, lay: Callable[[Panels], Iterable[Rule]]) -> list[Rule]:
    return list(chain(*thread_map(lambda panels: list(lay(panels)), band.panels)))


def _joined(rules: list[Rule], band: Band, has_normals: bool) -> Rule:
    dimension, none = band.cutting.mesh.dimension, np.empty(0, dtype=np.int64)
    arrays = np.empty((0, dimension)), np.empty(0), np.empty((0, dimension * has_normals))
    return Rule.join([Rule(none[:, None], none, *arrays), *rules])


def _panel_rules(band: Band, owners: Ints) -> list[Rule]:
    if (owners == _UNWANTED).all():
        return []
    of_row = np.full(len(band), _UNWANTED)
    of_row[band.single] = owners

    def on_panels(panels: Panels) -> Iterator[Rule]:
        owners = of_row[panels.rows]
        for own, sweeps in panels.sweeps(owners != _UNWANTED):
            yield Rule.from_pieces(owners[own, None], *sweeps.on_panel(), signed=True)

    return _rules(band, on_panels)


def _face_rules(dissection: Dissection, owners: Ints) -> list[Rule]:
    if not len(needed := np.flatnonzero(owners != _UNWANTED)):
        return []
    band, faces = dissection.band, dissection.faces
    rows, local, sides = faces.rows[needed], faces.local[needed], faces.sides[needed]
    is_cut = np.logical_and(*band.crossings.reaches(rows, local)) & (sides != WHOLE)
    table = np.full((2, *band.flat.shape), _UNWANTED)
    table[sides[is_cut], rows[is_cut], local[is_cut]] = owners[needed[is_cut]]

    def on_faces(panels: Panels) -> Iterator[Rule]:
        normals = _outward_normals(panels.simplices.points)
        for side, owners in enumerate(table[:, panels.rows[:, None], panels.order]):
            for face in panels.shape.facets:
                for own, sweeps in panels.sweeps(owners[:, face] != _UNWANTED, face):
                    arrays = *sweeps.on_side(side), normals[own, face, None]
                    yield Rule.from_pieces(owners[own, face, None], *arrays)

    rules = _rules(band, on_faces)
    if len(whole := np.flatnonzero(~is_cut)):
        cells, each = take_rows(band.simplices.points, rows[whole]), np.arange(len(whole))
        vertices = cells[each[:, None], face_vertices(cells.shape[1])[local[whole]]]
        normals, count = _outward_normals(cells)[each, local[whole]], band.cutting.scheme().count
        rules.append(Rule.on_simplices(owners[needed[whole], None], vertices, count, normals))
    return rules


def _outward_normals(cells: Floats) -> Floats:
    """Return the unit normal of each local face, (n, d + 1, d)."""
    slopes = barycentric_gradients(cells)
    return slopes / -np.sqrt(np.einsum("nvd,nvd->nv", slopes, slopes))[..., None]
