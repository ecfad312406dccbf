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
    """``labels`` holds the part, of ``count`` in all, of each owned element; or −1 for none."""

    count: int
    labels: Ints

    @classmethod
    def connected(cls, elements: Elements, links: Ints, ranks: Ranks) -> "Components":
        """Join elements along ``links``, among which are all those of the owned ones."""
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
        """Return some of the parts, numbered anew."""
        numbers = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
        return Components(int(kept.sum()), numbers[self.labels])

    def totals(self, values: np.ndarray, ranks: Ranks) -> Floats:
        """Sum one value for each owned element over each part."""
        return ranks.sum(np.bincount(self.labels + 1, values, self.count + 1)[1:])

    def spread(self, values: np.ndarray, elsewhere: float = 0) -> Floats:
        """Repeat one value for each part on its elements."""
        return np.append(values, elsewhere)[self.labels]

    def leaders(self, merits: Floats, ranks: Ranks) -> Ints:
        """Return this rank's share of the elements with the most merit, one from each part."""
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
