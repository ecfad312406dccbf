"""The result of cutting a mesh: active elements, their faces, and quadrature where Γ cuts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg.arrays import Floats, Ints, Mask
from cutdg.mesh.background import Background, face_vertices
from cutdg.quadrature.rule import Rule


@dataclass(frozen=True)
class Elements:
    """The active meshes. An element is a cell on one side; a cut interface cell gives two.

    Attributes
    ----------
    keys
        2 cell + side, ascending, so that each rank's elements are consecutive.
    is_cut
        Whether Γ passes through the cell's interior.
    owned
        The (start, stop) of this rank's own elements; the others are its halo.
    offset
        What turns an index here into the index over all ranks.
    """

    keys: Ints
    is_cut: Mask
    owned: tuple[int, int]
    offset: int

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def cells(self) -> Ints:
        return self.keys // 2

    @cached_property
    def sides(self) -> Ints:
        return self.keys % 2

    @cached_property
    def is_owned(self) -> Mask:
        mask = np.zeros(len(self), dtype=bool)
        mask[slice(*self.owned)] = True
        return mask

    def find(self, cells: Ints, sides: Ints | int) -> Ints:
        """Return the element of each cell on a side, or −1 where there is none."""
        wanted = 2 * cells + sides
        if not len(self):
            return np.full(wanted.shape, -1)
        found = np.searchsorted(self.keys, wanted).clip(max=len(self) - 1)
        return np.where(self.keys[found] == wanted, found, -1)


@dataclass(frozen=True)
class Faces:
    """The interior faces of the active meshes.

    Attributes
    ----------
    elements
        The two elements that share each face, (n, 2).
    kinds
        shape (d + 1) + local face, of the first element. Faces of a kind are translates.
    is_whole
        Whether all of the face lies in its elements' side.
    """

    elements: Ints
    kinds: Ints
    is_whole: Mask


@dataclass(frozen=True)
class Geometry:
    """All that the forms need to know of the domain.

    Attributes
    ----------
    order
        The order of the elements that the rules are accurate for.
    cut_cells, cut_faces
        Rules on the physical parts of cut elements, and of faces that are not whole.
    walls, surface
        Rules on the box's boundary and on Γ. In an interface problem Γ has two owners, which
        are in different cells where it runs along a face.
    unresolved
        In how many cells, on all ranks, curved geometry fell back to flat patches.
    """

    background: Background
    order: int
    elements: Elements
    faces: Faces
    cut_cells: Rule
    cut_faces: Rule
    walls: Rule
    surface: Rule
    unresolved: int

    @cached_property
    def volumes(self) -> Floats:
        """The measure of each element's physical part."""
        whole = np.where(self.elements.is_cut, 0, self.background.cell_volume)
        return whole + self.total(self.cut_cells)

    @property
    def ghost_faces(self) -> Mask:
        """Which faces belong to a cut element: the paper's ℱ_h^g."""
        return np.any(self.elements.is_cut[self.faces.elements], axis=1)

    def total(self, rule: Rule) -> Floats:
        """Return the measure of a rule's pieces, summed by first owner."""
        return np.bincount(rule.owners[:, 0], rule.integrate(), len(self.elements)).astype(float)


def whole_face_rule(
    background: Background, owners: Ints, cells: Ints, local: Ints, count: int
) -> Rule:
    """Return a Gauss rule on one local face of each of ``cells``."""
    corners = face_vertices(background.dimension + 1)[local]
    vertices = np.take_along_axis(background.vertices(cells), corners[..., None], axis=1)
    normals = background.face_normals[cells % background.shapes, local]
    return Rule.on_simplices(owners, vertices, count, normals)
