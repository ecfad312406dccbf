"""Find where the level sets' linear interpolants lose a piece of material, or join two.

The input is simplices, and the output is a verdict on each. The search is by branch and bound. Most
simplices pass at once, because the level set is monotone in them (`bernstein`). The others are
halved repeatedly, and the doubtful halves are kept, until one shows a sign or a branch of the zero
set that the interpolant lacks.
"""

import itertools

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.threads import chunks, thread_map
from cutdg.cut.levelset.band import Band, Cutting
from cutdg.cut.levelset.bernstein import BernsteinBounds, cubic_lattice
from cutdg.cut.levelset.crossings import mattering, vertex_signs, vertex_values
from cutdg.mesh.refine.bisection import Subdivision
from cutdg.mesh.simplices import barycentric_gradients
from cutdg.shapes.level_set import LevelSet
from cutdg.thresholds import MOST_SEARCHED_SIMPLICES

# The verdicts, from best to worst: nothing is lost, the search gave up, or something is lost.
KEPT, UNSEARCHED, LOST = range(3)
# A value is surely not zero above this fraction of the level set's range in the simplex.
_CLEARLY = 1e-6
# Limits on the cosine between the normals of a branch and of the interpolant. In a cut simplex, a
# branch below the first limit is a second one. In an uncut simplex, a branch below the second limit
# is more than a cap of the neighbouring simplex's branch.
_BACKWARDS, _SIDEWAYS = -0.5, 0.1


def search_interpolants(band: Band, depth: int) -> Ints:
    """Return the verdict on whether the interpolants have the topology of Γ in each simplex.

    A cell is halved up to ``depth`` times in the search for features that its vertices do not show.
    """
    cutting = band.cutting
    parts = chunks(len(band), 4 + len(cutting.layout.level_sets) / 4)
    return np.concatenate(thread_map(lambda p: _verdicts(band.simplices[p], cutting, depth), parts))


def search_lattice(cutting: Cutting, cells: Subdivision, halvings: int, depth: int) -> Ints:
    """Return each cell's verdict on the formulas' interpolants after some ``halvings``."""
    spacing, verdicts = cutting.mesh.spacing, np.full(len(cells), KEPT)
    for level_set in cutting.layout.level_sets:
        if level_set.is_plane or level_set.faceted:
            continue
        parts, origins = cells, np.arange(len(cells))
        for _ in range(halvings * len(spacing)):
            bernstein = BernsteinBounds.of(level_set, parts.points, level_set(parts.points))
            parts, origins = _halves(
                parts, origins, bernstein.rows[_is_suspect(bernstein)], spacing
            )
        found = _disagrees(level_set, parts, level_set(parts.points), spacing, depth)
        np.maximum.at(verdicts, origins, found)
    return verdicts


def _halves(
    parts: Subdivision, origins: Ints, rows: Ints, spacing: Floats
) -> tuple[Subdivision, Ints]:
    """Return both halves of some parts, and the origin of each."""
    return parts[rows].halved(np.arange(len(rows)), spacing), np.tile(origins[rows], 2)


def _verdicts(simplices: Subdivision, cutting: Cutting, depth: int) -> Ints:
    """Return the verdict on each simplex: `KEPT`, `UNSEARCHED` or `LOST`."""
    layout = cutting.layout
    values = vertex_values(simplices, layout)
    suspect = np.zeros(values.shape[:2], dtype=bool)
    for index, level_set in enumerate(layout.level_sets):
        if not level_set.is_plane:
            bernstein = BernsteinBounds.of(level_set, simplices.points, values[index])
            doubtful = _is_suspect(bernstein)
            near = np.flatnonzero(_comes_near(bernstein) & ~doubtful)
            doubtful[near] = _is_alone(level_set, bernstein.points[near], bernstein.values[near])
            suspect[index, bernstein.rows] = doubtful
    signs = vertex_signs(simplices, layout, values) * ~suspect
    suspect &= mattering(simplices, layout, cutting.mesh, signs)

    verdicts = np.full(len(simplices), KEPT)
    for index in np.flatnonzero(suspect.any(axis=1)).tolist():
        rows = np.flatnonzero(suspect[index] & (verdicts != LOST))
        level_set, spacing = layout.level_sets[index], cutting.mesh.spacing
        found = _disagrees(level_set, simplices[rows], values[index, rows], spacing, depth)
        verdicts[rows] = np.maximum(verdicts[rows], found)
    return verdicts


