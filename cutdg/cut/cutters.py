"""The two ways to cut cells, behind one interface, and the choice between them.

A cutter takes the cells that Γ may pass through, and divides them into `Fragments` of one material
each. `LevelSetCutter` follows smooth functions to high order. `PolyhedralCutter` clips exactly by
the triangles of a file. One cutter serves all the shapes of a problem, and `choose_cutter` alone
decides which.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.ranks import Ranks
from cutdg.cut.levelset.band import Cutting
from cutdg.cut.levelset.dissection import Dissection
from cutdg.cut.levelset.triangulation import straight_subcells
from cutdg.cut.polyhedral.clipping import Clipping
from cutdg.cut.polyhedral.cones import simplices_of
from cutdg.cut.polyhedral.faceting import REFINEMENT, Interpolant, clip_cells, clip_mesh
from cutdg.cut.resolve.branches import grazed_cells
from cutdg.cut.resolve.choice import choose_band, lost_beside_files
from cutdg.cut.topology.elements import Elements, elements_of
from cutdg.cut.topology.faces import Faces
from cutdg.mesh.domain import Domain
from cutdg.mesh.mesh import Mesh
from cutdg.mesh.simplices import SimplexMesh
from cutdg.shapes.level_set import LevelSet


@dataclass(frozen=True)
class CutCells:
    """The result of dissecting the cells of a mesh.

    Attributes
    ----------
    mesh
        The given mesh, or a finer one. Its undecided cells are those that were dissected.
    dissection
        The ``fragments`` of those cells, with the cutter's own record of each fragment's shape.
    curved
        Whether Γ follows the shapes themselves, rather than their linear interpolants.
    unresolved
        The number of cells, on all ranks, in which curved geometry fell back to flat panels.
    cells_with_lost_features
        The owned cells in which a feature of a shape is known to be lost.
    """

    mesh: Mesh
    dissection: Dissection | Clipping
    curved: bool
    unresolved: int
    cells_with_lost_features: Ints


@dataclass(frozen=True)
class Cutter(ABC):
    """A way to cut cells by the shapes of a ``domain``."""

    domain: Domain

    @property
    @abstractmethod
    def lattice_spacing(self) -> float | None:
        """The spacing of a fixed lattice on which curved formulas are interpolated, if any."""

    def followed(self, level_set: LevelSet, mesh: SimplexMesh, points: Floats) -> Floats:
        """Evaluate the function whose zero set a curved Γ follows, at ``points`` (n, d)."""
        return level_set(points)

    @abstractmethod
    def dissect(self, mesh: Mesh, ranks: Ranks) -> CutCells:
        """Divide the undecided cells into fragments, and warn of features that this loses."""

    @abstractmethod
    def undivided(self, mesh: Mesh, elements: Elements, faces: Faces, ranks: Ranks) -> Ints:
        """Return the cells in which the separate pieces of a material should form one element."""

    @abstractmethod
    def triangulate(
        self, mesh: SimplexMesh, elements: Elements, chosen: Ints, curved: bool, divisions: int
    ) -> tuple[Floats, Ints, Ints]:
        """Return straight simplices (n, d + 1, d) that fill at least the ``chosen`` cut elements.

        Two more arrays follow, which pair the index of a simplex with an element that may contain
        it. A ``curved`` Γ is followed to about 1 / ``divisions`` of a cell, or better.
        """


class LevelSetCutter(Cutter):
    """Cuts along formulas, callables and sampled images, or along any shape's interpolant."""

    @property
    def lattice_spacing(self) -> None:
        return None

    def dissect(self, mesh: Mesh, ranks: Ranks) -> CutCells:
        mesh, band, unresolved, lost = choose_band(self.domain, mesh, ranks)
        return CutCells(mesh, Dissection.of(band), band.cutting.curved, unresolved, lost)

    def undivided(self, mesh: Mesh, elements: Elements, faces: Faces, ranks: Ranks) -> Ints:
        if not ranks.sum(not elements.is_alone.all()):
            return elements.cells[:0]
        return grazed_cells(mesh, self.domain.layout, elements, faces, ranks)

    def triangulate(
        self, mesh: SimplexMesh, elements: Elements, chosen: Ints, curved: bool, divisions: int
    ) -> tuple[Floats, Ints, Ints]:
        cutting = Cutting(mesh, self.domain.layout, self.domain.order, curved)
        cells = np.unique(elements.cells[chosen])
        cells, materials, vertices = straight_subcells(cutting, cells, divisions)
        return vertices, *elements.pieces_in(
            cells, mesh.claimed(cells, materials, self.domain.layout.void)
        )


class PolyhedralCutter(Cutter):
    """Clips by the triangles of surface files and segmentations."""

    @property
    def lattice_spacing(self) -> float:
        return self.domain.spacing.min() / REFINEMENT[self.domain.dimension]

    def followed(self, level_set: LevelSet, mesh: SimplexMesh, points: Floats) -> Floats:
        return level_set(points) if level_set.faceted else Interpolant.of(level_set, mesh)(points)

    def dissect(self, mesh: Mesh, ranks: Ranks) -> CutCells:
        lost = lost_beside_files(self.domain, mesh, ranks)
        mesh, clipping = clip_mesh(self.domain.layout, mesh)
        return CutCells(mesh, clipping, curved=True, unresolved=0, cells_with_lost_features=lost)

    def undivided(self, mesh: Mesh, elements: Elements, faces: Faces, ranks: Ranks) -> Ints:
        return elements.cells[:0]

    def triangulate(
        self, mesh: SimplexMesh, elements: Elements, chosen: Ints, curved: bool, divisions: int
    ) -> tuple[Floats, Ints, Ints]:
        clipping = clip_cells(self.domain.layout, mesh, np.unique(elements.cells[chosen]))
        owners = elements_of(elements, clipping.fragments.claimed(mesh, self.domain.layout.void))
        fragments, vertices = simplices_of(clipping, np.isin(owners, chosen))
        return vertices, np.arange(len(vertices)), owners[fragments]


def choose_cutter(domain: Domain) -> Cutter:
    """Return the polyhedral cutter if a shape has facets, unless linear geometry is requested."""
    has_triangles = any(level_set.faceted for level_set in domain.layout.level_sets)
    if has_triangles and domain.geometry != "linear":
        return PolyhedralCutter(domain)
    return LevelSetCutter(domain)
