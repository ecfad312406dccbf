"""Raise β where the cut leaves the paper's proof of coercivity without its assumptions.

The proof bounds an element's normal derivatives on its faces by the energy of a fat element
nearby. Without one, we compute the best constant C in

    Σ_F ω ‖∂ₙv‖²_F ≤ C S(v),

over the faces that have a flux term, with ω the element's share of the average there. S is energy
that no other element counts on: most of its own, and what the ghost penalty lends it from its
neighbours. A penalty above C on those faces then makes the matrix definite.
"""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.threads import chunks, thread_map
from cutdg.assembly.space import BrokenSpace
from cutdg.assembly.templates import face_templates
from cutdg.assembly.terms import Term, gram
from cutdg.forms.boundary import Portions
from cutdg.forms.ghost.penalties import derivative_jumps
from cutdg.forms.ghost.projection import agglomerates
from cutdg.forms.interface import interface_weights
from cutdg.forms.safeguards.exposure import exposed_elements
from cutdg.forms.sipg import stiffness
from cutdg.problem.problem import PAPERS_BETA, Problem
from cutdg.quadrature.rule import Rule

# The share of its energy that an element lends. One that is not exposed has more to spare, the
# lower the order: it lends `_SPARE` over the order.
_LENT, _SPARE = 0.25, 0.75
# The paper's penalty stays if it is the first of these times C, and else becomes the second.
_ENOUGH, _MARGIN = 1.25, 2
# As a share of a cell's stiffness: less energy than this is lost in the rounding of the penalties.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Safeguards:
    """The factor on each element's β, and terms that keep its least energy above rounding."""

    raised: Floats
    terms: list[Term]


def safeguards(problem: Problem, space: BrokenSpace, boundary: Portions) -> Safeguards:
    raised, floors = np.ones(len(space.elements)), np.zeros(len(space.elements))
    if not (problem.domain.safeguards and problem.ghost_penalty.stabilises):
        return Safeguards(raised, [])
    is_exposed = space.elements.with_halo(exposed_elements(space), space.ranks)
    shares = np.where(is_exposed, _LENT, _SPARE / space.basis.order)
    is_exposed = is_exposed & space.elements.is_owned
    if len(exposed := np.flatnonzero(is_exposed)):
        energies = _energies(problem, space, is_exposed, shares)
        traces = _traces(problem, space, boundary, is_exposed)
        units = np.einsum("sii->s", space.basis.stiffness)[space.shapes[exposed]]
        units /= space.basis.size
        parts = chunks(len(exposed), space.basis.size)
        found = thread_map(lambda p: _constants(traces[p], energies[p], units[p]), parts)
        constants, is_faint = map(np.concatenate, zip(*found, strict=True))
        needed = constants * problem.h * space.scales[exposed] / PAPERS_BETA
        raised[exposed] = np.where(_ENOUGH * needed > 1, _MARGIN * needed, 1)
        # A raised penalty brings its own, larger rounding.
        largest = np.einsum("eii->e", traces) * constants * (problem.h * space.scales[exposed]) ** 2
        floors[exposed] = is_faint * _ROUNDING * np.maximum(units, 1e-4 * largest)

    faint = np.flatnonzero(floors)
    kappa = space.element_values([side.kappa for side in problem.sides])
    deviation = np.eye(space.basis.size) - 1 / space.basis.size
    term = Term(faint[:, None], deviation[None], 0 * faint, (kappa * floors)[faint])
    return Safeguards(space.elements.with_halo(raised, space.ranks), [term] if len(faint) else [])


def _constants(traces: Floats, energies: Floats, units: Floats) -> tuple[Floats, Mask]:
    """Return C for each element, and whether a polynomial's energy there is lost in rounding."""
    # Both forms vanish on constants, which get an energy here to take them out of the running.
    levels, modes = np.linalg.eigh(energies + units[:, None, None] / energies.shape[1])
    floors = _ROUNDING * units[:, None]
    modes /= np.sqrt(levels.clip(min=0) + floors)[:, None]
    quotients = np.linalg.eigvalsh(modes.transpose(0, 2, 1) @ traces @ modes)
    return quotients[:, -1], levels[:, 0] < 10 * floors[:, 0]


