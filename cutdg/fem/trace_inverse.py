"""The best constant of the inverse trace inequality on each cut element.

The paper's proof of coercivity bounds an element's normal derivatives on its faces by the energy of
a fat element nearby. Where there is none, we compute the best constant C in

    Σ_F ω ‖∂ₙv‖²_F ≤ C S(v),

The sum is over the faces that have a flux term, and ω is the element's weight in the average {·}
there. S is a part of the total energy that no other element's inequality uses: most of the
element's own energy, plus a part of its neighbours' energy, which the ghost penalty transfers. We
call the element the *borrower*, and such a neighbour a *lender*. A penalty above C on those faces
then makes the matrix definite.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.ranks import collective
from cutdg._runtime.threads import chunks, thread_map
from cutdg.fem.assembly.couplings import mean
from cutdg.fem.assembly.patch_families import macro_faces
from cutdg.fem.assembly.symbols import dot
from cutdg.fem.matrix import Matrix
from cutdg.fem.penalties import GhostPenalty
from cutdg.fem.space import Function, Space
from cutdg.linalg.local_matrices import Deferred
from cutdg.linalg.summing import add_at

# An element whose constant is computed lends the fraction _LENT of its energy. Any other element
# lends _SPARE / order, since it needs less of its own energy at a low order.
_LENT, _SPARE = 0.25, 0.75
# An energy below this fraction of a cell's stiffness is lost in the rounding of the penalties.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class TraceConstants:
    """The result of `trace_constants`.

    Attributes
    ----------
    values
        C for each element, (elements,), in the unit of β / h. It is zero where not asked for.
    floor
        A tiny matrix to add to the system. It keeps the energy of the thinnest elements above the
        rounding error.
    """

    values: Floats
    floor: Matrix


@collective
def trace_constants(
    V: Space,
    elements: Mask | None = None,
    ghost_penalty: Any = None,
    traces: Sequence[tuple[Function, Any]] | None = None,
    energy: Function = lambda u, v, at: dot(u.grad, v.grad),
) -> TraceConstants:
    """Return, for each of some elements, the least β / h that guarantees a definite SIPG matrix.

    Parameters
    ----------
    elements
        A mask (elements,). By default the cut elements are taken.
    ghost_penalty
        The value of the key ``ghost_penalty`` that stabilises the matrix, if not V's default.
    traces
        The pairs (form, region) on the left of the inverse trace inequality. By default the form is
        {∂ₙu ∂ₙv}, on all faces, interfaces and boundaries.
    energy
        The form on the right of the inequality, which is integrated over the cells.
    """
    V.require_scalar("trace_constants")
    mesh, geometry, basis = V.mesh, V.mesh.geometry, V.broken.basis
    chosen = V.held(np.array(mesh.elements.is_cut if elements is None else elements, dtype=bool))
    is_wanted, (values, floors) = chosen & geometry.elements.is_owned, np.zeros((2, len(chosen)))
    if mesh.ranks.sum(len(wanted := np.flatnonzero(is_wanted))):
        loans = _Loans(V, V.penalty_settings(ghost_penalty), is_wanted)
        borrowers = V.held(np.bincount(loans.pairs[:, 1], None, len(chosen))[V.broken.own])
        shares = np.where(chosen, _LENT, _SPARE / V.order) / borrowers.clip(min=1)
        right = _energies(V, energy, is_wanted, shares, loans)
        left = np.zeros_like(right)
        for form, region in _default_traces() if traces is None else traces:
            left += _own_blocks(V, form, region, is_wanted)
        units = np.einsum("sii->s", basis.stiffness)[geometry.shapes[wanted]]
        units *= geometry.densities[wanted] / basis.size
        parts = chunks(len(wanted), basis.size)
        found = thread_map(lambda p: _constants(left[p], right[p], units[p]), parts)
        values[wanted], is_faint = map(np.concatenate, zip(*found, strict=True))
        # A large penalty has a larger rounding error, and so needs a higher floor.
        largest = (
            np.einsum("eii->e", left) * values[wanted] * (mesh.h * geometry.scales[wanted]) ** 2
        )
        floors[wanted] = is_faint * _ROUNDING * np.maximum(units, 1e-4 * largest)
    faint = np.flatnonzero(own := floors[V.broken.own])
    blocks = own[faint, None, None] * (np.eye(basis.size) - 1 / basis.size)
    return TraceConstants(values[V.broken.own], Matrix.block_diagonal(V, faint, blocks))


def _default_traces() -> list[tuple[Function, str]]:
    regions = "faces", "interfaces", "boundary"
    return [(lambda u, v, at: mean(u.dn * v.dn), region) for region in regions]


def _constants(traces: Floats, energies: Floats, units: Floats) -> tuple[Floats, Mask]:
    """Return C for each element, and whether a polynomial's energy there is lost in rounding."""
    # Both forms vanish on constants. Give those an energy, so that their quotient is 0, not 0/0.
    levels, modes = np.linalg.eigh(energies + units[:, None, None] / energies.shape[1])
    floors = _ROUNDING * units[:, None]
    modes /= np.sqrt(levels.clip(min=0) + floors)[:, None]
    quotients = np.linalg.eigvalsh(modes.transpose(0, 2, 1) @ traces @ modes)
    return quotients[:, -1], levels[:, 0] < 10 * floors[:, 0]


def _own_blocks(V: Space, form: Function, region: Any, wanted: Mask) -> Floats:
    """Return the wanted held elements' blocks on the diagonal of a form's matrix."""
    size, slots, own_form = V.shape[1], wanted.cumsum() - 1, V.form(form, 2, ())
    total = np.zeros((wanted.sum(), size, size))
    for pieces in V.region(region).pieces:
        for term in pieces.touching(wanted).matrices(own_form):
            made = term.made() if isinstance(term, Deferred) else term
            for side, owners in enumerate(made.owners.T):
                own, is_wanted = slice(side * size, (side + 1) * size), wanted[owners]
                add_at(
                    total, slots[owners[is_wanted]], made.blocks[made.which[is_wanted], own, own]
                )
    return total


