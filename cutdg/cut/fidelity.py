"""Find where the level sets' linear interpolants lose a piece of material, or join two."""

import numpy as np

from cutdg.arrays import Floats, Ints, Mask
from cutdg.cut.band import Band, Cutting
from cutdg.cut.crossings import mattering, vertex_signs, vertex_values
from cutdg.cut.probes import Probes, probe_weights
from cutdg.mesh.bisection import Subdivision
from cutdg.mesh.simplices import barycentric_gradients
from cutdg.shapes.level_set import LevelSet
from cutdg.threads import chunks, thread_map

# As a share of its range in a simplex: a value that is surely not zero.
_CLEARLY = 1e-6
# The cosine between a sheet's normal and the interpolant's, below which it is another sheet than
# the interpolant's own, or more than a cap of the one next door.
_BACKWARDS, _SIDEWAYS = -0.5, 0.1
_MOST_SEARCHED = 200_000


def is_misdrawn(band: Band, depth: int) -> Mask:
    """Return in which simplices the interpolants may have another topology than Γ.

    A cell is halved ``depth`` times in the search for what none of its vertices sees.
    """
    cutting = band.cutting
    parts = chunks(len(band), 4 + len(cutting.layout.level_sets) / 4)
    return np.concatenate(thread_map(lambda p: _misdrawn(band.simplices[p], cutting, depth), parts))


def is_too_fine(cutting: Cutting, cells: Subdivision, halvings: int, depth: int) -> Mask:
    """Return in which cells a formula's interpolant loses something, even on a finer lattice."""
    spacing, too_fine = cutting.mesh.spacing, np.zeros(len(cells), dtype=bool)
    for level_set in cutting.layout.level_sets:
        if level_set.is_plane or level_set.faceted:
            continue
        parts, origins = cells, np.arange(len(cells))
        for _ in range(halvings * len(spacing)):
            probes = Probes.of(level_set, parts.points, level_set(parts.points))
            parts, origins = _halves(parts, origins, probes.rows[probes.may_turn_back()], spacing)
        too_fine[origins[_disagrees(level_set, parts, level_set(parts.points), spacing, depth)]] = (
            True
        )
    return too_fine


def _halves(
    parts: Subdivision, origins: Ints, rows: Ints, spacing: Floats
) -> tuple[Subdivision, Ints]:
    """Return both halves of some parts, and the origin of each."""
    return parts[rows].halved(np.arange(len(rows)), spacing), np.tile(origins[rows], 2)


def _misdrawn(simplices: Subdivision, cutting: Cutting, depth: int) -> Mask:
    layout = cutting.layout
    values = vertex_values(simplices, layout)
    suspect = np.zeros(values.shape[:2], dtype=bool)
    for index, level_set in enumerate(layout.level_sets):
        if not level_set.is_plane:
            probes = Probes.of(level_set, simplices.points, values[index])
            suspect[index, probes.rows] = probes.may_turn_back()
    signs = vertex_signs(simplices, layout, values) * ~suspect
    suspect &= mattering(simplices, layout, cutting.mesh, signs)

    misdrawn = np.zeros(len(simplices), dtype=bool)
    for index in np.flatnonzero(suspect.any(axis=1)).tolist():
        rows = np.flatnonzero(suspect[index] & ~misdrawn)
        level_set, spacing = layout.level_sets[index], cutting.mesh.spacing
        misdrawn[rows] = _disagrees(level_set, simplices[rows], values[index, rows], spacing, depth)
    return misdrawn


def _disagrees(
    level_set: LevelSet, simplices: Subdivision, values: Floats, spacing: Floats, depth: int
) -> Mask:
    """Search where a level set turns back for what its interpolant does not show.

    That is a second sheet, which faces the other way. Where there may be a kink it is also any
    point of the wrong sign, since the interpolant then misplaces even a single sheet.
    """
    normals = _normals(simplices.points, values)
    limits = np.where(_changes_sign(values), _BACKWARDS, _SIDEWAYS)
    found = np.zeros(len(simplices), dtype=bool)
    parts = simplices
    origins: Ints = np.arange(len(simplices))
    for _ in range(depth * len(spacing) + 1):
        probes = Probes.of(level_set, parts.points, level_set(parts.points))
        own = origins[probes.rows]
        faces_back = (_normals(probes.points, probes.values) * normals[own]).sum(axis=1) < limits[
            own
        ]
        faces_back &= ~level_set.has_pole_within(
            probes.points.min(axis=1), probes.points.max(axis=1)
        )
        found[own[faces_back & _changes_sign(probes.values)]] = True
        if not level_set.is_smooth:
            found[own[_has_wrong_sign(probes, simplices.points[own], values[own])]] = True

        rows = probes.rows[probes.may_turn_back() & ~found[own]]
        if not len(rows) or len(rows) > _MOST_SEARCHED:
            break
        parts, origins = _halves(parts, origins, rows, spacing)
    else:  # bounds still allow a speck, in a cell where the interpolant has nothing
        has_pole = level_set.has_pole_within(parts.points.min(axis=1), parts.points.max(axis=1))
        unsure = np.setdiff1d(origins, origins[has_pole])
        found[unsure] |= level_set.has_bounds & ~_changes_sign(values[unsure])
    return found


def _normals(points: Floats, values: Floats) -> Floats:
    """Return the directions in which the interpolants rise; zero where they are level."""
    slopes = np.einsum("nv,nvd->nd", values - values[:, :1], barycentric_gradients(points))
    return slopes / np.hypot.reduce(slopes, axis=1).clip(min=np.finfo(float).tiny)[:, None]


def _changes_sign(values: Floats) -> Mask:
    return np.any(values < 0, axis=1) & np.any(values > 0, axis=1)


def _has_wrong_sign(probes: Probes, corners: Floats, values: Floats) -> Mask:
    """Return whether a probe's sign is not that of the interpolant of ``values`` at ``corners``."""
    slopes = np.einsum("nv,nvd->nd", values, barycentric_gradients(corners))
    offsets = probe_weights(corners.shape[1]) @ probes.points - corners[:, :1]
    drawn = values[:, :1] + np.einsum("npd,nd->np", offsets, slopes)
    is_clear = np.abs(probes.samples) > _CLEARLY * np.ptp(probes.samples, axis=1, keepdims=True)
    return np.any(((drawn < 0) != (probes.samples < 0)) & is_clear, axis=1)
