"""The properties of a cut mesh's elements, as arrays."""

from functools import cached_property
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.ranks import collective
from cutdg.expressions.field import per_side
from cutdg.fem.assembly.broken import BrokenSpace, MeshData
from cutdg.fem.exposure import exposed_elements


class MeshElements:
    """Arrays with one entry for each element, in the order of the unknowns.

    An element is a connected piece of one material in one cell. The arrays have the shape
    (elements,) unless another is stated. Under MPI they cover the elements that this rank owns.
    """

    def __init__(self, data: MeshData) -> None:
        self._data, self._geometry, self.ranks = data, data.geometry, data.ranks
        self._own = slice(*data.elements.owned)

    def __len__(self) -> int:
        return self._own.stop - self._own.start

    @property
    def cell(self) -> Ints:
        """The number of each element's cell. Several elements may share a cell."""
        return self._owned(self._geometry.background.serial_numbers(self._data.elements.cells))

    @property
    def material(self) -> Ints:
        """The index of each element's material, from 0."""
        return self._owned(self._data.elements.sides).astype(np.int64)

    @cached_property
    def centre(self) -> Floats:
        """The centroid of each element's physical part, (elements, d)."""
        geometry, rule = self._geometry, self._geometry.cut_cells
        centres = geometry.background.vertices(geometry.elements.cells).mean(axis=1)
        weights = np.abs(rule.weights) / geometry.measure.density(rule.points).clip(min=1e-300)
        owners = rule.spread(rule.owners[:, 0])
        sums = [np.bincount(owners, weights * x, len(centres)) for x in (1, *rule.points.T)]
        is_cut = sums[0] > 0
        centres[is_cut] = np.transpose(sums[1:])[is_cut] / sums[0][is_cut, None]
        return self._owned(centres)

    @property
    def point(self) -> Floats:
        """A point inside each physical part, (elements, d). The centroid may lie outside."""
        return self._owned(self._geometry.inner_points)

    @property
    def vertices(self) -> Floats:
        """The vertices of each element's cell, (elements, d + 1, d)."""
        return self._geometry.background.vertices(self._data.elements.cells[self._own])

    @property
    def volume(self) -> Floats:
        """The measure of each element's physical part."""
        return self._owned(self._geometry.volumes)

    @property
    def cell_volume(self) -> Floats:
        """The measure of each element's whole cell."""
        return self._owned(self._geometry.cell_volumes)

    @property
    def share(self) -> Floats:
        """The volume fraction ``volume / cell_volume``, from 0 to 1."""
        return self.volume / self.cell_volume

    @property
    def h(self) -> Floats:
        """The mesh size h that the penalties use on each element."""
        return self._data.unit * self._geometry.scales[self._own]

    @property
    def size(self) -> Floats:
        """The edge length of a cube whose d! simplices each have the volume of the cell."""
        mesh = self._geometry.background
        sizes = mesh.spacing.prod() ** (1 / mesh.dimension) * mesh.shape_sizes
        return sizes[self._geometry.shapes[self._own]]

    @property
    def is_cut(self) -> Mask:
        """Whether the element's physical part is less than its whole cell."""
        return self._owned(self._data.elements.is_cut)

    @cached_property
    def is_exposed(self) -> Mask:
        """Whether the element is cut where the paper's assumptions on Γ and the mesh may fail.

        That is where the body is thin, Γ has a sharp edge, or the cells are stretched.
        """
        return self._owned(exposed_elements(self._data))

    @property
    def has_lost_feature(self) -> Mask:
        """Whether the element's cell contains a feature of the shape that the cut has missed."""
        cells = self._geometry.misdrawn
        return np.isin(self._data.elements.cells[self._own], [] if cells is None else cells)

    @collective
    def evaluate(self, formula: Any) -> Floats:
        """Evaluate a formula, or a list with one for each material, at each element's `point`."""
        domain = self._data.domain
        fields = per_side("evaluate", formula, domain.dimension, domain.sides)
        return BrokenSpace(self._geometry).element_values(fields, self._own)

    @collective
    def neighbours(self, values: np.ndarray, ghost: bool = False) -> tuple[Ints, np.ndarray]:
        """Return element numbers (n,) and their neighbours' ``values`` (n,), across all faces.

        ``values`` has the shape (elements,). A face gives one entry for each of its two elements.
        The faces are those with a physical part, or with ``ghost`` the ghost penalty's faces.
        """
        faces, elements = self._geometry.faces, self._data.elements
        pairs = faces.elements[self._geometry.ghost_faces if ghost else faces.is_physical]
        pairs = np.vstack([pairs, pairs[:, ::-1]])
        own, other = pairs[elements.is_owned[pairs[:, 0]]].T
        return own - self._own.start, elements.extended(np.asarray(values), self._data.ranks)[other]

    @collective
    def around(self, values: Floats) -> Floats:
        """Sum ``values`` (elements,) around each vertex, and return each element's largest sum.

        The maximum is over the vertices of the element's cell. An element whose own value is zero
        gets zero.
        """
        held = self._data.elements.extended(np.asarray(values, dtype=float), self._data.ranks)
        rows, result = np.flatnonzero(held), np.zeros(len(held))
        keys = self._geometry.background.vertex_keys(self._data.elements.cells[rows])
        vertices = np.unique(keys.ravel(), return_inverse=True)[1].reshape(keys.shape)
        sums = np.bincount(vertices.ravel(), held[rows].repeat(keys.shape[1]))
        result[rows] = sums[vertices].max(axis=1)
        return result[self._own]

    def _owned(self, held: np.ndarray) -> Any:
        view = held[self._own]
        view.flags.writeable = False
        return view
