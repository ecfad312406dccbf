"""Classify each adjacency between fragments as part of a face, a wall or Γ.

An adjacency within one element has no role. Between two elements of one material it is a face.
Between two materials it is the interface, and so is a face of the mesh that carries a condition.
Next to the void it is the boundary. A face is *whole* if all adjacencies between its two cells join
the same two elements; it then needs no cut quadrature.
"""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Ints, Mask, take_rows
from cutdg.cut.topology.elements import VOID, Elements, all_alike
from cutdg.cut.topology.fragments import BEYOND, INSIDE, Fragments
from cutdg.mesh.mesh import Mesh
from cutdg.mesh.simplices import WALL

NOTHING, WHOLE_FACE, CUT_FACE, ON_WALL, BOUNDARY, INTERFACE = range(6)


@dataclass(frozen=True)
class Adjacencies:
    """The adjacencies of `Fragments`, in the same order.

    Attributes
    ----------
    roles
        One of this module's constants.
    elements
        The element on either side, or `VOID`, (m, 2). The lower material comes first, and within
        one material the cell with the lower serial number.
    is_turned
        Whether the order of ``elements`` is opposite to the order of the two fragments.
    """

    roles: Ints
    elements: Ints
    is_turned: Mask


def find_adjacencies(
    mesh: Mesh, fragments: Fragments, elements: Elements, of_fragment: Ints
) -> Adjacencies:
    first, second = fragments.adjacencies.T
    cells, pairs = fragments.cells[fragments.adjacencies], of_fragment[fragments.adjacencies]
    beyond = np.flatnonzero(second == BEYOND)
    across = mesh.background.neighbours(fragments.cells[first[beyond]])
    cells[beyond, 1] = across[np.arange(len(beyond)), fragments.faces[beyond]]
    is_held = cells[:, 1] >= 0
    pairs[beyond, 1] = VOID
    near = beyond[is_held[beyond]]
    pairs[near, 1] = elements.find(cells[near, 1], mesh.materials[cells[near, 1]])

    sides = np.append(elements.sides, np.iinfo(np.int8).max)[pairs]
    serial = mesh.background.serial_numbers(np.maximum(cells, 0))
    is_turned = (sides[:, 0] > sides[:, 1]) | (
        (sides[:, 0] == sides[:, 1]) & (serial[:, 0] > serial[:, 1])
    )
    pairs = np.where(is_turned[:, None], pairs[:, ::-1], pairs)
    is_parted = sides[:, 0] != sides[:, 1]
    if mesh.background.has_seams:
        labels = mesh.background.face_labels(fragments.cells[first])
        is_parted |= (labels[np.arange(len(first)), fragments.faces] > 0) & (
            fragments.faces != INSIDE
        )
    roles = np.select(
        [
            pairs[:, 0] == pairs[:, 1],
            cells[:, 1] == WALL,
            ~is_held,
            pairs[:, 1] == VOID,
            is_parted,
        ],
        [NOTHING, ON_WALL, NOTHING, BOUNDARY, INTERFACE],
        CUT_FACE,
    )
    shared = np.flatnonzero(is_held & (fragments.faces != INSIDE))
    joined = np.where(roles == CUT_FACE, pair_names(pairs, len(elements)), -1)
    is_alike = _all_alike(take_rows(cells, shared), joined[shared])
    roles[shared[is_alike & (roles[shared] == CUT_FACE)]] = WHOLE_FACE
    return Adjacencies(roles, pairs, is_turned)


def _all_alike(cells: Ints, values: Ints) -> Mask:
    """Return, for each pair of ``cells`` (m, 2), whether all its adjacencies have one value."""
    names = np.minimum(*cells.T) * (cells.max(initial=0) + 1) + np.maximum(*cells.T)
    return all_alike(names, values)


def pair_names(pairs: Ints, count: int) -> Ints:
    """Encode pairs of integers below ``count`` as single integers that sort in the same order."""
    return pairs[:, 0] * count + pairs[:, 1]