def _traces(problem: Problem, space: BrokenSpace, boundary: Portions, wanted: Mask) -> Floats:
    """Return Σ_F ω (∂ₙv, ∂ₙw)_F for the wanted elements."""
    geometry, faces = space.geometry, space.geometry.faces
    whole = np.flatnonzero(faces.is_whole & np.any(wanted[faces.elements], axis=1))
    interior = [geometry.cut_faces, space.whole_face_rule(whole)]
    dirichlet = [rule for condition, _, rule in boundary if condition.kind == "dirichlet"]
    total, slots = _zeros(space, wanted), wanted.cumsum() - 1
    for source in (*interior, *dirichlet, geometry.interface):
        for owner, owners in enumerate(source.owners.T):
            for rule in source.of_pieces(wanted[owners]).split(space.basis.size / 8):
                weights = rule.weights / rule.owners.shape[1]
                if source is geometry.interface:
                    weights = rule.weights * interface_weights(problem, space, rule)[1][:, owner]
                _, dn_v = space.basis.trace(space.cells(rule, owner), rule)
                np.add.at(
                    total, slots[rule.owners[:, owner]], gram(rule.counts, weights, dn_v, dn_v)
                )
    return total


def _energies(problem: Problem, space: BrokenSpace, wanted: Mask, shares: Floats) -> Floats:
    """Return S for the wanted elements. Each element lends one of ``shares`` of its energy."""
    basis, cells = space.basis, space.elements.cells
    pairs, kinds = _ghost_links(problem, space)
    lenders = np.bincount(pairs[:, 1], minlength=len(wanted))
    pairs, kinds = pairs[wanted[pairs[:, 0]]], kinds[wanted[pairs[:, 0]]]
    involved = wanted.copy()
    involved[pairs[:, 1]] = True
    own, position = _stiffness(space, involved), involved.cumsum() - 1

    total, slots = (1 - _LENT) * own[position[wanted]], wanted.cumsum() - 1
    for part in chunks(len(pairs), 4 * basis.size):
        borrower, lender = pairs[part].T
        extension = basis.extension(cells[borrower], cells[lender])
        lent = (shares[lender] / lenders[lender])[:, None, None] * own[position[lender]]
        lent = extension.transpose(0, 2, 1) @ lent @ extension
        ghost = _ghost_blocks(problem, space, pairs[part], kinds[part], extension)
        np.add.at(total, slots[borrower], _in_series(ghost, lent))
    return total


def _ghost_links(problem: Problem, space: BrokenSpace) -> tuple[Ints, Ints]:
    """Return who may borrow from whom (n, 2), and 2 kind + the borrower's end for each face."""
    if not problem.ghost_penalty.times_kappa:
        return np.empty((0, 2), dtype=int), np.empty(0, dtype=int)
    if problem.ghost_penalty.kind == "agglomerated":
        pairs = agglomerates(space, problem.ghost_penalty)
        return pairs, np.zeros(len(pairs), dtype=int)
    faces = space.geometry.faces[space.geometry.ghost_faces]
    kinds = 2 * faces.kinds.astype(int)
    return np.vstack([faces.elements, faces.elements[:, ::-1]]), np.append(kinds, kinds + 1)


def _ghost_blocks(
    problem: Problem, space: BrokenSpace, pairs: Ints, kinds: Ints, extension: Floats
) -> Floats:
    """Return the borrower's half of g_h on each pair, as a form in the polynomials' difference."""
    settings, size = problem.ghost_penalty, space.basis.size
    if settings.kind == "face":
        templates, which = face_templates(
            space.basis, kinds // 2, derivative_jumps, settings.gamma, problem.h
        )
        ends = np.stack([templates[:, :size, :size], templates[:, size:, size:]], axis=1)
        return ends.reshape(-1, size, size)[2 * which + kinds % 2] / 2
    # A node patch holds many pairs, but a pair lies in as many node patches.
    first, second = space.geometry.cell_volumes[pairs.T, None, None] * space.basis.unit_mass
    weights = settings.gamma[0] / (problem.h * space.scales[pairs].max(axis=1)) ** 2 / 2
    return weights[:, None, None] * _in_series(
        first, extension.transpose(0, 2, 1) @ second @ extension
    )


def _in_series(first: Floats, second: Floats) -> Floats:
    """Return the least of first(v − w) + second(w) over w, as for two springs."""
    result = first @ np.linalg.solve(first + second, second)
    return (result + result.transpose(0, 2, 1)) / 2


def _stiffness(space: BrokenSpace, wanted: Mask) -> Floats:
    """Return (∇v, ∇w) on the wanted elements' physical parts."""
    total, slots = _zeros(space, wanted), wanted.cumsum() - 1
    uncut = wanted & ~space.elements.is_cut
    total[slots[uncut]] = space.basis.stiffness[space.shapes[uncut]]
    cut: Rule = space.geometry.cut_cells
    for rule in cut.of_pieces(wanted[cut.owners[:, 0]]).split(space.basis.size / 8):
        np.add.at(
            total, slots[rule.owners[:, 0]], stiffness(space.basis, space.cells(rule), rule, 1.0)
        )
    return total


def _zeros(space: BrokenSpace, wanted: Mask) -> Floats:
    return np.zeros((wanted.sum(), space.basis.size, space.basis.size))
