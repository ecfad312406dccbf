"""An exact solve on all slivers, before and after the multigrid cycle.

Under a weak ghost penalty, a polynomial that a few slivers share and their neighbours do not has
almost no energy. It is neither continuous nor one element's own, so no level of the cycle holds it.
The slivers are few and form small clusters, which factorise with little fill.
"""

from collections.abc import Callable

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.ranks import Ranks
from cutdg.assembly.block_operator import BlockOperator
from cutdg.forms.system import System
from cutdg.solvers.multigrid.entries import Entries, Invert

Cycle = Callable[[Floats, Floats], None]


def around(cycle: Cycle, system: System, slivers: Ints, factorise: Invert, ranks: Ranks) -> Cycle:
    """Return the cycle between two solves on some owned elements, which keeps it symmetric."""
    if not ranks.sum(len(slivers)):
        return cycle
    blocks, elements, size = system.blocks, system.elements, system.blocks.size
    numbers = np.full(len(blocks.indptr) - 1, -1)
    numbers[slivers] = np.arange(*(owned := ranks.span(len(slivers))))
    in_rows = numbers[blocks.rows]
    in_columns = elements.extended(numbers, ranks)[elements.numbered(blocks.indices)]
    near = BlockOperator(blocks.only((in_rows >= 0) | (in_columns >= 0)), ranks)

    slots = np.flatnonzero((in_rows >= 0) & (in_columns >= 0))
    held, places = np.unique([in_rows[slots], in_columns[slots]], return_inverse=True)
    down, across = _unknowns(places.ravel(), size).reshape(2, -1, size)
    inverse = factorise(
        Entries.symmetric(
            np.tile(down, size).ravel(),
            across.repeat(size),
            blocks.distinct[blocks.which[slots]].ravel(),
            _unknowns(held, size),
            (owned[0] * size, owned[1] * size),
        )
    )
    rows, (change, residual) = _unknowns(slivers, size), np.zeros((2, len(system.load)))

    def wrapped(b: Floats, x: Floats) -> None:
        change[rows] = inverse(b[rows])
        cycle(np.subtract(b, near.times(change, residual), residual), x)
        x[rows] += change[rows]
        x[rows] += inverse(b[rows] - near.times(x, residual)[rows])

    return wrapped


def _unknowns(elements: Ints, size: int) -> Ints:
    return (elements[:, None] * size + np.arange(size)).ravel()
