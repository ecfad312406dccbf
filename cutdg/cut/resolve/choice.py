"""Choose between a linear and a curved Γ, and warn of what the choice loses.

The linear interpolant is the paper's geometry at order 1, and by far the cheaper. With
``geometry: auto`` it is kept unless shapes meet in a cell, a hole or an inclusion is small
(`features`), or its topology differs from Γ's (`topology_check`). Otherwise all of Γ is curved: the
mesh is graded around small features (`grading`), and cells are bisected until their panels fit
(`resolution`). All ranks take each decision together, so that they cut shared cells alike.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Ints, Mask
from cutdg._runtime.notices import first_place, warn
from cutdg._runtime.ranks import Ranks
from cutdg.cut.levelset.band import Band, Cutting
from cutdg.cut.polyhedral.faceting import REFINEMENT
from cutdg.cut.resolve.branches import holds_one_branch
from cutdg.cut.resolve.features import SMALL_RADIUS, Features, small_features
from cutdg.cut.resolve.grading import graded
from cutdg.cut.resolve.resolution import MAX_DEPTH, Accuracy, resolve
from cutdg.cut.resolve.topology_check import LOST, UNSEARCHED, search_interpolants, search_lattice
from cutdg.mesh.domain import Domain
from cutdg.mesh.mesh import Mesh
from cutdg.mesh.refine.bisection import Subdivision
from cutdg.shapes.layout import UNDECIDED

logger = logging.getLogger("cutdg")

_NO_CELLS = np.empty(0, dtype=np.int64)


def choose_band(domain: Domain, mesh: Mesh, ranks: Ranks) -> tuple[Mesh, Band, int, Ints]:
    """Return the mesh, graded if need be, and the band of its cells that Γ cuts or runs along.

    Also return the number of cells, on all ranks, in which curved panels fell back to flat ones;
    and the owned cells in which a linear Γ loses a feature.
    """
    (band, lost), unresolved = _linear_band(domain, mesh, ranks), 0
    if band is None:
        mesh, band, unresolved = _curved_band(domain, mesh, ranks)
    mesh, band = _without_whole_cells(mesh, band)
    return mesh, band, unresolved, lost


def lost_beside_files(domain: Domain, mesh: Mesh, ranks: Ranks) -> Ints:
    """Warn where the polyhedral cutter's lattice loses a formula's feature; return those cells."""
    if all(level_set.is_plane or level_set.faceted for level_set in domain.layout.level_sets):
        return _NO_CELLS
    cutting = Cutting(mesh.background, domain.layout, domain.order, curved=False)
    cells = Subdivision.of_cells(mesh.background, mesh.cells(mesh.materials == UNDECIDED))
    fineness = REFINEMENT[domain.dimension]
    verdicts = search_lattice(cutting, cells, int(math.log2(fineness)), MAX_DEPTH[domain.dimension])
    too_fine = verdicts == LOST
    _report_unsearched(cells[verdicts == UNSEARCHED], mesh, ranks)
    count, where = _count_cells(cells[too_fine], mesh, ranks)
    if count:
        warn(
            f"beside a file, a formula is resolved to 1/{fineness} of a cell, which loses a thin "
            f"feature in {_cells(count)}, such as near {where}; use more cells",
            ranks,
        )
    return cells.cells[too_fine & mesh.owns(cells.cells)]


def _linear_band(domain: Domain, mesh: Mesh, ranks: Ranks) -> tuple[Band | None, Ints]:
    """Return the band along the linear interpolants, and the owned cells where it loses a feature.

    The band is ``None`` if Γ must be curved.
    """
    if domain.geometry == "curved":
        return None, _NO_CELLS
    cutting = Cutting(mesh.background, domain.layout, domain.order, curved=False)
    band = cutting.band(
        Subdivision.of_cells(mesh.background, mesh.cells(mesh.materials == UNDECIDED))
    )
    if not domain.safeguards:
        return band, _NO_CELLS
    if domain.geometry == "auto":
        meeting = _needs_curves(band)
        if ranks.sum(bool(meeting.any())) or len(_features(band, mesh, ranks).radii):
            return None, _NO_CELLS
    verdicts = search_interpolants(band, Accuracy.of(domain).depth)
    lost, unsearched = (verdicts == LOST) | band.crossings.crowded, verdicts == UNSEARCHED
    if (
        domain.geometry == "auto"
        and _count_cells(band.simplices[lost | unsearched], mesh, ranks)[0]
    ):
        return None, _NO_CELLS
    _report_unsearched(band.simplices[unsearched], mesh, ranks)
    count, where = _count_cells(band.simplices[lost], mesh, ranks)
    if count:
        warn(
            f"the linear geometry loses or joins thin features in {_cells(count)}, such as near "
            f"{where}; leave out 'geometry: linear', or use more cells",
            ranks,
        )
    return band, band.simplices.cells[lost & mesh.owns(band.simplices.cells)]


def _report_unsearched(simplices: Subdivision, mesh: Mesh, ranks: Ranks) -> None:
    count, where = _count_cells(simplices, mesh, ranks)
    if count:
        warn(
            f"the search for thin features that the geometry loses gave up at its limit of size in "
            f"{_cells(count)}, such as near {where}; use more cells",
            ranks,
        )


def _needs_curves(band: Band) -> Mask:
    """Return where shapes meet or come close, or a condition ends on a curved line."""
    layout, operands = band.cutting.layout, band.crossings.operands
    is_curved = np.array([not level_set.is_plane for level_set in layout.level_sets], dtype=bool)
    shapes, bent_edges = (
        np.append(a, False)[operands]
        for a in (layout.shapes, layout.markers & is_curved & ~layout.shapes)
    )
    return (shapes.sum(axis=1) > 1) | bent_edges.any(axis=1)


def _curved_band(domain: Domain, mesh: Mesh, ranks: Ranks) -> tuple[Mesh, Band, int]:
    """Return the mesh, the curved band, and the number of cells that fell back to flat panels."""
    accuracy = Accuracy.of(domain)
    band, failed = _resolved(domain, mesh, accuracy, ranks)
    grades = domain.safeguards and not (domain.bodies or domain.margin or mesh.is_adaptive)
    if grades and len((features := _features(band, mesh, ranks)).radii):
        mesh, left = graded(mesh, features, domain, ranks)
        logger.info("grading around small holes or inclusions added %d cells", mesh.grading)
        band, failed = _resolved(domain, mesh, accuracy, ranks)
        if where := first_place(left, ranks):
            small = SMALL_RADIUS[domain.dimension] * mesh.background.spacing.min()
            limit = "'max_unknowns'" if domain.max_unknowns else "its limit of size"
            cells = np.ceil(small / features.radii.min())
            warn(
                "holes or inclusions are smaller than the cells, and grading the mesh around them "
                f"stopped at {limit}, such as near {where}; raise the order, or "
                f"use up to {cells:.0f} times the cells along each axis",
                ranks,
            )

    if len(failed) and all(level_set.is_smooth for level_set in domain.layout.level_sets):
        # Where a smooth branch almost touches a face, a flat panel this small is accurate enough.
        is_tiny = failed.level >= accuracy.depth * domain.dimension
        failed = failed[~(is_tiny & holds_one_branch(failed, domain.layout))]
    count, where = _count_cells(failed, mesh, ranks)
    if count:
        warn(
            f"Γ has a kink or is under-resolved in {_cells(count)}; after up to {accuracy.depth} "
            f"subdivisions, the linear rule is used around it, such as near {where}; use more "
            "cells, or write edges with min, max and abs of smooth formulas",
            ranks,
        )
    return mesh, band, count


def _features(band: Band, mesh: Mesh, ranks: Ranks) -> Features:
    return small_features(band, mesh.owns(band.simplices.cells), ranks)


def _resolved(
    domain: Domain, mesh: Mesh, accuracy: Accuracy, ranks: Ranks
) -> tuple[Band, Subdivision]:
    cutting = Cutting(mesh.background, domain.layout, domain.order, curved=True)
    cells = mesh.cells(mesh.materials == UNDECIDED)
    return resolve(cutting, cells, accuracy, ranks.sum(int(mesh.owns(cells).sum())), ranks)


def _without_whole_cells(mesh: Mesh, band: Band) -> tuple[Mesh, Band]:
    """Remove from the band the cells that Γ neither cuts nor runs along, and set their material."""
    held, crossings = band.simplices.cells, band.crossings
    materials = mesh.materials.copy()
    materials[held] = crossings.table[:, 0]
    materials[held[(crossings.counts > 0) | crossings.touched]] = UNDECIDED
    return replace(mesh, materials=materials), band[materials[held] == UNDECIDED]


def _count_cells(simplices: Subdivision, mesh: Mesh, ranks: Ranks) -> tuple[int, str]:
    """Return how many cells on all ranks hold some simplices, and where the first one is."""
    own = simplices[mesh.owns(simplices.cells)]
    return ranks.sum(len(np.unique(own.cells))), first_place(own.points.mean(axis=1), ranks)


def _cells(count: int) -> str:
    return f"{count} cell{'s' * (count > 1)}"
