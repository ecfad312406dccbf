"""Parts of the domain with only Neumann conditions, where u is fixed by its zero mean."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cutdg.arrays import Floats, Ints
from cutdg.assembly.space import Space
from cutdg.exceptions import CutDGWarning
from cutdg.ranks import Ranks

# Geometry and quadrature errors leave a smaller imbalance than this, even on coarse meshes.
_SUSPECT_IMBALANCE = 0.05


@dataclass(frozen=True)
class Floating:
    """Connected parts that no Dirichlet or Robin condition anchors.

    Attributes
    ----------
    count
        How many there are, on all ranks.
    parts
        The part of each owned element, or −1 if it is anchored. Empty if ``count`` is zero.
    integrals
        ∫ φᵢ over each owned element's physical part, (elements, size).
    """

    count: int
    parts: Ints
    integrals: Floats

    @classmethod
    def none(cls) -> "Floating":
        return cls(0, np.empty(0, dtype=int), np.empty((0, 0)))

    def means(self, element_integrals: Floats, ranks: Ranks) -> Floats:
        """Return, on each element, a function's mean over its part; zero where anchored."""
        totals = self._totals(element_integrals, ranks)
        return np.append(totals / self._totals(self.integrals.sum(axis=1), ranks), 0)[self.parts]

    def balanced(self, load: Floats, ranks: Ranks) -> Floats:
        """Subtract from f the constant that makes ∫ f + ∮ g vanish, as a solution requires."""
        net, gross = (self._totals(part.sum(axis=1), ranks) for part in (load, np.abs(load)))
        if (np.abs(net) > _SUSPECT_IMBALANCE * gross).any() and ranks.rank == 0:
            warnings.warn(
                "the pure Neumann data do not balance: the source and the flux integrate to "
                f"{net[np.abs(net).argmax()]:.3g}, not 0; the source was shifted by a constant",
                CutDGWarning,
                stacklevel=2,
            )
        return load - self.means(load.sum(axis=1), ranks)[:, None] * self.integrals

    def pins(self, ranks: Ranks) -> Ints:
        """Return this rank's share of one element from each part."""
        parts, first = np.unique(self.parts, return_index=True)
        taken = np.concatenate([[-1], *ranks.gather(parts)[: ranks.rank]])
        return first[~np.isin(parts, taken)]

    def _totals(self, values: Floats, ranks: Ranks) -> Floats:
        return ranks.sum(np.bincount(self.parts + 1, values, self.count + 1)[1:])


def floating_parts(space: Space, links: Ints, anchored: Ints) -> tuple[int, Ints]:
    """Return the number of floating parts and each owned element's, given coupled pairs."""
    elements, ranks = space.elements, space.ranks
    count, labels = _components(links, len(elements))
    labels = labels + ranks.offset(count)

    # Ranks join their parts through the elements that their halos share; node 0 is the anchor.
    shared = np.unique(links[~elements.is_owned[links].all(axis=1)])
    keys = np.concatenate(ranks.gather(elements.keys[shared]))
    shared_labels = np.concatenate(ranks.gather(labels[shared]))
    order = np.argsort(keys, kind="stable")
    same = np.flatnonzero(np.diff(keys[order]) == 0)
    joins = np.column_stack([shared_labels[order[same]], shared_labels[order[same + 1]]]) + 1
    fixed = ranks.union(labels[anchored]) + 1
    _, merged = _components(
        np.vstack([joins, np.column_stack([fixed, 0 * fixed])]), ranks.sum(count) + 1
    )

    own = merged[labels[elements.is_owned] + 1]
    free = np.setdiff1d(ranks.union(np.unique(own)), merged[0])
    return len(free), np.where(own == merged[0], -1, np.searchsorted(free, own))


def _components(links: Ints, size: int) -> tuple[int, Ints]:
    from scipy.sparse.csgraph import connected_components  # slow to load, and rarely needed

    graph = sparse.coo_array((np.ones(len(links), dtype=bool), tuple(links.T)), shape=(size, size))
    return connected_components(graph, directed=False)
