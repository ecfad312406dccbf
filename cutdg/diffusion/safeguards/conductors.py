"""Parts that conduct so much better than what holds them that rounding loses their level.

The terms inside a part vanish on constants only to the rounding of its own, large κ. That can
swamp the weak terms which fix the part's constant, so those are also kept on their own. Parts nest:
for each material, they are the connected parts of all that conduct at least as well.
"""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.notices import warn
from cutdg._runtime.ranks import Ranks
from cutdg.cut.topology.adjacency import pair_names
from cutdg.fem import Matrix
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.components import Components, coupled_pairs
from cutdg.linalg.system import BlockSystem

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

    parts: Components
    scales: Floats
    holding: BlockMatrix


def find_conductors(
    system: BlockSystem,
    kappa: Floats,
    anchors: Matrix,
    couplings: Matrix,
    weak_links: Matrix,
    is_held_weakly: bool,
) -> tuple[Conductors, ...]:
    """Return them from the innermost out.

    ``anchors`` has the terms that do not vanish on constants, and ``couplings`` those between
    materials. Elements that ``weak_links`` couples belong to different parts, whatever their κ.
    """
    blocks, elements, mesh = system.blocks, system.elements, anchors.space.mesh
    ranks, own = mesh.ranks, slice(*elements.owned)
    grades = elements.extended(_best_of_material(mesh.elements.material, kappa, ranks), ranks)
    # A term that holds weakly can leave even the poorest material floating.
    levels = np.unique(np.concatenate(ranks.gather(np.unique(grades))))[
        0 if is_held_weakly else 1 :
    ]
    stiffest = _STIFFEST if len(levels) == 1 else _STIFFEST_NESTED
    links, insulated = (coupled_pairs(matrix, elements) for matrix in (blocks, weak_links.blocks))
    links = links[~np.isin(pair_names(links, len(elements)), pair_names(insulated, len(elements)))]
    first = elements.owned[0] + elements.offset
    traces = np.einsum("eii->e", blocks.distinct)[blocks.which[blocks.diagonal(first)]]
    found = []
    for level in levels[::-1]:
        parts = Components.connected(elements, links[np.all(grades[links] >= level, axis=1)], ranks)
        parts = parts.only(parts.totals(grades[own] == level, ranks) > 0)
        holding = (anchors + couplings.between(parts.labels)).blocks
        sums = holding.distinct.sum(axis=(1, 2))[holding.which[holding.diagonal(first)]]
        energies = parts.totals(sums, ranks)  # of each part's constant
        energies = np.where(energies > 0, energies, np.inf)
        stiffness = parts.totals(traces * (grades[own] == level), ranks) / energies
        scales = stiffest / np.maximum(stiffness, stiffest)
        traces = traces * parts.spread(scales, 1)
        if (is_stiff := scales < 1).any():
            found.append(Conductors(parts.only(is_stiff), scales[is_stiff], holding))
        if (parts.totals(traces, ranks) > _HOPELESS * energies).any():
            warn(
                f"a floating part with κ = {level:.3g} holds so many grades of better conductors "
                "that rounding may spoil its potential; give the best ones one value of κ",
                ranks,
            )
    return tuple(found)


def _best_of_material(materials: Ints, kappa: Floats, ranks: Ranks) -> Floats:
    """Return, for each element, the largest κ that its material has anywhere."""
    best = np.zeros(max(ranks.gather(int(materials.max(initial=0)))) + 1)
    np.maximum.at(best, materials, kappa)
    return np.max(ranks.gather(best), axis=0)[materials]
