"""What a user can ask of a cut mesh's elements."""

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

    An element is a connected piece of one material in one cell. Under MPI a rank has its own.
    """

    def __init__(self, data: MeshData) -> None:
        self._data, self._geometry, self.ranks = data, data.geometry, data.ranks
        self._own = slice(*data.elements.owned)

    def __len__(self) -> int:
        return self._own.stop - self._own.start

    @property
    def cell(self) -> Ints:
        """The number of its cell. The elements of one cell have the same."""
        return self._owned(self._geometry.background.serial_numbers(self._data.elements.cells))

    @property
    def material(self) -> Ints:
        """The index of its material, from 0."""
        return self._owned(self._data.elements.sides).astype(np.int64)

    @cached_property
    def centre(self) -> Floats:
        """The centroid of its physical part, (elements, d)."""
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
        """A point inside its physical part, which the centre need not be, (elements, d)."""
        return self._owned(self._geometry.inner_points)

    @property
    def vertices(self) -> Floats:
        """The vertices of its cell, (elements, d + 1, d)."""
        return self._geometry.background.vertices(self._data.elements.cells[self._own])

    @property
    def volume(self) -> Floats:
        """The measure of its physical part."""
        return self._owned(self._geometry.volumes)

    @property
    def cell_volume(self) -> Floats:
        """The measure of its whole cell."""
        return self._owned(self._geometry.cell_volumes)

    @property
    def share(self) -> Floats:
        """The physical share of its cell, from 0 to 1."""
        return self.volume / self.cell_volume

    @property
    def h(self) -> Floats:
        """Its h in the penalties."""
        return self._data.unit * self._geometry.scales[self._own]

    @property
    def size(self) -> Floats:
        """The side of a cube whose simplices have the volume of its cell."""
        mesh = self._geometry.background
        sizes = mesh.spacing.prod() ** (1 / mesh.dimension) * mesh.shape_sizes
        return sizes[self._geometry.shapes[self._own]]

    @property
    def is_cut(self) -> Mask:
        """Whether it has less than its whole cell."""
        return self._owned(self._data.elements.is_cut)

    @cached_property
    def is_exposed(self) -> Mask:
        """Whether it is cut at a thin, sharp or stretched place, which the paper excludes."""
        return self._owned(exposed_elements(self._data))

    @property
    def has_lost_feature(self) -> Mask:
        """Whether its cell holds a feature of the shape that the cut has missed."""
        cells = self._geometry.misdrawn
        return np.isin(self._data.elements.cells[self._own], [] if cells is None else cells)

    @collective
    def evaluate(self, formula: Any) -> Floats:
        """Evaluate a formula, or a list with one for each material, at each one's `point`."""
        domain = self._data.domain
        fields = per_side("evaluate", formula, domain.dimension, domain.sides)
        return BrokenSpace(self._geometry).element_values(fields, self._own)

    @collective
    def neighbours(self, values: np.ndarray, ghost: bool = False) -> tuple[Ints, np.ndarray]:
        """Return an element's number and its neighbour's value, for each side of each face.

        The faces are those with a physical part, or else the ``ghost`` faces.
        """
        faces, elements = self._geometry.faces, self._data.elements
        pairs = faces.elements[self._geometry.ghost_faces if ghost else faces.is_physical]
        pairs = np.vstack([pairs, pairs[:, ::-1]])
        own, other = pairs[elements.is_owned[pairs[:, 0]]].T
        return own - self._own.start, elements.extended(np.asarray(values), self._data.ranks)[other]

    @collective
    def around(self, values: Floats) -> Floats:
        """Return the largest sum of some values over the elements at one vertex of its cell.

        It is found only for the elements whose own value is not zero.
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
