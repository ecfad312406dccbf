r"""The non-symmetric interior penalty method.

Solve $-\Delta u = f$ on a disc, with the data of $u = \cos(x^2 + y^2)$. One sign differs from the
symmetric method:

$$(\nabla u, \nabla v) - (\lbrace\partial_n u\rbrace, [v])_F + ([u], \lbrace\partial_n v\rbrace)_F
+ \frac{1}{h} ([u],[v])_F + g_h(u,v).$$

Here $F$ includes the boundary. The two terms with $\partial_n$ cancel for $v = u$, so any positive
penalty is stable.

Literature: Arnold, Brezzi, Cockburn and Marini, *Unified analysis of discontinuous Galerkin methods
for elliptic problems*, SIAM J. Numer. Anal. 39 (2002), 1749–1779.
"""

import numpy as np

from cutdg.fem import dot, jump, mean


def nipg(u, v, at):
    penalty = 1 / at.h * jump(u.value) * jump(v.value)
    return penalty - mean(u.dn) * jump(v.value) + jump(u.value) * mean(v.dn)


def squared_error(u, at):
    difference = u.grad + 2 * at.x * np.sin(dot(at.x, at.x))  # u = cos(x² + y²)
    return dot(difference, difference)


def run(V):
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
    A += V.matrix(nipg, "faces") + V.matrix(nipg, "boundary")
    b = V.vector(
        lambda v, at: 4 * (np.sin(s := dot(at.x, at.x)) + s * np.cos(s)) * v.value, "cells"
    )
    b += V.vector(lambda v, at: np.cos(0.7**2) * (v.value / at.h + v.dn), "boundary")
    uh = V.solve(A, b)
    return {"error_energy": V.integral(squared_error, "cells", uh) ** 0.5, "u": uh}
