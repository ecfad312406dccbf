"""Parts that conduct so much better than what holds them that rounding loses their level.

The terms inside a part vanish on constants only to the rounding of its own, large κ. That can
swamp the weak terms which fix the part's constant, so those are also kept on their own. Parts nest:
for each material, they are the connected parts of all that conduct at least as well.
"""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.notices import warn
from cutdg.assembly.space import BrokenSpace
from cutdg.cut.topology.adjacency import pair_names
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.components import Parts, coupled_pairs
from cutdg.linalg.local_matrices import Term

# A part's *stiffness* is the trace of its matrix over the energy of its constant. Above the first
# figure rounding shows in u. Parts that may nest must share that range, and get the second.
_STIFFEST, _STIFFEST_NESTED = 1e7, 1e5
# The stiffness at which rounding moves a part's level by a percent on fine meshes.
_HOPELESS = 1e12


@dataclass(frozen=True)
class Conductors:
    """Parts whose constants need a treatment of their own.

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
    space: BrokenSpace,
    blocks: BlockMatrix,
    kappa: Floats,
    anchors: list[Term],
    couplings: list[Term],
    insulated: Ints,
    is_held_weakly: bool,
) -> tuple[Conductors, ...]:
    """Return them from the innermost out. ``anchors`` do not vanish on any constant.

    The ``insulated`` pairs of elements belong to different parts, whatever their κ.
    """
    elements, ranks, own = space.elements, space.ranks, slice(*space.elements.owned)
    grades = _best_of_material(space, kappa)
    # A weak Robin condition, reaction or contact can leave even the poorest material floating.
    levels = np.unique(np.concatenate(ranks.gather(np.unique(grades))))[
        0 if is_held_weakly else 1 :
    ]
    stiffest = _STIFFEST if len(levels) == 1 else _STIFFEST_NESTED
    links = coupled_pairs(blocks, elements)
    links = links[~np.isin(pair_names(links, len(elements)), pair_names(insulated, len(elements)))]
    diagonal = blocks.which[blocks.diagonal(elements.owned[0] + elements.offset)]
    traces = np.einsum("eii->e", blocks.distinct)[diagonal]

    found = []
    for level in levels[::-1]:
        parts = Parts.connected(elements, links[np.all(grades[links] >= level, axis=1)], ranks)
        parts = parts.only(parts.totals(grades[own] == level, ranks) > 0)
        terms, energies = _holding(space, parts, anchors, couplings)
        stiffness = parts.totals(traces * (grades[own] == level), ranks) / energies
        scales = stiffest / np.maximum(stiffness, stiffest)
        traces = traces * parts.spread(scales, 1)
        if (is_stiff := scales < 1).any():
            found.append(Conductors(parts.only(is_stiff), scales[is_stiff], space.matrix(terms)))
        if (parts.totals(traces, ranks) > _HOPELESS * energies).any():
            warn(
                f"a floating part with κ = {level:.3g} holds so many grades of better conductors "
                "that rounding may spoil its potential; give the best ones one value of κ",
                ranks,
            )
    return tuple(found)


def _best_of_material(space: BrokenSpace, kappa: Floats) -> Floats:
    """Return, for each element, the largest κ that its material has anywhere."""
    sides = space.elements.sides
    best = np.zeros(max(space.ranks.gather(int(sides.max(initial=0)))) + 1)
    np.maximum.at(best, sides, kappa)
    return np.max(space.ranks.gather(best), axis=0)[sides]


def _holding(
    space: BrokenSpace, parts: Parts, anchors: list[Term], couplings: list[Term]
) -> tuple[list[Term], Floats]:
    """Return the terms that hold the parts, and the energy of each part's constant."""
    elements, size = space.elements, space.basis.size
    labels = elements.extended(parts.labels, space.ranks)
    between = [term[labels[term.owners[:, 0]] != labels[term.owners[:, 1]]] for term in couplings]
    terms, energies = anchors + between, np.zeros(len(elements))
    for term in terms:
        for end, members in enumerate(term.owners.T):
            own = slice(end * size, (end + 1) * size)
            sums = term.blocks[:, own, own].sum(axis=(1, 2))[term.which]
            energies += np.bincount(members, term.scale * sums, len(elements))
    totals = parts.totals(energies[slice(*elements.owned)], space.ranks)
    return terms, np.where(totals > 0, totals, np.inf)
