"""The connected parts of a domain, over all ranks."""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.graphs import components
from cutdg._runtime.ranks import Ranks
from cutdg.cut.topology.elements import Elements
from cutdg.linalg.blocks import BlockMatrix


@dataclass(frozen=True)
class Components:
    """``count`` connected parts. ``labels`` has each owned element's part, or −1 if it has none."""

    count: int
    labels: Ints

    @classmethod
    def connected(cls, elements: Elements, links: Ints, ranks: Ranks) -> "Components":
        """Return the parts that ``links`` (n, 2) join. No owned element's link may be missing."""
        lowest = components(len(elements), links)
        is_lowest = lowest == np.arange(len(elements))
        held = int(is_lowest.sum())
        labels = (is_lowest.cumsum() - 1)[lowest] + ranks.offset(held)

        # Ranks join their parts through the elements that their halos share.
        halo = np.unique(links[~elements.is_owned[links]])
        theirs = elements.with_halo(labels.copy(), ranks)[halo]
        joins = np.unique(np.column_stack([labels[halo], theirs]), axis=0)
        merged = components(ranks.sum(held), np.concatenate(ranks.gather(joins)))
        own = merged[labels[slice(*elements.owned)]]
        names = ranks.union(np.flatnonzero(np.bincount(own)))
        return cls(len(names), np.searchsorted(names, own))

    def only(self, kept: Mask) -> "Components":
        """Return the parts that the mask ``kept`` selects, renumbered from 0."""
        numbers = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
        return Components(int(kept.sum()), numbers[self.labels])

    def totals(self, values: np.ndarray, ranks: Ranks) -> Floats:
        """Sum one value for each owned element over each part."""
        return ranks.sum(np.bincount(self.labels + 1, values, self.count + 1)[1:])

    def spread(self, values: np.ndarray, elsewhere: float = 0) -> Floats:
        """Return each owned element's value, given one value for each part."""
        return np.append(values, elsewhere)[self.labels]

    def leaders(self, merits: Floats, ranks: Ranks) -> Ints:
        """Find the element of largest merit in each part, and return those that this rank owns."""
        order = np.lexsort((-merits, self.labels))
        firsts = order[np.diff(self.labels[order], prepend=-1) > 0]
        best = np.full(self.count, -np.inf)
        best[self.labels[firsts]] = merits[firsts]
        winners = np.argmax(ranks.gather(best), axis=0)
        return firsts[winners[self.labels[firsts]] == ranks.rank]


def coupled_pairs(blocks: BlockMatrix, elements: Elements) -> Ints:
    """Return the pairs of different elements that a matrix couples, (n, 2)."""
    rows, columns = blocks.rows + elements.owned[0], elements.numbered(blocks.indices)
    is_coupled = (rows != columns) & np.take(blocks.distinct.any(axis=(1, 2)), blocks.which)
    return np.column_stack([rows[is_coupled], columns[is_coupled]])
