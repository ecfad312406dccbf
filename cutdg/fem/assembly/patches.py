"""Patches of elements as a region, with the L² projection π_P onto polynomials on each.

As π_P is orthogonal, (π_P u, v) = (u, π_P v) = (π_P u, π_P v). So any form in the values and their
projections has a matrix a M + b Q Qᵀ, where M is the mass matrix and Q Qᵀ is the matrix of
(π_P u, π_P v). It needs no quadrature. On a patch of two elements, a form may instead compare their
polynomials by `jump`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.threads import chunks, thread_map
from cutdg.exceptions import InputError
from cutdg.fem.assembly.basis import Basis
from cutdg.fem.assembly.form import Form, require_finite
from cutdg.fem.assembly.pieces import Chunk, WholePieces, representatives
from cutdg.fem.assembly.points import CellPoints, Points, WholePoints
from cutdg.fem.assembly.symbols import NO_SIDE, PROJECTION, VALUE
from cutdg.linalg.local_matrices import Deferred, LocalMatrices
from cutdg.mesh.reference import monomials


@dataclass(frozen=True)
class Patches(WholePieces):
    """Patches whose ``items`` list each patch's elements, padded with −1.

    A patch takes the h of its first element. But the patch of the two elements at a face takes the
    smaller h, and has that face's kind in ``face_kinds``.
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

    def owned(self) -> Self:
        return self

    def chunks(self, order: int, cost: float, rough: bool = False) -> list[Chunk]:
        if not self._are_pairs:
            raise InputError("only a matrix can be integrated over patches of more than two")
        return super().chunks(order, 2 * cost, rough)

    def points(self, pieces: Ints | slice, count: int) -> Points:
        """Return Gauss points on both cells of each pair. Both polynomials extend over both."""
        mesh, pairs = self.mesh.geometry.background, self.items[pieces]
        origins = mesh.origins(self.mesh.elements.cells[pairs].ravel()).reshape(len(pairs), 2, -1)
        offsets = origins - origins[:, :1]
        cells = mesh.shape_corners[self.mesh.geometry.shapes[pairs]] + offsets[:, :, None]
        at = WholePoints(self.mesh, pairs, count, cells, offsets)
        at.h = self._sizes(pieces).repeat(at.counts)[None]
        return at

    def matrices(self, form: Form) -> list[LocalMatrices | Deferred]:
        if not len(self.items):
            return []
        centres = CellPoints(self.mesh, self.items[:, 0], 1)
        centres.h, centres.sides = self._sizes(slice(None))[None], 2 * self._are_pairs
        found = form(centres)
        factors = {factor for pair in found for factor in pair if factor}
        if self._are_pairs and all(factor.side != NO_SIDE for factor in factors):
            return super().matrices(form)
        if any(f[:3] not in (VALUE[:3], (PROJECTION, 0, NO_SIDE)) for f in factors):
            raise InputError(
                "on patches a form has only values and their projections, "
                "or on patches of two only what jump and mean give"
            )
        if any(u.component != v.component for u, v in found):
            raise InputError("with projections, a form may not couple different components")
        # a M + b Q Qᵀ = (a + b) M − b (M − Q Qᵀ), and M − Q Qᵀ vanishes on polynomials.
        whole, projected = np.zeros((2, len(form.bases), len(self.items)))
        densities = self.mesh.geometry.densities[self.items[:, 0]]
        for (u, v), coefficient in found.items():
            require_finite(coefficient)
            whole[u.component] += (own := coefficient * densities)
            projected[u.component] += own * (PROJECTION in (u.kind, v.kind))
        terms: list[LocalMatrices | Deferred] = []
        for basis, start, a, b in zip(form.bases, form.starts, whole, projected, strict=False):
            made = [self._mass(basis, a)] if a.any() else []
            made += self._fluctuation(basis, -b) if b.any() else []
            terms += [term.moved(start) for term in made]
        return terms

    @property
    def _are_pairs(self) -> bool:
        return self.items.shape[1] == 2 and bool((self.items >= 0).all())

    def _sizes(self, pieces: Ints | slice) -> Floats:
        scales = self.mesh.geometry.scales[
            self.items[pieces, : 1 if self.face_kinds is None else 2]
        ]
        return self.mesh.unit * scales.min(axis=1)

    def _mass(self, basis: Basis, scale: Floats) -> LocalMatrices:
        """Return the mass matrices of the patches' members, times each patch's ``scale``.

        Each member is paired with its patch's first element, so that a ghost penalty takes its κ.
        """
        size = basis.size
        mass = np.zeros((1, 2 * size, 2 * size))
        mass[0, size:, size:] = basis.unit_mass
        rows, columns = np.nonzero(self.items >= 0)
        members = np.column_stack([self.items[rows, 0], self.items[rows, columns]])
        volumes = self.mesh.geometry.background.volumes(self.mesh.elements.cells[members[:, 1]])
        return LocalMatrices(members, mass, np.zeros(len(rows), dtype=int), scale[rows] * volumes)

    def _fluctuation(self, basis: Basis, scale: Floats) -> list[LocalMatrices]:
        """Return M − Q Qᵀ, factored except on pairs: a 3D node patch would take megabytes."""
        chosen, which = representatives(self.kinds)
        cells = np.where(self.items >= 0, self.mesh.elements.cells[self.items], -1)[chosen]
        parts = chunks(len(cells), cells.shape[1] * basis.size)
        factors = np.concatenate(thread_map(lambda p: _projection_factors(basis, cells[p]), parts))
        if not self._are_pairs:
            return [
                self._mass(basis, scale),
                LocalMatrices(self.items, factors, which, -scale, factored=True),
            ]
        volumes = basis.background.volumes(cells).repeat(basis.size, axis=1)
        masses = volumes[..., None] * np.kron(np.eye(2), basis.unit_mass)
        return [
            LocalMatrices(self.items, masses - factors @ factors.transpose(0, 2, 1), which, scale)
        ]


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
