"""Parts that conduct so much better than what holds them that rounding loses their level.

The terms inside a part vanish on constants only to the rounding of its own, large κ. That can
swamp the weak terms which fix the part's constant, so those are also kept on their own.
"""

from dataclasses import dataclass

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.blocks import BlockMatrix, Term
from cutdg.assembly.parts import Parts, coupled_pairs
from cutdg.assembly.space import Space
from cutdg.notices import warn

# Materials whose κ are within this factor of each other conduct as one part.
ALIKE = 1e3
# The trace of a part's matrix over the energy of its constant: above this, rounding shows in u.
_STIFFEST = 1e7
# The same ratio, at which rounding moves a part's level by a percent on fine meshes.
_HOPELESS = 1e11


@dataclass(frozen=True)
class Conductors:
    """The parts whose constants need a treatment of their own.

    Attributes
    ----------
    scales
        For each part, the factor on its inner terms that would leave its constant clear.
    holding
        The sum of the terms that do not vanish on the parts' constants.
    """

    parts: Parts
    scales: Floats
    holding: BlockMatrix


def find_conductors(
    space: Space, blocks: BlockMatrix, kappa: Floats, outer_terms: list[Term]
) -> Conductors | None:
    """``outer_terms`` are those on interfaces and on the boundary."""
    elements, ranks = space.elements, space.ranks
    links = coupled_pairs(blocks, elements)
    ratios = kappa[links[:, 0]] / kappa[links[:, 1]]
    is_inner = elements.sides[links[:, 0]] == elements.sides[links[:, 1]]
    is_inner |= (ratios < ALIKE) & (ratios > 1 / ALIKE)
    parts = Parts.connected(elements, links[is_inner], ranks)
    traces = np.einsum("eii->e", blocks.data[blocks.diagonal(elements.owned[0] + elements.offset)])

    terms, stiffness = _stiffness(space, parts, traces, outer_terms)
    is_stiff = stiffness > _STIFFEST
    if not is_stiff.any():
        return None
    parts, scales = parts.only(is_stiff), _STIFFEST / stiffness[is_stiff]
    _check_nesting(space, links, kappa, traces * parts.spread(scales, 1), outer_terms)
    return Conductors(parts, scales, space.matrix(terms))


def _stiffness(
    space: Space, parts: Parts, traces: Floats, outer_terms: list[Term]
) -> tuple[list[Term], Floats]:
    """Return the terms that hold the parts, and each part's trace over its constant's energy."""
    elements, size = space.elements, space.basis.size
    labels = np.full(len(elements), -1)
    labels[slice(*elements.owned)] = parts.labels
    labels = elements.with_halo(labels, space.ranks)
    terms, energies = [], np.zeros(len(elements))
    for term in outer_terms:
        owners = labels[term.patches]
        term = term[(owners.shape[1] == 1) | (owners[:, 0] != owners[:, -1])]
        terms.append(term)
        for end, members in enumerate(term.patches.T):
            own = slice(end * size, (end + 1) * size)
            sums = term.blocks[:, own, own].sum(axis=(1, 2))[term.which]
            energies += np.bincount(members, term.scale * sums, len(elements))
    held = parts.totals(energies[slice(*elements.owned)], space.ranks)
    return terms, parts.totals(traces, space.ranks) / np.where(held > 0, held, np.inf)


def _check_nesting(
    space: Space, links: Ints, kappa: Floats, traces: Floats, outer_terms: list[Term]
) -> None:
    """Warn of a part that is lost in rounding together with a still better one that it touches."""
    elements, ranks = space.elements, space.ranks
    own = slice(*elements.owned)
    best = np.zeros(max(ranks.gather(int(elements.sides.max(initial=0)))) + 1)
    np.maximum.at(best, elements.sides, kappa)
    best = np.max(ranks.gather(best), axis=0)
    for level in np.unique(best[best > 0])[:-1]:
        is_good = best[elements.sides] >= level
        parts = Parts.connected(elements, links[is_good[links].all(axis=1)], ranks)
        parts = parts.only(parts.totals(is_good[own].astype(float), ranks) > 0)
        if (_stiffness(space, parts, traces, outer_terms)[1] > _HOPELESS).any():
            warn(
                f"a floating part with κ = {level:.3g} touches a far better conductor, and "
                "rounding may spoil their potential; give the two values of κ within a factor of "
                f"{ALIKE:g}",
                ranks,
            )
            return
