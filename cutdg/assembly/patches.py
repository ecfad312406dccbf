"""Patches of elements as a region, with the L² projection π_P onto polynomials on each.

As π_P is orthogonal, (π_P u, v) = (u, π_P v) = (π_P u, π_P v). So any form in the values and their
projections is a multiple of the mass matrix M plus one of the projection's, Q Qᵀ, and needs no
quadrature. On a patch of two, a form may instead compare their polynomials by `jump`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.threads import chunks, thread_map
from cutdg.assembly.basis import Basis
from cutdg.assembly.local import Form, one_row
from cutdg.assembly.points import CellPoints, Points, WholePoints
from cutdg.assembly.regions import Chunk, WholePart, representatives
from cutdg.assembly.symbols import NO_SIDE, PROJECTION, VALUE
from cutdg.exceptions import InputError
from cutdg.linalg.local_matrices import Deferred, Term
from cutdg.mesh.reference import monomials


@dataclass(frozen=True)
class Patches(WholePart):
    """The ``items`` are each patch's elements, padded with −1. The first gives it its h.

    Two elements around a face have that face's ``face_kinds``, and the smaller h.
    """

    face_kinds: Ints | None = None

    @property
    def owners(self) -> Ints:
        return self.items

    @property
    def kinds(self) -> Ints:
        return np.arange(len(self.items)) if self.face_kinds is None else self.face_kinds

    def only(self, pieces: Mask) -> Self:
        kinds = None if self.face_kinds is None else self.face_kinds[pieces]
        return replace(self, items=self.items[pieces], face_kinds=kinds)

    def touching(self, elements: Mask) -> Self:
        return self.only(elements[self.items[:, 0]])

    def chunks(self, cost: float) -> list[Chunk]:
        if not self._are_pairs:
            raise InputError("only a matrix can be integrated over patches of more than two")
        return super().chunks(2 * cost)

    def points(self, pieces: Ints | slice, count: int) -> Points:
        """Each of the two polynomials is extended over both cells."""
        mesh, pairs = self.space.geometry.background, self.items[pieces]
        origins = mesh.origins(self.space.elements.cells[pairs].ravel()).reshape(len(pairs), 2, -1)
        offsets = origins - origins[:, :1]
        cells = mesh.shape_corners[self.space.shapes[pairs]] + offsets[:, :, None]
        at = WholePoints(self.space, self.unit, pairs, count, cells, offsets)
        at.h = self._sizes(pieces).repeat(at.counts)[None]
        return at

    def terms(self, form: Form) -> list[Term | Deferred]:
        if not len(self.items):
            return []
        centres = CellPoints(self.space, self.unit, self.items[:, 0], 1)
        centres.h, centres.sides = self._sizes(slice(None))[None], 2 * self._are_pairs
        found = form(centres).terms
        factors = {factor for pair in found for factor in pair if factor}
        if self._are_pairs and all(factor.side != NO_SIDE for factor in factors):
            return super().terms(form)
        if any(f != VALUE and (f.kind, f.side) != (PROJECTION, NO_SIDE) for f in factors):
            raise InputError(
                "on patches a form has only values and their projections, "
                "or on patches of two only what jump and mean give"
            )
        # a M + b Q Qᵀ = (a + b) M − b (M − Q Qᵀ), and the last vanishes on polynomials.
        whole, projected = np.zeros((2, len(self.items)))
        densities = self.space.geometry.densities[self.items[:, 0]]
        for pair, coefficient in found.items():
            whole += (own := one_row(coefficient, centres) * densities)
            projected += own * (pair != (VALUE, VALUE))
        return [*([self._mass(whole)] if whole.any() else []), *self._fluctuation(-projected)]

    @property
    def _are_pairs(self) -> bool:
        return self.items.shape[1] == 2 and bool((self.items >= 0).all())

    def _sizes(self, pieces: Ints | slice) -> Floats:
        scales = self.space.scales[self.items[pieces, : 1 if self.face_kinds is None else 2]]
        return self.unit * scales.min(axis=1)

    def _mass(self, scale: Floats) -> Term:
        """Each member is paired with its patch's first element, whose κ a ghost penalty takes."""
        size = self.space.basis.size
        mass = np.zeros((1, 2 * size, 2 * size))
        mass[0, size:, size:] = self.space.basis.unit_mass
        rows, columns = np.nonzero(self.items >= 0)
        members = np.column_stack([self.items[rows, 0], self.items[rows, columns]])
        volumes = self.space.geometry.background.volumes(self.space.elements.cells[members[:, 1]])
        return Term(members, mass, np.zeros(len(rows), dtype=int), scale[rows] * volumes)

    def _fluctuation(self, scale: Floats) -> list[Term]:
        """Return M − Q Qᵀ. Formed, it would take megabytes for one node patch in 3D."""
        basis, (chosen, which) = self.space.basis, representatives(self.kinds)
        cells = np.where(self.items >= 0, self.space.elements.cells[self.items], -1)[chosen]
        parts = chunks(len(cells), cells.shape[1] * basis.size)
        factors = np.concatenate(thread_map(lambda p: _projection_factors(basis, cells[p]), parts))
        if not self._are_pairs:
            return [self._mass(scale), Term(self.items, factors, which, -scale, factored=True)]
        volumes = basis.background.volumes(cells).repeat(basis.size, axis=1)
        masses = volumes[..., None] * np.kron(np.eye(2), basis.unit_mass)
        return [Term(self.items, masses - factors @ factors.transpose(0, 2, 1), which, scale)]


def _projection_factors(basis: Basis, cells: Ints) -> Floats:
    """Return Q with (π_P v, π_P w)_P = vᵀ Q Qᵀ w, for patches of ``cells`` padded with −1."""
    mesh, filled = basis.background, cells.clip(0)
    nodes = basis.nodes(filled.ravel()).reshape(*cells.shape, basis.size, mesh.dimension)
    units = mesh.spacing * mesh.shape_sizes[mesh.shape_of(filled[:, :1]), None, None]
    centred = (nodes - nodes[:, :1].mean(axis=2, keepdims=True)) / units
    polynomials = monomials(centred, basis.indices[:, 1:])
    weights = np.sqrt(mesh.volumes(filled) * (cells >= 0))[..., None, None]
    root = np.linalg.cholesky(basis.unit_mass)
    weighted = (weights * (root.T @ polynomials)).reshape(
        -1, cells.shape[1] * basis.size, basis.size
    )
    orthonormal, _ = np.linalg.qr(weighted)
    return (weights * (root @ orthonormal.reshape(polynomials.shape))).reshape(orthonormal.shape)
