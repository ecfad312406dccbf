"""Raise β where the cut leaves the paper's proof of coercivity without its assumptions.

The proof bounds an element's normal derivatives on its faces by the energy of a fat element
nearby. Without one, we compute the best constant C in

    Σ_F ω ‖∂ₙv‖²_F ≤ C S(v),

over the faces that have a flux term, with ω the element's share of the average there. S is energy
that no other element counts on: most of its own, and what the ghost penalty lends it from its
neighbours. A penalty above C on those faces then makes the matrix definite.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.threads import chunks, thread_map
from cutdg.assembly.function_space import Function, FunctionSpace
from cutdg.assembly.patch_families import macro_faces
from cutdg.assembly.points import Points
from cutdg.assembly.regions import Part, WholeFaces
from cutdg.assembly.symbols import Argument, dot, mean
from cutdg.diffusion.problem import PAPERS_BETA
from cutdg.diffusion.safeguards.exposure import exposed_elements
from cutdg.forms.conduction import Conduction
from cutdg.forms.ghost.penalties import derivative_jumps
from cutdg.forms.interface import interface_weights
from cutdg.forms.sipg import positive
from cutdg.linalg.local_matrices import Deferred, Term
from cutdg.linalg.summing import add_at

# The share of its energy that an element lends. One that is not exposed has more to spare, the
# lower the order: it lends `_SPARE` over the order.
_LENT, _SPARE = 0.25, 0.75
# The paper's penalty stays if it is the first of these times C, and else becomes the second.
_ENOUGH, _MARGIN = 1.25, 2
# Under the ghost penalty `local` it is always this times C, since a needless penalty locks too.
_LOCAL_MARGIN = 1.5
# As a share of a cell's stiffness: less energy than this is lost in the rounding of the penalties.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Safeguards:
    """The factor on each element's β, and terms that keep its least energy above rounding."""

    raised: Floats
    terms: list[Term]


def safeguards(V: FunctionSpace) -> Safeguards:
    problem, space = V.problem, V.broken
    raised, floors = np.ones(len(space.elements)), np.zeros(len(space.elements))
    is_local = problem.ghost_penalty.is_local
    if not ((problem.domain.safeguards or is_local) and problem.ghost_penalty.stabilises):
        return Safeguards(raised, [])
    # A tensor is a scalar on stretched cells, for which the proof does not hold either.
    is_exposed = (
        space.elements.is_cut.copy()
        if is_local or not problem.is_isotropic
        else exposed_elements(space)
    )
    is_exposed = space.elements.with_halo(is_exposed, space.ranks)
    shares = np.where(is_exposed, _LENT, _SPARE / space.basis.order)
    is_exposed = is_exposed & space.elements.is_owned
    if not space.ranks.sum(len(exposed := np.flatnonzero(is_exposed))):
        return Safeguards(raised, [])
    pairs, faces = _ghost_links(V)
    borrowers = space.elements.with_halo(np.bincount(pairs[:, 1], None, len(shares)), space.ranks)
    if len(exposed):
        energies = _energies(V, is_exposed, shares / borrowers.clip(min=1), pairs, faces)
        traces = _traces(V, is_exposed)
        units = np.einsum("sii->s", space.basis.stiffness)[space.shapes[exposed]]
        units *= space.geometry.densities[exposed] / space.basis.size
        parts = chunks(len(exposed), space.basis.size)
        found = thread_map(lambda p: _constants(traces[p], energies[p], units[p]), parts)
        constants, is_faint = map(np.concatenate, zip(*found, strict=True))
        needed = constants * problem.h * space.scales[exposed] / PAPERS_BETA
        if is_local:
            raised[exposed] = _LOCAL_MARGIN * needed * max(PAPERS_BETA / problem.beta, 1)
        else:
            raised[exposed] = np.where(_ENOUGH * needed > 1, _MARGIN * needed, 1)
        # A raised penalty brings its own, larger rounding.
        largest = np.einsum("eii->e", traces) * constants * (problem.h * space.scales[exposed]) ** 2
        floors[exposed] = is_faint * _ROUNDING * np.maximum(units, 1e-4 * largest)

    faint = np.flatnonzero(floors)
    deviation = np.eye(space.basis.size) - 1 / space.basis.size
    term = Term(faint[:, None], deviation[None], 0 * faint, (V.kappa * floors)[faint])
    return Safeguards(space.elements.with_halo(raised, space.ranks), [term] if len(faint) else [])


def _constants(traces: Floats, energies: Floats, units: Floats) -> tuple[Floats, Mask]:
    """Return C for each element, and whether a polynomial's energy there is lost in rounding."""
    # Both forms vanish on constants, which get an energy here to take them out of the running.
    levels, modes = np.linalg.eigh(energies + units[:, None, None] / energies.shape[1])
    floors = _ROUNDING * units[:, None]
    modes /= np.sqrt(levels.clip(min=0) + floors)[:, None]
    quotients = np.linalg.eigvalsh(modes.transpose(0, 2, 1) @ traces @ modes)
    return quotients[:, -1], levels[:, 0] < 10 * floors[:, 0]


