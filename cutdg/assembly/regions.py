"""The parts that a region of integration consists of, and the terms that a form has on them.

A region is a list of parts. One is a cut quadrature rule, whose every piece needs a local matrix of
its own. The others are whole cells, faces and patches. Translates among those share their matrix,
unless the form reads something in which they differ.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, across, take_rows
from cutdg._runtime.threads import chunks, thread_map
from cutdg.assembly.local import Form, local_matrices
from cutdg.assembly.points import CellPoints, CutPoints, Points, Varies, WholePoints
from cutdg.assembly.space import BrokenSpace
from cutdg.linalg.local_matrices import Deferred, Term
from cutdg.mesh.simplices import face_vertices
from cutdg.quadrature.rule import Rule

# Some pieces' owners, and how to make their points.
Chunk = tuple[Ints, Callable[[], Points]]


@dataclass(frozen=True)
class Part(ABC):
    """Pieces of one kind in a ``space`` whose h is ``unit`` times each element's scale."""

    space: BrokenSpace
    unit: float

    @property
    @abstractmethod
    def owners(self) -> Ints:
        """The elements of each piece."""

    @abstractmethod
    def only(self, pieces: Mask) -> Self: ...

    @abstractmethod
    def chunks(self, cost: float) -> list[Chunk]:
        """Split the pieces for work of some cost for each point."""

    def touching(self, elements: Mask) -> Self:
        """Return the pieces that have any of some elements."""
        return self.only(across(np.logical_or, elements[self.owners]))

    def terms(self, form: Form) -> list[Term | Deferred]:
        def blocks(points: Callable[[], Points]) -> Floats:
            return local_matrices(form, points())

        parts = self.chunks(self._width / 8)
        return [Deferred(owners, partial(blocks, points)) for owners, points in parts]

    @property
    def _width(self) -> int:
        return self.space.basis.size * self.owners.shape[1]


@dataclass(frozen=True)
class CutPart(Part):
    rule: Rule

    @property
    def owners(self) -> Ints:
        return self.rule.owners

    def only(self, pieces: Mask) -> Self:
        return replace(self, rule=self.rule.of_pieces(pieces))

    def chunks(self, cost: float) -> list[Chunk]:
        rules = self.rule.split(cost) if len(self.rule) else []
        return [(rule.owners, partial(CutPoints, self.space, self.unit, rule)) for rule in rules]


@dataclass(frozen=True)
class WholePart(Part):
    """``items`` number its pieces: they are elements, or faces."""

    items: Ints

    @property
    @abstractmethod
    def kinds(self) -> Ints:
        """Small numbers that only translates share."""

    @abstractmethod
    def points(self, pieces: Ints | slice, count: int) -> Points:
        """Return a rule of degree 2 count − 1."""

    def only(self, pieces: Mask) -> Self:
        return self if pieces.all() else replace(self, items=take_rows(self.items, pieces))

    def chunks(self, cost: float) -> list[Chunk]:
        """There is one more Gauss point each way than a mass matrix needs, for the coefficients."""
        count = self.space.basis.order + 2
        parts = chunks(len(self.items), cost * count**self.space.geometry.background.dimension)
        return [(self.owners[p], partial(self.points, p, count)) for p in parts if p.stop]

    def terms(self, form: Form) -> list[Term | Deferred]:
        """Integrate one of each set of translates. Divide the sets by whatever the form reads."""
        kinds, alike = self.kinds, list[np.ndarray]()
        while len(kinds):
            chosen, which = representatives(kinds)
            try:
                blocks = self._on_representatives(form, chosen, alike)
            except Varies as varies:
                if varies.values is None:
                    return super().terms(form)
                alike.append(varies.values)
                kinds = self._divided(which, varies.values)
            else:
                return [Term(self.owners, blocks, which, np.ones(len(which)))]
        return []

    def _on_representatives(self, form: Form, chosen: Ints, alike: list[np.ndarray]) -> Floats:
        count = self.space.basis.order + 1

        def blocks(part: slice) -> Floats:
            at = self.points(chosen[part], count)
            at.alike = alike
            return local_matrices(form, at)

        cost = self._width / 8 * count**self.space.geometry.background.dimension
        return np.concatenate(thread_map(blocks, chunks(len(chosen), cost)))

    def _divided(self, kinds: Ints, values: np.ndarray) -> Ints:
        distinct = np.unique(values)
        for owners in self.owners.T if len(distinct) > 1 else []:
            codes = np.searchsorted(distinct, values)[owners]
            kinds = representatives(kinds * len(distinct) + codes)[1]
        return kinds


def representatives(kinds: Ints) -> tuple[Ints, Ints]:
    """Return one piece of each kind, and each piece's place among those."""
    if kinds.max() > 4 * len(kinds):
        return np.unique(kinds, return_index=True, return_inverse=True)[1:]
    chosen = np.full(kinds.max() + 1, -1)  # which needs no sorting
    chosen[kinds] = np.arange(len(kinds))
    return chosen[chosen >= 0], ((chosen >= 0).cumsum() - 1)[kinds]


class WholeCells(WholePart):
    @property
    def owners(self) -> Ints:
        return self.items[:, None]

    @property
    def kinds(self) -> Ints:
        return self.space.shapes[self.items]

    def points(self, pieces: Ints | slice, count: int) -> Points:
        return CellPoints(self.space, self.unit, self.items[pieces], count)


class WholeFaces(WholePart):
    @cached_property
    def owners(self) -> Ints:
        return take_rows(self.space.geometry.faces.elements, self.items)

    @cached_property
    def kinds(self) -> Ints:
        return self.space.geometry.faces.kinds[self.items]

    def points(self, pieces: Ints | slice, count: int) -> Points:
        mesh, kinds = self.space.geometry.background, self.kinds[pieces]
        shapes, local = mesh.kinds.shapes[kinds, 0], mesh.kinds.local[kinds]
        corners = mesh.shape_corners[shapes[:, None], face_vertices(mesh.dimension + 1)[local]]
        offsets = np.stack([0 * mesh.kinds.offsets[kinds], mesh.kinds.offsets[kinds]], axis=1)
        arrays = corners[:, None], offsets, mesh.face_normals[shapes, local]
        return WholePoints(self.space, self.unit, self.owners[pieces], count, *arrays)
