"""Quadrature on the fragments of a band, and on the contacts between them."""

from collections.abc import Callable
from itertools import chain

import numpy as np

from cutdg.arrays import Floats, Ints, Mask
from cutdg.cut.band import Band
from cutdg.cut.dissection import WHOLE, Dissection
from cutdg.cut.patches import Simplices
from cutdg.cut.sweeps import Cutter, Sweeps
from cutdg.mesh.simplices import cross, face_vertices
from cutdg.quadrature.rule import Rule
from cutdg.quadrature.shard_rules import shard_rules
from cutdg.threads import thread_map


def volume_rule(dissection: Dissection, wanted: Mask) -> Rule:
    """Return a rule on some fragments, which are its owners."""
    band = dissection.band
    uncut = np.flatnonzero(band.crossings.counts == 0)
    owners = dissection.fragment(uncut, 0)
    vertices = band.simplices.points[uncut[wanted[owners]]]
    rules = [Rule.on_simplices(owners[wanted[owners], None], vertices, band.cutting.cutter().count)]

    sides = np.column_stack([dissection.fragment(band.single, side) for side in (0, 1)])
    rules += _side_rules(band, band.single, np.where(wanted[sides], sides, -1))

    volumes = dissection.volumes
    owners = dissection.fragment(volumes.rows[volumes.shards.rows], volumes.shards.codes[:, 0])
    chosen = wanted[owners]
    rules += shard_rules(owners[chosen], volumes.shards[chosen], volumes.frames, band.cutting.order)
    return Rule.join(rules)


def contact_rule(dissection: Dissection, wanted: Mask) -> Rule:
    """Return a rule on some contacts, which are its owners, with normals out of their first."""
    band, counts = dissection.band, dissection.facet_counts
    if not wanted.any():
        none = np.empty((0, band.cutting.mesh.dimension))
        return Rule(np.empty((0, 1), dtype=int), np.empty(0, dtype=int), none, none[:, 0], none)
    owners = np.full(sum(counts), -1)
    owners[dissection.found[wanted]] = np.flatnonzero(wanted)
    patches, faces, facets, face_facets = np.split(owners, np.cumsum(counts)[:-1])

    rules = [*_face_rules(dissection, faces), *_patch_rules(band, patches)]
    for own, shattered in ((facets, dissection.facets), (face_facets, dissection.face_facets)):
        chosen = own >= 0
        shards, frames = shattered.shards[chosen], shattered.frames
        rules += shard_rules(own[chosen], shards, frames, band.cutting.order)
    return Rule.join(rules)


def rule_bytes(dissection: Dissection) -> float:
    """Estimate the memory that making all the rules takes."""
    band = dissection.band
    layout, cutters = band.cutting.layout, band.crossings.cutters
    uses = np.bincount(cutters[cutters >= 0], minlength=len(layout.level_sets))
    points = sum(int(n) * band.cutting.cutter(index).cost for index, n in enumerate(uses))
    return 16.0 * (band.cutting.mesh.dimension + 1) * points * min(layout.void + 1, 3)


def _swept(
    cutter: Cutter, simplices: Simplices, cost: int, rules: Callable[[Ints, Sweeps], list[Rule]]
) -> list[Rule]:
    """Place the patches of ``simplices`` chunk by chunk, and collect the ``rules`` of each."""
    groups = list(simplices.by_pattern(cutter.degree, cost))
    parts = thread_map(lambda group: [rules(*pair) for pair in cutter.cut(*group)], groups)
    return list(chain.from_iterable(chain(*parts)))


def _side_rules(band: Band, rows: Ints, owners: Ints) -> list[Rule]:
    """Integrate both sides of simplices that one level set cuts, where their owner is not −1."""
    needed = np.flatnonzero((owners >= 0).any(axis=1))
    found = []
    for cutter, chosen, simplices in band.by_cutter(rows[needed]):

        def rules(at: Ints, sweeps: Sweeps, own: Ints = owners[needed[chosen]]) -> list[Rule]:
            return [
                Rule.from_pieces(own[at[kept], side, None], *sweeps[kept].side(side))
                for side, kept in enumerate((own[at] >= 0).T)
                if kept.any()
            ]

        found += _swept(cutter, simplices, cutter.cost // 4, rules)
    return found


def _patch_rules(band: Band, owners: Ints) -> list[Rule]:
    needed = np.flatnonzero(owners >= 0)
    found = []
    for cutter, chosen, simplices in band.by_cutter(band.single[needed]):

        def rules(at: Ints, sweeps: Sweeps, own: Ints = owners[needed[chosen]]) -> list[Rule]:
            return [Rule.from_pieces(own[at, None], *sweeps.surface())]

        found += _swept(cutter, simplices, cutter.cost // 4, rules)
    return found


def _face_rules(dissection: Dissection, owners: Ints) -> list[Rule]:
    band, faces, needed = dissection.band, dissection.faces, owners >= 0
    rows, local, sides = faces.rows[needed], faces.local[needed], faces.sides[needed]
    owners = owners[needed, None]
    corners = face_vertices(band.cutting.mesh.dimension + 1)[local]
    vertices = band.simplices.points[rows[:, None], corners]
    normals = _outward_normals(vertices, band.simplices.points[rows, local])
    values = band.crossings.values[rows[:, None], corners]
    is_cut = (sides != WHOLE) & np.any(values < 0, axis=1) & np.any(values > 0, axis=1)
    count = band.cutting.cutter().count
    found = [Rule.on_simplices(owners[~is_cut], vertices[~is_cut], count, normals[~is_cut])]

    for side in (0, 1):
        cut = np.flatnonzero(is_cut & (sides == side))
        for cutter, chosen, simplices in band.by_cutter(rows[cut]):

            def rules(
                at: Ints, sweeps: Sweeps, own: Ints = cut[chosen], s: int = side
            ) -> list[Rule]:
                return [Rule.from_pieces(owners[own[at]], *sweeps.side(s), normals[own[at], None])]

            on_faces = simplices[np.arange(len(chosen))[:, None], corners[cut[chosen]]]
            found += _swept(cutter, on_faces, cutter.count, rules)
    return found


def _outward_normals(faces: Floats, opposite: Floats) -> Floats:
    normals = cross(faces[:, 1:] - faces[:, :1])
    heights = ((faces[:, 0] - opposite) * normals).sum(axis=1)
    return normals * (np.sign(heights) / np.linalg.norm(normals, axis=1))[:, None]