def _disagrees(
    level_set: LevelSet, simplices: Subdivision, values: Floats, spacing: Floats, depth: int
) -> Ints:
    """Search simplices for features of one level set that its interpolant lacks; return verdicts.

    One such feature is a second branch, whose normal points the other way. Another is a point of
    the wrong sign, if no branch is nearby or if a kink may make the interpolant misplace a single
    branch.
    """
    is_alone = _is_alone(level_set, simplices.points, values)
    is_strict = is_alone | (not level_set.is_smooth)
    normals = _normals(simplices.points, values)
    limits = np.where(_changes_sign(values), _BACKWARDS, _SIDEWAYS)
    found, is_left = np.zeros((2, len(simplices)), dtype=bool)
    parts = simplices
    origins: Ints = np.arange(len(simplices))
    for _ in range(depth * len(spacing) + 1):
        bernstein = BernsteinBounds.of(level_set, parts.points, level_set(parts.points))
        own = origins[bernstein.rows]
        cosines = (_normals(bernstein.points, bernstein.values) * normals[own]).sum(axis=1)
        has_pole = level_set.has_pole_within(
            bernstein.points.min(axis=1), bernstein.points.max(axis=1)
        )
        faces_back = (cosines < limits[own]) & ~has_pole
        found[own[faces_back & _changes_sign(bernstein.values)]] = True
        is_wrong = _has_wrong_sign(bernstein, simplices.points[own], values[own])
        found[own[is_wrong & is_strict[own]]] = True

        doubtful = _is_suspect(bernstein) | (_comes_near(bernstein) & is_alone[own])
        rows = bernstein.rows[doubtful & ~found[own]]
        if not len(rows) or len(rows) > MOST_SEARCHED_SIMPLICES:
            is_left[origins[rows]] = True
            break
        parts, origins = _halves(parts, origins, rows, spacing)
    else:  # interval bounds still allow a tiny feature, in a cell that the interpolant does not cut
        has_pole = level_set.has_pole_within(parts.points.min(axis=1), parts.points.max(axis=1))
        unsure = np.setdiff1d(origins, origins[has_pole])
        found[unsure] |= level_set.has_bounds & ~_changes_sign(values[unsure])
    return np.select([found, is_left], [LOST, UNSEARCHED], KEPT)


def _is_suspect(bernstein: BernsteinBounds) -> Mask:
    """Return where the level set may not be monotone.

    A change of sign that only the samples show counts as a mere cap only if interval bounds confirm
    that, since a cubic can mistake the cone-shaped φ around a wire for a monotone function.
    """
    suspect = bernstein.may_turn_back()
    if bernstein.level_set.has_bounds:
        unseen = ~suspect & _changes_sign(bernstein.samples) & ~_changes_sign(bernstein.values)
        points = bernstein.points[unseen]
        directions = _normals(points, bernstein.values[unseen])
        rises = bernstein.level_set.rises_within(points.min(axis=1), points.max(axis=1), directions)
        suspect[unseen] = ~rises
    return suspect


def _comes_near(bernstein: BernsteinBounds) -> Mask:
    """Return where a level set without interval bounds could reach zero between its samples."""
    reaches = np.abs(bernstein.samples).min(axis=1) < np.ptp(bernstein.samples, axis=1) / 2
    return reaches & (not bernstein.level_set.has_bounds)


def _is_alone(level_set: LevelSet, points: Floats, values: Floats) -> Mask:
    """Return whether a simplex and the cubes around it have one sign at all their vertices."""
    alone = ~_changes_sign(values)
    steps = np.array(list(itertools.product(range(-1, 3), repeat=points.shape[2])))
    corners = points[alone]
    around = corners.min(axis=1)[:, None] + np.ptp(corners, axis=1)[:, None] * steps
    alone[alone] = ~_changes_sign(level_set(around.clip(*level_set.box.T)))
    return alone


def _normals(points: Floats, values: Floats) -> Floats:
    """Return the unit gradients of the linear interpolants, or zero where those are constant."""
    slopes = np.einsum("nv,nvd->nd", values - values[:, :1], barycentric_gradients(points))
    return slopes / np.hypot.reduce(slopes, axis=1).clip(min=np.finfo(float).tiny)[:, None]


def _changes_sign(values: Floats) -> Mask:
    return np.any(values < 0, axis=1) & np.any(values > 0, axis=1)


def _has_wrong_sign(bernstein: BernsteinBounds, corners: Floats, values: Floats) -> Mask:
    """Return whether a sample's sign is not that of the interpolant of the corners' ``values``."""
    slopes = np.einsum("nv,nvd->nd", values, barycentric_gradients(corners))
    offsets = cubic_lattice(corners.shape[1]) @ bernstein.points - corners[:, :1]
    drawn = values[:, :1] + np.einsum("npd,nd->np", offsets, slopes)
    is_clear = np.abs(bernstein.samples) > _CLEARLY * np.ptp(
        bernstein.samples, axis=1, keepdims=True
    )
    return np.any(((drawn < 0) != (bernstein.samples < 0)) & is_clear, axis=1)
