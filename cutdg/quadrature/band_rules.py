"""Quadrature on the fragments of a band, and on the contacts between them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, take_rows
from cutdg._runtime.threads import thread_map
from cutdg.cut.levelset.band import Band
from cutdg.cut.levelset.dissection import WHOLE, Dissection
from cutdg.cut.levelset.sweeps import Patches
from cutdg.mesh.simplices import barycentric_gradients, face_vertices
from cutdg.quadrature.rule import Rule
from cutdg.quadrature.subcell_rules import shard_rules

_UNWANTED = -1


def volume_rule(dissection: Dissection, wanted: Mask) -> Rule:
    """Return a rule on some fragments, which are its owners."""
    band, rules = dissection.band, []
    owners = dissection.fragment(uncut := np.flatnonzero(band.crossings.counts == 0), 0)
    if (chosen := wanted[owners]).any():
        vertices, count = band.simplices.points[uncut[chosen]], band.cutting.cutter().count
        rules.append(Rule.on_simplices(owners[chosen, None], vertices, count))
    if len((volumes := dissection.volumes).shards):
        owners = dissection.fragment(volumes.rows[volumes.shards.rows], volumes.shards.codes[:, 0])
        shards = volumes.shards[chosen := wanted[owners]]
        rules += shard_rules(owners[chosen], shards, volumes.frames, band.cutting.order)

    def on_sides(patches: Patches) -> Iterator[Rule]:
        for side in (0, 1):
            owners = dissection.fragment(patches.rows, side)
            for own, sweeps in patches.sweeps(wanted[owners]):
                yield Rule.from_pieces(owners[own, None], *sweeps.on_side(side))

    return _joined(rules + _rules(band, on_sides), band, has_normals=False)


def contact_rule(dissection: Dissection, wanted: Mask) -> Rule:
    """Return a rule on some contacts, which are its owners, with normals out of their first."""
    band, counts = dissection.band, dissection.facet_counts
    if not wanted.any():
        return _joined([], band, has_normals=True)
    owners = np.full(sum(counts), _UNWANTED)
    owners[dissection.found[wanted]] = np.flatnonzero(wanted)
    patches, faces, facets, face_facets = np.split(owners, np.cumsum(counts)[:-1])

    rules = [*_face_rules(dissection, faces), *_patch_rules(band, patches)]
    for own, shattered in ((facets, dissection.facets), (face_facets, dissection.face_facets)):
        if (chosen := own != _UNWANTED).any():
            shards, frames = shattered.shards[chosen], shattered.frames
            rules += shard_rules(own[chosen], shards, frames, band.cutting.order)
    return _joined(rules, band, has_normals=True)


def rule_bytes(dissection: Dissection) -> float:
    """Estimate the memory that making all the rules takes."""
    band = dissection.band
    layout, cutters = band.cutting.layout, band.crossings.cutters
    uses = np.bincount(cutters[cutters >= 0], minlength=len(layout.level_sets))
    points = sum(int(n) * band.cutting.cutter(index).cost for index, n in enumerate(uses))
    return 16.0 * (band.cutting.mesh.dimension + 1) * points * min(layout.void + 1, 3)


def _rules(band: Band, lay: Callable[[Patches], Iterable[Rule]]) -> list[Rule]:
    return list(chain(*thread_map(lambda patches: list(lay(patches)), band.patches)))


def _joined(rules: list[Rule], band: Band, has_normals: bool) -> Rule:
    dimension, none = band.cutting.mesh.dimension, np.empty(0, dtype=np.int64)
    arrays = np.empty((0, dimension)), np.empty(0), np.empty((0, dimension * has_normals))
    return Rule.join([Rule(none[:, None], none, *arrays), *rules])


def _patch_rules(band: Band, owners: Ints) -> list[Rule]:
    if (owners == _UNWANTED).all():
        return []
    of_row = np.full(len(band), _UNWANTED)
    of_row[band.single] = owners

    def on_patches(patches: Patches) -> Iterator[Rule]:
        owners = of_row[patches.rows]
        for own, sweeps in patches.sweeps(owners != _UNWANTED):
            yield Rule.from_pieces(owners[own, None], *sweeps.on_patch(), signed=True)

    return _rules(band, on_patches)


def _face_rules(dissection: Dissection, owners: Ints) -> list[Rule]:
    if not len(needed := np.flatnonzero(owners != _UNWANTED)):
        return []
    band, faces = dissection.band, dissection.faces
    rows, local, sides = faces.rows[needed], faces.local[needed], faces.sides[needed]
    is_cut = np.logical_and(*band.crossings.reaches(rows, local)) & (sides != WHOLE)
    table = np.full((2, *band.flat.shape), _UNWANTED)
    table[sides[is_cut], rows[is_cut], local[is_cut]] = owners[needed[is_cut]]

    def on_faces(patches: Patches) -> Iterator[Rule]:
        normals = _outward_normals(patches.simplices.points)
        for side, owners in enumerate(table[:, patches.rows[:, None], patches.order]):
            for face in patches.shape.facets:
                for own, sweeps in patches.sweeps(owners[:, face] != _UNWANTED, face):
                    arrays = *sweeps.on_side(side), normals[own, face, None]
                    yield Rule.from_pieces(owners[own, face, None], *arrays)

    rules = _rules(band, on_faces)
    if len(whole := np.flatnonzero(~is_cut)):
        cells, each = take_rows(band.simplices.points, rows[whole]), np.arange(len(whole))
        vertices = cells[each[:, None], face_vertices(cells.shape[1])[local[whole]]]
        normals, count = _outward_normals(cells)[each, local[whole]], band.cutting.cutter().count
        rules.append(Rule.on_simplices(owners[needed[whole], None], vertices, count, normals))
    return rules


def _outward_normals(cells: Floats) -> Floats:
    """Return the unit normal of each local face, (n, d + 1, d)."""
    slopes = barycentric_gradients(cells)
    return slopes / -np.sqrt(np.einsum("nvd,nvd->nv", slopes, slopes))[..., None]
