"""Cell classification: find the cells that one material fills, in a box or an unstructured mesh.

Each level set gets a sign on a cell's bounding box: ±1, or 0 if it may vanish there. A formula's
sign comes from interval arithmetic, and a file's from its search tree. A callable's sign is
estimated from its values and slopes at the vertices. The signs are combined in three-valued logic,
so a cell's material may be known although some signs are not. The other cells are `UNDECIDED`, and
go to the cutter.
"""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.threads import chunks, thread_map
from cutdg.mesh.background import Background
from cutdg.mesh.simplices import WALL
from cutdg.mesh.unstructured import Unstructured
from cutdg.shapes.layout import UNDECIDED, Layout
from cutdg.shapes.level_set import LevelSet

# Cubes along the edge of a block. Most blocks are far from Γ, and are classified as a whole.
_BLOCK = 4
# A cube counts as touching Γ if it is within this fraction of a cell from Γ.
TOUCHING = 1e-6


def cube_materials(layout: Layout, background: Background, layers: tuple[int, int]) -> Ints:
    """Return the material, or `UNDECIDED`, of each cube in the ``layers`` (start, stop) along x."""
    shape = (layers[1] - layers[0], *background.cells[1:])
    start = np.array([layers[0], *[0] * (len(shape) - 1)])
    sampled = {
        index: _sampled_signs(level_set, background, layers)
        for index, level_set in enumerate(layout.level_sets)
        if not (level_set.has_bounds or level_set.faceted)
    }

    def decide(lower: Ints, width: int) -> Ints:
        upper = np.minimum(lower + width, shape)
        margins = start + lower - TOUCHING, start + upper + TOUCHING
        ends = [background.position(end.clip(0, background.cells)) for end in margins]
        signs = np.empty((len(layout.level_sets), len(lower)), dtype=np.int8)
        for index, level_set in enumerate(layout.level_sets):
            is_sampled = index in sampled and width == 1
            signs[index] = (
                sampled[index][tuple(lower.T)] if is_sampled else level_set.sign_within(*ends)
            )
        at_wall = np.any((start + lower == 0) | (start + upper == background.cells), axis=1)
        return _materials(layout, signs, at_wall)

    def decide_all(lower: Ints, width: int) -> Ints:
        parts = chunks(len(lower), 1 + len(layout.level_sets) / 8)
        return np.concatenate(thread_map(lambda part: decide(lower[part], width), parts))

    blocks = tuple(-(-n // _BLOCK) for n in shape)
    corners = _BLOCK * np.indices(blocks).reshape(len(shape), -1).T
    by_block = decide_all(corners, _BLOCK).reshape(blocks)
    materials = by_block[np.ix_(*(np.arange(n) // _BLOCK for n in shape))]
    undecided = materials == UNDECIDED
    materials[undecided] = decide_all(np.argwhere(undecided), 1)
    return materials


def cell_materials(layout: Layout, mesh: Unstructured) -> Ints:
    """Return the material of each cell, or `UNDECIDED`."""
    sampled = {
        index: _sampled_cell_signs(level_set, mesh)
        for index, level_set in enumerate(layout.level_sets)
        if not (level_set.has_bounds or level_set.faceted)
    }
    has_facets = any(level_set.faceted for level_set in layout.level_sets)

    def decide(part: slice) -> Ints:
        lower, upper = mesh.corners[part].min(axis=1), mesh.corners[part].max(axis=1)
        signs = np.empty((len(layout.level_sets), len(lower)), dtype=np.int8)
        for index, level_set in enumerate(layout.level_sets):
            # If any shape comes from a file, curved formulas are interpolated on a lattice that is
            # independent of these cells. They then need a margin of one lattice spacing.
            on_lattice = has_facets and not (level_set.faceted or level_set.is_plane)
            margin = mesh.spacing if on_lattice else TOUCHING * (upper - lower)
            ends = (end.clip(*level_set.box.T) for end in (lower - margin, upper + margin))
            is_sampled = index in sampled and not on_lattice
            signs[index] = sampled[index][part] if is_sampled else level_set.sign_within(*ends)
        return _materials(layout, signs, np.any(mesh.across[part] == WALL, axis=1))

    found = np.concatenate(thread_map(decide, chunks(len(mesh), 1 + len(layout.level_sets) / 8)))
    # Cells that no group or shape claims are kept for now: their faces bound the domain.
    claimed = mesh.claimed(np.arange(len(mesh)), found, layout.void)
    return np.where(claimed == layout.void, found, claimed)


def _materials(layout: Layout, signs: Ints, at_wall: Mask) -> Ints:
    """Return each cell's material, or `UNDECIDED`, from the ``signs`` (level sets, cells).

    A cell at a wall is also undecided if the edge of a boundary condition's part may cross it.
    """
    materials = layout.materials(signs)
    is_marked = at_wall & (signs[layout.markers] == 0).any(axis=0)
    materials[is_marked & (materials != layout.void)] = UNDECIDED
    return materials


def any_corner(vertices: Mask) -> Mask:
    """Return, for each cube, whether one of its corners is selected."""
    for axis in range(vertices.ndim):
        along = vertices.swapaxes(0, axis)
        vertices = (along[:-1] | along[1:]).swapaxes(0, axis)
    return vertices


def _sampled_signs(level_set: LevelSet, background: Background, layers: tuple[int, int]) -> Ints:
    """Return φ's sign on each cube, or 0 if the vertex values and slopes allow a zero in it."""
    # An extra plane of vertices at each end makes the slopes independent of the partition.
    start, stop = max(layers[0] - 1, 0), min(layers[1] + 1, background.cells[0])
    shape = (stop - start + 1, *(n + 1 for n in background.cells[1:]))
    values = np.empty(shape)

    def fill(chunk: slice) -> None:
        indices = np.stack(np.unravel_index(np.arange(chunk.start, chunk.stop), shape), axis=-1)
        indices[:, 0] += start
        values.reshape(-1)[chunk] = level_set(background.position(indices))

    thread_map(fill, chunks(values.size))
    reach = len(shape) / 2 * _steepest_steps(values)
    kept = slice(layers[0] - start, layers[1] - start + 1)
    may_be_out, may_be_in = (
        any_corner((values >= -reach)[kept]),
        any_corner((values <= reach)[kept]),
    )
    return may_be_out.astype(np.int8) - may_be_in


def _sampled_cell_signs(level_set: LevelSet, mesh: Unstructured) -> Ints:
    """Return φ's sign on each cell of an unstructured mesh, estimated as in `_sampled_signs`."""
    _, first, vertices = np.unique(mesh.keys, return_index=True, return_inverse=True)
    points, vertices = (
        mesh.corners.reshape(-1, mesh.dimension)[first],
        vertices.reshape(mesh.keys.shape),
    )
    values = np.concatenate(thread_map(lambda part: level_set(points[part]), chunks(len(points))))
    steepest = np.zeros(len(points))
    np.maximum.at(steepest, vertices, np.ptp(values[vertices], axis=1, keepdims=True))
    reach = mesh.dimension / 2 * steepest
    may_be_out, may_be_in = ((s * values >= -reach)[vertices].any(axis=1) for s in (1, -1))
    return np.subtract(may_be_out, may_be_in, dtype=np.int8)


def _steepest_steps(values: Floats) -> Floats:
    """Return, for each vertex, the largest change of ``values`` along a grid edge at it."""
    slope = np.zeros(values.shape)
    for axis in range(values.ndim):
        steps, along = np.abs(np.diff(values.swapaxes(0, axis), axis=0)), slope.swapaxes(0, axis)
        np.maximum(along[:-1], steps, out=along[:-1])
        np.maximum(along[1:], steps, out=along[1:])
    return slope
