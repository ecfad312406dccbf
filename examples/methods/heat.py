r"""The heat equation.

Solve $\partial_t u = \Delta u$ on a disc, with $u = 0$ on its boundary, starting from the lowest
eigenfunction. Let $A_h = a_h + g_h$ be the stabilised interior penalty form. A Crank–Nicolson step
of length $\tau$ solves

$$(u^{n+1},v) + \frac{\tau}{2} A_h(u^{n+1},v) = (u^n,v) - \frac{\tau}{2} A_h(u^n,v).$$

The matrix is the same in every step, so one `Solver` serves them all.

Literature: Gürkan and Massing, arXiv:1803.06635v1, Section 2.3, for $A_h$.
"""

import numpy as np
from scipy.special import j0, jn_zeros

from cutdg.fem import Solver, dot, sipg

K, END = jn_zeros(0, 1)[0] / 0.7, 0.1  # u = exp(−K²t) J₀(Kr)


def run(V):
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
    A += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary")
    M = V.matrix(lambda u, v, at: u.value * v.value, "cells")
    steps = V.problem.domain.cells[0]  # so that the time step falls like h
    solver, explicit = Solver(M + END / steps / 2 * A), M - END / steps / 2 * A
    uh = V.interpolate(lambda x, y: j0(K * np.hypot(x, y)))
    for _ in range(steps):
        uh = solver.solve(explicit @ uh)

    def squared_error(u, at):
        return (u.value - np.exp(-(K**2) * END) * j0(K * np.hypot(*at.x))) ** 2

    return {"error_l2": V.integral(squared_error, "cells", uh) ** 0.5, "u": uh}
