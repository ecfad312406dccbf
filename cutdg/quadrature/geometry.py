"""The result of cutting a mesh: active elements, their faces, and quadrature where Γ cuts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.cut.topology.elements import Elements
from cutdg.cut.topology.faces import Faces, at_either_end
from cutdg.mesh.measure import Measure
from cutdg.mesh.mesh import Mesh
from cutdg.mesh.simplices import SimplexMesh, face_vertices
from cutdg.quadrature.rule import Rule

# How far rounding may move a point off its face, as a fraction of the cell's height.
_ON_FACE = 1e-5
_RULES = ("cut_cells", "cut_faces", "walls", "boundary", "interface")


@dataclass(frozen=True)
class Geometry:
    """All that the forms need to know of the domain.

    Attributes
    ----------
    order
        The polynomial order for which the rules are accurate.
    cut_cells, cut_faces
        Rules on the physical parts of cut elements, and of faces that are not whole.
    walls, boundary
        Rules on the mesh's boundary, and on the part of Γ that borders the void.
    interface
        A rule on the part of Γ between two materials. The first owner has the lower material.
    curved
        Whether Γ follows the level sets themselves, rather than their linear interpolants.
    unresolved
        The number of cells, on all ranks, in which curved geometry fell back to flat panels.
    misdrawn
        The owned cells in which a feature of a shape is known to be lost.
    graded
        The mesh, if grading around small features has changed it.
    revolved
        Whether the domain is a body of revolution. This is how `measure` is stored.
    layers
        With a margin: the number of faces from each element to the nearest with a physical part.
    """

    background: SimplexMesh
    order: int
    elements: Elements
    faces: Faces
    cut_cells: Rule
    cut_faces: Rule
    walls: Rule
    boundary: Rule
    interface: Rule
    curved: bool
    unresolved: int
    warnings: tuple[str, ...] = ()
    misdrawn: Ints | None = None
    graded: Mesh | None = None
    revolved: bool = False
    layers: Ints | None = None

    @property
    def surface(self) -> Rule:
        """The rule on Γ: the interface if there is one, and otherwise the boundary."""
        return self.interface if len(self.interface) else self.boundary

    @cached_property
    def cell_volumes(self) -> Floats:
        """The measure of each element's cell."""
        return self.background.volumes(self.elements.cells) * self.densities

    @cached_property
    def measure(self) -> Measure:
        return Measure(self.revolved)

    @cached_property
    def densities(self) -> Floats:
        """The mean of the measure's density on each element's cell."""
        if self.measure.is_uniform:
            return np.broadcast_to(1.0, len(self.elements))
        return self.measure.density(self.background.vertices(self.elements.cells)).mean(axis=1)

    def weighted(self, rule: Rule) -> Rule:
        """Return a rule for dx with its weights multiplied by the density of the measure."""
        if self.measure.is_uniform:
            return rule
        return replace(rule, weights=rule.weights * self.measure.density(rule.points))

    def in_measure(self, measure: Measure, precision: float) -> "Geometry":
        """Return the geometry with rules for ``measure``, less boundary points of density zero."""
        if measure.is_uniform:
            return self
        body = replace(self, **vars(measure))
        uncut = self.background.vertices(self.elements.cells[~self.elements.is_cut])
        for points in (
            uncut.reshape(-1, uncut.shape[2]),
            self.cut_cells.points,
            self.boundary.points,
        ):
            measure.require_defined(points, precision)
        rules: dict[str, Any] = {name: getattr(self, name) for name in _RULES}
        for name in ("walls", "boundary"):
            rules[name] = rules[name].select(~measure.vanishes(rules[name].points, precision))
        rules = {name: body.weighted(rule) for name, rule in rules.items()}
        return replace(body, **rules)

    @cached_property
    def shapes(self) -> Ints:
        """The shape of each element's cell."""
        return self.background.shape_of(self.elements.cells)

    @cached_property
    def scales(self) -> Floats:
        """Each element's h, divided by the h of a cell with the mesh's spacing."""
        return self.background.shape_scales[self.shapes]

    @cached_property
    def volumes(self) -> Floats:
        """The measure of each element's physical part."""
        return np.where(self.elements.is_cut, self.total(self.cut_cells), self.cell_volumes)

    @cached_property
    def ghost_faces(self) -> Mask:
        """Which faces belong to a cut element: the paper's ℱ_h^g."""
        return at_either_end(self.elements.is_cut, self.faces.elements)

    @cached_property
    def on_surface(self) -> Mask:
        """Which elements have a piece of Γ and lie on the inner side of that piece."""
        owners = np.append(self.boundary.owners[:, 0], self.interface.owners[:, 0])
        return np.bincount(owners, minlength=len(self.elements)) > 0

    @cached_property
    def in_margin(self) -> Mask:
        """Which elements have no physical part, and are active only because of the margin."""
        return np.zeros(len(self.elements), dtype=bool) if self.layers is None else self.layers > 0

    @cached_property
    def fatness(self) -> Floats:
        """Each element's physical volume fraction. In the margin, minus the element's layer."""
        return self.volumes / self.cell_volumes - (0 if self.layers is None else self.layers)

    def with_elements(self, elements: Elements, places: Ints) -> "Geometry":
        """Return the geometry with more ``elements``. ``places`` maps old indices to new ones."""
        rules: dict[str, Any] = {name: getattr(self, name) for name in _RULES}
        rules = {name: replace(rule, owners=places[rule.owners]) for name, rule in rules.items()}
        faces = replace(self.faces, elements=places[self.faces.elements])
        return replace(self, elements=elements, faces=faces, **rules)

    @cached_property
    def inner_points(self) -> Floats:
        """A point in each element's physical part."""
        points = self.background.vertices(self.elements.cells).mean(axis=1)
        points[self.cut_cells.owners[:, 0]] = self.cut_cells.points[self.cut_cells.middles]
        return points

    def all_cells(self) -> Rule:
        """Return a rule on all elements. It takes far more memory than the forms need."""
        uncut = np.flatnonzero(~self.elements.is_cut)
        vertices = self.background.vertices(self.elements.cells[uncut])
        return Rule.join(
            [
                self.cut_cells,
                self.weighted(Rule.on_simplices(uncut[:, None], vertices, self.order + 2)),
            ]
        )

    def faces_under(self, rule: Rule) -> Ints:
        """Return the local face of the first owner on which each piece of a rule lies, or −1."""
        cells = self.elements.cells[rule.owners[:, 0]]
        local = local_faces(self.background, cells, rule)
        heights = self.background.barycentric(cells, rule.points[rule.middles])
        return np.where(np.abs(heights[np.arange(len(rule)), local]) < _ON_FACE, local, -1)

    def labels(self, rule: Rule) -> Ints:
        """Return the mesh's label of the face under each piece, or zero."""
        local = self.faces_under(rule)
        labels = self.background.face_labels(self.elements.cells[rule.owners[:, 0]])
        return labels[np.arange(len(rule)), local] * (local >= 0)

    def total(self, rule: Rule) -> Floats:
        """Return the measure of a rule's pieces, summed by first owner."""
        return np.bincount(rule.owners[:, 0], rule.integrate(), len(self.elements)).astype(float)


def local_faces(mesh: SimplexMesh, cells: Ints, rule: Rule) -> Ints:
    """Return the local face of ``cells[i]`` on which piece i of a rule lies, from the normals."""
    normals = mesh.face_normals[mesh.shape_of(cells)]
    return np.linalg.norm(normals - rule.normals[rule.middles, None], axis=2).argmin(axis=1)


def whole_face_rule(mesh: SimplexMesh, owners: Ints, cells: Ints, local: Ints, count: int) -> Rule:
    """Return a Gauss rule on one local face of each of ``cells``."""
    corners = face_vertices(mesh.dimension + 1)[local]
    vertices = np.take_along_axis(mesh.vertices(cells), corners[..., None], axis=1)
    normals = mesh.face_normals[mesh.shape_of(cells), local]
    return Rule.on_simplices(owners, vertices, count, normals)