class _Loans:
    """The ``pairs`` (borrower, lender) of elements that a ghost penalty couples.

    The penalty acts on the difference of their two polynomials. So half of the penalty, plus a part
    of the lender's energy, bounds the energy of the borrower's polynomial on the lender's cell.
    """

    def __init__(self, V: Space, settings: GhostPenalty, wanted: Mask) -> None:
        self._V, self._gamma, geometry = V, settings.gamma, V.mesh.geometry
        self._blocks: Floats | None = None
        if not (settings.stabilises and settings.times_kappa):
            self.pairs = np.empty((0, 2), dtype=int)
            return
        if settings.kind == "agglomerated":
            region = V.mesh.region("agglomerates", fat_fraction=settings.fat_fraction)
            self.pairs = region.pieces[0].owners
        elif settings.is_weak or settings.kind == "local":
            self.pairs = macro_faces(V.mesh.data, settings.fat_fraction)[1]
        else:
            pairs = geometry.faces.elements[geometry.ghost_faces]
            self.pairs = np.vstack([pairs, pairs[:, ::-1]])
        if settings.kind == "face" or callable(settings.kind):
            self._take_blocks(V.ghost_penalty(settings, weighted=False), wanted)

    def blocks(self, part: slice, pairs: Ints, extension: Floats) -> Floats:
        """Return half of g_h on ``pairs``, the slice ``part`` of the wanted borrowers' pairs."""
        if self._blocks is not None:
            return self._blocks[part] / 2
        # A node patch holds many pairs, but a pair lies in as many node patches.
        geometry = self._V.mesh.geometry
        densities = geometry.densities[pairs]
        volumes = geometry.cell_volumes[pairs] / densities * densities.min(axis=1, keepdims=True)
        first, second = volumes.T[..., None, None] * self._V.broken.basis.unit_mass
        weights = self._gamma[0] / (self._V.mesh.h * geometry.scales[pairs].max(axis=1)) ** 2 / 2
        second = extension.transpose(0, 2, 1) @ second @ extension
        return weights[:, None, None] * _in_series(first, second)

    def _take_blocks(self, penalty: Matrix, wanted: Mask) -> None:
        """Sum the penalty's local matrices for the wanted borrowers, and drop uncoupled pairs.

        A local matrix is used only if it vanishes when both elements have the same polynomial,
        since only then is it a form in the difference of their polynomials.
        """
        basis, elements = self._V.broken.basis, self._V.broken.elements
        size, names = basis.size, self.pairs @ [len(elements), 1]
        order, is_tied = np.argsort(names), np.zeros(len(names), dtype=bool)
        is_wanted = wanted[self.pairs[:, 0]]
        slots, total = is_wanted.cumsum() - 1, np.zeros((is_wanted.sum(), size, size))
        for term in penalty.terms if len(names) else []:
            if term.owners.shape[1] != 2 or term.factored or not len(term.owners):
                continue
            used, examples = np.unique(term.which, return_index=True)
            blocks, cells = term.blocks[used], elements.cells[term.owners[examples]]
            image = blocks[:, :, :size] + blocks[:, :, size:] @ basis.extension(*cells.T)
            if np.abs(image).max() > 1e-6 * np.abs(blocks).max():
                continue
            for owners, own in (
                (term.owners, slice(size)),
                (term.owners[:, ::-1], slice(size, None)),
            ):
                keys = owners @ [len(elements), 1]
                rows = order[np.searchsorted(names, keys, sorter=order).clip(max=len(names) - 1)]
                is_tied[rows[is_found := (names[rows] == keys) & (term.scale > 0)]] = True
                found = np.flatnonzero(is_found & is_wanted[rows])
                scaled = term.scale[found, None, None] * term.blocks[term.which[found], own, own]
                add_at(total, slots[rows[found]], scaled)
        self.pairs, self._blocks = self.pairs[is_tied], total[is_tied[is_wanted]]


def _energies(V: Space, form: Function, wanted: Mask, shares: Floats, loans: _Loans) -> Floats:
    """Return S for the wanted elements. A lender gives each borrower ``shares`` of its energy."""
    basis, cells = V.broken.basis, V.broken.elements.cells
    pairs, involved = loans.pairs[wanted[loans.pairs[:, 0]]], wanted.copy()
    involved[pairs[:, 1]] = True
    own, position = _own_blocks(V, form, "cells", involved), involved.cumsum() - 1
    total, slots = (1 - _LENT) * own[position[wanted]], wanted.cumsum() - 1
    for part in chunks(len(pairs), 4 * basis.size) if len(pairs) else []:
        borrower, lender = pairs[part].T
        extension = basis.extension(cells[borrower], cells[lender])
        lent = shares[lender, None, None] * own[position[lender]]
        lent = extension.transpose(0, 2, 1) @ lent @ extension
        add_at(total, slots[borrower], _in_series(loans.blocks(part, pairs[part], extension), lent))
    return total


def _in_series(first: Floats, second: Floats) -> Floats:
    """Return the matrix of v ↦ min over w of first(v − w) + second(w): the parallel sum."""
    # Both may vanish on constants, so their sum is regularised at the level of its rounding error.
    floor = 1e-15 * np.einsum("nii->n", first)[:, None, None] * np.eye(first.shape[1])
    result = first @ np.linalg.solve(first + second + floor, second)
    return (result + result.transpose(0, 2, 1)) / 2
