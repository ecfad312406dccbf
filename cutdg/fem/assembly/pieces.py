"""The pieces that a region of integration consists of, and a form's local matrices on them.

A *piece* is a cell, a face or a patch, or the part of one that a cut quadrature rule covers. Each
cut piece needs a local matrix of its own. Whole pieces that are translates of one another share
their matrix, unless the form reads a quantity in which they differ.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, across, take_rows
from cutdg._runtime.threads import chunks, thread_map
from cutdg.fem.assembly.basis import Basis
from cutdg.fem.assembly.broken import MeshData
from cutdg.fem.assembly.form import Form
from cutdg.fem.assembly.local import local_matrices
from cutdg.fem.assembly.points import CellPoints, CutPoints, Points, Varies, WholePoints
from cutdg.linalg.local_matrices import Deferred, LocalMatrices
from cutdg.mesh.selection import Selection
from cutdg.mesh.simplices import face_vertices
from cutdg.quadrature.rule import Rule

# The elements of some pieces, and a function that returns their quadrature points.
Chunk = tuple[Ints, Callable[[], Points]]


@dataclass(frozen=True)
class Pieces(ABC):
    """Pieces of one kind."""

    mesh: MeshData

    @property
    @abstractmethod
    def owners(self) -> Ints:
        """The elements of each piece."""

    @abstractmethod
    def only(self, pieces: Mask) -> Self: ...

    @abstractmethod
    def chunks(self, order: int, cost: float, rough: bool = False) -> list[Chunk]:
        """Split the pieces into chunks of work, with a quadrature rule for this ``order``.

        ``cost`` is the relative work for each point. A ``rough`` rule has few points, and its
        errors cancel over many pieces.
        """

    def touching(self, elements: Mask) -> Self:
        """Return the pieces that have an element which the mask ``elements`` selects."""
        return self.only(across(np.logical_or, elements[self.owners]))

    def owned(self) -> Self:
        """Return the pieces with an owned element. On the others, the data may be undefined."""
        return self.touching(self.mesh.elements.is_owned)

    def shared_matrices(self, form: Form, most: float = np.inf) -> LocalMatrices | None:
        """Return shared local matrices, or ``None`` if more than ``most`` would be needed."""
        return None

    def matrices(self, form: Form) -> list[LocalMatrices | Deferred]:
        def blocks(points: Callable[[], Points]) -> Floats:
            return local_matrices(form, points())

        if not len(self.owners):
            return []
        if shared := self.shared_matrices(form):
            return [shared]
        parts = self.chunks(form.order, form.width * self.owners.shape[1] / 8)
        return [Deferred(owners, partial(blocks, points)) for owners, points in parts]


@dataclass(frozen=True)
class CutPieces(Pieces):
    """The pieces of a ``rule``.

    Attributes
    ----------
    source
        The name of the `Geometry`'s rule from which ``rule`` is taken.
    selected
        The selections that have restricted that rule, each with whether its inside was kept.
    """

    rule: Rule
    source: str
    selected: tuple[tuple[Selection, bool], ...] = ()

    @classmethod
    def of(cls, mesh: MeshData, source: str) -> Self:
        return cls(mesh, getattr(mesh.geometry, source), source)

    @property
    def owners(self) -> Ints:
        return self.rule.owners

    def only(self, pieces: Mask) -> Self:
        return replace(self, rule=self.rule.of_pieces(pieces))

    def chunks(self, order: int, cost: float, rough: bool = False) -> list[Chunk]:
        if not len(self.rule):
            return []
        count, background = 0, self.mesh.geometry.background
        if rough:
            is_surface = self.rule.normals.shape[1] > 0
            count = (
                order + background.dimension
                if is_surface
                else 1 + Basis(background, order).size // 4
            )
            cost *= count * len(self.rule) / len(self.rule.weights)
        return [(rule.owners, partial(self._points, rule, count)) for rule in self.rule.split(cost)]

    def _points(self, rule: Rule, count: int) -> Points:
        on_level_sets = self.source in ("boundary", "interface")
        return CutPoints(self.mesh, rule.thinned(count) if count else rule, on_level_sets)


@dataclass(frozen=True)
class SurfacePieces(Pieces):
    """A wrapper of ``pieces`` that replaces their normals by a level set's ``normals``."""

    pieces: Pieces
    normals: Callable[[Floats], Floats]

    @property
    def owners(self) -> Ints:
        return self.pieces.owners

    def only(self, pieces: Mask) -> Self:
        return replace(self, pieces=self.pieces.only(pieces))

    def chunks(self, order: int, cost: float, rough: bool = False) -> list[Chunk]:
        parts = self.pieces.chunks(order, cost, rough)
        return [(owners, partial(self._points, points)) for owners, points in parts]

    def _points(self, made: Callable[[], Points]) -> Points:
        points = made()
        points.level_set_normals = self.normals
        return points


