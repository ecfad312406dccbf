"""An exact solve on all slivers, before and after the multigrid cycle.

Under a weak ghost penalty, a function that is one polynomial on a few slivers and zero on their
neighbours has almost no energy. It is neither continuous nor confined to one element, so no level
of the cycle reduces it. The slivers are few and form small clusters, which factorise with little
fill.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.ranks import Ranks
from cutdg.linalg.block_operator import BlockOperator
from cutdg.linalg.interface import Factorise
from cutdg.linalg.system import BlockSystem

Cycle = Callable[[Floats, Floats], None]


def around(
    cycle: Cycle, system: BlockSystem, slivers: Ints, factorise: Factorise, ranks: Ranks
) -> Cycle:
    """Return the cycle with a solve on the ``slivers`` before and after it, for symmetry."""
    if not (count := ranks.sum(len(slivers))):
        return cycle
    blocks, elements, size = system.blocks, system.elements, system.blocks.size
    numbers = np.full(len(blocks.indptr) - 1, -1, dtype=blocks.indices.dtype)
    numbers[slivers] = np.arange(*ranks.span(len(slivers)))
    is_in_row = numbers[blocks.rows] >= 0
    columns = elements.extended(numbers, ranks)[elements.numbered(blocks.indices)]
    near = BlockOperator(blocks.only(is_in_row | (columns >= 0)), ranks)
    among = replace(blocks, indices=columns, block_columns=count).only(is_in_row & (columns >= 0))
    inverse = factorise(replace(among, indptr=among.indptr[np.append(slivers, -1)]))
    rows = (slivers[:, None] * size + np.arange(size)).ravel()
    change, residual = np.zeros((2, system.rows))

    def wrapped(b: Floats, x: Floats) -> None:
        change[rows] = inverse(b[rows])
        cycle(np.subtract(b, near.times(change, residual), residual), x)
        x[rows] += change[rows]
        x[rows] += inverse(b[rows] - near.times(x, residual)[rows])

    return wrapped
