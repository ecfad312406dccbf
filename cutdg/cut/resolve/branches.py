"""Find the cells in which a smooth Γ divides a material only because it grazes an edge.

Where Γ bulges just through an edge, it leaves a sliver at either end of the edge. The two slivers
are separate pieces of their cell, but no real gap lies between them. The paper gives them one
polynomial, and so do we. Two tests identify such a cell: its pieces are connected through the cells
nearby, and Bernstein bounds show that it holds a single branch of one zero set.
"""

import numpy as np

from cutdg._runtime.arrays import Ints, Mask
from cutdg._runtime.ranks import Ranks
from cutdg.cut.levelset.bernstein import BernsteinBounds
from cutdg.cut.levelset.crossings import vertex_signs, vertex_values
from cutdg.cut.topology.elements import Elements
from cutdg.cut.topology.faces import Faces
from cutdg.mesh.keys import joint_key
from cutdg.mesh.mesh import Mesh
from cutdg.mesh.refine.bisection import Subdivision
from cutdg.shapes.layout import Layout


def grazed_cells(
    mesh: Mesh, layout: Layout, elements: Elements, faces: Faces, ranks: Ranks
) -> Ints:
    """Return the cells with one branch of Γ and several pieces of a material that join nearby."""
    parted = np.flatnonzero(~elements.is_alone)
    pairs = np.column_stack([elements.find(elements.cells[parted], elements.sides[parted]), parted])
    is_apart = faces.hops(elements, pairs, mesh.background.dimension) < 0
    cells = np.unique(elements.cells[parted])
    simplices = Subdivision.of_cells(mesh.background, cells)
    is_grazed = mesh.owns(cells) & ~np.isin(cells, elements.cells[parted[is_apart]])
    is_grazed[is_grazed] = holds_one_branch(simplices[is_grazed], layout)
    # A halo may be too thin to contain the path between two pieces, so the cell's owner decides.
    names = joint_key(*simplices.keys.T)
    return cells[np.isin(names, ranks.union(names[is_grazed]))]


def holds_one_branch(simplices: Subdivision, layout: Layout) -> Mask:
    """Return where one level set alone decides the material, and its zero set is one branch."""
    values = vertex_values(simplices, layout)
    signs, turns = vertex_signs(simplices, layout, values), np.zeros(values.shape[:2], dtype=bool)
    for index, level_set in enumerate(layout.level_sets):
        if not level_set.is_plane:
            bernstein = BernsteinBounds.of(level_set, simplices.points, values[index])
            turns[index, bernstein.rows] = bernstein.may_turn_back()
            signs[index, bernstein.rows[bernstein.hides_cap(np.zeros(len(bernstein.rows)))]] = 0
    deciding = layout.deciding(signs * ~turns)
    return (deciding.sum(axis=0) == 1) & ~np.any(deciding & turns, axis=0)