def _traces(V: FunctionSpace, wanted: Mask) -> Floats:
    """Return Σ_F ω (∂ₙu, ∂ₙv)_F for the wanted elements."""
    faces = V.region("faces")
    for name in dict.fromkeys(own.name for own, _, _ in V.portions if own.kind == "dirichlet"):
        faces += V.region("boundary", condition=name)

    def slopes(u: Argument, v: Argument, at: Points) -> Any:
        K = Conduction(V.problem, at)
        return K.slope(u) * K.slope(v) / K.across * positive(V.problem, at)

    def weighted(u: Argument, v: Argument, at: Points) -> Any:
        return 2 * mean(interface_weights(V, at) * slopes(u, v, at))

    on_faces = _own_blocks(V, lambda u, v, at: mean(slopes(u, v, at)), faces, wanted)
    return on_faces + _own_blocks(V, weighted, V.region("interfaces"), wanted)


def _own_blocks(V: FunctionSpace, form: Function, region: list[Part], wanted: Mask) -> Floats:
    """Return the wanted elements' blocks on the diagonal of a form's matrix."""
    size, slots = V.broken.basis.size, wanted.cumsum() - 1
    total = np.zeros((wanted.sum(), size, size))
    for term in V.terms(form, [part.touching(wanted) for part in region]):
        made = term.made() if isinstance(term, Deferred) else term
        for side, owners in enumerate(made.owners.T):
            own, is_wanted = slice(side * size, (side + 1) * size), wanted[owners]
            add_at(total, slots[owners[is_wanted]], made.blocks[made.which[is_wanted], own, own])
    return total


def _energies(V: FunctionSpace, wanted: Mask, shares: Floats, pairs: Ints, faces: Ints) -> Floats:
    """Return S for the wanted elements.

    Each borrower gets a lender's ``shares`` of its energy.
    """
    basis, cells = V.broken.basis, V.broken.elements.cells
    pairs, faces = pairs[wanted[pairs[:, 0]]], faces[wanted[pairs[:, 0]]]
    involved = wanted.copy()
    involved[pairs[:, 1]] = True

    def energy(u: Argument, v: Argument, at: Points) -> Any:
        return dot(Conduction(V.problem, at).turned(u.grad), v.grad)

    own = _own_blocks(V, energy, V.region("cells"), involved)
    position = involved.cumsum() - 1

    total, slots = (1 - _LENT) * own[position[wanted]], wanted.cumsum() - 1
    for part in chunks(len(pairs), 4 * basis.size) if len(pairs) else []:
        borrower, lender = pairs[part].T
        extension = basis.extension(cells[borrower], cells[lender])
        lent = shares[lender, None, None] * own[position[lender]]
        lent = extension.transpose(0, 2, 1) @ lent @ extension
        ghost = _ghost_blocks(V, pairs[part], faces[part], extension)
        add_at(total, slots[borrower], _in_series(ghost, lent))
    return total


def _ghost_links(V: FunctionSpace) -> tuple[Ints, Ints]:
    """Return who may borrow from whom (n, 2), and across which face.

    We do not know what a user's own penalty lends, and so count on none of it.
    """
    settings, geometry = V.problem.ghost_penalty, V.broken.geometry
    if not settings.times_kappa or callable(settings.kind):
        return np.empty((0, 2), dtype=int), np.empty(0, dtype=int)
    if settings.is_local:
        return macro_faces(V.broken, settings.fat_fraction)[::-1]
    if settings.kind == "agglomerated":
        pairs = V.region("agglomerates")[0].owners
        return pairs, np.zeros(len(pairs), dtype=int)
    pairs = geometry.faces.elements[faces := np.flatnonzero(geometry.ghost_faces)]
    return np.vstack([pairs, pairs[:, ::-1]]), np.tile(faces, 2)


def _ghost_blocks(V: FunctionSpace, pairs: Ints, faces: Ints, extension: Floats) -> Floats:
    """Return the borrower's half of g_h on each pair, as a form in the polynomials' difference."""
    problem, space = V.problem, V.broken
    settings, size = problem.ghost_penalty, space.basis.size
    if settings.kind == "face":
        region: list[Part] = [WholeFaces(space, problem.h, faces)]
        terms = V.matrix(derivative_jumps(settings.gamma), region).terms
        blocks, owners = np.concatenate([t.blocks[t.which] for t in terms]), region[0].owners
        is_first = (owners[:, 0] == pairs[:, 0])[:, None, None]
        return np.where(is_first, blocks[:, :size, :size], blocks[:, size:, size:]) / 2
    # A node patch holds many pairs, but a pair lies in as many node patches.
    densities = space.geometry.densities[pairs]
    volumes = space.geometry.cell_volumes[pairs] / densities * densities.min(axis=1, keepdims=True)
    first, second = volumes.T[..., None, None] * space.basis.unit_mass
    weights = settings.gamma[0] / (problem.h * space.scales[pairs].max(axis=1)) ** 2 / 2
    return weights[:, None, None] * _in_series(
        first, extension.transpose(0, 2, 1) @ second @ extension
    )


def _in_series(first: Floats, second: Floats) -> Floats:
    """Return the least of first(v − w) + second(w) over w, as for two springs."""
    result = first @ np.linalg.solve(first + second, second)
    return (result + result.transpose(0, 2, 1)) / 2
