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
from cutdg.solvers.superlu import superlu

Cycle = Callable[[Floats, Floats], None]
# Two ranks that both correct the jump between them would swap it, and not damp it.
_AT_BORDER = 0.8


def around(cycle: Cycle, system: System, slivers: Ints, ranks: Ranks) -> Cycle:
    """Return the cycle between two solves on some owned elements, which keeps it symmetric."""
    blocks, elements, size = system.blocks, system.elements, system.blocks.size
    is_sliver = np.zeros(len(blocks.indptr) - 1, dtype=bool)
    is_sliver[slivers] = True
    in_rows = is_sliver[blocks.rows]
    in_columns = elements.extended(is_sliver, ranks)[elements.numbered(blocks.indices)]
    near = BlockOperator(blocks.only(in_rows | in_columns), ranks)

    rows = (slivers[:, None] * size + np.arange(size)).ravel()
    first = (elements.owned[0] + elements.offset) * size
    own = blocks.only(in_rows & in_columns).to_scipy().tocsr()[rows][:, first + rows]
    inverse = superlu(own, 0)[0] if len(rows) else lambda residual: residual
    damping = 1 if ranks.size == 1 else _AT_BORDER
    change, residual = np.zeros((2, len(system.load)))

    def wrapped(b: Floats, x: Floats) -> None:
        change[rows] = damping * inverse(b[rows])
        cycle(np.subtract(b, near.times(change, residual), residual), x)
        x[rows] += change[rows]
        x[rows] += damping * inverse(b[rows] - near.times(x, residual)[rows])

    return wrapped
