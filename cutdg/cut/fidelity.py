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
_MOST_SEARCHED = 200_000


def is_misdrawn(band: Band, depth: int) -> Mask:
    """Return in which simplices the interpolants may have another topology than Γ.

    A cell is halved ``depth`` times in the search for what none of its vertices sees.
    """
    cutting = band.cutting
    parts = chunks(len(band), 4 + len(cutting.layout.level_sets) / 4)
    return np.concatenate(thread_map(lambda p: _misdrawn(band.simplices[p], cutting, depth), parts))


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
    """Return whether a level set is found to have the other sign than its interpolant."""
    slopes = np.einsum("nv,nvd->nd", values, barycentric_gradients(simplices.points))
    found = np.zeros(len(simplices), dtype=bool)
    parts = simplices
    origins: Ints = np.arange(len(simplices))
    for _ in range(depth * len(spacing) + 1):
        probes = Probes.of(level_set, parts.points, level_set(parts.points))
        own = origins[probes.rows]
        offsets = probe_weights(len(spacing) + 1) @ probes.points - simplices.points[own, :1]
        drawn = values[own, :1] + np.einsum("npd,nd->np", offsets, slopes[own])
        clear = _CLEARLY * np.ptp(probes.samples, axis=1, keepdims=True)
        is_wrong = ((drawn < 0) != (probes.samples < 0)) & (np.abs(probes.samples) > clear)
        found[own[is_wrong.any(axis=1)]] = True

        rows = probes.rows[probes.may_turn_back() & ~found[own]]
        if not len(rows) or len(rows) > _MOST_SEARCHED:
            break
        parts, origins = (
            parts[rows].halved(np.arange(len(rows)), spacing),
            np.tile(origins[rows], 2),
        )
    else:
        found[origins] = level_set.has_bounds
    return found