@dataclass(frozen=True)
class WholePieces(Pieces):
    """Uncut pieces. ``items`` has their numbers, as elements or as faces."""

    items: Ints

    @property
    @abstractmethod
    def kinds(self) -> Ints:
        """A small integer for each piece. Pieces with the same one are translates of each other."""

    @abstractmethod
    def points(self, pieces: Ints | slice, count: int) -> Points:
        """Return the Gauss points of a rule of degree 2 · ``count`` − 1 on some pieces."""

    def only(self, pieces: Mask) -> Self:
        return self if pieces.all() else replace(self, items=take_rows(self.items, pieces))

    def chunks(self, order: int, cost: float, rough: bool = False) -> list[Chunk]:
        """Split the pieces into chunks of work, with Gauss rules.

        To allow for variable coefficients, the rule has one more point in each direction than a
        mass matrix needs. A rough rule is exact for the square of a value on faces, and of a
        gradient in cells.
        """
        count = order + (self.owners.shape[1] - 1 if rough else 2)
        parts = chunks(len(self.items), cost * count**self.mesh.geometry.background.dimension)
        return [(self.owners[p], partial(self.points, p, count)) for p in parts if p.stop]

    def shared_matrices(self, form: Form, most: float = np.inf) -> LocalMatrices | None:
        """Integrate over one piece from each set of translates, and share its local matrix.

        If the form reads an array of values for each element, the sets are split so that the array
        is constant on each, and the integration restarts. If it reads the position, return
        ``None``.
        """
        kinds, alike = self.kinds, list[np.ndarray]()
        while len(kinds):
            chosen, which = representatives(kinds)
            if len(chosen) > most:
                break
            try:
                blocks = self._on_representatives(form, chosen, alike)
            except Varies as varies:
                if varies.values is None:
                    break
                alike.append(varies.values)
                kinds = self._divided(which, varies.values)
            else:
                return LocalMatrices(self.owners, blocks, which, np.ones(len(which)))
        return None

    def _on_representatives(self, form: Form, chosen: Ints, alike: list[np.ndarray]) -> Floats:
        count = form.basis.order + 1

        def blocks(part: slice) -> Floats:
            at = self.points(chosen[part], count)
            at.alike = alike
            return local_matrices(form, at)

        width = form.width * self.owners.shape[1]
        cost = width / 8 * count**form.basis.background.dimension
        return np.concatenate(thread_map(blocks, chunks(len(chosen), cost)))

    def _divided(self, kinds: Ints, values: np.ndarray) -> Ints:
        if (values == values[0]).all():
            return kinds
        distinct, codes = np.unique(values, return_inverse=True)
        for owners in self.owners.T:
            kinds = representatives(kinds * len(distinct) + codes[owners])[1]
        return kinds


def representatives(kinds: Ints) -> tuple[Ints, Ints]:
    """Return one piece of each kind, and for each piece the index of its representative."""
    if kinds.max() > 4 * len(kinds):
        return np.unique(kinds, return_index=True, return_inverse=True)[1:]
    chosen = np.full(kinds.max() + 1, -1)  # a lookup table avoids sorting
    chosen[kinds] = np.arange(len(kinds))
    return chosen[chosen >= 0], ((chosen >= 0).cumsum() - 1)[kinds]


class WholeCells(WholePieces):
    @property
    def owners(self) -> Ints:
        return self.items[:, None]

    @property
    def kinds(self) -> Ints:
        return self.mesh.geometry.shapes[self.items]

    def points(self, pieces: Ints | slice, count: int) -> Points:
        return CellPoints(self.mesh, self.items[pieces], count)


class WholeFaces(WholePieces):
    @cached_property
    def owners(self) -> Ints:
        return take_rows(self.mesh.geometry.faces.elements, self.items)

    @cached_property
    def kinds(self) -> Ints:
        return self.mesh.geometry.faces.kinds[self.items]

    def points(self, pieces: Ints | slice, count: int) -> Points:
        mesh, kinds = self.mesh.geometry.background, self.kinds[pieces]
        shapes, local = mesh.kinds.shapes[kinds, 0], mesh.kinds.local[kinds]
        corners = mesh.shape_corners[shapes[:, None], face_vertices(mesh.dimension + 1)[local]]
        offsets = np.stack([0 * mesh.kinds.offsets[kinds], mesh.kinds.offsets[kinds]], axis=1)
        arrays = corners[:, None], offsets, mesh.face_normals[shapes, local]
        return WholePoints(self.mesh, self.owners[pieces], count, *arrays)
