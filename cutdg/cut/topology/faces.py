"""The faces across which elements of one material are coupled.

Elements that touch share a *physical* face, which carries the interior penalty terms. The paper's
ghost penalty also acts on faces of the active mesh that lie wholly outside the material. Such a
face would conduct heat across a narrow gap. So with the safeguards it is kept only if a short path
through physical faces joins its two elements.
"""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from cutdg._runtime.arrays import Ints, Mask, take_rows
from cutdg._runtime.graphs import hops_between
from cutdg._runtime.threads import chunks, thread_map
from cutdg.cut.topology.adjacency import CUT_FACE, WHOLE_FACE, Adjacencies, pair_names
from cutdg.cut.topology.elements import VOID, Elements
from cutdg.mesh.mesh import NEARBY_CUBES
from cutdg.mesh.simplices import SimplexMesh


@dataclass(frozen=True)
class Faces:
    """The interior faces of the active meshes.

    Attributes
    ----------
    elements
        The two elements that share each face, (n, 2). The first has the lower serial number.
    kinds
        Each face's kind in the mesh.
    is_whole, is_physical
        Whether the two elements touch on the entire face, and whether they touch on any of it.
    """

    elements: Ints
    kinds: Ints
    is_whole: Mask
    is_physical: Mask

    def __getitem__(self, chosen: Ints | Mask) -> "Faces":
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Faces(*(getattr(self, field.name).take(rows, axis=0) for field in fields(self)))

    def hops(self, elements: Elements, pairs: Ints, dimension: int) -> Ints:
        """Return the number of physical faces on the shortest path between each pair of elements.

        The result is −1 if that number exceeds ``NEARBY_CUBES * dimension``. The limit admits a
        path round the bottom of a notch, but not one round the end of a slit.
        """
        limit = NEARBY_CUBES * dimension
        hops = hops_between(len(elements), self.elements[self.is_physical], pairs, limit)
        return np.where(hops > limit, -1, hops)


def at_either_end(selected: Mask, pairs: Ints) -> Mask:
    return selected[pairs[:, 0]] | selected[pairs[:, 1]]


def find_faces(
    mesh: SimplexMesh, elements: Elements, adjacencies: Adjacencies, guarded: bool
) -> Faces:
    """List the faces with a physical part, and the empty ones that a ghost penalty may use.

    If ``guarded``, an empty face is kept only if a short physical path joins its two elements.
    """
    parts = thread_map(partial(_adjacent, mesh, elements), chunks(len(elements)))
    touching = _touching(mesh, elements, adjacencies)
    physical, empty = [*(uncut for uncut, _ in parts), touching], _join(*(cut for _, cut in parts))
    del parts

    names, taken = (pair_names(faces.elements, len(elements)) for faces in (empty, touching))
    empty = empty[np.append(taken, -1)[np.searchsorted(taken, names)] != names]
    if guarded:
        empty = empty[~at_either_end(~elements.is_alone, empty.elements)]
        physical = [_join(*physical)]
        empty = empty[physical[0].hops(elements, empty.elements, mesh.dimension) >= 0]
    nowhere = np.zeros(len(empty.kinds), dtype=bool)
    return _join(*physical, Faces(empty.elements, empty.kinds, nowhere, nowhere))


def with_faces_of(faces: Faces, mesh: SimplexMesh, elements: Elements, chosen: Mask) -> Faces:
    """Return ``faces`` and all faces of the ``chosen`` elements, which have no physical part."""
    found = _join(
        *(cut for _, cut in thread_map(partial(_adjacent, mesh, elements), chunks(len(elements))))
    )
    found = found[at_either_end(chosen, found.elements)]
    nowhere = np.zeros(len(found.kinds), dtype=bool)
    return _join(faces, Faces(found.elements, found.kinds, nowhere, nowhere))


def _adjacent(mesh: SimplexMesh, elements: Elements, chunk: slice) -> tuple[Faces, Faces]:
    """Return the faces of a chunk of elements: those between uncut elements, and the others.

    An element is paired with the first piece of its material in each neighbouring cell that has a
    higher serial number.
    """
    cells = elements.cells[chunk]
    beside = mesh.neighbours(cells)
    is_higher = mesh.serial_numbers(np.maximum(beside, 0)) > mesh.serial_numbers(cells)[:, None]
    is_higher &= beside >= 0
    higher = np.flatnonzero(
        is_higher & (mesh.face_labels(cells) == 0) if mesh.has_seams else is_higher
    )
    second = elements.find(beside.take(higher), elements.sides[chunk][higher // beside.shape[1]])
    higher, second = higher[second != VOID], second[second != VOID]
    rows = higher // beside.shape[1]
    kinds = mesh.face_kinds(cells[rows], higher - rows * beside.shape[1])
    everywhere = np.ones(len(rows), dtype=bool)
    faces = Faces(np.column_stack([rows + chunk.start, second]), kinds, everywhere, everywhere)
    is_cut = at_either_end(elements.is_cut, faces.elements)
    return faces[~is_cut], faces[is_cut]


def _touching(mesh: SimplexMesh, elements: Elements, adjacencies: Adjacencies) -> Faces:
    """Return the faces of cut elements that have a physical part, sorted by pair of elements."""
    chosen = np.flatnonzero((adjacencies.roles == CUT_FACE) | (adjacencies.roles == WHOLE_FACE))
    chosen = chosen[at_either_end(elements.is_cut, take_rows(adjacencies.elements, chosen))]
    names = pair_names(take_rows(adjacencies.elements, chosen), len(elements))
    chosen = chosen[np.unique(names, return_index=True)[1]]
    pairs = take_rows(adjacencies.elements, chosen)
    first, second = elements.cells[pairs.T]
    local = (mesh.neighbours(first) == second[:, None]).argmax(axis=1)
    is_whole = adjacencies.roles[chosen] == WHOLE_FACE
    return Faces(pairs, mesh.face_kinds(first, local), is_whole, np.ones(len(pairs), dtype=bool))


def _join(*parts: Faces) -> Faces:
    return Faces(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Faces)))
