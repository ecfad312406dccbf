"""Find the floating conductors whose mean potential would be lost to rounding.

A *conductor* is a connected component that conducts far better than its surroundings. The terms
inside it vanish on constants only up to rounding, in proportion to its large κ. That rounding can
exceed the weak terms which fix the conductor's constant, so those terms are also kept in a separate
matrix. Conductors nest: for each material, they are the connected components of all materials that
conduct at least as well.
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

# A component's *stiffness* is the trace of its matrix divided by the energy of the constant 1 on
# it. Above the first limit, rounding shows in u. The stiffnesses of nested components multiply, so
# those get the second limit.
_STIFFEST, _STIFFEST_NESTED = 1e7, 1e5
# The stiffness at which rounding changes a component's mean potential by 1% on fine meshes.
_HOPELESS = 1e12


@dataclass(frozen=True)
class Conductors:
    """Connected components whose constants are solved for separately.

    Attributes
    ----------
    scales
        For each component, the factor on its inner terms that keeps their rounding harmless.
    holding
        The matrix H: the sum of the terms that do not vanish on the components' constants.
    """

    parts: Components
    scales: Floats
    holding: BlockMatrix


def find_conductors(
    system: BlockSystem,
    kappa: Floats,
    fixing_terms: Matrix,
    couplings: Matrix,
    weak_links: Matrix,
    is_fixed_weakly: bool,
) -> tuple[Conductors, ...]:
    """Return the conductors, from the innermost to the outermost.

    ``fixing_terms`` has the terms that do not vanish on constants, and ``couplings`` has the terms
    between materials. Elements that ``weak_links`` couples belong to different components, whatever
    their κ.
    """
    blocks, elements, mesh = system.blocks, system.elements, fixing_terms.space.mesh
    ranks, own = mesh.ranks, slice(*elements.owned)
    grades = elements.extended(_best_of_material(mesh.elements.material, kappa, ranks), ranks)
    # If only a weak term fixes the constant, even the material with the least κ can be a conductor.
    levels = np.unique(np.concatenate(ranks.gather(np.unique(grades))))[
        0 if is_fixed_weakly else 1 :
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
        holding = (fixing_terms + couplings.between(parts.labels)).blocks
        sums = holding.distinct.sum(axis=(1, 2))[holding.which[holding.diagonal(first)]]
        energies = parts.totals(sums, ranks)  # of the constant 1 on each component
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
